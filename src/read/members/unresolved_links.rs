//! A second reading of a tar file, for the hard links whose content had gone by in the first.

use std::ops::Range;

use crate::foreign::filter::MemberFilter;
use crate::foreign::input::BUFFER;
use crate::foreign::tar::{self, TarInput, UnresolvedLinks};
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::member::MemberSink;
use crate::model::name::escape;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::store::read_at::{ReadAt, fill};
use crate::store::temporary::Appended;

/// The content of a file with several such names goes to a temporary file if it is longer.
const MAX_IN_MEMORY: usize = 16 << 20;

/// Gives the files of `links` to `sink`. It is silent, since the `first` reading has said all that
/// there is to say about `input`. `is_secret` says whether that was encrypted.
pub fn resolve(
    links: &UnresolvedLinks,
    input: Box<dyn TarInput + '_>,
    first: &MemberFilter,
    is_secret: bool,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let mut is_needed = |entry: &Entry| links.paths.contains_key(&entry.link);
    let silent = first.context.silent();
    let mut filter = MemberFilter::new(&silent, first.label, first.purpose, &mut is_needed);
    let mut renamer = Renamer {
        links,
        sink,
        ranges: Vec::new(),
        content: None,
        is_secret,
    };
    tar::read(input, &mut filter, &mut renamer).map(drop)
}

/// For a pipe, which cannot be read again.
pub fn report(links: &UnresolvedLinks, context: &Context) {
    for path in links.paths.values().flatten() {
        let message = format_args!(
            "{} is left out: it is a hard link, and its content has gone by in the pipe",
            escape(path)
        );
        context.warn(WarningKind::Skipped, Some(path), message);
    }
}

/// Gives each file to `sink` under the names of its unresolved links.
struct Renamer<'a> {
    links: &'a UnresolvedLinks,
    sink: &'a mut dyn MemberSink,
    /// The open file's ranges, and their bytes if a second name may need them.
    ranges: Vec<Range<u64>>,
    content: Option<Appended>,
    is_secret: bool,
}

impl Renamer<'_> {
    fn renamed(&self, entry: &Entry, path: &[u8]) -> Entry {
        Entry {
            path: path.to_vec(),
            // The sink may know the file by its old number.
            link: entry.link + self.links.last_link,
            ..entry.clone()
        }
    }

    fn repeat(&mut self, entry: &Entry) -> Result<()> {
        let content = self.content.as_ref().expect("the file has a second name");
        self.sink.begin(entry, &self.ranges)?;
        let (mut buffer, mut offset) = (vec![0; BUFFER], 0);
        for range in &self.ranges {
            for start in range.clone().step_by(BUFFER) {
                let bytes = &mut buffer[..(range.end - start).min(BUFFER as u64) as usize];
                let read = fill(bytes, |rest, done| content.read_at(rest, offset + done));
                offset +=
                    read.map_err(|cause| Error::io("cannot use a temporary file", cause))? as u64;
                self.sink.write(start, bytes)?;
            }
        }
        self.sink.end(entry)
    }
}

impl MemberSink for Renamer<'_> {
    fn begin(&mut self, entry: &Entry, ranges: &[Range<u64>]) -> Result<()> {
        let paths = &self.links.paths[&entry.link];
        self.ranges = ranges.to_vec();
        self.content = (paths.len() > 1).then(|| Appended::new(MAX_IN_MEMORY, self.is_secret));
        self.sink.begin(&self.renamed(entry, &paths[0]), ranges)
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        if let Some(content) = &mut self.content {
            content.append(bytes)?;
        }
        self.sink.write(position, bytes)
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        let paths = &self.links.paths[&entry.link];
        self.sink.end(&self.renamed(entry, &paths[0]))?;
        for path in &paths[1..] {
            let later = self.renamed(entry, path);
            if !self.sink.link(&later, &paths[0])? {
                self.repeat(&later)?;
            }
        }
        Ok(())
    }

    fn link(&mut self, _: &Entry, _: &[u8]) -> Result<bool> {
        Ok(true)
    }
}
