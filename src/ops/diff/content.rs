//! Comparing an entry's bytes with a file's.

use std::ops::Range;
use std::sync::Mutex;

use crate::model::entry::Entry;
use crate::read::content::scatter::Content;
use crate::runtime::buffer::Buffer;
use crate::runtime::locks::lock;
use crate::sys::source::SourceFile;
use crate::sys::{SysError, Syscall};

/// What the pieces of a file have shown.
#[derive(Default)]
pub struct Compared {
    ranges: Vec<Range<u64>>,
    differs: bool,
    failure: Option<SysError>,
}

impl Compared {
    pub fn add(&mut self, range: Range<u64>, is_same: Syscall<bool>) {
        self.ranges.push(range);
        self.differs |= is_same == Ok(false);
        self.failure = self.failure.or(is_same.err());
    }
}

/// Bytes are compared this many at a time, which stay in the cache.
const STEP: usize = 128 << 10;

pub fn has_bytes(
    file: &SourceFile,
    position: u64,
    bytes: &[u8],
    buffer: &mut Buffer,
) -> Syscall<bool> {
    for (index, expected) in bytes.chunks(STEP).enumerate() {
        let found = buffer.at_least(expected.len());
        if file.read(position + (index * STEP) as u64, found, false)? < found.len()
            || found != expected
        {
            return Ok(false);
        }
    }
    Ok(true)
}

pub fn has_content(
    file: &SourceFile,
    entry: &Entry,
    content: Content<Mutex<Compared>>,
    trusts_holes: bool,
    buffer: &mut Buffer,
) -> Syscall<bool> {
    let Compared {
        mut ranges,
        differs,
        failure,
    } = match content {
        Content::Here(bytes) => return has_bytes(file, 0, bytes, buffer),
        Content::Written(compared) => std::mem::take(&mut *lock(&compared)),
    };
    if differs || failure.is_some() {
        return failure.map_or(Ok(false), Err);
    }
    // What no piece covered is a hole in the archive, and must be a hole or zeros on the disk.
    ranges.sort_unstable_by_key(|range| range.start);
    let mut position = 0;
    for next in ranges
        .into_iter()
        .chain(std::iter::once(entry.size..entry.size))
    {
        while let Some(data) = (position < next.start)
            .then(|| {
                if trusts_holes {
                    file.next_data(position..next.start)
                } else {
                    Some(position..next.start)
                }
            })
            .flatten()
        {
            position = data.end.min(data.start + STEP as u64);
            if !has_bytes(
                file,
                data.start,
                &[0; STEP][..(position - data.start) as usize],
                buffer,
            )? {
                return Ok(false);
            }
        }
        position = next.end;
    }
    Ok(true)
}
