//! Decoding content only to see whether it is sound.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::format::frame::FrameKind;
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryStatus, LinkKey};
use crate::model::error::Result;
use crate::model::name;
use crate::model::select::Selection;
use crate::read::content::scatter::{Content, EntryFilter, FileInPieces, Scatter, Sink};
use crate::read::forward::Forward;
use crate::read::index::catalog::Catalog;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::read::operation::{indexed_scatter, offer_all};
use crate::read::scan::{BlockPolicy, Event, ScanOptions, Scanner};
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::store::input::Input;
#[cfg(feature = "tar")]
use crate::{
    foreign::filter::{MemberFilter, Purpose},
    model::member::MemberSink,
    read::{members::Foreign, operation::Operation},
};

/// What a check from front to back has found, besides the damage that it has reported.
#[derive(Default)]
pub struct Checked {
    pub has_parity: bool,
    /// Whether any entry was not whole.
    pub has_unsound: bool,
    /// Whether any was lost, as one whose content is wrong is.
    pub has_lost: bool,
    /// The segments that say that they build on lost entries.
    pub gaps: Vec<u32>,
}

/// Checks every frame and every entry from front to back, and counts the entries that are whole.
/// Without the key to an encrypted archive, it checks only the frames as they are stored.
pub fn check_forward(input: Input) -> Result<Checked> {
    check(input, Pass::First)
}

/// Like [`check_forward`], and names the entries that are not whole, as no later pass can.
pub fn check_pipe(input: Input) -> Result<Checked> {
    check(input, Pass::Only)
}

fn check(input: Input, pass: Pass) -> Result<Checked> {
    if input.archive.key().is_err() {
        return check_stored(input);
    }
    let checker = Checker::new(&input.archive.context, pass);
    let forward = Forward::new(input, Arc::default());
    let mut scatter = Scatter::new(Arc::clone(&checker), forward.blocks());
    let outline = forward.read(&mut CheckFilter::new(&checker), &mut scatter)?;
    Ok(Checked {
        has_parity: outline.has_parity,
        has_unsound: checker.has_unsound.load(Relaxed),
        has_lost: checker.has_lost.load(Relaxed),
        gaps: outline.gaps,
    })
}

fn check_stored(input: Input) -> Result<Checked> {
    let options = ScanOptions {
        blocks: BlockPolicy::Check,
        ..ScanOptions::default()
    };
    let (mut scanner, mut checked) = (Scanner::with_options(input, options), Checked::default());
    while let Some(event) = scanner.next_event()? {
        checked.has_parity |=
            matches!(event, Event::Frame(frame) if frame.header.kind == FrameKind::PARITY);
    }
    Ok(checked)
}

/// Names the entries that count and cannot be extracted.
pub fn name_losses(catalog: &Catalog) -> Result<()> {
    check_by_index(catalog, Pass::Second)
}

/// Like [`name_losses`], and counts the entries and checks their paths too.
#[cfg(feature = "tar")]
pub fn check_entries(catalog: &Catalog) -> Result<()> {
    crate::read::operation::announce_total(catalog, &Selection::new())?;
    check_by_index(catalog, Pass::Only)
}

/// The same for a tar file, which is read once, from front to back.
#[cfg(feature = "tar")]
pub fn check_members(foreign: &Foreign, operation: &Operation) -> Result<()> {
    let (archive, mut all) = (&operation.archive, |_: &Entry| true);
    let filter = MemberFilter::new(&archive.context, &archive.label, Purpose::Read, &mut all);
    foreign.read(
        operation,
        filter,
        &mut &*Checker::new(&archive.context, Pass::Only),
    )
}

#[cfg(feature = "tar")]
impl MemberSink for &Checker {
    fn begin(&mut self, _: &Entry, _: &[std::ops::Range<u64>]) -> Result<()> {
        Ok(())
    }

    fn write(&mut self, _: u64, bytes: &[u8]) -> Result<()> {
        self.context.advance(bytes.len() as u64);
        Ok(())
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        self.conclude(entry);
        Ok(())
    }

    fn link(&mut self, entry: &Entry, _: &[u8]) -> Result<bool> {
        self.end(entry).map(|()| true)
    }
}

fn check_by_index(catalog: &Catalog, pass: Pass) -> Result<()> {
    let checker = Checker::new(&catalog.archive().context, pass);
    let mut scatter = indexed_scatter(catalog, Arc::clone(&checker));
    let mut filter = CheckFilter::new(&checker);
    offer_all(catalog, &Selection::new(), &mut filter, &mut scatter).map(drop)
}

/// Says whether the entries that `is_due` chooses, of any segment, have the content that they should.
/// The catalog's archive context must be silent.
#[cfg(feature = "backup")]
pub fn are_entries_sound(catalog: &Catalog, is_due: impl Fn(&Entry) -> bool) -> Result<bool> {
    check_versions(catalog, Pass::Second, |it| it.is_whole() && is_due(it))
}

