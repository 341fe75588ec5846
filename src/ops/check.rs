//! Decoding content only to see whether it is sound.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::format::frame::FrameKind;
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryStatus};
use crate::model::error::Result;
use crate::model::name;
use crate::model::select::Selection;
use crate::read::content::scatter::{Content, EntryFilter, Pieced, Scatter, Sink};
use crate::read::forward::{Forward, Outline};
use crate::read::index::catalog::Catalog;
use crate::read::index::merge::Merged;
use crate::read::index::run::Run;
use crate::read::index::wanted::Wanted;
use crate::read::reading::{indexed_scatter, offer_all};
use crate::read::scan::{Event, Scanner};
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::store::input::Input;

/// Checks every frame and every entry from front to back, and counts the entries that are whole.
/// Without the key to an encrypted archive, it checks only the frames as they are stored.
pub fn check_forward<const NAMES_LOSSES: bool>(input: Input) -> Result<(Outline, Arc<Flaws>)> {
    if input.origin.key().is_err() {
        return Ok((check_stored(input)?, Arc::default()));
    }
    let context = Arc::clone(&input.origin.context);
    let checker = Arc::new(Checker::<NAMES_LOSSES>::new(&context, true));
    let forward = Forward::new(input, Arc::default());
    let mut scatter = Scatter::new(Arc::clone(&checker), forward.blocks());
    let outline = forward.read(&mut Admitter::new(&context, true), &mut scatter)?;
    Ok((outline, Arc::clone(&checker.flaws)))
}

fn check_stored(input: Input) -> Result<Outline> {
    let (mut scanner, mut outline) = (Scanner::new(input), Outline::default());
    scanner.reads_blocks = true;
    while let Some(event) = scanner.next_event()? {
        outline.has_parity |=
            matches!(event, Event::Frame(frame) if frame.header.kind == FrameKind::PARITY);
    }
    Ok(outline)
}

/// Names the entries that count and cannot be extracted.
pub fn name_losses(catalog: &Catalog) -> Result<()> {
    let context = &catalog.origin().context;
    let mut scatter = indexed_scatter(catalog, Arc::new(Checker::<true>::new(context, false)));
    let mut admitter = Admitter::new(context, false);
    offer_all(catalog, &Selection::new(), &mut admitter, &mut scatter).map(drop)
}

/// Names the entries that say they are whole and are not, of those that later ones replace.
pub fn name_replaced_losses(catalog: &Catalog) -> Result<()> {
    let sink = Arc::new(ReplacedChecker(Arc::clone(&catalog.origin().context)));
    let (mut scatter, count) = (
        indexed_scatter(catalog, sink),
        catalog.segments.len() as u32,
    );
    let (mut entries, mut counting) = (
        Merged::new(catalog, count, Wanted::everything())?,
        HashSet::new(),
    );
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
    for segment in 0..count {
        let mut run = Run::of_segment(catalog, segment);
        while let Some(entry) = run.next_entry()? {
            if entry.is_whole() && !counting.contains(&mark(&entry)) {
                scatter.begin(Record::whole(entry), ())?;
            }
        }
    }
    scatter.drain()
}

struct ReplacedChecker(Arc<Context>);

impl Sink for ReplacedChecker {
    type Target = ();
    type Open = ();
    type Local = ();
    const NAMES_LOSSES: bool = false;

    fn write(&self, _: &mut (), _: Pieced<Self>, _: u64, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn close(&self, _: &mut (), entry: &Entry, _: (), _: Content<()>) -> Result<()> {
        if let Some(complaint) = entry.status.complaint() {
            let (label, first) = (entry.label(), entry.segment());
            let message =
                format_args!("{label} {complaint}, in the version that snapshot {first} stored");
            self.0.warn(WarningKind::Lost, Some(&entry.path), message);
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct Flaws {
    /// Whether any entry was not whole.
    pub has_unsound: AtomicBool,
    /// Whether any was lost, as one whose content is wrong is.
    pub has_lost: AtomicBool,
}

struct Checker<const NAMES_LOSSES: bool> {
    context: Arc<Context>,
    is_first_pass: bool,
    flaws: Arc<Flaws>,
}

impl<const NAMES_LOSSES: bool> Checker<NAMES_LOSSES> {
    fn new(context: &Arc<Context>, is_first_pass: bool) -> Self {
        Self {
            context: Arc::clone(context),
            is_first_pass,
            flaws: Arc::default(),
        }
    }
}

impl<const NAMES_LOSSES: bool> Sink for Checker<NAMES_LOSSES> {
    type Target = ();
    type Open = ();
    type Local = ();
    const NAMES_LOSSES: bool = NAMES_LOSSES;

    fn write(&self, _: &mut (), _: Pieced<Self>, _: u64, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn close(&self, _: &mut (), entry: &Entry, _: (), _: Content<()>) -> Result<()> {
        if self.is_first_pass {
            check_path(&self.context, entry);
        }
        if !entry.is_whole() {
            let is_lost = entry.status == EntryStatus::Lost;
            self.flaws.has_unsound.store(true, Relaxed);
            self.flaws.has_lost.fetch_or(is_lost, Relaxed);
        } else if self.is_first_pass {
            self.context.count_entry(entry);
        }
        Ok(())
    }
}

struct Admitter<'a, const NAMES_LOSSES: bool> {
    context: &'a Context,
    is_first_pass: bool,
    links: HashSet<(u32, u64)>,
}

impl<'a, const NAMES_LOSSES: bool> Admitter<'a, NAMES_LOSSES> {
    fn new(context: &'a Context, is_first_pass: bool) -> Self {
        let links = HashSet::new();
        Self {
            context,
            is_first_pass,
            links,
        }
    }
}

impl<const NAMES_LOSSES: bool> EntryFilter for Admitter<'_, NAMES_LOSSES> {
    type Sink = Checker<NAMES_LOSSES>;
    const CHECKS_EVERY_BLOCK: bool = true;

    fn admit(&mut self, entry: &Entry, _: &mut Scatter<Self::Sink>) -> Result<Option<()>> {
        if !self.is_first_pass {
            return Ok(Some(()));
        }
        // The audit has checked that a later name has the first one's content.
        let is_later_name = entry.link != 0 && !self.links.insert((entry.segment, entry.link));
        match entry.status.complaint() {
            None if is_later_name => self.context.count_entry(entry),
            Some(complaint) if is_later_name && NAMES_LOSSES => {
                let message = format_args!("{} {complaint}", entry.label());
                self.context
                    .warn(WarningKind::Lost, Some(&entry.path), message);
            }
            _ => return Ok(Some(())),
        }
        check_path(self.context, entry);
        self.context.advance(entry.data_len());
        Ok(None)
    }

    fn would_miss(&mut self, _: &Entry) -> bool {
        NAMES_LOSSES
    }
}

fn check_path(context: &Context, entry: &Entry) {
    if !entry.path.is_empty() && !name::is_confined(&entry.path) {
        let message = format_args!(
            "{} is not a plain relative path, and would not be extracted",
            entry.label()
        );
        context.warn(WarningKind::Skipped, Some(&entry.path), message);
    }
}
