//! Getting at the tar file in an input, and telling the input's failures from damage.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use super::compression::Decompressor;
use super::header::{BLOCK, Header};
use crate::format::foreign::{self, Foreign};
use crate::model::error::{Error, ErrorKind, Result};
use crate::runtime::context::Context;

const BUFFER: usize = 128 << 10;

/// Whether a file whose first 512 bytes or more are `head` is one for [`from_tar`](crate::from_tar):
/// a tar file, or a gzip, zstd or xz file, which may hold one.
pub fn looks_like_tar(head: &[u8]) -> bool {
    starts_with_header(head) || compression_of(head).is_some()
}

/// A tar file with no members starts with a blank one.
fn starts_with_header(head: &[u8]) -> bool {
    let header = head.first_chunk().copied().map(Header);
    header.is_some_and(|header| header.is_sound() || header.is_blank())
}

fn compression_of(head: &[u8]) -> Option<Foreign> {
    foreign::identify(head)
        .filter(|format| matches!(format, Foreign::Gzip | Foreign::Zstd | Foreign::Xz))
}

/// The tar file in `input`, whose first header has been checked.
pub fn open<'a>(
    input: impl Read + 'a,
    label: &'a str,
    context: &'a Context,
) -> Result<impl BufRead + 'a> {
    let failed = |cause| failure(label, "", cause);
    let peek = |mut input: Box<dyn Read + 'a>| {
        let mut head = Vec::new();
        let read = input.by_ref().take(BLOCK as u64).read_to_end(&mut head);
        read.map_err(failed)?;
        Ok::<_, Error>((head.clone(), Cursor::new(head).chain(input)))
    };
    let (mut head, mut input) = peek(Box::new(Watched {
        input,
        label,
        context,
    }))?;
    let format = compression_of(&head);
    if let Some(format) = format {
        let decoder = Decompressor::new(format, BufReader::with_capacity(BUFFER, input));
        (head, input) = peek(Box::new(decoder.map_err(failed)?))?;
    }
    let message = match format {
        _ if starts_with_header(&head) => return Ok(BufReader::with_capacity(BUFFER, input)),
        Some(format) => format!("{label} is {} that holds no tar file", format.noun()),
        None => format!("{label} is not a tar file"),
    };
    Err(Error::new(ErrorKind::NotAnArchive, message))
}

/// What a failure to read from the result of [`open`] means. `place` is a clause, or empty.
pub fn failure(label: &str, place: impl Display, cause: io::Error) -> Error {
    let message = match cause.downcast::<Error>() {
        Ok(error) => return error,
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
            format!("{label} is cut short{place}")
        }
        Err(cause) => format!("cannot read {label}{place}: {cause}"),
    };
    Error::new(ErrorKind::Damaged, message)
}

/// Fails with an [`Error`], which a decoder passes on, if the input does or on cancellation.
struct Watched<'a, R> {
    input: R,
    label: &'a str,
    context: &'a Context,
}

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            self.context.check_cancelled()?;
            match self.input.read(out) {
                Ok(len) => return Ok(len),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => {
                    return Err(Error::io(format_args!("cannot read {}", self.label), cause).into());
                }
            }
        }
    }
}
