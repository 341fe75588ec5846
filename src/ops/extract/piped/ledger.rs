//! Which entries of a pipe have been staged, and whether the index confirms them.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::stage::Stages;
use crate::model::entry::{Entry, EntryKind};
use crate::model::name::{Fingerprint, fingerprint};
use crate::ops::extract::draft::Draft;
use crate::read::content::blocks::Blocks;
use crate::read::content::scatter::WrittenParts;
use crate::read::index::catalog::Catalog;
use crate::runtime::budget::table_memory;

/// What came of staging an entry. Each `position` is that of a block in the entry's segment, since after
/// damage only the index can number the segments.
#[derive(Default)]
pub enum Outcome {
    #[default]
    Nothing,
    Directory,
    File {
        position: u64,
        digest: u64,
        /// If the file has several names: what they share, and the one that it was staged under.
        link: Option<Box<(LinkedContent, Vec<u8>)>>,
    },
    /// Some or all of a file's content, without its metadata.
    Parts {
        position: u64,
        parts: Box<WrittenParts<Draft>>,
    },
}

/// A link number, with the checksum and size of its file.
pub type LinkedContent = (u64, u32, u64);

impl Outcome {
    pub fn file(entry: &Entry, path: &[u8], position: u64) -> Self {
        Self::File {
            position,
            digest: digest(entry),
            link: linked_content(entry).map(|content| Box::new((content, path.to_vec()))),
        }
    }
}

/// A hash of all that shows in an extracted file.
fn digest(entry: &Entry) -> u64 {
    let Entry {
        path,
        kind,
        status,
        mode,
        modified,
        owner,
        extras,
        size,
        checksum,
        // These say where the entry came from, and where its content is.
        changed: _,
        inode: _,
        link: _,
        extents: _,
        segment: _,
        found_in: _,
    } = entry;
    FixedState::default().hash_one((
        path, kind, status, mode, modified, owner, extras, size, checksum,
    ))
}

fn linked_content(entry: &Entry) -> Option<LinkedContent> {
    (entry.link != 0 && entry.is_whole()).then_some((entry.link, entry.checksum, entry.size))
}

/// What the stages hold for an entry of the index.
pub enum Staging {
    Nothing,
    /// The entry has its name already, as part of a whole tree.
    Published,
    /// The whole file is at this path.
    File(Vec<u8>),
    /// These parts of the file are at this path.
    Parts(Vec<u8>, Box<WrittenParts<Draft>>),
}

/// The first entry that the pipe brought for a path.
struct StagedEntry {
    tree: usize,
    outcome: Outcome,
    /// Whether an entry of the index has its content, under this name or another.
    is_needed: bool,
    /// Whether the index has this very entry. Stripping components can give a directory several.
    is_confirmed: bool,
}

pub struct Ledger {
    numbers: HashMap<Fingerprint, usize>,
    entries: Vec<StagedEntry>,
    segments: Vec<Range<u64>>,
    /// By segment and content: the number of each staged file that has several names.
    linked: HashMap<(u32, LinkedContent), usize>,
    /// For each segment: the numbers, in order, of its blocks that came undamaged, whether or not they were kept.
    pub sound_blocks: Vec<Vec<u32>>,
    /// After `entries`, so that their files are closed before they are removed.
    pub stages: Stages,
}

impl Ledger {
    pub fn new(stages: Stages) -> Self {
        Self {
            numbers: HashMap::default(),
            entries: Vec::new(),
            segments: Vec::new(),
            linked: HashMap::default(),
            sound_blocks: Vec::new(),
            stages,
        }
    }

    pub fn memory(&self) -> u64 {
        // Each outcome is also in the list of the workers.
        let entries = 2 * self.entries.capacity() * size_of::<StagedEntry>();
        table_memory(&self.numbers) + entries as u64 + self.stages.memory()
    }

    /// Gives `path`, which is within `tree`, a number, unless an earlier entry has had it.
    pub fn begin(&mut self, path: &[u8], tree: usize) -> Option<usize> {
        let number = self.entries.len();
        if *self.numbers.entry(fingerprint(path)).or_insert(number) != number {
            return None;
        }
        self.stages.trees[tree].unconfirmed += 1;
        self.entries.push(StagedEntry {
            tree,
            outcome: Outcome::Nothing,
            is_needed: false,
            is_confirmed: false,
        });
        Some(number)
    }

