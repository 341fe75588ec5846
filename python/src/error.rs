//! The library's errors as exceptions, and its remedies in Python's words.

use std::fmt::Display;
use std::io;
use std::path::Path;

use hufpack::{Error, ErrorKind, Remedy};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// `message`, followed by what the caller can do about it.
pub fn with_hint(message: impl Display, remedy: Option<Remedy>) -> String {
    let hint = match remedy {
        Some(Remedy::ReplaceOutput) => "pass replace=True to replace it",
        Some(Remedy::ChooseExisting) => r#"pass existing="overwrite" or existing="skip""#,
        Some(Remedy::KeepDirectorySymlink) => "pass keep_directory_symlink=True to follow it",
        Some(Remedy::KeepBroken) => "extract with keep_broken=True to get what there is",
        Some(Remedy::Repair | Remedy::Salvage) => "see `hufpack repair`",
        Some(Remedy::Convert | Remedy::ConvertIfTar) => "see `hufpack convert`",
        Some(Remedy::LargerBlocks) => "pass a larger block_size",
        Some(Remedy::RaiseSizeLimit) => "pass a larger max_size",
        Some(Remedy::RaiseMemoryLimit) => "pass a larger memory",
        Some(Remedy::RaiseAddressSpaceLimit) => "raise RLIMIT_AS or RLIMIT_DATA, which sets it",
        Some(Remedy::SkipAttributes) => "pass xattrs=False to do without them",
        Some(Remedy::ChooseSeries) => "pass series= to take one series alone",
        Some(Remedy::ChooseSnapshot) => "pass that number as segment=",
        Some(Remedy::AllowEmpty) => "if that is as it should be, pass allow_empty=True",
        Some(Remedy::GivePassphrase) => "pass passphrase=",
        Some(Remedy::GiveIdentity) => "pass identity=",
        Some(Remedy::StoreAsStream) => "pass recursive=False to store only its name",
        Some(Remedy::GiveIdentityPassphrase) => {
            "pass identity_passphrase= with identity=, or name its file in HUFPACK_IDENTITY_PASSPHRASE_FILE"
        }
        Some(Remedy::GiveRecipient) => "pass it as recipients=",
        Some(Remedy::OmitKey) => {
            "pass no key, and to write with one in the environment, plain=True"
        }
        Some(Remedy::WritePlain) => "pass plain=True to write it without encryption",
        Some(Remedy::Adopt) => "if you are sure that it is your own, pass adopt=True once",
        Some(Remedy::ChangeKeys) => "`hufpack convert` makes a copy with other keys",
        _ => return message.to_string(),
    };
    format!("{message}; {hint}")
}

/// The `OSError` that `hufpack._errors` makes for `cause`: a name in its table, or a number.
pub fn os_error(cause: &str, number: Option<i32>, message: &str, path: Option<&Path>) -> PyErr {
    Python::attach(|py| {
        let arguments = (cause, number, message, path.map(Path::as_os_str));
        let made = (py.import("hufpack._errors"))
            .and_then(|module| module.call_method1("os_error", arguments));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

pub fn exception(error: Error) -> PyErr {
    let source = error.io_error();
    // What a file object raised reaches the caller as it was.
    if let Some(raised) = source.and_then(|source| source.get_ref()?.downcast_ref::<PyErr>()) {
        return Python::attach(|py| raised.clone_ref(py));
    }
    let message = with_hint(&error, error.remedy());
    let cause = match (error.kind(), error.io_kind()) {
        (ErrorKind::InvalidInput, _) => return PyValueError::new_err(message),
        (ErrorKind::NotAnArchive, _) => "not an archive",
        (ErrorKind::Unsupported, _) => "unsupported",
        (ErrorKind::Damaged, _) => "damaged",
        (ErrorKind::LimitExceeded, _) => "too large",
        (_, io::ErrorKind::NotFound) => "not found",
        (_, io::ErrorKind::AlreadyExists) => "exists",
        (_, io::ErrorKind::PermissionDenied) => "denied",
        (_, io::ErrorKind::IsADirectory) => "is a directory",
        (_, io::ErrorKind::TimedOut) => "timed out",
        (_, io::ErrorKind::ConnectionRefused) => "refused",
        _ => "other",
    };
    let number = source.and_then(io::Error::raw_os_error);
    os_error(cause, number, &message, error.path())
}

/// For the errors of [`io::Read`], which wrap the library's.
pub fn io_exception(error: io::Error) -> PyErr {
    error.downcast().map_or_else(PyErr::from, exception)
}

/// Does `work` with the GIL, from any thread. `exception` passes on what it raises as it was.
pub fn with_python<T>(work: impl FnOnce(Python) -> PyResult<T>) -> io::Result<T> {
    let outcome = Python::try_attach(work);
    (outcome.ok_or_else(|| io::Error::other("Python is shutting down"))?).map_err(io::Error::other)
}
