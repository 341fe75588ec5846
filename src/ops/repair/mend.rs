//! Rebuilding an archive's bytes from its parity, a group at a time.

use std::ops::Range;

use crate::format::checksum::crc32;
use crate::format::frame::FrameKind;
use crate::format::parity::{Group, Parity, SHARD};
use crate::format::reed_solomon::{self, Shard};
use crate::model::error::Result;
use crate::read::scan::{Event, Frame, Scanner};
use crate::store::origin::{Input, Storage};

/// Bytes lost or gained shift all that follows. This many of the latest shifts are tried.
const MOST_SHIFTS: usize = 64;

#[derive(Default)]
pub struct Mended {
    /// The parts of the input for which the output has a whole segment, as it was written.
    whole: Vec<Range<u64>>,
    /// How many data shards were rebuilt.
    pub shards: u64,
}

impl Mended {
    pub fn covers(&self, position: u64) -> bool {
        self.whole.iter().any(|range| range.contains(&position))
    }
}

type Out<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// Writes every segment to `out`: mended where it can be, and as it is where not.
pub fn mend(storage: &Storage, out: Out) -> Result<Mended> {
    let mut scanner = Scanner::new(Input::of_file(storage, 0));
    let mut mended = Mended::default();
    while let Some(Event::Start(start, _)) = scanner.next_event()? {
        let mut segment = SegmentMender {
            storage,
            out,
            shifts: vec![start as i64],
            shift: start as i64,
            gathered: None,
            written: 0,
            is_whole: true,
            has_ended: false,
            shards: 0,
        };
        let (mut has_trailer, mut last_position) = (false, start);
        while let Some(Event::Frame(frame)) = scanner.next_event()? {
            (has_trailer, last_position) =
                (frame.header.kind == FrameKind::TRAILER, frame.position);
            segment.take(&frame)?;
        }
        let end = scanner.segment_end();
        segment.finish(end)?;
        mended.shards += segment.shards;
        // What lies well past a lost trailer may have been another segment.
        let latest_end =
            segment.shifts[segment.shifts.len() - 1].saturating_add_unsigned(segment.written);
        let is_accounted_for =
            end.saturating_sub(SHARD as u64) <= last_position.max(latest_end.max(0) as u64);
        if segment.is_whole && is_accounted_for {
            mended.whole.push(start..end + u64::from(!has_trailer));
        }
    }
    Ok(mended)
}

/// What is left of one group's parity frames.
struct Gathered {
    group: Group,
    checksums: Vec<Option<u32>>,
    parity: Vec<Option<Vec<u8>>>,
}

struct SegmentMender<'a> {
    storage: &'a Storage,
    out: Out<'a>,
    /// The values that a position in the file less an offset in the segment has been seen to have.
    shifts: Vec<i64>,
    /// The one that held for the last sound shard.
    shift: i64,
    gathered: Option<Gathered>,
    written: u64,
    is_whole: bool,
    /// Whether the last group has been written.
    has_ended: bool,
    shards: u64,
}

