//! How a command ends.

use std::fmt::Display;
use std::io;

use hufpack::program::describe;
use hufpack::{ErrorKind, Report};

use crate::stop::{Stop, StopKind};

pub type Outcome = Result<Report, Failure>;

/// Why a command could not do its job.
pub enum Failure {
    Message(Stop),
    /// The messages have been printed already.
    Reported,
    /// Whoever was reading the output has had enough.
    ClosedPipe,
    /// A signal is being dealt with.
    Cancelled,
}

impl Failure {
    /// For what the command line asks for, and cannot have.
    pub fn new(message: impl Display) -> Self {
        Self::of_kind(ErrorKind::InvalidInput, message)
    }

    pub fn of_kind(kind: ErrorKind, message: impl Display) -> Self {
        Self::Message(Stop {
            kind: StopKind::Other(kind),
            message: message.to_string(),
            remedy: None,
        })
    }

    /// `what` says what failed, as in "cannot read x".
    pub fn io(what: impl Display, cause: io::Error) -> Self {
        match cause.downcast::<hufpack::Error>() {
            Ok(error) => error.into(),
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            Err(cause) => Self::of_kind(
                ErrorKind::Io(cause.kind()),
                format_args!("{what}: {}", describe(cause)),
            ),
        }
    }

    pub fn output(cause: io::Error) -> Self {
        Self::io("cannot write the output", cause)
    }

    /// Says that it was the opening of the archive to be read that failed.
    pub fn of_archive(mut self) -> Self {
        if let Self::Message(stop) = &mut self
            && stop.kind == StopKind::Other(ErrorKind::Io(io::ErrorKind::NotFound))
        {
            stop.kind = StopKind::NoArchive;
        }
        self
    }
}

impl From<hufpack::Error> for Failure {
    fn from(error: hufpack::Error) -> Self {
        match error.kind() {
            ErrorKind::Io(io::ErrorKind::BrokenPipe) => Self::ClosedPipe,
            ErrorKind::Cancelled => Self::Cancelled,
            kind => Self::Message(Stop {
                kind: StopKind::Other(kind),
                message: error.to_string(),
                remedy: error.remedy(),
            }),
        }
    }
}
