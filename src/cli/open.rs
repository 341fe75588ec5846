//! Opening what an ARCHIVE or an OUTPUT names: a file, a URL or a standard stream.

use std::fmt::Display;
use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::path::Path;

use hufpack::program::{Blocking, Status};
use hufpack::{Archive, Destination, EntryKind, Settings};

use crate::failure::Failure;
use crate::names::{as_url, is_dash, shown};
use crate::stdio::{binary_input, binary_output};

/// Opens the archive at `path`, which may be a URL, or standard input for `-`.
pub fn archive(path: &Path, settings: &Settings) -> Result<Archive, Failure> {
    if let Some(url) = as_url(path) {
        return Archive::open_url_once(url, settings).map_err(not_opened);
    }
    Ok(if is_dash(path) {
        Archive::from_file(binary_input()?, "standard input", settings)?
    } else {
        Archive::open(path, settings).map_err(not_opened)?
    })
}

fn not_opened(error: hufpack::Error) -> Failure {
    Failure::from(error).of_archive()
}

/// The file or URL `path`, or standard output for `-`.
pub fn destination(path: &Path) -> Result<Destination, Failure> {
    if let Some(url) = as_url(path) {
        return Ok(Destination::url(url));
    }
    // To replace the local file would pass for an upload.
    if path
        .as_os_str()
        .as_encoded_bytes()
        .to_ascii_lowercase()
        .starts_with(b"s3://")
        && path.symlink_metadata().is_ok()
    {
        return Err(Failure::new(format_args!(
            "{} is both a URL and a local file; move the file, or put ./ before its name",
            shown(path)
        )));
    }
    Ok(if is_dash(path) {
        Destination::descriptor(binary_output()?)
    } else {
        Destination::path(path)
    })
}

/// Opens the archive in `file`, from which `head` has just been read.
pub fn peeked_archive(
    mut file: File,
    head: Vec<u8>,
    label: impl Display,
    settings: &Settings,
) -> hufpack::Result<Archive> {
    // On Windows a pipe only pretends to seek.
    let is_pipe = Status::of(&file).is_ok_and(|it| it.is(EntryKind::Fifo));
    if !is_pipe && file.seek_relative(-(head.len() as i64)).is_ok() {
        Archive::from_file(file, label, settings)
    } else {
        Archive::from_reader(Cursor::new(head).chain(Blocking(file)), label, settings)
    }
}

/// Fails if `output` is a URL, which `command` cannot write to.
pub fn refuse_url(command: &str, output: &Path) -> Result<(), Failure> {
    match as_url(output) {
        None => Ok(()),
        Some(_) => Err(Failure::new(format_args!(
            "{command} cannot write to a URL, which {} is; give it a local path",
            shown(output)
        ))),
    }
}

/// Fails if writing the output would destroy the input. `name` is that of either.
pub fn refuse_same_file(
    name: impl Display,
    input: Option<Status>,
    output: Option<Status>,
) -> Result<(), Failure> {
    match (input, output) {
        (Some(input), Some(output)) if input.is(EntryKind::File) && input.is_same_file(&output) => {
            Err(Failure::new(format_args!(
                "{name} is the input; give the output another name"
            )))
        }
        _ => Ok(()),
    }
}
