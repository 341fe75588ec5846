//! Bytes that are not frames: another format, padding, or damage to be passed over.

use std::io::Read;
use std::sync::Arc;

use crate::format::foreign::{self, Foreign, TELLTALE_LEN};
use crate::format::frame::{FRAME_HEADER_LEN, find_header};
use crate::format::header::MAGIC;
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::model::error::{ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::store::input::Input;

/// Fails if `input` is plainly not an archive.
pub fn refuse_foreign(input: &mut Input<impl Read>) -> Result<()> {
    let archive = Arc::clone(&input.archive);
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
    let message = format_args!("{} is {what}, not a hufpack archive", archive.label);
    Err(archive
        .error(ErrorKind::NotAnArchive, message)
        .with_remedy(remedy))
}

/// Bytes that have been passed over.
pub struct Junk {
    pub is_zeros: bool,
    /// Whether a header comes next.
    pub is_followed: bool,
    /// Whether they start as a segment does.
    pub looks_like_a_segment: bool,
}

/// Goes to the next header, or to the end. The search for an archive's first header gives up.
pub fn skip_junk(input: &mut Input<impl Read>, is_first: bool) -> Result<Junk> {
    const WINDOW: usize = 64 << 10;
    let start = input.position;
    let looks_like_a_segment = MAGIC.starts_with(input.peek(MAGIC.len())?);
    // Where the last byte that is not zero ends.
    let mut junk_end = start;
    loop {
        input.archive.context.check_cancelled()?;
        let position = input.position;
        // A header that this window cuts is seen whole in the next.
        let window = input.peek(WINDOW + FRAME_HEADER_LEN)?;
        let (found, is_last) = (find_header(window), window.len() <= WINDOW);
        let len = found.unwrap_or(window.len().min(WINDOW));
        if let Some(last) = window[..len].iter().rposition(|&byte| byte != 0) {
            junk_end = position + last as u64 + 1;
        }
        input.skip(len as u64);
        let lost = (input.storage()).and_then(|storage| storage.lost_around(input.position));
        if let Some(lost) = lost.filter(|_| found.is_none() && !is_last) {
            input.skip(lost.end - input.position);
        }
        // A file's zeros may be an unreadable start of any length; a pipe's may never end.
        let searched = input.storage().map_or(input.position, |_| junk_end);
        if found.is_some() || is_last || is_first && searched > 4 * MAX_BLOCK_SIZE as u64 {
            return Ok(Junk {
                is_zeros: junk_end == start,
                is_followed: found.is_some(),
                looks_like_a_segment,
            });
        }
    }
}
