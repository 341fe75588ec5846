//! The Win32 error code of each cause.

use std::io;

use windows_sys::Win32::Foundation::*;

use crate::sys::{SysError, Syscall};

const fn code(error: SysError, code: WIN32_ERROR) -> (SysError, i32) {
    (error, code as i32)
}

/// Where a cause has several codes, it turns back into the first.
pub const CODES: &[(SysError, i32)] = &[
    code(SysError::NotFound, ERROR_FILE_NOT_FOUND),
    code(SysError::NotFound, ERROR_PATH_NOT_FOUND),
    code(SysError::AlreadyExists, ERROR_FILE_EXISTS),
    code(SysError::AlreadyExists, ERROR_ALREADY_EXISTS),
    code(SysError::NotADirectory, ERROR_DIRECTORY),
    code(SysError::IsADirectory, ERROR_DIRECTORY_NOT_SUPPORTED),
    code(SysError::SymlinkLoop, ERROR_CANT_RESOLVE_FILENAME),
    code(SysError::DirectoryNotEmpty, ERROR_DIR_NOT_EMPTY),
    code(SysError::AccessDenied, ERROR_ACCESS_DENIED),
    code(SysError::NotPermitted, ERROR_PRIVILEGE_NOT_HELD),
    code(SysError::Unsupported, ERROR_NOT_SUPPORTED),
    code(SysError::Unsupported, ERROR_INVALID_FUNCTION),
    code(SysError::NotImplemented, ERROR_CALL_NOT_IMPLEMENTED),
    code(SysError::StorageFull, ERROR_DISK_FULL),
    code(SysError::StorageFull, ERROR_HANDLE_DISK_FULL),
    code(SysError::QuotaExceeded, ERROR_DISK_QUOTA_EXCEEDED),
    code(SysError::ReadOnlyFileSystem, ERROR_WRITE_PROTECT),
    code(SysError::TooManyLinks, ERROR_TOO_MANY_LINKS),
    code(SysError::CrossesDevices, ERROR_NOT_SAME_DEVICE),
    code(SysError::Stale, ERROR_FILE_INVALID),
    code(SysError::FileTooLarge, ERROR_FILE_TOO_LARGE),
    code(SysError::NameTooLong, ERROR_FILENAME_EXCED_RANGE),
    code(SysError::OutOfRange, ERROR_ARITHMETIC_OVERFLOW),
    code(SysError::DeviceFault, ERROR_IO_DEVICE),
    code(SysError::DeviceFault, ERROR_CRC),
    code(SysError::DeviceFault, ERROR_SECTOR_NOT_FOUND),
    code(SysError::DeviceFault, ERROR_READ_FAULT),
    code(SysError::DeviceFault, ERROR_DEVICE_HARDWARE_ERROR),
    code(SysError::TimedOut, ERROR_SEM_TIMEOUT),
];

/// For the calls of the standard library, which fails by itself only for a path that is none.
pub fn from_io(error: io::Error) -> SysError {
    SysError::of(&error).unwrap_or(SysError::Other(ERROR_INVALID_NAME as i32))
}

/// The outcome of a Win32 call that has just returned `succeeded`.
pub fn check(succeeded: i32) -> Syscall<()> {
    match succeeded {
        0 => Err(from_io(io::Error::last_os_error())),
        _ => Ok(()),
    }
}
