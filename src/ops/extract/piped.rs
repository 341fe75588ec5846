//! Extracting from a pipe, with the result that the same bytes give in a file.
//!
//! Which entries count is known only at the end. So the first pass writes what it can take back and
//! keeps the rest; then the index, rebuilt from what went by, drives the ordinary extraction.

use std::path::Path;
use std::sync::Arc;

use foldhash::HashSet;

use super::claims::{self, Claims, Verdict};
use super::directories::Directories;
use super::early::{EarlySink, EarlyWrite};
use super::head_start::{Attempt, HeadStart};
use super::options::Existing;
use super::place::{ExtractTarget, Placement};
use crate::model::entry::{Entry, EntryKind, Extent, LinkKey};
use crate::model::error::Result;
use crate::model::name;
use crate::model::select::{AsOf, Matcher};
use crate::read::content::blocks::Blocks;
use crate::read::content::scatter::{EntryFilter, Scatter};
use crate::read::forward::Forward;
use crate::read::frames::FrameSource;
use crate::read::index::catalog::Catalog;
use crate::read::index::rebuild::Rebuilder;
use crate::read::index::selected::Selected;
use crate::runtime::budget::Charge;
use crate::runtime::locks::lock;
use crate::store::input::Input;
use crate::store::spool::Spool;
use crate::sys::attributes::Subject;
use crate::sys::restore::set_mode;
use crate::sys::root::RootCursor;
use crate::sys::status::Status;
use crate::sys::{SysError, files};

/// Reads `pipe` to its end. The catalog has only the blocks that were kept.
pub fn first_pass(
    pipe: Input,
    target: &Arc<ExtractTarget>,
    directory: &Path,
) -> Result<(Catalog, HeadStart)> {
    // What is kept is bound for the target, which therefore has room for it, as `/tmp` may not.
    let is_writable = target
        .root
        .open_directory(b"")
        .is_ok_and(files::is_writable);
    let spool = if is_writable && std::env::var_os("TMPDIR").is_none() {
        Spool::within(directory.into())
    } else {
        Spool::default()
    };
    let spool = Arc::new(spool);
    let mut forward = Forward::new(pipe, Arc::clone(&spool));
    let (blocks, selection) = (forward.blocks(), &target.options.selection);
    forward.index = Some(Rebuilder::new(&blocks.frames));
    if let Some(AsOf::Segment(last)) = selection.as_of {
        forward.last_segment = Some(last);
    }
    let mut planner = EarlyPlanner {
        target,
        matcher: Matcher::new(selection)?,
        cursor: RootCursor::default(),
        head_start: HeadStart::default(),
        directories: Directories::default(),
        linked: HashSet::default(),
        exposed: None,
        charge: target.context.budget.charge("the names that are extracted"),
    };
    let sink = Arc::new(EarlySink::new(target, &spool));
    let read = forward.read(
        &mut planner,
        &mut Scatter::new(Arc::clone(&sink), blocks.clone()),
    );
    let attempts = std::mem::take(&mut *lock(&sink.attempts));
    let indexed = read.and_then(|outline| {
        let segments = outline.index.expect("it was given one").finish(None)?;
        Ok((segments, outline.unsound_blocks))
    });
    let (mut segments, unsound_blocks) = match indexed {
        Ok(indexed) => indexed,
        Err(error) => {
            drop(attempts);
            target.context.check_cancelled()?;
            planner.directories.finish(target);
            return Err(error);
        }
    };
    let mut head_start = planner.head_start;
    attempts
        .into_iter()
        .for_each(|(number, attempt)| head_start.end(number, attempt));
    // An unsound block reads as zeros, and so is reported if it is needed.
    let is_known =
        |position| spool.holds(position) || unsound_blocks.binary_search(&position).is_ok();
    for (_, blocks) in &mut segments {
        blocks.spans.retain(|(_, span)| is_known(span.position));
    }
    let catalog = Catalog::new(Blocks::new(blocks.frames, blocks.storage), segments);
    head_start.learn_segments(&catalog);
    Ok((catalog, head_start))
}

/// Takes back what the first pass wrote for entries that do not count, and counts the rest towards
/// the size limit.
pub fn keep_what_counts(
    catalog: &Catalog,
    head_start: &mut HeadStart,
    target: &ExtractTarget,
    scatter: &mut Scatter<ExtractTarget>,
) -> Result<()> {
    let mut confirm = || {
        let (mut entries, mut claims) = (
            Selected::new(catalog, &target.options.selection)?,
            Claims::default(),
        );
        while let Some(entry) = entries.next_entry()? {
            if let Verdict::Goes(placement) = claims.judge(&entry, &target.options)
                && head_start.confirm(&entry, placement.path(&entry))
            {
                scatter.count_towards_limit(&entry, entry.size)?;
            }
        }
        Ok(())
    };
    let confirmed = confirm();
    head_start.take_back(target).and(confirmed)
}

