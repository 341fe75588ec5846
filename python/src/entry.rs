//! Entries as plain Python values, which can be compared and pickled.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use hufpack::{Entry, EntryKind, EntryStatus};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

/// The fields of `hufpack.Entry`, in its order.
pub fn fields<'py>(py: Python<'py>, entry: &Entry) -> PyResult<Bound<'py, PyTuple>> {
    let kind = match entry.kind() {
        EntryKind::File => intern!(py, "file"),
        EntryKind::Directory => intern!(py, "directory"),
        EntryKind::Symlink => intern!(py, "symlink"),
        EntryKind::Fifo => intern!(py, "fifo"),
        EntryKind::CharacterDevice => intern!(py, "character_device"),
        EntryKind::BlockDevice => intern!(py, "block_device"),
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
    let fields = (
        entry.path().as_os_str(),
        kind,
        entry.size(),
        entry.mode(),
        nanoseconds,
        entry.owner().map(|owner| owner.uid),
        entry.owner().map(|owner| owner.gid),
        entry.target().map(OsStr::from_bytes),
        entry.link_number(),
        PyTuple::new(py, attributes)?,
        status,
        entry.segment(),
    );
    fields.into_pyobject(py)
}
