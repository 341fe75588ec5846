//! What stops an operation. What merely costs part of one is a [`Warning`](crate::Warning).

use std::fmt::{self, Display};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::model::remedy::Remedy;

/// The result of an operation that can fail as a whole.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation could not be done. It displays as one line that names the file and the cause.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    path: Option<PathBuf>,
    source: Option<Arc<io::Error>>,
    remedy: Option<Remedy>,
}

// The cause is never changed, so a panic cannot leave it half made.
impl std::panic::UnwindSafe for Error {}
impl std::panic::RefUnwindSafe for Error {}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Reading or writing failed.
    Io(io::ErrorKind),
    /// The input is something other than an archive.
    NotAnArchive,
    /// The archive needs a later release, or a feature that this build lacks.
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
    /// The archive is encrypted, and there is no key to try.
    MissingKey,
    /// The key does not open the archive, or was given for one that is not encrypted.
    WrongKey,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.to_string(),
            path: None,
            source: None,
            remedy: None,
        }))
    }

    /// `what` says what failed, as in "cannot read x".
    pub(crate) fn io(what: impl Display, cause: impl Into<io::Error>) -> Self {
        cause.into().downcast::<Self>().unwrap_or_else(|cause| {
            let message = format_args!("{what}: {}", without_number(&cause));
            let mut error = Self::new(ErrorKind::Io(cause.kind()), message);
            error.0.source = Some(Arc::new(cause));
            error
        })
    }

    /// For a failure of the writer or the callback that the caller has given.
    pub(crate) fn output(cause: io::Error) -> Self {
        Self::io("cannot write the output", cause)
    }

    /// Says which file it is about, unless that is known already.
    pub(crate) fn at(mut self, path: impl AsRef<Path>) -> Self {
        self.0.path.get_or_insert_with(|| path.as_ref().into());
        self
    }

    pub(crate) fn with_remedy(mut self, remedy: impl Into<Option<Remedy>>) -> Self {
        self.0.remedy = remedy.into();
        self
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "cancelled")
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file that it is about, if that has a path: on the disk, or else in the archive.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The nearest kind of I/O error, which is also that of the [`io::Error`] it converts to.
    pub fn io_kind(&self) -> io::ErrorKind {
        match self.kind() {
            ErrorKind::Io(kind) => kind,
            ErrorKind::NotAnArchive | ErrorKind::Damaged => io::ErrorKind::InvalidData,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::AlreadyExists => io::ErrorKind::AlreadyExists,
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::InvalidInput => io::ErrorKind::InvalidInput,
            ErrorKind::MissingKey | ErrorKind::WrongKey => io::ErrorKind::PermissionDenied,
            ErrorKind::LimitExceeded | ErrorKind::Cancelled => io::ErrorKind::Other,
        }
    }

    /// The error behind an [`ErrorKind::Io`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.source.as_deref()
    }

    /// What would get past it, if anything is known to.
    pub fn remedy(&self) -> Option<Remedy> {
        self.0.remedy
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.message)
    }
}

/// The message has the cause in it, so that is not also the `source`, and a chain of errors shows it once.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.io_error()?.source()
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.io_kind(), error)
    }
}

/// The system's words for `cause`, without its number.
pub fn describe(cause: impl Into<io::Error>) -> String {
    without_number(&cause.into())
}

fn without_number(cause: &io::Error) -> String {
    let mut text = cause.to_string();
    text.truncate(text.rfind(" (os error ").unwrap_or(text.len()));
    // Windows writes whole sentences.
    if cause.raw_os_error().is_some() && text.ends_with('.') {
        text.pop();
    }
    text
}

/// "1 file", "2,048 files".
pub fn plural(count: impl Into<u128>, noun: &str) -> String {
    let count = count.into();
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) if !stem.ends_with(['a', 'e', 'o', 'u']) => {
            format!("{} {stem}ies", grouped(count))
        }
        _ => format!("{} {noun}s", grouped(count)),
    }
}

/// A number with commas between its thousands.
pub fn grouped(number: impl Into<u128>) -> String {
    let number = number.into();
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
