//! Notes: what a segment says of itself, and of the earlier segments that it builds on.

use super::wire::{Reader, put_field, put_number, put_step};
use super::{Fault, require};
use crate::model::time::Timestamp;

/// Random, and so never the same for two segments.
pub type SegmentId = [u8; 16];

/// Block numbers from this up stand for the blocks of earlier segments.
pub const FIRST_BORROWED: u32 = 1 << 31;
/// The numbers of borrowed blocks are below this.
pub const BORROWED_END: u32 = u32::MAX - 1;
/// The most bytes of a label, and of a host's name.
pub const MAX_TEXT: usize = 255;

/// Odd tags are required, and even ones may be skipped.
mod tag {
    pub const LENDER: u64 = 1;
    pub const ID: u64 = 2;
    pub const PREVIOUS: u64 = 4;
    pub const TIME: u64 = 6;
    pub const LABEL: u64 = 8;
    pub const HOST: u64 = 10;
    pub const TOTALS: u64 = 12;
    pub const CHUNK_LISTS: u64 = 14;
    pub const CLOSES: u64 = 16;
    pub const HEADERS: u64 = 18;
}

/// An earlier segment, whose blocks have the numbers from `first` on in this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lender {
    pub id: SegmentId,
    pub first: u32,
    pub blocks: u32,
}

/// What makes a segment a snapshot.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Occasion {
    /// In whole seconds.
    pub time: Option<Timestamp>,
    pub label: Vec<u8>,
    pub host: Vec<u8>,
    /// The number of files in the paths that were backed up, and the sum of their sizes.
    pub totals: Option<(u64, u64)>,
}

/// A segment's notes add up, and the one that closes it repeats all the others.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Note {
    pub id: Option<SegmentId>,
    /// The identity of the last earlier segment that has one.
    pub previous: Option<SegmentId>,
    pub occasion: Occasion,
    pub lenders: Vec<Lender>,
    /// The offsets of its chunk lists, if later segments may borrow from it.
    pub chunk_lists: Option<Vec<u64>>,
    /// Whether this is the segment's last note.
    pub closes: bool,
    /// In the note that closes an encrypted segment: the hash of its encrypted frames' headers.
    pub headers: Option<[u8; 32]>,
}

impl Note {
    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut bytes, occasion) = (Vec::new(), &self.occasion);
        for lender in &self.lenders {
            put_field(&mut bytes, tag::LENDER, |out| {
                out.extend(lender.id);
                put_number(out, (lender.first - FIRST_BORROWED).into());
                put_number(out, lender.blocks.into());
            });
        }
        let mut put = |tag, value: Option<Vec<u8>>| {
            value.inspect(|value| put_field(&mut bytes, tag, |out| out.extend(value)));
        };
        let numbers = |numbers: &[u64]| {
            let mut out = Vec::new();
            numbers
                .iter()
                .for_each(|&number| put_number(&mut out, number));
            out
        };
        let text = |text: &[u8]| (!text.is_empty()).then(|| text.to_vec());
        put(tag::ID, self.id.map(Vec::from));
        put(tag::PREVIOUS, self.previous.map(Vec::from));
        put(
            tag::TIME,
            occasion.time.map(|time| {
                let mut out = Vec::new();
                put_step(&mut out, 0, time.seconds() as u64);
                out
            }),
        );
        put(tag::LABEL, text(&occasion.label));
        put(tag::HOST, text(&occasion.host));
        put(
            tag::TOTALS,
            occasion
                .totals
                .map(|(files, bytes)| numbers(&[files, bytes])),
        );
        put(tag::CHUNK_LISTS, self.chunk_lists.as_deref().map(numbers));
        put(tag::CLOSES, self.closes.then(Vec::new));
        put(tag::HEADERS, self.headers.map(Vec::from));
        bytes
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let (mut reader, mut note, mut last) = (Reader(bytes), Self::default(), 0);
        while !reader.0.is_empty() {
            let (tag, mut value) = (reader.number()?, Reader(reader.string()?));
            require(
                tag > last || tag == tag::LENDER && last == tag,
                "its fields are out of order",
            )?;
            last = tag;
            let mut text = || {
                let text = value.rest();
                require(text.len() <= MAX_TEXT, "a name in it is past the limit")
                    .map(|()| text.to_vec())
            };
            match tag {
                tag::LABEL => note.occasion.label = text()?,
                tag::HOST => note.occasion.host = text()?,
                tag::LENDER => {
                    let (id, first, blocks) =
                        (value.array()?, value.number32()?, value.number32()?);
                    let end = u64::from(FIRST_BORROWED) + u64::from(first) + u64::from(blocks);
                    require(
                        end <= BORROWED_END.into(),
                        "a block number is past the limit",
                    )?;
                    let first = FIRST_BORROWED + first;
                    note.lenders.push(Lender { id, first, blocks });
                }
                tag::ID => note.id = Some(value.array()?),
                tag::PREVIOUS => note.previous = Some(value.array()?),
                tag::TIME => note.occasion.time = Some(Timestamp::new(value.step(0)? as i64, 0)),
                tag::TOTALS => note.occasion.totals = Some((value.number()?, value.number()?)),
                tag::CHUNK_LISTS => {
                    let offsets = note.chunk_lists.insert(Vec::new());
                    while !value.0.is_empty() {
                        offsets.push(value.number()?);
                    }
                    require(
                        offsets.is_sorted_by(|a, b| a < b),
                        "its chunk lists are out of order",
                    )?;
                }
                tag::CLOSES => note.closes = true,
                tag::HEADERS => note.headers = Some(value.array()?),
                _ if tag % 2 == 0 => continue,
                _ => return Err(Fault::Unknown("note field", tag)),
            }
            value.finish()?;
        }
        Ok(note)
    }

    /// Takes in a later note of the same segment.
    pub fn add(&mut self, later: &Self) {
        let mut lenders = std::mem::take(&mut self.lenders);
        if later.id.is_some() {
            self.clone_from(later);
        }
        if !later.closes {
            lenders.extend(&later.lenders);
            self.lenders = lenders;
        }
    }
}

#[cfg(test)]
#[test]
fn a_note_comes_back_as_it_was() {
    let lender = |first| Lender {
        id: [3; 16],
        first: FIRST_BORROWED + first,
        blocks: 7,
    };
    let full = Note {
        id: Some([1; 16]),
        previous: Some([2; 16]),
        occasion: Occasion {
            time: Some(Timestamp::new(-5, 0)),
            label: b"label".into(),
            host: b"host".into(),
            totals: Some((3, u64::MAX)),
        },
        lenders: vec![lender(0), lender(7)],
        chunk_lists: Some(vec![20, 9000]),
        closes: true,
        headers: Some([4; 32]),
    };
    for note in [Note::default(), full] {
        assert_eq!(Note::parse(&note.to_bytes()), Ok(note));
    }
}
