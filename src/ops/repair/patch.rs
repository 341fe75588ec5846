//! Putting an archive together from the parts of it that are whole, or that parity makes so.

use std::ops::Range;
use std::sync::Arc;

use super::folder::mend_folder;
use super::gap::{self, Edge, Gap, HEAD_LEN};
use super::group::Restored;
use super::survey::{Gathered, Lead, Seen, Survey};
use crate::format::directory::TRAILER_LEN;
use crate::format::parity::Group;
use crate::model::error::{ErrorKind, Result};
use crate::ops::check::check_forward;
use crate::read::unlock::unlock;
use crate::runtime::monitor::Report;
use crate::store::input::Input;
use crate::store::patchwork::Patchwork;
use crate::store::storage::Storage;

pub struct RepairedView {
    /// The result, which reads the input for all that has not changed.
    pub storage: Storage,
    /// What a check of the result counted, if that found it sound.
    pub sound: Option<Report>,
    /// How many data shards were rebuilt.
    pub shards: u64,
    /// The parts of the input that may have been segments, and of which nothing can be saved.
    pub left_out: Vec<Range<u64>>,
    pub was_damaged: bool,
}

impl RepairedView {
    /// Whether the result is the archive as it was written, for all that its bytes can show.
    pub fn is_exact(&self) -> bool {
        self.sound.is_some() && self.left_out.is_empty()
    }
}

/// Reports nothing, and writes nothing but patches that do not fit in memory.
pub fn repaired_view(storage: &Storage) -> Result<RepairedView> {
    match &storage.folder {
        Some(folder) => mend_folder(storage, folder),
        None => mend_file(storage),
    }
}

pub(super) fn mend_file(storage: &Storage) -> Result<RepairedView> {
    let input = storage.reporting_to(&storage.archive.silent());
    let mut survey = Survey::new(&input);
    let mut patcher = Patcher {
        input: &input,
        patchwork: Patchwork::new(Arc::clone(&input.store)),
        last_end: Edge::default(),
        last_group: None,
        shards: 0,
        left_out: Vec::new(),
        has_remains: false,
    };
    while let Some(lead) = survey.next_lead()? {
        let passed = match lead {
            Lead::Segment(range) => patcher.add_segment(range, &survey.seen)?,
            Lead::Group(gathered) => patcher.add_group(gathered, &survey.seen)?,
        };
        survey.seen.drain(..passed);
    }
    let end = Edge {
        position: input.len as i64,
        ..Edge::default()
    };
    patcher.cross_gap(&end, &survey.seen, input.len)?;

    let Patcher {
        patchwork,
        shards,
        left_out,
        has_remains,
        ..
    } = patcher;
    let storage = Storage::new(patchwork, &storage.archive.silent_and_strict())?;
    // Where only parity was left, what it gives back is the first sign of encryption. The check
    // meets any fault again.
    _ = unlock(Input::of_storage(&storage, 0));
    let sound = if has_remains || storage.len == 0 {
        None
    } else {
        check(&storage)?
    };
    let was_damaged = input.archive.damage_count() > 0 || shards > 0;
    Ok(RepairedView {
        storage,
        sound,
        shards,
        left_out,
        was_damaged,
    })
}

/// What a check counts, unless it meets damage. The archive context must be strict.
pub(super) fn check(storage: &Storage) -> Result<Option<Report>> {
    match check_forward(Input::of_storage(storage, 0)) {
        Ok(_) => Ok(Some(storage.archive.context.report())),
        Err(error) if error.kind() == ErrorKind::Damaged => Ok(None),
        Err(error) => Err(error),
    }
}

/// Builds the repaired view. Each method returns how many of the surveyed headers it has dealt with.
struct Patcher<'a> {
    input: &'a Storage,
    patchwork: Patchwork,
    /// The end of the last part that was whole.
    last_end: Edge,
    /// The last whole part, if it was a parity group.
    last_group: Option<Group>,
    shards: u64,
    left_out: Vec<Range<u64>>,
    /// Whether anything that is not whole has been copied.
    has_remains: bool,
}

impl Patcher<'_> {
    fn cross_gap(&mut self, to: &Edge, foreign: &[Seen], limit: u64) -> Result<()> {
        match gap::judge(self.input, &self.last_end, to, foreign, limit)? {
            Gap::Harmless => {}
            Gap::Unexplained(range) => self.left_out.push(range),
            Gap::Remains(range) => {
                self.has_remains = true;
                self.patchwork.copy(range);
            }
        }
        Ok(())
    }

    fn add_segment(&mut self, range: Range<u64>, seen: &[Seen]) -> Result<usize> {
        let edge = |position: u64, from, len| -> Result<Edge> {
            Ok(Edge {
                position: position as i64,
                bytes: self.input.bytes_at(from, len)?,
                is_within_segment: false,
            })
        };
        let start = edge(range.start, range.start, HEAD_LEN)?;
        let end = edge(
            range.end,
            range.end.saturating_sub(TRAILER_LEN as u64),
            TRAILER_LEN,
        )?;
        let count_before = |position| seen.partition_point(|it| it.position < position);
        self.cross_gap(&start, &seen[..count_before(range.start)], range.start)?;
        self.patchwork.copy(range.clone());
        (self.last_end, self.last_group) = (end, None);
        Ok(count_before(range.end))
    }

    fn add_group(&mut self, gathered: Gathered, seen: &[Seen]) -> Result<usize> {
        let (group, first) = (gathered.group, gathered.frames[0].1);
        let position = |seen: Seen, offset: u64| seen.shift().saturating_add_unsigned(offset);
        // Where bytes were doubled, the end of a group comes again. Unless its frames have been
        // taken for the group's own, they are left for the gap that follows.
        let is_repeat =
            self.last_group == Some(group) && position(first, group.start) < self.last_end.position;
        if is_repeat || seen.first().is_none_or(|it| it.position > first.position) {
            return Ok(0);
        }
        let Some(restored) = Restored::new(self.input, gathered, seen, self.last_end.position)?
        else {
            return Ok(0);
        };
        let (own, bytes) = (restored.own_headers(seen), restored.bytes());
        // Segments' headers are alike, so one does not show whose start it is.
        let anchor = seen[own.start + usize::from(seen[own.start].frame.is_none())];
        let start = Edge {
            position: position(anchor, group.start),
            bytes: bytes[..HEAD_LEN.min(group.len)].to_vec(),
            is_within_segment: group.start > 0,
        };
        self.cross_gap(&start, &seen[..own.start], seen[own.start].position)?;
        restored.add_to(&mut self.patchwork, self.input)?;
        self.shards += restored.shards_rebuilt();
        self.last_group = Some(group);
        self.last_end = Edge {
            position: position(seen[own.end - 1], group.end()),
            bytes: bytes[group.len..].to_vec(),
            is_within_segment: !group.is_last,
        };
        Ok(own.end)
    }
}
