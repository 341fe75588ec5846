//! The `hufpack` program. It parses, calls the library, and prints.
//!
//! Each command has a file or a folder of its name, which also holds its arguments. Without a
//! command, `compress` runs.

mod append;
mod args;
mod backup;
mod bench;
mod cat;
mod command_line;
mod compress;
mod convert;
mod create;
mod diff;
mod entries;
mod extract;
mod failure;
mod feedback;
mod grep;
mod hash;
mod hints;
mod inspect;
mod json;
mod key_files;
mod keygen;
mod list;
mod log;
mod manual;
mod mount;
mod names;
mod open;
mod process;
mod prune;
mod remedies;
mod remove;
mod repair;
mod snapshots;
mod stdio;
mod stop;
mod test;
mod wildcards;

use std::process::ExitCode;

use hufpack::program::{close_standard_output, limit_heaps};

use failure::{Failure, Outcome};
use process::{Allocator, is_init, keep_closed_streams_unusable, on_termination};

/// Makes running out of memory a failure like any other.
#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn run() -> Outcome {
    // Before any thread starts, since each would make a heap.
    limit_heaps();
    process::raise_open_file_limit();
    keep_closed_streams_unusable().map_err(|cause| Failure::io("cannot open /dev/null", cause))?;
    if is_init() {
        on_termination(|| ()).map_err(|cause| Failure::io("cannot handle signals", cause))?;
    }
    let report = command_line::run(&std::env::args_os().collect::<Vec<_>>())?;
    close_standard_output().map_err(Failure::output)?;
    Ok(report)
}

fn main() -> ExitCode {
    match run() {
        Ok(report) => ExitCode::from(u8::from(!report.is_clean())),
        Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Message(message)) => {
            stdio::complain(message);
            ExitCode::from(2)
        }
        Err(Failure::Reported) => ExitCode::from(2),
        // The thread that caught the signal ends the process, in the way that a shell expects.
        Err(Failure::Cancelled) => loop {
            std::thread::park();
        },
    }
}
