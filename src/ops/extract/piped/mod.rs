//! Extracting from a pipe, with the result that the same bytes give in a file.
//!
//! Which entries count is known only at the end. So the first pass stages the files whose names are free,
//! and keeps the blocks of the rest. Then the index, rebuilt from what went by, says which of the staged
//! trees are published, and drives the ordinary extraction for all else.

mod ledger;
mod sink;
mod stage;

use std::path::Path;
use std::sync::Arc;

use foldhash::HashSet;

use super::claims::{self, Claims, Verdict};
use super::directories::narrow;
use super::options::Existing;
use super::place::{ExtractTarget, Placement};
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryKind, Extent, LinkKey};
use crate::model::error::Result;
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
use crate::sys::restore::{initial_mode, set_mode};
use crate::sys::root::RootCursor;
use crate::sys::status::Status;
use crate::sys::{SysError, files};
use ledger::Outcome;
pub use ledger::{Ledger, Staging};
use sink::{StagePlan, StageSink};
use stage::{Place, Stages};

/// Reads `pipe` to its end. The catalog has only the blocks that were kept.
pub fn first_pass(
    pipe: Input,
    target: &Arc<ExtractTarget>,
    directory: &Path,
) -> Result<(Catalog, Ledger)> {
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
    let mut planner = StagePlanner {
        target,
        matcher: Matcher::new(selection)?,
        cursor: RootCursor::default(),
        ledger: Ledger::new(Stages::new()?),
        linked: HashSet::default(),
        charge: target.context.budget.charge("the names that are extracted"),
    };
    let stage_name = planner.ledger.stages.name.clone();
    let sink = Arc::new(StageSink::new(target, stage_name, &spool));
    let outline = forward.read(
        &mut planner,
        &mut Scatter::new(Arc::clone(&sink), blocks.clone()),
    )?;
    let mut ledger = planner.ledger;
    for (number, outcome) in std::mem::take(&mut *lock(&sink.outcomes)) {
        ledger.end(number, outcome);
    }
    let mut segments = outline.index.expect("it was given one").finish(None)?;
    // An unsound block reads as zeros, and so is reported if it is needed.
    let is_unsound = |position| outline.unsound_blocks.binary_search(&position).is_ok();
    for (_, blocks) in &mut segments {
        let sound = blocks.spans.iter().filter(|it| !is_unsound(it.1.position));
        ledger.sound_blocks.push(sound.map(|it| it.0).collect());
        (blocks.spans).retain(|(_, span)| spool.holds(span.position) || is_unsound(span.position));
    }
    let catalog = Catalog::new(Blocks::new(blocks.frames, blocks.storage), segments);
    ledger.learn_segments(&catalog);
    Ok((catalog, ledger))
}

/// Publishes the staged trees in which every entry counts, and counts all that is staged and needed towards the
/// size limit.
pub fn publish_whole_trees(
    catalog: &Catalog,
    ledger: &mut Ledger,
    target: &ExtractTarget,
    scatter: &mut Scatter<ExtractTarget>,
) -> Result<()> {
    let mut entries = Selected::new(catalog, &target.options.selection)?;
    let (mut claims, mut cursor) = (Claims::default(), RootCursor::default());
    while let Some(entry) = entries.next_entry()? {
        let Verdict::Goes(placement) = claims.judge(&entry, &target.options) else {
            continue;
        };
        let path = placement.path(&entry);
        if ledger.confirm(&entry, path) {
            scatter.count_towards_limit(&entry, entry.size)?;
        }
        // A directory's mode may be all that keeps what is published in it private. A failure here is met again,
        // and reported, by the planner.
        if entry.kind == EntryKind::Directory
            && ledger.stages.is_above_a_stage(path)
            && let Ok((parent, _)) = target.enter(&mut cursor, path)
        {
            _ = narrow(target, parent, &entry, path);
        }
    }
    ledger.stages.publish_whole_trees(target)
}

/// Decides, as they come, which entries are staged.
struct StagePlanner<'a> {
    target: &'a ExtractTarget,
    matcher: Matcher,
    cursor: RootCursor,
    ledger: Ledger,
    /// The files with several names whose content has come, each with where that starts.
    linked: HashSet<(LinkKey, Extent)>,
    charge: Charge,
}

