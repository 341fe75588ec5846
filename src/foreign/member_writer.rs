//! What the writers of tar and zip have in common.

use std::io;
use std::ops::Range;

use crate::model::entry::Entry;

/// Lays entries out in one format. `begin`, `write`, `end` and `link` are as in
/// [`MemberSink`](crate::model::member::MemberSink), but report nothing.
pub trait MemberWriter {
    fn begin(&mut self, entry: &Entry, ranges: &[Range<u64>]) -> io::Result<()>;
    fn write(&mut self, position: u64, bytes: &[u8]) -> io::Result<()>;
    fn end(&mut self, entry: &Entry) -> io::Result<()>;
    fn link(&mut self, entry: &Entry, first: &[u8]) -> io::Result<bool>;

    /// Why the format has no place for `entry`, if it has none.
    fn refusal(&self, _entry: &Entry) -> Option<String> {
        None
    }

    fn holds_attributes(&self) -> bool;

    /// Writes what follows the last member.
    fn finish(self: Box<Self>) -> io::Result<()>;
}
