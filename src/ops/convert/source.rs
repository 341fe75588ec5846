//! A tar or zip file as a source of entries.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek};
use std::ops::Range;
use std::sync::Arc;

use super::orphans;
use crate::foreign::intake::{Intake, Purpose};
use crate::foreign::tar;
#[cfg(feature = "zip")]
use crate::foreign::zip::{self, ZipFile};
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::member::MemberSink;
use crate::model::name;
use crate::model::select::{AsOf, Matcher, Selection};
use crate::read::stream::StreamReader;
use crate::runtime::context::Context;

/// An input from its first byte.
pub enum Bytes {
    File(Arc<File>),
    Pipe(Box<dyn Read + Send>),
    #[cfg(feature = "remote")]
    Remote(crate::store::remote::Object),
}

impl Bytes {
    /// The same from the start again, unless it is a pipe. Only one of the two may be read at a time.
    pub fn again(&self) -> Option<Self> {
        match self {
            Self::File(file) => Some(Self::File(Arc::clone(file))),
            Self::Pipe(_) => None,
            #[cfg(feature = "remote")]
            Self::Remote(object) => Some(Self::Remote(object.clone())),
        }
    }

    pub fn into_reader(self, label: &str) -> Result<Box<dyn Read + Send>> {
        match self {
            Self::File(mut file) => match file.rewind() {
                Ok(()) => Ok(Box::new(file)),
                Err(cause) => Err(read_failure(label, cause)),
            },
            Self::Pipe(reader) => Ok(reader),
            #[cfg(feature = "remote")]
            Self::Remote(object) => Ok(Box::new(object.download())),
        }
    }
}

pub fn read_failure(label: &str, cause: std::io::Error) -> Error {
    Error::io(format_args!("cannot read {label}"), cause)
}

pub enum ForeignSource {
    /// Plain, or compressed by another program.
    Tar(Bytes),
    /// An archive that holds only a stream, which is a tar file.
    TarInStream(Bytes),
    #[cfg(feature = "zip")]
    Zip(ZipFile),
}

impl ForeignSource {
    fn again(&self) -> Option<Self> {
        match self {
            Self::Tar(bytes) => bytes.again().map(Self::Tar),
            Self::TarInStream(bytes) => bytes.again().map(Self::TarInStream),
            #[cfg(feature = "zip")]
            Self::Zip(file) => Some(Self::Zip(file.clone())),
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
        if !matches!(selection.as_of, None | Some(AsOf::Segment(1))) {
            return Err(Error::invalid(format_args!("{label} has no segments")));
        }
        let mut matcher = Matcher::new(selection)?;
        let ambiguous = HashMap::<_, _>::from_iter(
            matcher
                .ambiguous()
                .map(|(number, text)| (text.to_vec(), number)),
        );
        if let Some(source) = self.again().filter(|_| !ambiguous.is_empty()) {
            let mut look = |entry: &Entry| {
                for path in name::ancestors(&entry.path).chain([&entry.path[..]]) {
                    ambiguous
                        .get(path)
                        .inspect(|&&number| matcher.take_literally(number));
                }
                false
            };
            source.read(
                (&*context.silent(), label, Purpose::Read),
                &mut look,
                &mut Nowhere,
            )?;
        }
        Ok(matcher)
    }

    /// Gives the entries that `filter` lets through to `sink`.
    pub fn read(
        self,
        (context, label, purpose): (&Context, &str, Purpose),
        filter: &mut dyn FnMut(&Entry) -> bool,
        sink: &mut dyn MemberSink,
    ) -> Result<()> {
        let mut intake = Intake::new(context, label, purpose, filter);
        let (bytes, is_in_stream) = match self {
            Self::Tar(bytes) => (bytes, false),
            Self::TarInStream(bytes) => (bytes, true),
            #[cfg(feature = "zip")]
            Self::Zip(file) => return zip::read(&file, &mut intake, sink),
        };
        let open = |bytes: Bytes| {
            let mut input = bytes.into_reader(label)?;
            if is_in_stream {
                input = Box::new(StreamReader::start(input, label, context.silent())?);
            }
            tar::open(input, label, context)
        };
        let again = bytes.again();
        let found = tar::read(open(bytes)?, &mut intake, sink)?;
        match again.filter(|_| !found.paths.is_empty()) {
            Some(bytes) => {
                let silent = context.silent();
                orphans::adopt(&found, open(bytes)?, (&silent, label, purpose), sink)?;
            }
            None => orphans::report(&found, context),
        }
        Ok(())
    }
}

/// For a reading that wants no entry.
struct Nowhere;

impl MemberSink for Nowhere {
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
