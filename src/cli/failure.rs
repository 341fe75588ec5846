//! How a command ends.

use std::fmt::Display;
use std::io;

use hufpack::program::describe;
use hufpack::{ErrorKind, Report};

use crate::remedies;

pub type Outcome = Result<Report, Failure>;

/// Why a command could not do its job.
pub enum Failure {
    Message(String),
    /// The messages have been printed already.
    Reported,
    /// Whoever was reading the output has had enough.
    ClosedPipe,
    /// A signal is being dealt with.
    Cancelled,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    /// `what` says what failed, as in "cannot read x".
    pub fn io(what: impl Display, cause: io::Error) -> Self {
        match cause.downcast::<hufpack::Error>() {
            Ok(error) => error.into(),
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            Err(cause) => Self::new(format_args!("{what}: {}", describe(cause))),
        }
    }

    pub fn output(cause: io::Error) -> Self {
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
