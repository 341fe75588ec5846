//! The standard streams, without the standard library's line buffering, and waited for if they are
//! non-blocking.

use std::fmt::Display;
use std::fs::{File, Metadata};
use std::io::{self, Cursor, IsTerminal, Read, Seek, Stdin, Stdout, Write};
use std::os::fd::AsFd;
use std::path::Path;

pub use hufpack::program::is_same_file;
use hufpack::program::{Blocking, die_of_closed_pipe, escape_path, is_url, url_label, widen_pipe};
use hufpack::{AnyArchive, Archive, Destination, Settings};

use crate::failure::Failure;

/// Held while a question waits for its answer, so that no progress is drawn over it.
pub static TERMINAL: std::sync::Mutex<()> = std::sync::Mutex::new(());

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// `path` as a URL, if it looks like one and no local file has that name.
pub fn as_url(path: &Path) -> Option<&str> {
    let url = path.to_str().filter(|text| is_url(text))?;
    path.symlink_metadata().is_err().then_some(url)
}

/// `path` for a message: with escapes, and without the secrets that a URL may hold.
pub fn shown(path: &Path) -> String {
    as_url(path).map_or_else(|| escape_path(path).to_string(), url_label)
}

/// Fails if `output` is a URL, which `command` cannot write to.
pub fn refuse_url(command: &str, output: &Path) -> Result<(), Failure> {
    match as_url(output) {
        None => Ok(()),
        Some(_) => Err(Failure::new(format_args!(
            "{command} cannot write to a URL, which {} is; give it a file",
            shown(output)
        ))),
    }
}

/// It closes a duplicate of standard output, so call it before anything is written.
pub fn output_metadata() -> io::Result<Metadata> {
    File::from(io::stdout().as_fd().try_clone_to_owned()?).metadata()
}

/// Whether `path` leads to what standard output is, as `/dev/stdout` does. Call it before anything
/// is written.
pub fn is_output(path: &Path) -> bool {
    output_metadata().is_ok_and(|output| {
        path.metadata()
            .is_ok_and(|file| is_same_file(&file, &output))
    })
}

/// Writes a line to standard output, whole even if other threads do.
pub fn print(line: impl Display) -> io::Result<()> {
    Blocking(io::stdout().lock()).write_all(format!("{line}\n").as_bytes())
}

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub fn tell(line: impl Display) {
    _ = Blocking(io::stderr().lock()).write_all(format!("{line}\n").as_bytes());
}

pub fn complain(message: impl Display) {
    tell(format_args!("hufpack: {message}"));
}

/// Standard output itself and no duplicate, so that only the end of `main` closes it.
pub fn output() -> Blocking<Stdout> {
    widen_pipe(io::stdout());
    Blocking(io::stdout())
}

pub fn binary_output() -> Result<Blocking<Stdout>, Failure> {
    if io::stdout().is_terminal() {
        return Err(Failure::new(
            "will not write an archive to a terminal; redirect the output, or see `hufpack --help`",
        ));
    }
    Ok(output())
}

pub fn input() -> Blocking<Stdin> {
    widen_pipe(io::stdin());
    Blocking(io::stdin())
}

/// Standard input as a file, which may be able to seek. Read it through [`Blocking`].
pub fn input_file() -> Result<File, Failure> {
    let file = input().as_fd().try_clone_to_owned().map(File::from);
    file.map_err(|cause| Failure::io("cannot use standard input", cause))
}

pub fn binary_input() -> Result<File, Failure> {
    if io::stdin().is_terminal() {
        return Err(Failure::new(
            "will not read an archive from a terminal; redirect the input, or see `hufpack --help`",
        ));
    }
    input_file()
}

/// Opens the archive at `path`, which may be a URL, or standard input for `-`.
pub fn open_archive(path: &Path, settings: &Settings) -> Result<Archive, Failure> {
    if let Some(url) = as_url(path) {
        return Ok(Archive::open_url(url, settings)?);
    }
    Ok(match is_dash(path) {
        true => Archive::from_file(binary_input()?, "standard input", settings)?,
        false => Archive::open(path, settings)?,
    })
}

/// The file at `path`, or standard input for `-`, with its name for messages.
fn open_input(path: &Path) -> Result<(File, String), Failure> {
    if is_dash(path) {
        return Ok((binary_input()?, "standard input".into()));
    }
    let failed = |cause| Failure::io(format_args!("cannot open {}", shown(path)), cause);
    Ok((File::open(path).map_err(failed)?, shown(path)))
}

/// Like [`open_archive`], but it may also be a tar or zip file.
pub fn open_any(path: &Path, settings: &Settings) -> Result<AnyArchive, Failure> {
    if let Some(url) = as_url(path) {
        return Ok(AnyArchive::open_url(url, settings)?);
    }
    let (file, label) = open_input(path)?;
    Ok(AnyArchive::from_file(file, label, settings)?)
}

/// The file or URL `path`, or standard output for `-`.
pub fn destination(path: &Path) -> Result<Destination, Failure> {
    if let Some(url) = as_url(path) {
        return Ok(Destination::url(url));
    }
    Ok(match is_dash(path) {
        true => Destination::descriptor(binary_output()?),
        false => Destination::path(path),
    })
}

/// Opens the archive in `file`, from which `head` has just been read.
pub fn open_peeked(
    mut file: File,
    head: Vec<u8>,
    label: impl Display,
    settings: &Settings,
) -> hufpack::Result<Archive> {
    match file.seek_relative(-(head.len() as i64)) {
        Ok(()) => Archive::from_file(file, label, settings),
        Err(_) => Archive::from_reader(Cursor::new(head).chain(Blocking(file)), label, settings),
    }
}

/// An archive that its reader did not take whole is no success. SIGPIPE says so, unless it is ignored.
pub fn die_if_closed(failure: Failure) -> Failure {
    if !matches!(failure, Failure::ClosedPipe) {
        return failure;
    }
    die_of_closed_pipe();
    Failure::new("cannot write the output: its reader has closed the pipe")
}