impl StagePlanner<'_> {
    /// Where `entry` goes and what is there, unless only the index can tell.
    fn place(&mut self, entry: &Entry) -> Result<Option<(Placement, Place)>> {
        let options = &self.target.options;
        // Through a symbolic link that is followed, two paths can lead to one name.
        let is_sure = self.matcher.surely_selects(&entry.path) && !options.keep_directory_symlink;
        match claims::placement(entry, options) {
            Verdict::Goes(placement) if is_sure => {
                let place = (self.ledger.stages).place_of(self.target, placement.path(entry))?;
                Ok(Some((placement, place)))
            }
            _ => Ok(None),
        }
    }

    fn stage_directory(&mut self, path: &[u8], mode: u16, tree: usize) -> Result<()> {
        let Some(number) = self.ledger.begin(path, tree) else {
            return Ok(());
        };
        let (target, staged) = (self.target, self.ledger.stages.staged_path(tree, path));
        let _step = target.context.step()?;
        let made = target
            .enter(&mut self.cursor, &staged)
            .and_then(|(parent, name)| {
                match target.begin_directory(parent, &staged, mode) {
                    // A file in it has come first.
                    Err(SysError::AlreadyExists) => {
                        let status = Status::at(parent.handle(), name)?;
                        if !status.is(EntryKind::Directory) || !target.root.has_made(&staged) {
                            return Err(SysError::AlreadyExists);
                        }
                        set_mode(
                            Subject::Named(parent.handle(), name),
                            u32::from(status.mode)
                                & (initial_mode(EntryKind::Directory, mode) | !0o077),
                        )
                    }
                    made => made,
                }
            });
        if made.is_ok() {
            self.ledger.end(number, Outcome::Directory);
        }
        Ok(())
    }

    /// `position` is that of the block that the file starts in. Gives `None` if its content is of no use,
    /// and `Some(None)` if that is only to be kept.
    fn plan_file(&mut self, record: &Record, position: u64) -> Result<Option<Option<StagePlan>>> {
        let (entry, options) = (&record.entry, &self.target.options);
        // What there is of a broken file is needed under each of its names, and so has to stay in its blocks.
        if entry.link != 0 && options.keep_broken {
            return Ok(Some(None));
        }
        let Some((placement, place)) = self.place(entry)? else {
            return Ok(Some(None));
        };
        let (path, overwrites) = (
            placement.path(entry),
            options.existing == Existing::Overwrite,
        );
        let tree = match place {
            Place::New(tree) => Some(tree),
            // A long file is written as it comes, so that it takes neither its time nor its room twice.
            Place::Taken if overwrites && !record.closes && entry.link == 0 => {
                self.ledger.stages.start_tree(self.target, path)?
            }
            Place::Taken | Place::Directory
                if !overwrites && entry.link == 0 && !options.keep_broken =>
            {
                return Ok(None);
            }
            _ => None,
        };
        Ok(Some(tree.and_then(|tree| {
            Some(StagePlan {
                placement,
                directory_len: self.ledger.stages.directory_len(tree),
                number: self.ledger.begin(path, tree)?,
                position,
                replaces: matches!(place, Place::Taken),
            })
        })))
    }
}

impl EntryFilter for StagePlanner<'_> {
    type Sink = StageSink;

    fn admit(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<StageSink>,
    ) -> Result<Option<Option<StagePlan>>> {
        self.admit_record(&Record::whole(entry.clone()), scatter)
    }

    fn admit_record(
        &mut self,
        record: &Record,
        scatter: &mut Scatter<StageSink>,
    ) -> Result<Option<Option<StagePlan>>> {
        let entry = &record.entry;
        let linked = 2 * size_of::<(LinkKey, Extent)>() * self.linked.len();
        self.charge.set(self.ledger.memory() + linked as u64)?;
        if entry.kind == EntryKind::Directory
            && let Some((placement, Place::New(tree))) = self.place(entry)?
        {
            self.stage_directory(placement.path(entry), entry.mode, tree)?;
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
        match &scatter.blocks.at_hand {
            Some((_, FrameSource::AtHand(block))) => self.plan_file(record, block.position),
            _ => Ok(Some(None)),
        }
    }
}
