//! The standard streams, without the standard library's line buffering, and waited for if they are
//! non-blocking.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Stdin, Stdout, Write};
use std::path::Path;

use hufpack::program::{Blocking, Status};
use hufpack::{EntryKind, ErrorKind};

use crate::failure::Failure;
use crate::names::{is_dash, leads_to};
use crate::process::{die_of_closed_pipe, duplicate, widen_pipe};

/// Held while a question waits for its answer, so that no progress is drawn over it.
pub static TERMINAL: std::sync::Mutex<()> = std::sync::Mutex::new(());

pub fn output_status() -> Option<Status> {
    Status::of(io::stdout()).ok()
}

/// Whether `path` leads to what standard output is, as `/dev/stdout` does.
pub fn is_output(path: &Path) -> bool {
    output_status().is_some_and(|output| leads_to(path, &output))
}

/// Whether `path` stands for standard input, as `-` and `/dev/stdin` do.
pub fn is_input(path: &Path) -> bool {
    let is_same = |input: Status| {
        // A regular file under its own name is read apart from standard input.
        (!input.is(EntryKind::File) || path.is_symlink()) && leads_to(path, &input)
    };
    is_dash(path) || Status::of(io::stdin()).is_ok_and(is_same)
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
    duplicate(input()).map_err(|cause| Failure::io("cannot use standard input", cause))
}

pub fn binary_input() -> Result<File, Failure> {
    if io::stdin().is_terminal() {
        return Err(Failure::new(
            "will not read an archive from a terminal; redirect the input, or see `hufpack --help`",
        ));
    }
    input_file()
}

/// An archive that its reader did not take whole is no success. SIGPIPE says so, unless it is ignored.
pub fn die_if_closed(failure: Failure) -> Failure {
    if !matches!(failure, Failure::ClosedPipe) {
        return failure;
    }
    die_of_closed_pipe();
    Failure::of_kind(
        ErrorKind::Io(io::ErrorKind::BrokenPipe),
        "cannot write the output: its reader has closed the pipe",
    )
}
