//! A segment: the order of its frames, and the agreement of its two copies of the entries.

use std::collections::{HashMap, HashSet};

use super::entries::{self, Entry};
use super::fields::Fields;
use super::frames::{Frame, Header};
use super::records::{self, Extent, Kind, Record, State};
use super::{Result, notes, parity};

#[derive(Debug)]
pub struct Segment {
    pub len: usize,
    pub shared_extents: bool,
    pub borrows: bool,
    pub is_pack: bool,
    pub is_encrypted: bool,
    pub frames: Vec<Frame>,
    /// In the order of the entry frames.
    pub entries: Vec<Entry>,
}

impl Segment {
    pub fn frames_of(&self, kind: u8) -> impl Iterator<Item = &Frame> {
        self.frames.iter().filter(move |frame| frame.kind == kind)
    }
}

/// Reads the segment that `bytes` start with.
pub fn read(bytes: &[u8], earlier: &[Segment], key: Option<&[u8; 32]>) -> Result<Segment> {
    let header = Header::read(bytes, key)?;
    let frames = frames(bytes, &header)?;
    let mut segment = Segment {
        len: frames.last().unwrap().end,
        shared_extents: header.shared_extents,
        borrows: header.borrows,
        is_pack: header.is_pack,
        is_encrypted: key.is_some(),
        frames,
        entries: Vec::new(),
    };
    let blocks = notes::blocks(&segment, earlier)?;
    notes::check(&segment, earlier, &blocks)?;
    let entries = entries::join(records_ahead(&segment, &blocks)?, &blocks)?;

    let pages = segment.frames_of(Frame::PAGE);
    let pages = pages.map(|page| records::read(&page.original));
    let pages = pages.collect::<Result<Vec<_>>>()?;
    check_directory(&segment, &pages)?;
    let mut sorted = entries.clone();
    sorted.sort_by_cached_key(|entry| {
        let rank = |&byte| if byte == b'/' { 0 } else { byte };
        entry.path.iter().map(rank).collect::<Vec<u8>>()
    });
    let agree = entries::join(pages.concat(), &blocks)? == sorted;
    require!(agree, "the index is not the sorted entries");

    segment.entries = entries;
    notes::check_count(&segment)?;
    check_trailer(&segment)?;
    parity::check(&bytes[..segment.len], &segment.frames)?;
    Ok(segment)
}

fn frames(bytes: &[u8], header: &Header) -> Result<Vec<Frame>> {
    let (mut frames, mut counts) = (Vec::new(), [0; 256]);
    let (mut offset, mut previous, mut stage) = (Header::LEN, header.crc, Frame::BLOCK);
    while stage != Frame::TRAILER {
        let frame = Frame::read(bytes, offset, header)
            .map_err(|error| format!("frame at {offset}: {error}"))?;
        // An entry frame is numbered and ordered as a block is.
        let like = frame.kind.max(Frame::BLOCK);
        let is_counted = frame.kind == Frame::PARITY || frame.number == counts[usize::from(like)];
        require!(is_counted, "frame at {offset}: wrong number");
        require!(frame.previous == previous, "frame at {offset}: wrong chain");
        if !frame.is_optional() {
            require!(like >= stage, "frame at {offset}: out of order");
            (previous, stage) = (frame.header_crc, like);
        }
        counts[usize::from(frame.kind)] += 1;
        offset = frame.end;
        frames.push(frame);
    }
    Ok(frames)
}

/// The records of the entry frames, under the rules for coming ahead of their data.
fn records_ahead(segment: &Segment, blocks: &HashMap<u64, &[u8]>) -> Result<Vec<Record>> {
    let (mut all, mut closed_links) = (Vec::new(), HashSet::new());
    let mut stream_is_plain = true;
    let mut weights = vec![0; blocks.len() + 1];
    for frame in segment.frames_of(Frame::ENTRIES) {
        let next = frame.number as u64;
        for record in records::read(&frame.original)? {
            require!(!record.has_change_time, "a change time outside the index");
            require!(record.inode == 0, "an inode number outside the index");
            let link = record.metadata.link;
            let may_look_back = segment.shared_extents || closed_links.contains(&link);
            for (block, _) in record.extents.iter().filter_map(|extent| extent.place) {
                let allowed = block == next
                    || (block < next && may_look_back)
                    || block >= notes::FIRST_BORROWED;
                require!(allowed, "an extent ahead of block {next} is in {block}");
            }
            if record.metadata.kind == Kind::Stream {
                let all_of_next = blocks.get(&next).map(|block| Extent {
                    place: Some((next, 0)),
                    len: block.len() as u64,
                });
                stream_is_plain &=
                    record.extents.is_empty() || record.extents == all_of_next.as_slice();
                match record.state {
                    State::Continues => {}
                    State::Lost => stream_is_plain = true,
                    _ => require!(stream_is_plain, "a stream's extent is not the next block"),
                }
            }
            if link != 0 && record.state != State::Continues {
                closed_links.insert(link);
            }
            weights[frame.number] += weight(&record);
            require!(weights[frame.number] <= 64 << 20, "too many records");
            all.push(record);
        }
    }
    Ok(all)
}

fn weight(record: &Record) -> usize {
    let target = record.metadata.target.as_ref().map_or(0, Vec::len);
    let attributes = record.attributes.iter();
    let attributes: usize = attributes.map(|(n, v)| 48 + n.len() + v.len()).sum();
    136 + record.path.len() + target + 16 * record.extents.len() + attributes
}

fn check_directory(segment: &Segment, pages: &[Vec<Record>]) -> Result<()> {
    let mut listed = Vec::new();
    for frame in segment.frames_of(Frame::DIRECTORY) {
        let (mut input, mut offset) = (Fields::new(&frame.original), 0);
        let (blocks, pages) = (input.number()?, input.number()?);
        for _ in 0..blocks {
            listed.push((input.step(&mut offset)?, input.u32()?, None));
        }
        for _ in 0..pages {
            let (offset, crc) = (input.step(&mut offset)?, input.u32()?);
            listed.push((offset, crc, Some(input.string(64 << 10, "a path")?)));
        }
        input.end()?;
    }
    let line = |(frame, path): (&Frame, _)| (frame.offset as u64, frame.header_crc, path);
    let first_paths = pages.iter().map(|page| Some(&page[0].path[..]));
    let blocks = segment.frames_of(Frame::BLOCK).map(|block| (block, None));
    let found = blocks.chain(segment.frames_of(Frame::PAGE).zip(first_paths));
    require!(
        found.map(line).eq(listed),
        "the directory is not the frames"
    );
    Ok(())
}

fn check_trailer(segment: &Segment) -> Result<()> {
    let trailer = segment.frames.last().unwrap();
    require!((trailer.method, trailer.mask) == (0, 0), "a coded trailer");
    let directory = segment.frames_of(Frame::DIRECTORY).next();
    let counted = segment.entries.iter().filter(|_| !segment.is_encrypted);
    let sizes = counted.map(|entry| entry.content.len());
    let mut input = Fields::new(&trailer.original);
    for (what, value) in [
        ("directory", directory.ok_or("no directory")?.offset),
        ("number of entries", sizes.clone().count()),
        ("sum of sizes", sizes.sum()),
    ] {
        require!(
            input.u64()? == value as u64,
            "the trailer's {what} is wrong"
        );
    }
    require!(input.take(4)? == b"KPH\x89", "no end mark");
    input.end()
}
