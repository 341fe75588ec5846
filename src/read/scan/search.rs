//! Bytes that are not frames: another format, padding, or damage to be passed over.

use std::sync::Arc;

use super::Scanner;
use crate::format::foreign::{self, Foreign, TELLTALE_LEN};
use crate::format::frame::{FRAME_HEADER_LEN, find_header};
use crate::format::header::MAGIC;
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::model::error::{Error, ErrorKind, Result, grouped, plural};
use crate::model::remedy::Remedy;
use crate::store::origin::Input;

/// Fails if `input` is plainly not an archive.
pub fn refuse_foreign(input: &mut Input) -> Result<()> {
    let origin = Arc::clone(&input.origin);
    if input.peek(MAGIC.len())? == MAGIC {
        return Ok(());
    }
    let head = input.peek(TELLTALE_LEN)?;
    let (what, remedy) = match foreign::identify(head) {
        None if head.is_empty() => ("empty", None),
        None => return Ok(()),
        Some(Foreign::Other(noun)) => (noun, None),
        Some(other @ (Foreign::Tar | Foreign::Zip)) => (other.noun(), Some(Remedy::Convert)),
        Some(compressed) => (compressed.noun(), Some(Remedy::ConvertIfTar)),
    };
    let message = format_args!("{} is {what}, not a hufpack archive", origin.label);
    Err(Error::new(ErrorKind::NotAnArchive, message).with_remedy(remedy))
}

impl Scanner {
    /// Passes over bytes that start with no header.
    pub(super) fn skip_to_header(&mut self, at: u64) -> Result<()> {
        const WINDOW: usize = 64 << 10;
        let head = self.input.peek(MAGIC.len())?;
        let looks_like_a_segment = MAGIC.starts_with(head);
        // Where the last byte that is not zero ends.
        let mut junk_end = at;
        let found = loop {
            self.origin.context.check_cancelled()?;
            let position = self.input.position;
            // A header that this window cuts is seen whole in the next.
            let window = self.input.peek(WINDOW + FRAME_HEADER_LEN)?;
            let (found, is_last) = (find_header(window), window.len() <= WINDOW);
            let len = found.unwrap_or(window.len().min(WINDOW));
            if let Some(last) = window[..len].iter().rposition(|&byte| byte != 0) {
                junk_end = position + last as u64 + 1;
            }
            self.input.skip(len as u64);
            // A file's zeros may be an unreadable start of any length; a pipe's may never end.
            let searched = match self.input.storage() {
                Some(_) => junk_end,
                None => self.input.position,
            };
            let is_hopeless = self.last_position.is_none() && searched > 4 * MAX_BLOCK_SIZE as u64;
            if found.is_some() || is_last || is_hopeless {
                break found.is_some();
            }
        };
        let (len, start, end) = (
            self.input.position - at,
            grouped(at),
            grouped(self.input.position),
        );
        let is_first = self.last_position.is_none();
        let is_padding = junk_end == at && self.segment.is_none() && !is_first;
        let found = found || self.precedes_a_segment;
        if is_first && !found && !looks_like_a_segment {
            let message = format_args!("{} is not a hufpack archive", self.origin.label);
            Err(Error::new(ErrorKind::NotAnArchive, message))
        } else if is_padding {
            Ok(())
        } else if found || self.segment.is_some() && len >= FRAME_HEADER_LEN as u64 {
            self.damage(
                at,
                format_args!(
                    "the {} from byte {start} cannot be read as a frame",
                    plural(len, "byte")
                ),
            )
        } else if self.segment.is_some() || looks_like_a_segment {
            self.damage(at, format_args!("the header at byte {start} is cut short or damaged; the archive ends at byte {end}"))
        } else {
            self.damage(
                at,
                format_args!(
                    "ignoring {} after the end of the archive, from byte {start}",
                    plural(len, "byte")
                ),
            )
        }
    }
}
