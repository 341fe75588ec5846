//! Scanning an archive for what may be made whole: groups with parity, and unbroken segments.

use std::collections::VecDeque;
use std::ops::Range;

use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::parity::{Group, Parity};
use crate::model::error::Result;
use crate::read::scan::{Event, Frame, Join, Payload, Scanner};
use crate::store::input::Input;
use crate::store::storage::Storage;

/// A sound header in the input.
#[derive(Clone, Copy)]
pub struct Seen {
    pub position: u64,
    /// `None` for a segment's.
    pub frame: Option<FrameHeader>,
}

impl Seen {
    pub fn offset(self) -> u64 {
        self.frame.map_or(0, |frame| frame.offset)
    }

    /// What to add to the offsets around it to get their positions. Bytes lost or gained change it.
    pub fn shift(self) -> i64 {
        (self.position as i64).wrapping_sub(self.offset() as i64)
    }

    /// Where it would end if nothing were missing from it.
    pub fn end(self) -> u64 {
        self.position + self.frame.map_or(HEADER_LEN as u64, FrameHeader::len)
    }
}

pub enum Lead {
    /// A segment without parity whose frames are all in place.
    Segment(Range<u64>),
    Group(Gathered),
}

/// What is left of one group's parity frames.
pub struct Gathered {
    pub group: Group,
    /// The checksums of the data shards.
    pub checksums: Vec<Option<u32>>,
    pub shards: Vec<Option<Vec<u8>>>,
    /// The frames that those came from, in order, each with its index.
    pub frames: Vec<(usize, Seen)>,
}

pub struct Survey {
    scanner: Scanner,
    /// In order. By the time a lead is given out, this has all that can belong to it.
    pub seen: Vec<Seen>,
    gathering: Option<Gathered>,
    /// Where the open segment starts, while it is unbroken and has shown no parity.
    unbroken_from: Option<u64>,
    ready: VecDeque<Lead>,
}

impl Survey {
    pub fn new(storage: &Storage) -> Self {
        Self {
            scanner: Scanner::new(Input::of_storage(storage, 0)),
            seen: Vec::new(),
            gathering: None,
            unbroken_from: None,
            ready: VecDeque::new(),
        }
    }

    pub fn next_lead(&mut self) -> Result<Option<Lead>> {
        while self.ready.is_empty() {
            match self.scanner.next_event()? {
                None => return Ok(self.gathering.take().map(Lead::Group)),
                Some(Event::Start(position, header)) => {
                    let is_sound = header != SegmentHeader::most_general();
                    self.unbroken_from = is_sound.then_some(position);
                    if is_sound {
                        self.seen.push(Seen {
                            position,
                            frame: None,
                        });
                    }
                }
                Some(Event::Frame(frame)) => self.take(&frame),
                Some(Event::End) => {}
            }
        }
        Ok(self.ready.pop_front())
    }

    fn take(&mut self, frame: &Frame) {
        let Frame {
            header, position, ..
        } = *frame;
        let seen = Seen {
            position,
            frame: Some(header),
        };
        self.seen.push(seen);
        self.unbroken_from = self.unbroken_from.filter(|&start| {
            seen.shift() == start as i64
                && frame.join == Join::Unbroken
                && !matches!(frame.payload, Payload::Damaged)
                && header.kind != FrameKind::PARITY
        });
        if let (FrameKind::TRAILER, Some(start)) = (header.kind, self.unbroken_from) {
            self.ready.extend(self.gathering.take().map(Lead::Group));
            self.ready.push_back(Lead::Segment(start..seen.end()));
        }
        let payload = frame.bytes().filter(|_| header.kind == FrameKind::PARITY);
        if let Some(Ok(parity)) =
            payload.map(|it| Parity::parse(it, header.offset, header.previous))
        {
            self.gather(parity, seen);
        }
    }

    fn gather(&mut self, parity: Parity, seen: Seen) {
        let Parity { group, index, .. } = parity;
        let is_finished = |gathered: &mut Gathered| {
            gathered.group != group
                || gathered
                    .frames
                    .last()
                    .is_some_and(|&(last, _)| last >= index)
        };
        self.ready
            .extend(self.gathering.take_if(is_finished).map(Lead::Group));
        let gathered = self.gathering.get_or_insert_with(|| Gathered {
            group,
            checksums: vec![None; group.data_shards()],
            shards: vec![None; group.parity_shards],
            frames: Vec::new(),
        });
        for (shard, checksum) in group.described_shards(index).zip(parity.checksums) {
            gathered.checksums[shard % group.data_shards()] = Some(checksum);
        }
        gathered.shards[index] = Some(parity.shard);
        gathered.frames.push((index, seen));
    }
}
