//! Checking an archive without writing anything.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::repair;
use crate::model::entry::{Entry, EntryStatus};
use crate::model::error::Result;
use crate::model::name;
use crate::model::remedy::Remedy;
use crate::model::select::Selection;
use crate::read::archive::Archive;
use crate::read::content::scatter::{Content, Pieced, Scatter, Sink};
use crate::read::forward::{EntryFilter, Outline, offer, read_forward};
use crate::read::index::merge::Run;
use crate::runtime::context::Context;
use crate::runtime::monitor::{Report, WarningKind};

impl Archive {
    /// Decodes and checks every byte, and that the index agrees with the rest.
    ///
    /// The warnings name each damaged place and each entry that cannot be extracted, and say
    /// whether [`repair`](Self::repair) can mend the damage.
    ///
    /// # Errors
    ///
    /// Fails only if the archive cannot be read at all.
    pub fn test(&mut self) -> Result<Report> {
        let context = Arc::clone(&self.origin.context);
        if self.is_pipe() {
            let outline = self.check_forward::<true>()?.0;
            if outline.has_parity && self.origin.damage_count() > 0 {
                let message = format_args!("{} has parity", self.origin.label);
                context.advise(WarningKind::Notice, None, message, Remedy::SaveAndRepair);
            }
            return Ok(self.report());
        }
        if context.monitor().wants_total {
            context.expect_bytes(self.catalog()?.content_bytes().unwrap_or(0));
        }
        // What a forward read loses, the index may still have. So in a file it is a second pass, by
        // the index, that names the losses: they are then the very ones that extraction would have.
        let (outline, flaws) = self.check_forward::<false>()?;
        let (entries, content_bytes) = (self.report().entries, self.report().content_bytes);
        if flaws.has_unsound.load(Relaxed) || self.origin.damage_count() > 0 {
            let mut scatter =
                self.indexed_scatter(Arc::new(Checker::<true>::new(&context, false)))?;
            self.offer_all(
                &Selection::new(),
                &mut Admitter::new(&context, false),
                &mut scatter,
            )?;
        }
        if flaws.has_lost.load(Relaxed) && self.report().is_clean() {
            self.check_replaced()?;
        }
        if self.origin.damage_count() > 0 {
            let (verdict, remedy) = match outline.has_parity {
                true if repair::can_mend(&self.storage()?)? => {
                    ("its parity can mend all of the damage", Remedy::Repair)
                }
                true => ("its parity cannot mend all of the damage", Remedy::Salvage),
                false => (
                    "the damage cannot be mended, for want of parity",
                    Remedy::Salvage,
                ),
            };
            let message = format_args!("{}: {verdict}", self.origin.label);
            context.advise(WarningKind::Notice, None, message, remedy);
        }
        Ok(Report {
            entries,
            content_bytes,
            ..self.report()
        })
    }

    /// Names the entries that say they are whole and are not, though later ones replace them.
    fn check_replaced(&mut self) -> Result<()> {
        let (context, catalog) = (Arc::clone(&self.origin.context), self.catalog()?);
        let mut scatter = self.indexed_scatter(Arc::new(Checker::<true>::new(&context, false)))?;
        let mut admitter = Admitter::new(&context, false);
        for segment in 0..catalog.segments.len() as u32 {
            let mut run = Run::of_segment(&catalog, segment);
            while let Some(entry) = run.next_entry()? {
                if entry.is_whole() {
                    offer(&mut admitter, &mut scatter, entry)?;
                }
            }
        }
        scatter.drain()?;
        if !self.report().is_clean() {
            context.notice("only versions that later ones replace are affected");
        }
        Ok(())
    }

    pub(crate) fn check_forward<const NAMES_LOSSES: bool>(
        &mut self,
    ) -> Result<(Outline, Arc<Flaws>)> {
        let context = Arc::clone(&self.origin.context);
        let checker = Arc::new(Checker::<NAMES_LOSSES>::new(&context, true));
        let mut scatter = self.forward_scatter(Arc::clone(&checker));
        let outline = read_forward(
            self.input()?,
            &mut Admitter::new(&context, true),
            &mut scatter,
            None,
        )?;
        Ok((outline, Arc::clone(&checker.flaws)))
    }
}

#[derive(Default)]
pub(crate) struct Flaws {
    /// Whether any entry was not whole.
    has_unsound: AtomicBool,
    /// Whether any was lost, as one whose content is wrong is.
    has_lost: AtomicBool,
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
        self.context.advance(entry.size);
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