struct EarlyPlanner<'a> {
    target: &'a ExtractTarget,
    matcher: Matcher,
    cursor: RootCursor,
    head_start: HeadStart,
    /// They get their metadata from here only if the first pass fails.
    directories: Directories,
    /// The files with several names whose content has come, each with where that starts.
    linked: HashSet<(LinkKey, Extent)>,
    /// The last directory of the user's that shows more than it will with its entry's mode.
    exposed: Option<Vec<u8>>,
    charge: Charge,
}

impl EarlyPlanner<'_> {
    fn memory(&self) -> u64 {
        let linked = 2 * size_of::<(LinkKey, Extent)>() * self.linked.len();
        self.head_start.memory() + self.directories.memory() + linked as u64
    }

    /// Where `entry` goes, with the number of the attempt, if it may be written at once.
    fn begin(&mut self, entry: &Entry) -> Option<(Placement, usize)> {
        let options = &self.target.options;
        let Verdict::Goes(placement) = claims::placement(entry, options) else {
            return None;
        };
        // Whether a symbolic link is followed is decided once, and could not be taken back.
        let is_sure = self.matcher.surely_selects(&entry.path) && !options.keep_directory_symlink;
        let path = placement.path(entry);
        let is_exposed = self
            .exposed
            .as_ref()
            .is_some_and(|it| name::is_below(path, it));
        Some((
            placement,
            (is_sure && !is_exposed).then(|| self.head_start.begin(path))??,
        ))
    }

    fn make_directory(&mut self, entry: &Entry) -> Option<()> {
        let (placement, number) = self.begin(entry)?;
        let (target, path) = (self.target, placement.path(entry));
        let (parent, name) = target.enter(&mut self.cursor, path).ok()?;
        if path.is_empty() || target.make_private_directory(parent, path).is_err() {
            let name = if path.is_empty() { b"." } else { name };
            let mode = u32::from(Status::at(parent.handle(), name).ok()?.mode);
            if !target.root.has_made(path) {
                let will_change =
                    target.options.existing == Existing::Overwrite && !path.is_empty();
                if will_change && mode & 0o077 & !entry.mode() != 0 {
                    self.exposed = Some(path.to_vec());
                }
                return None;
            }
            _ = set_mode(Subject::Named(parent.handle(), name), mode & !0o077);
        }
        self.head_start.end(number, Attempt::Directory);
        self.directories.add(entry, placement, true);
        Some(())
    }

    fn plan_write(&mut self, entry: &Entry, position: u64) -> Option<EarlyWrite> {
        let (placement, number) = self.begin(entry)?;
        // Its other names can take its content from a finished file, but not from a temporary one.
        if entry.link != 0 {
            let (directory, name) = self
                .target
                .enter(&mut self.cursor, placement.path(entry))
                .ok()?;
            let is_free = matches!(
                Status::at(directory.handle(), name),
                Err(SysError::NotFound)
            );
            if !is_free || self.target.options.keep_broken {
                return None;
            }
        }
        Some(EarlyWrite {
            placement,
            number,
            position,
        })
    }
}

impl EntryFilter for EarlyPlanner<'_> {
    type Sink = EarlySink;

    fn admit(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<EarlySink>,
    ) -> Result<Option<Option<EarlyWrite>>> {
        self.charge.set(self.memory())?;
        if entry.kind == EntryKind::Directory {
            self.make_directory(entry);
        }
        // The index has all that there is to an entry without content.
        let Some(&first_extent) = entry
            .extents
            .first()
            .filter(|_| entry.kind == EntryKind::File)
        else {
            return Ok(None);
        };
        let is_needed = match entry.link {
            0 => self.matcher.may_select(&entry.path),
            link => self.linked.insert(((entry.segment, link), first_extent)),
        };
        if !is_needed || !entry.is_whole() {
            return Ok((is_needed && self.target.options.keep_broken).then_some(None));
        }
        Ok(Some(match &scatter.blocks.at_hand {
            Some((_, FrameSource::AtHand(block))) => self.plan_write(entry, block.position),
            _ => None,
        }))
    }
}
