//! Notes: what a segment says of itself, and of the earlier segments that it builds on.

use super::snapshot::{Coding, Fidelity, MAX_TEXT, Scrub, SnapshotInfo, Totals};
use super::wire::{Reader, put_field, put_number, put_step};
use super::{Fault, require};
use crate::model::time::Timestamp;

/// Never the same for two segments of an archive.
pub type SegmentId = [u8; 16];

/// Block numbers from this up stand for the blocks of earlier segments.
pub const FIRST_BORROWED: u32 = 1 << 31;
/// The numbers of borrowed blocks are below this.
pub const BORROWED_END: u32 = u32::MAX - 1;

/// Odd tags are required, and even ones may be skipped.
mod tag {
    pub const SOURCE_SEGMENT: u64 = 1;
    pub const ID: u64 = 2;
    pub const SERIES: u64 = 3;
    pub const PREVIOUS: u64 = 4;
    pub const PARENT: u64 = 5;
    pub const TIME: u64 = 6;
    pub const GAP: u64 = 7;
    pub const LABEL: u64 = 8;
    pub const HOST: u64 = 10;
    pub const TOTALS: u64 = 12;
    pub const CHUNK_LISTS: u64 = 14;
    pub const CLOSES: u64 = 16;
    pub const HEADERS: u64 = 18;
    pub const CODING: u64 = 20;
    pub const COUNTS: u64 = 22;
    pub const SCOPE: u64 = 24;
    pub const SCRUB: u64 = 26;
    pub const BLOCK_LENGTHS: u64 = 28;
}

/// An earlier segment, whose blocks have the numbers from `first` on in this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceSegment {
    pub id: SegmentId,
    pub first: u32,
    pub blocks: u32,
}

/// A segment's notes add up, and the one that closes it repeats all the others.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Note {
    pub id: Option<SegmentId>,
    /// The identity of the last earlier segment that has one.
    pub previous: Option<SegmentId>,
    pub snapshot: SnapshotInfo,
    pub sources: Vec<SourceSegment>,
    /// The offsets of its chunk lists, if later segments may borrow from it.
    pub chunk_lists: Option<Vec<u64>>,
    /// Whether this is the segment's last note.
    pub closes: bool,
    /// In the note that closes an encrypted segment: the hash of its encrypted frames' headers.
    pub headers: Option<[u8; 32]>,
    pub coding: Option<Coding>,
    /// In the note that closes a standalone snapshot: the number of the segment's own entries.
    pub entries: Option<u64>,
    /// The offsets of its scope frames, if its scope is known.
    pub scope: Option<Vec<u64>>,
    pub scrub: Option<Scrub>,
    /// In the note that closes a pack: the original length of each block.
    pub block_lens: Vec<u64>,
}

/// The fields of a note that is being written.
struct Fields(Vec<u8>);

impl Fields {
    /// Writes nothing for an empty value.
    fn bytes(&mut self, tag: u64, value: &[u8]) {
        if !value.is_empty() {
            put_field(&mut self.0, tag, |out| out.extend(value));
        }
    }

    fn id(&mut self, tag: u64, id: Option<SegmentId>) {
        self.bytes(tag, id.as_slice().as_flattened());
    }

    fn flag(&mut self, tag: u64, is_set: bool) {
        if is_set {
            put_field(&mut self.0, tag, |_| ());
        }
    }

    fn numbers(&mut self, tag: u64, numbers: &[u64]) {
        put_field(&mut self.0, tag, |out| {
            numbers.iter().for_each(|&number| put_number(out, number));
        });
    }
}

