//! Getting at the tar file in an input.

use std::io::{BufRead, BufReader, Read};

use super::header::Header;
use crate::foreign::compression::decompress;
use crate::foreign::input::{BUFFER, Watched, failure, peek};
use crate::format::foreign::{self, Compression, Foreign};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;

/// Whether a file whose first 512 bytes or more are `head` is one for [`from_tar`](crate::from_tar):
/// a tar file, or a gzip, zstd, xz, bzip2 or LZ4 file, which may hold one.
pub fn looks_like_tar(head: &[u8]) -> bool {
    starts_with_header(head) || compression_of(head).is_some()
}

/// A tar file with no members starts with a blank one.
fn starts_with_header(head: &[u8]) -> bool {
    let header = head.first_chunk().copied().map(Header);
    header.is_some_and(|header| header.is_sound() || header.is_blank())
}

fn compression_of(head: &[u8]) -> Option<Compression> {
    match foreign::identify(head)? {
        Foreign::Compressed(compression) => Some(compression),
        _ => None,
    }
}

/// The tar file in `input`, whose first header has been checked.
pub fn open<'a>(
    input: impl Read + 'a,
    label: &'a str,
    context: &'a Context,
) -> Result<impl BufRead + 'a> {
    let failed = |cause| failure(label, "", cause);
    let watched: Box<dyn Read + 'a> = Box::new(Watched {
        input,
        label,
        context,
    });
    let (mut head, mut input) = peek(watched).map_err(failed)?;
    let compression = compression_of(&head);
    if let Some(compression) = compression {
        let decoder = decompress(compression, input, label, context);
        let decoder: Box<dyn Read + 'a> = Box::new(decoder.map_err(failed)?);
        (head, input) = peek(decoder).map_err(failed)?;
    }
    if starts_with_header(&head) {
        return Ok(BufReader::with_capacity(BUFFER, input));
    }
    let Some(format) = compression.map(Foreign::Compressed) else {
        let message = format_args!("{label} is not a tar file");
        return Err(Error::new(ErrorKind::NotAnArchive, message));
    };
    let message = format!("{label} is {} that holds no tar file", format.noun());
    Err(Error::new(ErrorKind::NotAnArchive, message).with_remedy(Remedy::ReadAsStream))
}
