//! The `hufpack` program. It parses, calls the library, and prints.

mod args;
mod bench;
mod convert;
mod feedback;
mod hints;
mod inspect;
mod list;
mod lists;
mod manual;
mod read;
mod remedies;
mod stdio;
mod values;
mod write;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use hufpack::{ErrorKind, Report};

use args::{Cli, Coding, Command};

/// Why a command could not do its job.
pub(crate) enum Failure {
    Message(String),
    /// Whoever was reading the output has had enough.
    ClosedPipe,
    /// A signal is being dealt with.
    Cancelled,
}

impl Failure {
    fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    /// `what` says what failed, as in "cannot read x".
    fn io(what: impl Display, cause: io::Error) -> Self {
        match cause.downcast::<hufpack::Error>() {
            Ok(error) => error.into(),
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            Err(cause) => {
                let cause = cause.to_string();
                Self::new(format_args!(
                    "{what}: {}",
                    cause.split(" (os error").next().unwrap_or_default()
                ))
            }
        }
    }

    fn output(cause: io::Error) -> Self {
        Self::io("cannot write the output", cause)
    }
}

impl From<hufpack::Error> for Failure {
    fn from(error: hufpack::Error) -> Self {
        match error.kind() {
            ErrorKind::Io(io::ErrorKind::BrokenPipe) => Self::ClosedPipe,
            ErrorKind::Cancelled => Self::Cancelled,
            _ => Self::Message(remedies::with_advice(&error, error.remedy())),
        }
    }
}

type Outcome = Result<Report, Failure>;

fn run(cli: Cli) -> Outcome {
    let Cli {
        command,
        filter,
        common,
    } = cli;
    hufpack::backend_name()?;
    let Some(command) = command else {
        return match filter.decompress {
            true => read::decompress(&common),
            false => write::compress(&filter.coding, &common),
        };
    };
    if filter.decompress || filter.to_stdout || filter.coding != Coding::default() {
        return Err(Failure::new(
            "put options after the command, as in: hufpack create -9 ARCHIVE PATH",
        ));
    }
    match command {
        Command::Create(args) => write::create(args, &common),
        Command::Append(args) => write::append(args, &common),
        Command::Repair(args) => write::repair(&args, &common),
        Command::Convert(args) => convert::convert(args, &common),
        Command::Extract(args) => read::extract(args, &common),
        Command::Test { archive } => read::test(&archive, &common),
        Command::Cat(args) => read::cat(args, &common),
        Command::Diff(args) => read::diff(args, &common),
        Command::List(args) => list::list(args, &common),
        Command::Inspect(args) => inspect::inspect(&args, &common),
        Command::Bench(args) => bench::bench(&args, &common),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::man_page(),
    }
}

fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(cli) => run(cli),
        Err(error) => {
            match hints::for_arguments(&std::env::args_os().skip(1).collect::<Vec<_>>()) {
                Some(hint) if error.use_stderr() => Err(Failure::Message(hint)),
                _ => error.exit(),
            }
        }
    };
    match outcome {
        Ok(report) => ExitCode::from(u8::from(!report.is_clean())),
        Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Message(message)) => {
            _ = writeln!(io::stderr(), "hufpack: {message}");
            ExitCode::from(2)
        }
        // The thread that caught the signal ends the process, in the way that a shell expects.
        Err(Failure::Cancelled) => loop {
            std::thread::park();
        },
    }
}
