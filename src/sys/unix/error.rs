//! The errno of each cause.

use rustix::io::Errno;

use crate::sys::SysError;

/// Where a cause has several numbers, it turns back into the first.
pub const CODES: &[(SysError, i32)] = &[
    (SysError::NotFound, libc::ENOENT),
    (SysError::AlreadyExists, libc::EEXIST),
    (SysError::NotADirectory, libc::ENOTDIR),
    (SysError::IsADirectory, libc::EISDIR),
    (SysError::SymlinkLoop, libc::ELOOP),
    (SysError::DirectoryNotEmpty, libc::ENOTEMPTY),
    (SysError::AccessDenied, libc::EACCES),
    (SysError::NotPermitted, libc::EPERM),
    (SysError::Unsupported, libc::ENOTSUP),
    (SysError::Unsupported, libc::EOPNOTSUPP),
    (SysError::NotImplemented, libc::ENOSYS),
    (SysError::StorageFull, libc::ENOSPC),
    (SysError::QuotaExceeded, libc::EDQUOT),
    (SysError::ReadOnlyFileSystem, libc::EROFS),
    (SysError::TooManyLinks, libc::EMLINK),
    (SysError::CrossesDevices, libc::EXDEV),
    (SysError::Stale, libc::ESTALE),
    (SysError::FileTooLarge, libc::EFBIG),
    (SysError::NameTooLong, libc::ENAMETOOLONG),
    (SysError::OutOfRange, libc::ERANGE),
    (SysError::DeviceFault, libc::EIO),
    (SysError::TimedOut, libc::ETIMEDOUT),
];

impl From<Errno> for SysError {
    fn from(errno: Errno) -> Self {
        Self::from_code(errno.raw_os_error())
    }
}
