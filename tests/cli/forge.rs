//! Writing archives by hand, including those that the program never would.

use crate::reference::{Frame, crc};
use crate::support::{Run, Scratch};

pub const SHARED_EXTENTS: u32 = 1;
pub const CONTINUES: u8 = 4;

pub fn number(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

pub fn string(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len() as u64), bytes].concat()
}

fn step(last: &mut u64, next: u64) -> Vec<u8> {
    let difference = next.wrapping_sub(std::mem::replace(last, next)) as i64;
    number(((difference << 1) ^ (difference >> 63)) as u64)
}

#[derive(Clone, Default)]
pub struct Record {
    pub path: Vec<u8>,
    pub kind: u8,
    pub state: u8,
    pub mode: u64,
    pub tags: Vec<(u64, Vec<u8>)>,
    /// The block and start, or `None` for a hole; and the length.
    pub extents: Vec<(Option<(u64, u64)>, u64)>,
    pub crc: u32,
    /// What [`Forge::add`] puts in a block of its own, and adds an extent for.
    pub content: Vec<u8>,
}

pub fn entry(kind: u8, path: impl AsRef<[u8]>) -> Record {
    Record {
        path: path.as_ref().to_vec(),
        kind,
        mode: 0o755,
        ..Record::default()
    }
}

