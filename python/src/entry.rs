//! Entries as plain Python values, which can be compared and pickled.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use hufpack::{Entry, EntryKind, EntryStatus};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{IntoPyObjectExt, intern};

/// The fields of `hufpack.Entry`, in its order.
pub fn fields<'py>(py: Python<'py>, entry: &Entry) -> PyResult<Bound<'py, PyTuple>> {
    let kind = match entry.kind() {
        EntryKind::File => intern!(py, "file"),
        EntryKind::Directory => intern!(py, "directory"),
        EntryKind::Symlink => intern!(py, "symlink"),
        EntryKind::Fifo => intern!(py, "fifo"),
        EntryKind::CharacterDevice => intern!(py, "character-device"),
        EntryKind::BlockDevice => intern!(py, "block-device"),
        EntryKind::Stream => intern!(py, "stream"),
        _ => intern!(py, "other"),
    };
    let status: &Bound<PyString> = match entry.status() {
        EntryStatus::Whole => intern!(py, "whole"),
        EntryStatus::Changed => intern!(py, "changed"),
        EntryStatus::Incomplete => intern!(py, "incomplete"),
        _ => intern!(py, "lost"),
    };
    let modified = entry.modified();
    let nanoseconds =
        i128::from(modified.seconds()) * 1_000_000_000 + i128::from(modified.nanoseconds());
    let attributes: Vec<_> = (entry.attributes())
        .map(|(name, value)| (OsStr::from_bytes(name), value))
        .collect();
    let owner = entry.owner();
    let fields = [
        entry.path().as_os_str().into_bound_py_any(py)?,
        kind.into_bound_py_any(py)?,
        entry.size().into_bound_py_any(py)?,
        entry.mode().into_bound_py_any(py)?,
        nanoseconds.into_bound_py_any(py)?,
        owner.map(|owner| owner.uid).into_bound_py_any(py)?,
        owner.map(|owner| owner.gid).into_bound_py_any(py)?,
        entry
            .target()
            .map(OsStr::from_bytes)
            .into_bound_py_any(py)?,
        entry.link_number().into_bound_py_any(py)?,
        PyTuple::new(py, attributes)?.into_any(),
        status.into_bound_py_any(py)?,
        entry.segment().into_bound_py_any(py)?,
        (has_content(entry) && entry.has_checksum())
            .then(|| entry.checksum())
            .into_bound_py_any(py)?,
    ];
    PyTuple::new(py, fields)
}

pub fn has_content(entry: &Entry) -> bool {
    matches!(entry.kind(), EntryKind::File | EntryKind::Stream)
}
