//! A tar or zip file as a source of entries.

use std::collections::HashMap;
use std::ops::Range;

use super::raw_input::RawInput;
use super::{any_stream, unresolved_links};
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::foreign::tar;
#[cfg(feature = "zip")]
use crate::foreign::zip::{self, ZipFile};
use crate::format::foreign::Compression;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::member::MemberSink;
use crate::model::name;
use crate::model::select::{AsOf, Matcher, Selection};
use crate::read::stream::StreamReader;
use crate::runtime::context::Context;

pub enum ForeignSource {
    /// Plain, or compressed by another program.
    Tar(RawInput),
    /// An archive that holds only a stream, which is a tar file.
    TarInStream(RawInput),
    /// A compressed file that holds no tar file. Its content is one stream.
    Compressed(RawInput, Compression),
    #[cfg(feature = "zip")]
    Zip(ZipFile),
}

impl ForeignSource {
    /// The same from the start again, unless it is in a pipe.
    pub fn again(&self) -> Option<Self> {
        match self {
            Self::Tar(input) => input.again().map(Self::Tar),
            Self::TarInStream(input) => input.again().map(Self::TarInStream),
            Self::Compressed(input, compression) => {
                Some(Self::Compressed(input.again()?, *compression))
            }
            #[cfg(feature = "zip")]
            Self::Zip(file) => Some(Self::Zip(file.clone())),
        }
    }

    /// Whether reading it again is better than a temporary copy. A download would be repeated, and
    /// a stream is decoded by the very threads that would be waiting for it.
    pub fn is_cheap_to_read_again(&self) -> bool {
        match self {
            Self::Tar(input) | Self::Compressed(input, _) => matches!(input, RawInput::File(_)),
            Self::TarInStream(_) => false,
            #[cfg(feature = "zip")]
            Self::Zip(_) => true,
        }
    }

    /// Where a pattern may be a path or a glob, this reads the names to see which. In a pipe, such a
    /// pattern selects as both.
    pub fn matcher(
        &self,
        selection: &Selection,
        context: &Context,
        label: &str,
    ) -> Result<Matcher> {
        if !matches!(selection.as_of, None | Some(AsOf::Segment(1))) || selection.series.is_some() {
            return Err(Error::invalid(format_args!("{label} has no segments")));
        }
        let mut matcher = Matcher::new(selection)?;
        let ambiguous = HashMap::<_, _>::from_iter(
            matcher
                .ambiguous()
                .map(|(number, text)| (text.to_vec(), number)),
        );
        if let Some(source) = self.again().filter(|_| !ambiguous.is_empty()) {
            let mut note_names = |entry: &Entry| {
                for path in name::ancestors(&entry.path).chain([&entry.path[..]]) {
                    if let Some(&number) = ambiguous.get(path) {
                        matcher.take_literally(number);
                    }
                }
                false
            };
            let silent = context.silent();
            let filter = MemberFilter::new(&silent, label, Purpose::Read, &mut note_names);
            source.read(filter, &mut NoSink)?;
        }
        Ok(matcher)
    }

    /// Gives the entries that `filter` lets through to `sink`.
    pub fn read(self, mut filter: MemberFilter, sink: &mut dyn MemberSink) -> Result<()> {
        let (context, label) = (filter.context, filter.label);
        let (input, is_in_stream) = match self {
            Self::Tar(input) => (input, false),
            Self::TarInStream(input) => (input, true),
            Self::Compressed(input, compression) => {
                return any_stream::read_as_member(compression, input.into_reader(), &filter, sink);
            }
            #[cfg(feature = "zip")]
            Self::Zip(file) => return zip::read(&file, &mut filter, sink),
        };
        let open = |input: RawInput| {
            let mut reader = input.into_reader();
            if is_in_stream {
                reader = Box::new(StreamReader::start(reader, label, context.silent())?);
            }
            tar::open(reader, label, context)
        };
        let again = input.again();
        let mut links = tar::read(open(input)?, &mut filter, sink)?;
        while !links.paths.is_empty() {
            let Some(input) = again.as_ref().and_then(RawInput::again) else {
                unresolved_links::report(&links, context);
                break;
            };
            // A stream may be encrypted, and then none of it belongs in a temporary file.
            links = unresolved_links::resolve(&links, open(input)?, &filter, !is_in_stream, sink)?;
        }
        Ok(())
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
