//! What was put in the target as a pipe went by, before the index could say whether it belongs.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::quality::FixedState;
use foldhash::{HashMap, HashSet};

use super::draft::Draft;
use super::place::ExtractTarget;
use super::take_back;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name::{self, Fingerprint, fingerprint};
use crate::read::content::scatter::WrittenParts;
use crate::read::index::catalog::Catalog;
use crate::runtime::budget::table_memory;
use crate::sys::staged::Staged;

/// What came of the first entry that the pipe brought for a path. Each `position` is that of a
/// block in the entry's segment, since after damage only the index can number the segments.
#[derive(Default)]
pub enum Attempt {
    #[default]
    Nothing,
    Directory,
    Written {
        position: u64,
        digest: u64,
        link: Option<Box<LinkedContent>>,
    },
    /// Some or all of it is in a temporary file.
    Parked {
        position: u64,
        parts: Box<WrittenParts<Draft>>,
    },
}

/// A link number, with the checksum and size of its file.
pub type LinkedContent = (u64, u32, u64);

impl Attempt {
    pub fn written(entry: &Entry, position: u64) -> Self {
        Self::Written {
            position,
            digest: digest(entry),
            link: linked_content(entry).map(Box::new),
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
        ..
    } = entry;
    FixedState::default().hash_one((
        path, kind, status, mode, modified, owner, extras, size, checksum,
    ))
}

fn linked_content(entry: &Entry) -> Option<LinkedContent> {
    (entry.link != 0 && entry.is_whole()).then_some((entry.link, entry.checksum, entry.size))
}

/// A file in the target that has the content for a group of hard links.
pub struct LinkSource {
    pub path: Vec<u8>,
    /// Whether its own name does not count, so that it has a temporary one.
    pub is_set_aside: bool,
}

#[derive(Default)]
pub struct HeadStart {
    numbers: HashMap<Fingerprint, usize>,
    /// Each attempt, with whether the index has an entry that counts for it.
    attempts: Vec<(Attempt, bool)>,
    paths: PathList,
    segments: Vec<Range<u64>>,
    /// By segment: the files that names which count are links to, and where those are.
    linked_to: HashSet<(u32, LinkedContent)>,
    link_sources: HashMap<(u32, LinkedContent), LinkSource>,
    set_aside: Vec<Staged>,
}

impl HeadStart {
    pub fn memory(&self) -> u64 {
        // Each attempt is also in the list of the workers that carry it out.
        let attempts = 2 * self.attempts.capacity() * size_of::<(Attempt, bool)>();
        table_memory(&self.numbers) + (attempts + self.paths.memory()) as u64
    }

    /// Gives `path` a number, unless an earlier entry has had it.
    pub fn begin(&mut self, path: &[u8]) -> Option<usize> {
        let number = self.attempts.len();
        (*self.numbers.entry(fingerprint(path)).or_insert(number) == number).then(|| {
            self.attempts.push(Default::default());
            self.paths.push(path);
            number
        })
    }

    pub fn end(&mut self, number: usize, attempt: Attempt) {
        self.attempts[number].0 = attempt;
    }

    pub fn learn_segments(&mut self, catalog: &Catalog) {
        self.segments = catalog.segments.iter().map(|it| it.range.clone()).collect();
    }

    /// `None` for frames that the index has passed over, such as a second copy of some.
    fn segment_at(&self, position: u64) -> Option<u32> {
        let number = self.segments.partition_point(|it| it.end <= position);
        let range = self.segments.get(number)?;
        range.contains(&position).then_some(number as u32)
    }

    /// The number of the attempt at `path`, if that was at this very entry.
    fn number_of(&self, entry: &Entry, path: &[u8]) -> Option<usize> {
        let number = *self.numbers.get(&fingerprint(path))?;
        let is_it = match &self.attempts[number].0 {
            Attempt::Nothing => false,
            Attempt::Directory => entry.kind == EntryKind::Directory,
            Attempt::Written {
                position,
                digest: own,
                ..
            } => self.segment_at(*position) == Some(entry.segment) && *own == digest(entry),
            Attempt::Parked { position, parts } => {
                self.segment_at(*position) == Some(entry.segment) && parts.belong_to(entry)
            }
        };
        is_it.then_some(number)
    }

