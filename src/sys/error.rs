//! Why a call to the system failed, in the same terms on every system.

use std::io;

use super::os;

/// The result of a system call.
pub type Syscall<T> = Result<T, SysError>;

/// The causes that hufpack tells apart. Each becomes the system's own error again in an [`io::Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SysError {
    /// Nothing has that name.
    NotFound,
    /// The name is taken.
    AlreadyExists,
    /// A path goes through something other than a directory.
    NotADirectory,
    /// A directory is where a file was expected.
    IsADirectory,
    /// A symbolic link was not to be followed, or too many were.
    SymlinkLoop,
    /// A directory that was to be removed holds something.
    DirectoryNotEmpty,
    /// A file's permissions forbid it.
    AccessDenied,
    /// It takes a privilege, or the file system never allows it.
    NotPermitted,
    /// The file system cannot do it.
    Unsupported,
    /// The system, or the driver of the file system, has no such call.
    NotImplemented,
    /// The device is full.
    StorageFull,
    /// This user's share of the device is full.
    QuotaExceeded,
    /// Nothing can be written to the file system.
    ReadOnlyFileSystem,
    /// A file can have no more names.
    TooManyLinks,
    /// A link or a rename would lead to another file system.
    CrossesDevices,
    /// A name or a handle no longer stands for the file that it did.
    Stale,
    /// The file system, or a limit of this process, allows no file so large.
    FileTooLarge,
    /// A name is longer than the file system allows.
    NameTooLong,
    /// A value does not fit.
    OutOfRange,
    /// The device could not read or write, as at a bad sector.
    DeviceFault,
    /// A server did not answer in time.
    TimedOut,
    /// The system cannot hold a name as it is.
    InvalidName(NameFault),
    /// Any other cause, by the system's number for it.
    Other(i32),
}

/// Why Windows, or a file system that ignores case, cannot hold a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum NameFault {
    /// It has this byte.
    #[error("Windows allows no {} in a name", character_name(*.0))]
    Character(u8),
    /// Its last character is a dot or a space.
    #[error("Windows drops a dot or a space from the end of a name")]
    Ending,
    /// It stands for a device, as `NUL` does.
    #[error("Windows keeps that name for a device")]
    Reserved,
    /// Its bytes have no meaning in UTF-16.
    #[error("Windows cannot hold a name that is not UTF-8")]
    NotUnicode,
    /// It is a link's target, and starts with two slashes.
    #[error("on Windows that link would lead to a server or a device")]
    Remote,
    /// It is a link's target, and has a component with one of the first four faults.
    #[error("the link's target has a name that Windows cannot hold")]
    Target,
    /// It is another spelling of a directory that an entry has had.
    #[error(
        "the file system takes two spellings for one directory, which now holds the files of both"
    )]
    Alias,
}

fn character_name(byte: u8) -> String {
    match byte {
        b'\\' => "backslash".into(),
        ..b' ' => "control character".into(),
        _ => format!("'{}'", char::from(byte)),
    }
}

impl From<NameFault> for SysError {
    fn from(fault: NameFault) -> Self {
        Self::InvalidName(fault)
    }
}

impl SysError {
    /// `None` if `error` does not come from the system.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.raw_os_error().map(Self::from_code)
    }

    pub(super) fn from_code(code: i32) -> Self {
        let known = os::error::CODES.iter().find(|&&(_, known)| known == code);
        known.map_or(Self::Other(code), |&(error, _)| error)
    }
}

impl From<SysError> for io::Error {
    fn from(error: SysError) -> Self {
        match error {
            SysError::Other(code) => return Self::from_raw_os_error(code),
            SysError::InvalidName(fault) => {
                return Self::new(io::ErrorKind::InvalidFilename, fault);
            }
            _ => {}
        }
        let known = os::error::CODES.iter().find(|&&(known, _)| known == error);
        Self::from_raw_os_error(known.expect("each system has a code for every cause").1)
    }
}
