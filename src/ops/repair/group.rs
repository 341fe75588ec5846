//! Restoring one group's bytes from what is left of them and of their parity.

use std::ops::Range;

use foldhash::HashSet;

use super::survey::{Gathered, Seen};
use crate::format::checksum::crc32;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::HEADER_LEN;
use crate::format::parity::{Group, SHARD};
use crate::format::reed_solomon::{self, Shard};
use crate::model::error::Result;
use crate::runtime::pool::Pool;
use crate::store::patchwork::Patchwork;
use crate::store::storage::Storage;

/// Bytes lost or gained shift all that follows. This many of the latest shifts are tried.
const MOST_SHIFTS: usize = 64;

/// A group whose data is as it was written.
pub struct Restored {
    gathered: Gathered,
    data: Vec<Shard>,
    /// For each shard that the input has, the shift at which it does.
    shifts: Vec<Option<i64>>,
}

/// Looks for a group's shards in the input.
struct Finder<'a> {
    storage: &'a Storage,
    group: Group,
    shifts: Vec<i64>,
    /// The one that held for the last sound shard.
    shift: i64,
    /// The parity frames lie between the trailer and the rest of its shard, so it may have its own.
    trailer_shift: Option<i64>,
}

impl Finder<'_> {
    fn read(&self, index: usize, shift: i64) -> Result<Shard> {
        let (group, mut shard) = (&self.group, [0; SHARD]);
        let (start, end) = (index * SHARD, ((index + 1) * SHARD).min(group.data_len()));
        let (body, trailer) =
            shard[..end - start].split_at_mut(group.len.clamp(start, end) - start);
        let trailer_offset =
            group.frame_offset(group.parity_shards) + start.saturating_sub(group.len) as u64;
        for (bytes, offset, shift) in [
            (body, group.start + start as u64, shift),
            (trailer, trailer_offset, self.trailer_shift.unwrap_or(shift)),
        ] {
            if let Some(position) = offset.checked_add_signed(shift) {
                self.storage.read_at(bytes, position)?;
            }
        }
        Ok(shard)
    }

    /// The shard, with its shift unless it fails `checksum` at all of them.
    fn find(&mut self, index: usize, checksum: Option<u32>) -> Result<(Shard, Option<i64>)> {
        self.storage.archive.context.check_cancelled()?;
        let likeliest = self.read(index, self.shift)?;
        if checksum.is_none_or(|checksum| crc32(&likeliest) == checksum) {
            return Ok((likeliest, Some(self.shift)));
        }
        for &shift in self.shifts.iter().filter(|&&shift| shift != self.shift) {
            let shard = self.read(index, shift)?;
            if Some(crc32(&shard)) == checksum {
                self.shift = shift;
                return Ok((shard, Some(shift)));
            }
        }
        Ok((likeliest, None))
    }
}

impl Restored {
    /// `None` if too much is lost. `seen` has the headers around the group, and `expected_at` is
    /// where it would start if it followed the last thing that is whole.
    pub fn new(
        storage: &Storage,
        gathered: Gathered,
        seen: &[Seen],
        expected_at: i64,
    ) -> Result<Option<Self>> {
        let (group, first) = (gathered.group, gathered.frames[0].1);
        if group.len as u64 > storage.len + (gathered.frames.len() * SHARD) as u64 {
            return Ok(None);
        }
        let (before, after) =
            seen.split_at(seen.partition_point(|it| it.position < first.position));
        let mut shifts = vec![expected_at.wrapping_sub(group.start as i64)];
        for shift in before.iter().rev().map(|it| it.shift()) {
            if shifts.len() == MOST_SHIFTS {
                break;
            }
            if !shifts.contains(&shift) {
                shifts.push(shift);
            }
        }
        shifts.push(first.shift());
        let trailer =
            (after.iter()).find(|it| it.offset() == group.frame_offset(group.parity_shards));
        let mut finder = Finder {
            storage,
            group,
            shifts,
            shift: before.last().unwrap_or(&first).shift(),
            trailer_shift: trailer.map(|trailer| trailer.shift()),
        };
        // The group's size is only what its frames claim, so the search stops once it is hopeless.
        let (mut data, mut shifts, mut spare) = (Vec::new(), Vec::new(), gathered.frames.len());
        for (index, &checksum) in gathered.checksums.iter().enumerate() {
            let (shard, shift) = finder.find(index, checksum)?;
            let Some(left) = spare.checked_sub(shift.is_none().into()) else {
                return Ok(None);
            };
            spare = left;
            data.push(shard);
            shifts.push(shift);
        }
        let mut restored = Self {
            gathered,
            data,
            shifts,
        };
        Ok(restored
            .rebuild(&storage.archive.context.pool, spare)
            .then_some(restored))
    }

