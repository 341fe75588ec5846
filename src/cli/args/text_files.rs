//! The files that options name, however they were saved. `-` is standard input.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::names::is_dash;
use crate::stdio;

pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if is_dash(path) {
        stdio::input().read_to_end(&mut bytes)?
    } else {
        File::open(path)?.read_to_end(&mut bytes)?
    };
    Ok(bytes)
}

/// A byte-order mark is dropped, and UTF-16 becomes UTF-8. Other bytes stay, as names may hold any.
pub fn read_text(path: &Path) -> io::Result<Vec<u8>> {
    let (bytes, mut text) = (read_bytes(path)?, Vec::new());
    DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(&bytes[..])
        .read_to_end(&mut text)?;
    Ok(text)
}
