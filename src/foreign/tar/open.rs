//! Getting at the tar file in an input.

use std::io::{BufRead, BufReader, Read};

use super::header::Header;
use crate::foreign::compression::decompress;
use crate::foreign::input::{BUFFER, Watched, failure, peek};
use crate::format::foreign::{Compression, Foreign};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::store::input::InputReader;

/// The bytes of a tar file.
pub trait TarInput: BufRead {
    /// Passes over up to `len` bytes, as far as that takes no reading. Returns how many.
    fn jump(&mut self, _len: u64) -> u64 {
        0
    }
}

impl<R: Read> TarInput for BufReader<R> {}

impl TarInput for InputReader {
    fn jump(&mut self, len: u64) -> u64 {
        Self::jump(self, len)
    }
}

/// A tar file with no members starts with a blank one.
fn starts_with_header(head: &[u8]) -> bool {
    let header = head.first_chunk().copied().map(Header);
    header.is_some_and(|header| header.is_sound() || header.is_blank())
}

/// The tar file in `input`, whose first header has been checked.
pub fn open<'a>(
    input: impl Read + 'a,
    compression: Option<Compression>,
    label: &'a str,
    context: &'a Context,
) -> Result<Box<dyn TarInput + 'a>> {
    let failed = |cause| failure(label, "", cause);
    let mut input: Box<dyn Read + 'a> = Box::new(Watched {
        input,
        label,
        context,
    });
    if let Some(compression) = compression {
        input = Box::new(decompress(compression, input, label, context).map_err(failed)?);
    }
    let (head, input) = peek(input).map_err(failed)?;
    if starts_with_header(&head) {
        return Ok(Box::new(BufReader::with_capacity(BUFFER, input)));
    }
    let Some(format) = compression.map(Foreign::Compressed) else {
        let message = format_args!("{label} is not a tar file");
        return Err(Error::new(ErrorKind::NotAnArchive, message));
    };
    let message = format!("{label} is {} that holds no tar file", format.noun());
    Err(Error::new(ErrorKind::NotAnArchive, message).with_remedy(Remedy::ReadAsStream))
}