    /// Rebuilds the shards that were not found, and says whether that gave the group's data.
    fn rebuild(&mut self, pool: &Pool, spare: usize) -> bool {
        // Whatever took a shard's checksums hit the parity frames, and the shards that lie next to
        // those are the last. So spare parity goes to them, and the rest are taken on trust.
        let mut sound: Vec<_> = self.shifts.iter().map(Option::is_some).collect();
        let unchecked = (0..sound.len())
            .rev()
            .filter(|&it| self.gathered.checksums[it].is_none());
        let doubted: Vec<_> = unchecked
            .take(spare)
            .map(|it| (it, self.data[it]))
            .collect();
        doubted.iter().for_each(|&(index, _)| sound[index] = false);
        reed_solomon::restore(pool, &mut self.data, &sound, &self.gathered.shards);
        for (index, found) in doubted {
            self.shifts[index].take_if(|_| self.data[index] != found);
        }
        crc32(self.bytes()) == self.group().checksum
    }

    pub fn group(&self) -> Group {
        self.gathered.group
    }

    /// What lies before the parity frames, and then the trailer if there is one.
    pub fn bytes(&self) -> &[u8] {
        &self.data.as_flattened()[..self.group().data_len()]
    }

    pub fn shards_rebuilt(&self) -> u64 {
        self.shifts.iter().filter(|shift| shift.is_none()).count() as u64
    }

    /// Adds the group, with its parity frames, as it was written.
    pub fn add_to(&self, patchwork: &mut Patchwork, input: &Storage) -> Result<()> {
        let (group, frames) = (self.group(), &self.gathered.frames);
        let (body, trailer) = self.bytes().split_at(group.len);
        let offsets = (group.start..).step_by(SHARD);
        for ((shard, offset), shift) in body.chunks(SHARD).zip(offsets).zip(&self.shifts) {
            let start = shift.and_then(|shift| offset.checked_add_signed(shift));
            match start.map(|start| start..start + shard.len() as u64) {
                Some(range) if range.end <= input.len => patchwork.copy(range),
                _ => patchwork.patch(shard)?,
            }
        }
        if frames.len() == group.parity_shards {
            frames
                .iter()
                .for_each(|(_, it)| patchwork.copy(it.position..it.end()));
        } else {
            let pool = &input.archive.context.pool;
            patchwork.patch(&reed_solomon::parity_frames(pool, &group, &self.data))?;
        }
        patchwork.patch(trailer)
    }

    /// The checksums of the headers of the group's frames, other than the parity frames.
    fn frame_checksums(&self) -> HashSet<u32> {
        let mut rest = self.bytes().get(
            if self.group().start == 0 {
                HEADER_LEN
            } else {
                0
            }..,
        );
        let headers = std::iter::from_fn(|| {
            let header = FrameHeader::parse(rest?)?;
            rest = rest?.get(header.len() as usize..);
            Some(header)
        });
        headers.map(FrameHeader::checksum).collect()
    }

    /// The run of `seen` that is the group's own. Foreign frames lie within it only where they were
    /// written over the group's, and so have moved nothing.
    pub fn own_headers(&self, seen: &[Seen]) -> Range<usize> {
        let (group, checksums) = (self.group(), self.frame_checksums());
        let parity_offsets = group.frame_offset(0)..group.frame_offset(group.parity_shards);
        let is_own = |seen: Seen| {
            seen.frame.is_some_and(|frame| match frame.kind {
                FrameKind::PARITY => {
                    frame.previous == group.previous && parity_offsets.contains(&frame.offset)
                }
                _ => checksums.contains(&frame.checksum()),
            })
        };
        let index_of =
            |(_, frame): &(usize, Seen)| seen.partition_point(|it| it.position < frame.position);
        let frames = &self.gathered.frames;
        let (mut first, mut last) = (index_of(&frames[0]), index_of(&frames[frames.len() - 1]));
        for (index, &earlier) in seen[..first].iter().enumerate().rev() {
            let is_joined = index + 1 == first || earlier.shift() == seen[first].shift();
            if is_joined && is_own(earlier) && earlier.offset() <= seen[first].offset() {
                first = index;
            }
        }
        if group.start == 0 && first > 0 && seen[first - 1].frame.is_none() {
            first -= 1;
        }
        while (seen.get(last + 1))
            .is_some_and(|&it| is_own(it) && it.offset() >= seen[last].offset())
        {
            last += 1;
        }
        first..last + 1
    }
}
