//! Giving the members to a sink, in the order in which they are stored.

use std::collections::HashMap;
use std::ops::Range;

use super::{Container, Foreign, refuse_snapshots, unresolved_links};
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::foreign::{plain, tar};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::member::MemberSink;
use crate::model::name;
use crate::model::select::{Matcher, Selection};
use crate::read::operation::Operation;
use crate::read::stream::StreamReader;
use crate::store::input::InputReader;

impl Foreign {
    /// Where a pattern may be a path or a glob, this reads the names to see which. In a pipe, such a
    /// pattern selects as both.
    pub fn matcher(&self, operation: &Operation, selection: &Selection) -> Result<Matcher> {
        let label = &operation.archive.label;
        refuse_snapshots(selection, label)?;
        let mut matcher = Matcher::new(selection)?;
        let ambiguous = matcher.ambiguous();
        let ambiguous =
            HashMap::<_, _>::from_iter(ambiguous.map(|(number, text)| (text.to_vec(), number)));
        if !ambiguous.is_empty() && operation.can_read_again() {
            let mut note_names = |entry: &Entry| {
                for path in name::ancestors(&entry.path).chain([&entry.path[..]]) {
                    if let Some(&number) = ambiguous.get(path) {
                        matcher.take_literally(number);
                    }
                }
                false
            };
            let silent = operation.context().silent();
            let filter = MemberFilter::new(&silent, label, Purpose::Read, &mut note_names);
            self.read(operation, filter, &mut NoSink)?;
        }
        Ok(matcher)
    }

    /// Gives the members that `filter` lets through to `sink`. A plain compressed file is refused.
    pub fn read(
        &self,
        operation: &Operation,
        filter: MemberFilter,
        sink: &mut dyn MemberSink,
    ) -> Result<()> {
        #[cfg(feature = "zip")]
        if let Container::Zip(file) = &self.container {
            return super::zip::read(file, operation, filter, sink);
        }
        self.read_in_order(operation, filter, false, sink)
    }

    /// The same for all but a zip file. With `takes_stream`, a plain compressed file gives a stream.
    pub(super) fn read_in_order(
        &self,
        operation: &Operation,
        mut filter: MemberFilter,
        takes_stream: bool,
        sink: &mut dyn MemberSink,
    ) -> Result<()> {
        if let (Container::Compressed(compression), true) = (&self.container, takes_stream) {
            return plain::read_as_member(*compression, operation.bytes()?, &filter, sink);
        }
        let links = tar::read(self.open_tar(operation)?, &mut filter, sink)?;
        if links.paths.is_empty() || !operation.can_read_again() {
            unresolved_links::report(&links, filter.context);
            return Ok(());
        }
        let (input, is_secret) = (self.open_tar(operation)?, operation.archive.is_encrypted());
        unresolved_links::resolve(&links, input, &filter, is_secret, sink)
    }

    /// Fails if this is a compressed file that holds no tar file.
    pub fn refuse_plain(&self, operation: &Operation) -> Result<()> {
        match self.container {
            Container::Compressed(_) => self.open_tar(operation).map(drop),
            _ => Ok(()),
        }
    }

    fn open_tar<'a>(&self, operation: &'a Operation) -> Result<Box<dyn tar::TarInput + 'a>> {
        let (label, context) = (&operation.archive.label, operation.context());
        let input = operation.bytes()?;
        match self.container {
            Container::TarInStream => {
                let stream = StreamReader::start(input, label, context.silent())?;
                tar::open(stream, None, label, context)
            }
            Container::CompressedTar(compression) | Container::Compressed(compression) => {
                tar::open(input, Some(compression), label, context)
            }
            _ => Ok(Box::new(input)),
        }
    }
}

impl Operation {
    /// The input from its first byte. Other formats cannot tell which file a bad sector has cost, so
    /// here that is an error.
    pub fn bytes(&self) -> Result<InputReader> {
        let input = match self.take_pipe() {
            Some(pipe) => pipe,
            None => crate::store::input::Input::of_storage(&self.storage()?.strict(), 0),
        };
        Ok(InputReader::new(input))
    }
}

/// For a reading that wants no entry.
struct NoSink;

impl MemberSink for NoSink {
    fn begin(&mut self, _: &Entry, _: &[Range<u64>]) -> Result<()> {
        Ok(())
    }

    fn write(&mut self, _: u64, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn end(&mut self, _: &Entry) -> Result<()> {
        Ok(())
    }

    fn link(&mut self, _: &Entry, _: &[u8]) -> Result<bool> {
        Ok(true)
    }
}