    pub fn end(&mut self, number: usize, outcome: Outcome) {
        self.entries[number].outcome = outcome;
    }

    /// Takes the segments from the index, once every entry has ended.
    pub fn learn_segments(&mut self, catalog: &Catalog) {
        self.segments = catalog.segments.iter().map(|it| it.range.clone()).collect();
        for (number, staged) in self.entries.iter().enumerate() {
            if let Outcome::File {
                position,
                link: Some(link),
                ..
            } = &staged.outcome
                && let Some(segment) = self.segment_at(*position)
            {
                self.linked.insert((segment, link.0), number);
            }
        }
    }

    /// `None` for frames that the index has passed over, such as a second copy of some.
    fn segment_at(&self, position: u64) -> Option<u32> {
        let number = self.segments.partition_point(|it| it.end <= position);
        let range = self.segments.get(number)?;
        range.contains(&position).then_some(number as u32)
    }

    /// Whether all of the content of `entry` came undamaged.
    pub fn came_whole(&self, entry: &Entry, blocks: &Blocks) -> bool {
        entry.data_extents().all(|(_, extent)| {
            let (segment, number) = blocks.key(entry.segment, extent.block);
            let sound = &self.sound_blocks[segment as usize];
            sound.binary_search(&number).is_ok()
        })
    }

    /// The number of what was staged at `path`, if that is this very entry.
    fn number_of(&self, entry: &Entry, path: &[u8]) -> Option<usize> {
        let number = *self.numbers.get(&fingerprint(path))?;
        let is_it = match &self.entries[number].outcome {
            Outcome::Nothing => false,
            Outcome::Directory => entry.kind == EntryKind::Directory,
            Outcome::File {
                position,
                digest: own,
                ..
            } => self.segment_at(*position) == Some(entry.segment) && *own == digest(entry),
            Outcome::Parts { position, parts } => {
                self.segment_at(*position) == Some(entry.segment) && parts.belong_to(entry)
            }
        };
        is_it.then_some(number)
    }

    /// Says that `entry` counts and goes to `path`. Returns whether it is the first to need a whole staged file.
    pub fn confirm(&mut self, entry: &Entry, path: &[u8]) -> bool {
        let own = self.number_of(entry, path);
        let linked = || self.linked.get(&(entry.segment, linked_content(entry)?));
        let Some(number) = own.or_else(|| linked().copied()) else {
            return false;
        };
        let staged = &mut self.entries[number];
        let tree = &mut self.stages.trees[staged.tree];
        tree.is_needed = true;
        let is_whole = !matches!(staged.outcome, Outcome::Parts { .. });
        if own.is_some() && is_whole && !std::mem::replace(&mut staged.is_confirmed, true) {
            tree.unconfirmed -= 1;
        }
        let was_needed = std::mem::replace(&mut staged.is_needed, true);
        !was_needed && matches!(staged.outcome, Outcome::File { .. })
    }

    /// What there is for `entry`, which goes to `path`.
    pub fn take(&mut self, entry: &Entry, path: &[u8]) -> Staging {
        let Some(number) = self.number_of(entry, path) else {
            return Staging::Nothing;
        };
        let StagedEntry { tree, outcome, .. } = &mut self.entries[number];
        if self.stages.trees[*tree].is_published {
            return Staging::Published;
        }
        let staged_path = self.stages.staged_path(*tree, path);
        match std::mem::take(outcome) {
            Outcome::File { link: None, .. } => Staging::File(staged_path),
            Outcome::Parts { parts, .. } => Staging::Parts(staged_path, parts),
            // A directory is made anew, and each name of a file with several is linked to the staged one.
            _ => Staging::Nothing,
        }
    }

    /// The path of a staged or published file that `entry` can be a link to. Only its first name to ask gets that.
    pub fn take_link_source(&mut self, entry: &Entry) -> Option<Vec<u8>> {
        let number = (self.linked).remove(&(entry.segment, linked_content(entry)?))?;
        let StagedEntry { tree, outcome, .. } = &self.entries[number];
        let Outcome::File {
            link: Some(link), ..
        } = outcome
        else {
            return None;
        };
        if self.stages.trees[*tree].is_published {
            Some(link.1.clone())
        } else {
            Some(self.stages.staged_path(*tree, &link.1))
        }
    }
}