impl Note {
    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut fields, snapshot) = (Fields(Vec::new()), &self.snapshot);
        for source in &self.sources {
            put_field(&mut fields.0, tag::SOURCE_SEGMENT, |out| {
                out.extend(source.id);
                put_number(out, (source.first - FIRST_BORROWED).into());
                put_number(out, source.blocks.into());
            });
        }
        fields.id(tag::ID, self.id);
        fields.bytes(tag::SERIES, &snapshot.series);
        fields.id(tag::PREVIOUS, self.previous);
        fields.id(tag::PARENT, snapshot.parent);
        if let Some(time) = snapshot.time {
            put_field(&mut fields.0, tag::TIME, |out| {
                put_step(out, 0, time.seconds() as u64);
            });
        }
        fields.flag(tag::GAP, snapshot.has_gap);
        fields.bytes(tag::LABEL, &snapshot.label);
        fields.bytes(tag::HOST, &snapshot.host);
        if let Some(totals) = snapshot.totals {
            fields.numbers(tag::TOTALS, &[totals.files, totals.content_bytes]);
        }
        if let Some(offsets) = &self.chunk_lists {
            fields.numbers(tag::CHUNK_LISTS, offsets);
        }
        fields.flag(tag::CLOSES, self.closes);
        fields.bytes(tag::HEADERS, self.headers.as_slice().as_flattened());
        if let Some(coding) = self.coding {
            let value = [coding.level, coding.recovery, coding.fidelity.to_bits()];
            fields.bytes(tag::CODING, &value);
        }
        if let (Some(own), Some(totals)) = (self.entries, snapshot.totals) {
            fields.numbers(tag::COUNTS, &[own, totals.entries, totals.marked]);
        }
        if let Some(offsets) = &self.scope {
            fields.numbers(tag::SCOPE, offsets);
        }
        if let Some(scrub) = &self.scrub {
            put_field(&mut fields.0, tag::SCRUB, |out| {
                put_number(out, scrub.next);
                for (id, block) in &scrub.damaged {
                    out.extend(id);
                    put_number(out, (*block).into());
                }
            });
        }
        if !self.block_lens.is_empty() {
            fields.numbers(tag::BLOCK_LENGTHS, &self.block_lens);
        }
        fields.0
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let (mut reader, mut note, mut last) = (Reader(bytes), Self::default(), 0);
        while !reader.0.is_empty() {
            let (tag, mut value) = (reader.number()?, Reader(reader.string()?));
            require(
                tag > last || tag == tag::SOURCE_SEGMENT && last == tag,
                "its fields are out of order",
            )?;
            last = tag;
            note.parse_field(tag, &mut value)?;
            value.finish()?;
        }
        Ok(note)
    }

    fn parse_field(&mut self, tag: u64, value: &mut Reader) -> Result<(), Fault> {
        let snapshot = &mut self.snapshot;
        match tag {
            tag::SOURCE_SEGMENT => self.sources.push(parse_source(value)?),
            tag::ID => self.id = Some(value.array()?),
            tag::SERIES => snapshot.series = parse_text(value)?,
            tag::PREVIOUS => self.previous = Some(value.array()?),
            tag::PARENT => snapshot.parent = Some(value.array()?),
            tag::TIME => snapshot.time = Some(Timestamp::new(value.step(0)? as i64, 0)),
            tag::GAP => snapshot.has_gap = true,
            tag::LABEL => snapshot.label = parse_text(value)?,
            tag::HOST => snapshot.host = parse_text(value)?,
            tag::TOTALS => {
                snapshot.totals = Some(Totals {
                    files: value.number()?,
                    content_bytes: value.number()?,
                    ..Totals::default()
                });
            }
            tag::CHUNK_LISTS => self.chunk_lists = Some(parse_offsets(value)?),
            tag::CLOSES => self.closes = true,
            tag::HEADERS => self.headers = Some(value.array()?),
            tag::CODING => {
                let [level, recovery, bits] = value.array()?;
                require(level <= 9 && recovery <= 100, "an option is out of range")?;
                self.coding = Some(Coding {
                    level,
                    recovery,
                    fidelity: Fidelity::from_bits(bits),
                });
            }
            tag::COUNTS => {
                self.entries = Some(value.number()?);
                let totals = snapshot.totals.get_or_insert_default();
                (totals.entries, totals.marked) = (value.number()?, value.number()?);
            }
            tag::SCOPE => self.scope = Some(parse_offsets(value)?),
            tag::SCRUB => {
                let (next, mut damaged) = (value.number()?, Vec::new());
                while !value.0.is_empty() {
                    damaged.push((value.array()?, value.number32()?));
                }
                self.scrub = Some(Scrub { next, damaged });
            }
            tag::BLOCK_LENGTHS => self.block_lens = parse_numbers(value)?,
            _ if tag.is_multiple_of(2) => _ = value.rest(),
            _ => return Err(Fault::Unknown("note field", tag)),
        }
        Ok(())
    }

    /// Takes in a later note of the same segment.
    pub fn add(&mut self, later: &Self) {
        let mut sources = std::mem::take(&mut self.sources);
        if later.id.is_some() || later.closes && self.id.is_none() {
            self.clone_from(later);
        }
        if !later.closes {
            sources.extend(&later.sources);
            self.sources = sources;
        }
    }
}

fn parse_text(value: &mut Reader) -> Result<Vec<u8>, Fault> {
    let text = value.rest();
    require(text.len() <= MAX_TEXT, "a name in it is past the limit")?;
    Ok(text.to_vec())
}

fn parse_source(value: &mut Reader) -> Result<SourceSegment, Fault> {
    let (id, first, blocks) = (value.array()?, value.number32()?, value.number32()?);
    let end = u64::from(FIRST_BORROWED) + u64::from(first) + u64::from(blocks);
    require(
        end <= BORROWED_END.into(),
        "a block number is past the limit",
    )?;
    let first = FIRST_BORROWED + first;
    Ok(SourceSegment { id, first, blocks })
}

fn parse_numbers(value: &mut Reader) -> Result<Vec<u64>, Fault> {
    let mut numbers = Vec::new();
    while !value.0.is_empty() {
        numbers.push(value.number()?);
    }
    Ok(numbers)
}

fn parse_offsets(value: &mut Reader) -> Result<Vec<u64>, Fault> {
    let offsets = parse_numbers(value)?;
    require(
        offsets.is_sorted_by(|a, b| a < b),
        "the frames that it lists are out of order",
    )?;
    Ok(offsets)
}

#[cfg(test)]
#[test]
fn a_note_comes_back_as_it_was() {
    let source = |first| SourceSegment {
        id: [3; 16],
        first: FIRST_BORROWED + first,
        blocks: 7,
    };
    let full = Note {
        id: Some([1; 16]),
        previous: Some([2; 16]),
        snapshot: SnapshotInfo {
            time: Some(Timestamp::new(-5, 0)),
            label: b"label".into(),
            host: b"host".into(),
            series: b"host:/home".into(),
            parent: Some([5; 16]),
            has_gap: true,
            totals: Some(Totals {
                files: 3,
                content_bytes: u64::MAX,
                entries: 5,
                marked: 1,
            }),
        },
        sources: vec![source(0), source(7)],
        chunk_lists: Some(vec![20, 9000]),
        closes: true,
        headers: Some([4; 32]),
        coding: Some(Coding {
            level: 9,
            recovery: 100,
            fidelity: Fidelity::from_bits(5),
        }),
        entries: Some(2),
        scope: Some(Vec::new()),
        scrub: Some(Scrub {
            next: 1 << 40,
            damaged: vec![([6; 16], 300)],
        }),
        block_lens: vec![4096, 1],
    };
    for note in [Note::default(), full] {
        assert_eq!(Note::parse(&note.to_bytes()), Ok(note));
    }
}