/// Checks the entries that `is_due` chooses, of any segment, and says whether all are sound.
fn check_versions(catalog: &Catalog, pass: Pass, is_due: impl Fn(&Entry) -> bool) -> Result<bool> {
    let checker = Checker::new(&catalog.archive().context, pass);
    let mut scatter = indexed_scatter(catalog, Arc::clone(&checker));
    catalog.for_each_version(|entry| {
        if is_due(&entry) {
            scatter.begin(Record::whole(entry), ())?;
        }
        Ok(())
    })?;
    scatter.drain()?;
    Ok(!checker.has_unsound.load(Relaxed))
}

/// Names the entries that say they are whole and are not, of those that later ones replace. In a
/// history, where each version is there to be restored, it also names those that are marked as lost.
pub fn name_replaced_losses(catalog: &Catalog, is_history: bool) -> Result<()> {
    let mut entries = Merged::new(catalog, catalog.latest(), Wanted::everything())?;
    let mut counting = HashSet::new();
    let mark = |entry: &Entry| {
        (
            entry.segment,
            name::fingerprint(&entry.path),
            entry.checksum,
        )
    };
    while let Some(entry) = entries.next_entry()? {
        counting.insert(mark(&entry));
    }
    let is_due = |entry: &Entry| {
        let is_of_interest = entry.is_whole() || is_history && entry.status == EntryStatus::Lost;
        is_of_interest && !counting.contains(&mark(entry))
    };
    check_versions(catalog, Pass::Replaced, is_due).map(drop)
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// From front to back. It counts the entries, and checks their paths.
    First,
    /// By the index. It names the entries that are not whole.
    Second,
    /// Does the work of both, from front to back.
    Only,
    /// Like `Second`, for versions that later ones replace.
    Replaced,
}

struct Checker {
    context: Arc<Context>,
    pass: Pass,
    has_unsound: AtomicBool,
    has_lost: AtomicBool,
}

impl Checker {
    fn new(context: &Arc<Context>, pass: Pass) -> Arc<Self> {
        Arc::new(Self {
            context: Arc::clone(context),
            pass,
            has_unsound: AtomicBool::new(false),
            has_lost: AtomicBool::new(false),
        })
    }

    /// Takes an entry whose status is final.
    fn conclude(&self, entry: &Entry) {
        match (self.pass, entry.status.complaint()) {
            (Pass::First, _) | (_, None) => {}
            (Pass::Replaced, Some(complaint)) => {
                let (label, first) = (entry.label(), entry.segment());
                let message = format_args!(
                    "{label} {complaint}, in the version that snapshot {first} stored"
                );
                (self.context).warn(WarningKind::Lost, Some(&entry.path), message);
            }
            _ => self.context.name_if_not_whole(entry),
        }
        let counts = matches!(self.pass, Pass::First | Pass::Only);
        if counts {
            check_path(&self.context, entry);
        }
        if !entry.is_whole() {
            self.has_unsound.store(true, Relaxed);
            self.has_lost
                .fetch_or(entry.status == EntryStatus::Lost, Relaxed);
        } else if counts {
            self.context.count_entry(entry);
        }
    }
}

impl Sink for Checker {
    type Target = ();
    type Open = ();
    type Local = ();

    fn write(&self, _: &mut (), _: FileInPieces<Self>, _: u64, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn close(&self, _: &mut (), entry: &Entry, _: (), _: Content<()>) -> Result<()> {
        self.conclude(entry);
        Ok(())
    }
}

/// In a pass from front to back, has the content of a file with several names checked only once.
struct CheckFilter<'a> {
    checker: &'a Checker,
    links: HashSet<LinkKey>,
}

impl<'a> CheckFilter<'a> {
    fn new(checker: &'a Checker) -> Self {
        let links = HashSet::new();
        Self { checker, links }
    }
}

impl EntryFilter for CheckFilter<'_> {
    type Sink = Checker;
    const CHECKS_EVERY_BLOCK: bool = true;

    fn admit(&mut self, entry: &Entry, _: &mut Scatter<Checker>) -> Result<Option<()>> {
        let is_later_name = self.checker.pass != Pass::Second
            && entry.link != 0
            && !self.links.insert((entry.segment, entry.link));
        if !is_later_name {
            return Ok(Some(()));
        }
        // The audit has checked that a later name has the first one's content and status.
        self.checker.conclude(entry);
        self.checker.context.advance(entry.data_len());
        Ok(None)
    }

    fn would_miss(&mut self, _: &Entry) -> bool {
        self.checker.pass == Pass::Only
    }
}

fn check_path(context: &Context, entry: &Entry) {
    if entry.has_unsafe_path() {
        let message = format_args!(
            "{} is not a plain relative path, and would not be extracted",
            entry.label()
        );
        context.warn(WarningKind::Skipped, Some(&entry.path), message);
    }
}