    /// Says that `entry` counts and goes to `path`, and returns whether it is there already.
    pub fn confirm(&mut self, entry: &Entry, path: &[u8]) -> bool {
        self.linked_to
            .extend(linked_content(entry).map(|content| (entry.segment, content)));
        self.number_of(entry, path).is_some_and(|number| {
            self.attempts[number].1 = true;
            matches!(self.attempts[number].0, Attempt::Written { .. })
        })
    }

    /// Removes all that has not been confirmed, so that the target is as a file would have left it.
    pub fn take_back(&mut self, target: &ExtractTarget) -> Result<()> {
        let paths = std::mem::take(&mut self.paths);
        paths.visit(|number, path| {
            target.context.check_cancelled()?;
            let (attempt, counts) = &self.attempts[number];
            let linked = match attempt {
                Attempt::Written {
                    position,
                    link: Some(link),
                    ..
                } => self.segment_at(*position).zip(Some(**link)),
                _ => None,
            };
            match (linked.filter(|key| self.linked_to.contains(key)), attempt) {
                (Some(key), _) if *counts => {
                    self.link_sources.insert(
                        key,
                        LinkSource {
                            path: path.to_vec(),
                            is_set_aside: false,
                        },
                    );
                    return Ok(());
                }
                _ if *counts => return Ok(()),
                (Some(key), _) => {
                    if let Some((staged, path)) = take_back::set_aside(target, path)? {
                        self.set_aside.push(staged);
                        self.link_sources.insert(
                            key,
                            LinkSource {
                                path,
                                is_set_aside: true,
                            },
                        );
                    }
                }
                (None, Attempt::Written { .. }) => take_back::remove_file(target, path),
                (None, Attempt::Directory) => take_back::remove_empty_directories(target, path),
                (None, _) => self.attempts[number].0 = Attempt::Nothing,
            }
            take_back::remove_empty_directories(target, name::split(path).0);
            Ok(())
        })?;
        paths.visit(|number, path| {
            if let (Attempt::Directory, false) = self.attempts[number] {
                take_back::give_usual_mode(target, path);
            }
            Ok(())
        })
    }

    /// What has been done for `entry`, which goes to `path`.
    pub fn take(&mut self, entry: &Entry, path: &[u8]) -> Attempt {
        let number = self.number_of(entry, path);
        number.map_or(Attempt::Nothing, |number| {
            std::mem::take(&mut self.attempts[number].0)
        })
    }

    /// The file that `entry` can be a link to. Only its first name to ask gets it.
    pub fn take_link_source(&mut self, entry: &Entry) -> Option<LinkSource> {
        self.link_sources
            .remove(&(entry.segment, linked_content(entry)?))
    }
}

/// Paths, each kept as how it differs from the one before.
#[derive(Default)]
struct PathList {
    /// How much each shares, and how much it adds.
    steps: Vec<(u32, u32)>,
    added: Vec<u8>,
    last: Vec<u8>,
}

impl PathList {
    fn memory(&self) -> usize {
        self.steps.capacity() * size_of::<(u32, u32)>() + self.added.capacity()
    }

    fn push(&mut self, path: &[u8]) {
        let shared = name::common_prefix(path, &self.last);
        self.steps
            .push((shared as u32, (path.len() - shared) as u32));
        self.added.extend_from_slice(&path[shared..]);
        path.clone_into(&mut self.last);
    }

    fn visit(&self, mut visit: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<()> {
        let (mut path, mut rest) = (Vec::new(), &self.added[..]);
        for (number, &(shared, len)) in self.steps.iter().enumerate() {
            path.truncate(shared as usize);
            path.extend_from_slice(rest.split_off(..len as usize).expect("it was added"));
            visit(number, &path)?;
        }
        Ok(())
    }
}
