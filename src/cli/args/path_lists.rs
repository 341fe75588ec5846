//! Exclusions, and files that list paths or patterns.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use clap::{ArgAction, Args};

use super::text_files::{read_bytes, read_text};
use crate::failure::Failure;
use crate::hints;
use crate::names::{is_dash, shown};

#[derive(Args)]
pub struct PathListArgs {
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

impl PathListArgs {
    /// `typed`, then the paths in each list.
    pub fn included(&self, mut typed: Vec<OsString>) -> Result<Vec<OsString>, Failure> {
        for list in &self.files_from {
            typed.extend(self.paths_in(list)?);
        }
        Ok(typed)
    }

    pub fn paths_in(&self, list: &Path) -> Result<Vec<OsString>, Failure> {
        if self.null {
            let bytes = read_bytes(list).map_err(|cause| unreadable(list, cause))?;
            return words(list, bytes.split(|&byte| byte == 0));
        }
        words(list, lines(&read_list(list)?))
    }

    pub fn excluded(&self) -> Result<Vec<OsString>, Failure> {
        let mut patterns = self.exclude.clone();
        for list in &self.exclude_from {
            // A stray space would make a pattern miss without a word.
            patterns.extend(words(
                list,
                lines(&read_list(list)?).map(<[u8]>::trim_ascii),
            )?);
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

fn read_list(list: &Path) -> Result<Vec<u8>, Failure> {
    let text = read_text(list).map_err(|cause| unreadable(list, cause))?;
    if text.contains(&0) {
        Err(Failure::new(format_args!(
            "the list {} holds zero bytes; use --null with -T, or save it as UTF-8",
            shown(list)
        )))
    } else {
        Ok(text)
    }
}

fn unreadable(list: &Path, cause: io::Error) -> Failure {
    let (number, list) = (
        list.to_str().and_then(|name| name.parse().ok()),
        shown(list),
    );
    match number.filter(|_| cause.kind() == io::ErrorKind::NotFound) {
        Some(threads) => Failure::new(format_args!(
            "there is no list of paths named {list}; {}",
            hints::for_threads(threads)
        )),
        None => Failure::io(format_args!("cannot read the list {list}"), cause),
    }
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines = text
        .split(move |&byte| byte == end)
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    lines.filter(|line| !line.trim_ascii().is_empty())
}

/// Fails where names are text and a word is not, since it would match nothing. Its code page cannot be told.
fn words<'a>(list: &Path, words: impl Iterator<Item = &'a [u8]>) -> Result<Vec<OsString>, Failure> {
    let refusal = |word| {
        Failure::new(format_args!(
            "the list {} holds {}, which is not UTF-8; save it as UTF-8",
            shown(list),
            hufpack::escape(word)
        ))
    };
    words
        .filter(|word| !word.is_empty())
        .map(|word| word.to_os_str().map(Into::into).map_err(|_| refusal(word)))
        .collect()
}
