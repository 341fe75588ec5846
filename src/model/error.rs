//! What stops an operation. What merely spoils part of one is a [`Warning`](crate::Warning).

use std::fmt::{self, Display};
use std::io;

/// The result of an operation that can fail as a whole.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation could not be done. It displays as one line that names the file and the cause.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Box<str>,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Reading or writing failed.
    Io(io::ErrorKind),
    /// The input is something other than an archive.
    NotAnArchive,
    /// The archive needs a later release.
    Unsupported,
    /// Something that had to be read is damaged or missing.
    Damaged,
    /// The file to be written exists, and replacing it was not asked for.
    AlreadyExists,
    /// A path or pattern matches nothing.
    NotFound,
    /// An option or an entry is not acceptable.
    InvalidInput,
    /// A limit of the format, or one that the caller set, would be passed.
    LimitExceeded,
    /// [`Monitor::cancel`](crate::Monitor::cancel) was called.
    Cancelled,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        let message = message.to_string().into();
        Self { kind, message }
    }

    /// `what` says what failed, as in "cannot read x".
    pub(crate) fn io(what: impl Display, cause: impl Into<io::Error>) -> Self {
        match cause.into().downcast::<Self>() {
            Ok(own) => own,
            Err(cause) => Self::new(
                ErrorKind::Io(cause.kind()),
                format_args!("{what}: {}", describe(cause)),
            ),
        }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "cancelled")
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::Io(kind) => kind,
            ErrorKind::NotAnArchive | ErrorKind::Damaged => io::ErrorKind::InvalidData,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::AlreadyExists => io::ErrorKind::AlreadyExists,
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::InvalidInput => io::ErrorKind::InvalidInput,
            ErrorKind::LimitExceeded | ErrorKind::Cancelled => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// The system's words for `cause`, without its number.
pub(crate) fn describe(cause: impl Into<io::Error>) -> String {
    let mut text = cause.into().to_string();
    text.truncate(text.rfind(" (os error ").unwrap_or(text.len()));
    text
}

/// "1 file", "2,048 files".
pub(crate) fn plural(count: u64, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", grouped(count)),
        (_, None) => format!("{} {noun}s", grouped(count)),
    }
}

/// A number with commas between its thousands.
pub(crate) fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