pub fn file(path: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> Record {
    Record {
        crc: crc(content.as_ref()),
        content: content.as_ref().to_vec(),
        ..entry(0, path)
    }
}

pub fn directory(path: impl AsRef<[u8]>) -> Record {
    entry(1, path)
}

pub fn symlink(path: impl AsRef<[u8]>, target: impl AsRef<[u8]>) -> Record {
    entry(2, path).tag(3, target)
}

pub fn deleted(path: impl AsRef<[u8]>) -> Record {
    entry(7, path)
}

impl Record {
    pub fn tag(mut self, tag: u64, value: impl AsRef<[u8]>) -> Self {
        self.tags.push((tag, value.as_ref().to_vec()));
        self
    }

    /// Gives it a link number. That is a step, so the record must be alone in its frame.
    pub fn linked(self, link: u64) -> Self {
        self.tag(7, step(&mut 0, link))
    }

    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    fn size(&self) -> u64 {
        let lens = self.extents.iter().map(|&(_, len)| len);
        lens.fold(0, u64::wrapping_add)
    }

    /// The original bytes of a frame with this record alone.
    pub fn to_frame(&self) -> Vec<u8> {
        let paths = [&[0], &self.path[..], &[0]].concat();
        let mut fields = [vec![self.kind, self.state], number(self.mode), vec![0, 0]].concat();
        for (tag, value) in &self.tags {
            fields.extend([number(*tag), string(value)].concat());
        }
        fields.push(0);
        let (mut sizes, mut last_block) = (Vec::new(), 0);
        if matches!(self.kind, 0 | 6) {
            fields.extend(number(self.extents.len() as u64));
            for &(place, len) in &self.extents {
                fields.extend(place.map_or(vec![0], |(block, start)| {
                    [vec![2], step(&mut last_block, block), number(start)].concat()
                }));
                sizes.extend(number(len));
            }
            if self.state != CONTINUES && !self.extents.is_empty() {
                sizes.extend(self.crc.to_le_bytes());
            }
        }
        let [paths_len, fields_len] = [&paths, &fields].map(|column| number(column.len() as u64));
        [vec![1], paths_len, fields_len, paths, fields, sizes].concat()
    }
}

/// A segment in which each record and each file's content has a frame of its own, so that
/// different workers take them.
pub struct Forge {
    bytes: Vec<u8>,
    previous: u32,
    /// The offset and header CRC of each.
    blocks: Vec<(u64, u32)>,
    /// What the pages will hold.
    pub index: Vec<Record>,
}

impl Forge {
    pub fn new() -> Self {
        Self::with_header(1, 0, 64 << 10)
    }

    pub fn with_header(version: u8, features: u32, block_size: u32) -> Self {
        let words = [features, block_size].map(u32::to_le_bytes);
        let mut bytes = [&b"\x89HPK\0"[..], &[version, 0, 0], words.as_flattened()].concat();
        let previous = crc(&bytes);
        bytes.extend(previous.to_le_bytes());
        Self {
            bytes,
            previous,
            blocks: Vec::new(),
            index: Vec::new(),
        }
    }

    /// Writes a stored frame. `change` may alter its header before that is sealed.
    pub fn frame_with(
        &mut self,
        kind: u8,
        number: usize,
        payload: &[u8],
        change: impl FnOnce(&mut [u8]),
    ) -> (u64, u32) {
        let (offset, len, sum) = (self.bytes.len() as u64, payload.len() as u32, crc(payload));
        let words = [number as u32, len, len, sum, sum, self.previous].map(u32::to_le_bytes);
        let start = [*b"\x89HPK", [kind, 0, 0, 0]];
        let mut header = [
            start.as_flattened(),
            &offset.to_le_bytes(),
            words.as_flattened(),
        ]
        .concat();
        change(&mut header);
        let header_crc = crc(&header);
        self.bytes
            .extend([&header, &header_crc.to_le_bytes()[..], payload].concat());
        if kind < 128 {
            self.previous = header_crc;
        }
        if kind == Frame::BLOCK {
            self.blocks.push((offset, header_crc));
        }
        (offset, header_crc)
    }

    pub fn frame(&mut self, kind: u8, number: usize, payload: &[u8]) -> (u64, u32) {
        self.frame_with(kind, number, payload, |_| ())
    }

    pub fn add(self, record: Record) -> Self {
        self.add_with(record, |_| ())
    }

    /// `change` may alter the header of the record's block.
    pub fn add_with(mut self, mut record: Record, change: impl FnOnce(&mut [u8])) -> Self {
        let (next, content) = (self.blocks.len(), std::mem::take(&mut record.content));
        if !content.is_empty() {
            let place = Some((next as u64, 0));
            record.extents.push((place, content.len() as u64));
        }
        self.frame(Frame::ENTRIES, next, &record.to_frame());
        if !content.is_empty() {
            self.frame_with(Frame::BLOCK, next, &content, change);
        }
        self.index.push(record);
        self
    }

    /// Adds the last record again, under another path.
    pub fn add_name(self, path: impl AsRef<[u8]>) -> Self {
        let record = self.index.last().unwrap().clone();
        self.add(record.with(|record| record.path = path.as_ref().to_vec()))
    }

    pub fn finish(self) -> Vec<u8> {
        self.finish_with_note(b"")
    }

    /// `note` closes the segment, unless it is empty.
    pub fn finish_with_note(mut self, note: &[u8]) -> Vec<u8> {
        let mut index = std::mem::take(&mut self.index);
        index.sort_by_cached_key(|record| {
            let rank = |&byte| if byte == b'/' { 0 } else { byte };
            record.path.iter().map(rank).collect::<Vec<u8>>()
        });
        let counts = [self.blocks.len(), index.len()].map(|count| number(count as u64));
        let (mut directory, mut last) = (counts.concat(), 0);
        let mut row =
            |(offset, crc): (u64, u32)| [&step(&mut last, offset), &crc.to_le_bytes()[..]].concat();
        directory.extend(self.blocks.iter().copied().flat_map(&mut row));
        for (page, record) in index.iter().enumerate() {
            directory.extend(row(self.frame(Frame::PAGE, page, &record.to_frame())));
            directory.extend(string(&record.path));
        }
        let (offset, _) = self.frame(Frame::DIRECTORY, 0, &directory);
        if !note.is_empty() {
            self.frame(Frame::NOTE, 0, note);
        }
        let entries = index.iter().filter(|record| record.state != CONTINUES);
        let size = index.iter().map(Record::size).fold(0, u64::wrapping_add);
        let words = [offset, entries.count() as u64, size].map(u64::to_le_bytes);
        self.frame(
            Frame::TRAILER,
            0,
            &[words.as_flattened(), b"KPH\x89"].concat(),
        );
        self.bytes
    }
}

pub fn segment(records: impl IntoIterator<Item = Record>) -> Vec<u8> {
    records.into_iter().fold(Forge::new(), Forge::add).finish()
}

/// How an archive reaches the program.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    File,
    Pipe,
}

impl Route {
    pub const BOTH: [Self; 2] = [Self::File, Self::Pipe];

    /// Runs the program with `archive` in the place of `@`.
    pub fn run(self, scratch: &Scratch, archive: &[u8], arguments: &str) -> Run {
        if self == Self::Pipe {
            return scratch.pipe(archive, &arguments.replace('@', "-"));
        }
        scratch.write("given.hpk", archive);
        scratch.run(&arguments.replace('@', "given.hpk"))
    }
}