impl SegmentMender<'_> {
    fn take(&mut self, frame: &Frame) -> Result<()> {
        let header = frame.header;
        let shift = frame.position as i64 - header.offset as i64;
        if self.shifts.last() != Some(&shift) {
            self.shifts
                .drain(..self.shifts.len().saturating_sub(MOST_SHIFTS));
            self.shifts.push(shift);
        }
        let payload = frame.bytes().filter(|_| header.kind == FrameKind::PARITY);
        let Some(Ok(parity)) =
            payload.map(|payload| Parity::parse(payload, header.offset, header.previous))
        else {
            return Ok(());
        };
        let group = parity.group;
        if let Some(earlier) = self
            .gathered
            .take_if(|gathered| gathered.group.end() <= group.start)
        {
            self.write_group(earlier)?;
        }
        // A group cannot start further on than the file could have reached before it was damaged.
        if group.start < self.written || group.start > 2 * self.storage.len || self.has_ended {
            return Ok(());
        }
        let gathered = self.gathered.get_or_insert_with(|| Gathered {
            group,
            checksums: vec![None; group.data_shards()],
            parity: vec![None; group.parity_shards],
        });
        if gathered.group == group {
            for (shard, checksum) in group.described_shards(parity.index).zip(parity.checksums) {
                gathered.checksums[shard % group.data_shards()] = Some(checksum);
            }
            gathered.parity[parity.index] = Some(parity.shard);
        }
        Ok(())
    }

    /// `end` is where the segment's remains end in the file.
    fn finish(&mut self, end: u64) -> Result<()> {
        if let Some(last) = self.gathered.take() {
            self.write_group(last)?;
        }
        if !self.has_ended {
            self.is_whole = false;
            self.copy_up_to(end.saturating_add_signed(-self.shift))?;
        }
        Ok(())
    }

    /// Copies bytes for which there is no parity.
    fn copy_up_to(&mut self, offset: u64) -> Result<()> {
        while self.written < offset {
            self.is_whole = false;
            self.storage.origin.context.check_cancelled()?;
            let mut bytes = vec![0; (offset - self.written).min(1 << 20) as usize];
            self.read(&mut bytes, self.written, self.shift)?;
            (self.out)(&bytes)?;
            self.written += bytes.len() as u64;
        }
        Ok(())
    }

    /// What lies outside the file is left as it is in `bytes`.
    fn read(&self, bytes: &mut [u8], offset: u64, shift: i64) -> Result<()> {
        match offset.checked_add_signed(shift) {
            Some(position) => self.storage.read_at(bytes, position).map(drop),
            None => Ok(()),
        }
    }

    fn read_shard(&self, group: &Group, index: usize, shift: i64) -> Result<Shard> {
        let mut shard = [0; SHARD];
        let (start, end) = (index * SHARD, ((index + 1) * SHARD).min(group.data_len()));
        let (body, trailer) =
            shard[..end - start].split_at_mut(group.len.clamp(start, end) - start);
        self.read(body, group.start + start as u64, shift)?;
        self.read(
            trailer,
            group.frame_offset(group.parity_shards) + start.saturating_sub(group.len) as u64,
            shift,
        )?;
        Ok(shard)
    }

    /// The shard, and whether it has its checksum. `None` if that is lost.
    fn find_shard(
        &mut self,
        group: &Group,
        index: usize,
        checksum: Option<u32>,
    ) -> Result<(Shard, Option<bool>)> {
        let likeliest = self.read_shard(group, index, self.shift)?;
        if checksum.is_none_or(|checksum| crc32(&likeliest) == checksum) {
            return Ok((likeliest, checksum.map(|_| true)));
        }
        for &shift in self.shifts.iter().filter(|&&shift| shift != self.shift) {
            let shard = self.read_shard(group, index, shift)?;
            if Some(crc32(&shard)) == checksum {
                self.shift = shift;
                return Ok((shard, Some(true)));
            }
        }
        Ok((likeliest, Some(false)))
    }

    /// Rebuilds what the parity allows, and says whether that gave the group's data.
    fn restore(
        &mut self,
        group: &Group,
        data: &mut [Shard],
        verdicts: &[Option<bool>],
        parity: &[Option<Vec<u8>>],
    ) -> bool {
        let failed = verdicts
            .iter()
            .filter(|&&verdict| verdict == Some(false))
            .count();
        let Some(spare) = parity.iter().flatten().count().checked_sub(failed) else {
            return false;
        };
        // Whatever took a shard's checksums hit the parity frames, and the shards that lie next to
        // those are the last. So spare parity goes to them, and the rest are taken on trust.
        let mut sound: Vec<_> = verdicts
            .iter()
            .map(|verdict| verdict.unwrap_or(true))
            .collect();
        let unknown = (0..sound.len())
            .rev()
            .filter(|&index| verdicts[index].is_none());
        unknown.take(spare).for_each(|index| sound[index] = false);

        let doubted = (0..sound.len()).filter(|&index| !sound[index]);
        let before: Vec<_> = doubted.map(|index| (index, data[index])).collect();
        reed_solomon::restore(&self.storage.origin.context.pool, data, &sound, parity);
        if crc32(&data.as_flattened()[..group.data_len()]) != group.checksum {
            before
                .into_iter()
                .for_each(|(index, shard)| data[index] = shard);
            return false;
        }
        self.shards += before
            .iter()
            .filter(|(index, shard)| data[*index] != *shard)
            .count() as u64;
        true
    }

    fn write_group(&mut self, gathered: Gathered) -> Result<()> {
        let Gathered {
            group,
            checksums,
            parity,
        } = gathered;
        let context = std::sync::Arc::clone(&self.storage.origin.context);
        self.copy_up_to(group.start)?;
        context.check_cancelled()?;
        let found = checksums
            .into_iter()
            .enumerate()
            .map(|(index, checksum)| self.find_shard(&group, index, checksum));
        let (mut data, verdicts): (Vec<_>, Vec<_>) = found.collect::<Result<_>>()?;

        let is_mended = self.restore(&group, &mut data, &verdicts, &parity);
        let (body, trailer) = data.as_flattened()[..group.data_len()].split_at(group.len);
        (self.out)(body)?;
        (self.out)(&match is_mended {
            true => reed_solomon::parity_frames(&context.pool, &group, &data),
            false => vec![0; group.parity_shards * group.frame_len() as usize],
        })?;
        (self.out)(trailer)?;
        self.is_whole &= is_mended;
        (self.written, self.has_ended) = (group.end(), group.is_last);
        Ok(())
    }
}
