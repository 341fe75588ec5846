//! Exclusions, and files that list paths or patterns, however they were saved.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::{ArgAction, Args};
use encoding_rs_io::DecodeReaderBytesBuilder;
use hufpack::program::as_path;

use crate::failure::Failure;
use crate::hints;
use crate::stdio::{self, is_dash, shown};

const LIST: &str = "list";

#[derive(Args)]
pub struct Paths {
    /// Leave out what matches GLOB: at any depth, or from the top if it starts with / or ./
    #[arg(long, value_name = "GLOB", action = ArgAction::Append)]
    pub exclude: Vec<OsString>,
    /// Leave out what matches a line of FILE
    #[arg(short = 'X', long, value_name = "FILE")]
    pub exclude_from: Vec<PathBuf>,
    /// Take more PATHs from the lines of LIST, or of standard input for -
    #[arg(short = 'T', long, value_name = "LIST")]
    pub files_from: Vec<PathBuf>,
    /// Names in LIST end with a zero byte, as from `find -print0`
    #[arg(long, requires = "files_from")]
    pub null: bool,
}

impl Paths {
    /// `typed`, then the paths in each list.
    pub fn included(&self, mut typed: Vec<OsString>) -> Result<Vec<OsString>, Failure> {
        for list in &self.files_from {
            typed.extend(match self.null {
                true => words(read(list, LIST)?.split(|&byte| byte == 0)),
                false => words(lines(&read_text(list, LIST)?)),
            });
        }
        Ok(typed)
    }

    pub fn excluded(&self) -> Result<Vec<OsString>, Failure> {
        let mut patterns = self.exclude.clone();
        for list in &self.exclude_from {
            // A stray space would make a pattern miss without a word.
            patterns.extend(words(
                lines(&read_text(list, LIST)?).map(<[u8]>::trim_ascii),
            ));
        }
        Ok(patterns)
    }

    pub fn reads_standard_input(&self) -> bool {
        self.files_from
            .iter()
            .chain(&self.exclude_from)
            .any(|list| is_dash(list))
    }
}

fn read(list: &Path, what: &str) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    let read = match is_dash(list) {
        true => stdio::input().read_to_end(&mut bytes),
        false => File::open(list).and_then(|mut file| file.read_to_end(&mut bytes)),
    };
    read.map(|_| bytes)
        .map_err(|cause| unreadable(list, what, cause))
}

fn unreadable(list: &Path, what: &str, cause: io::Error) -> Failure {
    let number = list.to_str().and_then(|name| name.parse().ok());
    if let Some(threads) =
        number.filter(|_| what == LIST && cause.kind() == io::ErrorKind::NotFound)
    {
        let (list, hint) = (shown(list), hints::for_threads(threads));
        return Failure::new(format_args!(
            "there is no list of paths named {list}; {hint}"
        ));
    }
    Failure::io(
        format_args!("cannot read the {what} {}", shown(list)),
        cause,
    )
}

/// A byte-order mark is dropped, and UTF-16 becomes UTF-8. Other bytes stay, as names may hold any.
pub fn read_text(list: &Path, what: &str) -> Result<Vec<u8>, Failure> {
    let mut text = Vec::new();
    DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(&zeroize::Zeroizing::new(read(list, what)?)[..])
        .read_to_end(&mut text)
        .map_err(|cause| unreadable(list, what, cause))?;
    match what == LIST && text.contains(&0) {
        true => Err(Failure::new(format_args!(
            "the list {} holds zero bytes; use --null with -T, or save it as UTF-8",
            shown(list)
        ))),
        false => Ok(text),
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines = text
        .split(move |&byte| byte == end)
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    lines.filter(|line| !line.trim_ascii().is_empty())
}

fn words<'a>(words: impl Iterator<Item = &'a [u8]>) -> Vec<OsString> {
    words
        .filter(|word| !word.is_empty())
        .map(|word| as_path(word).into())
        .collect()
}
