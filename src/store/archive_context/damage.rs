//! Reporting the damage that a reader meets, once for each place.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::ops::Range;

use super::ArchiveContext;
use crate::format::Fault;
use crate::model::entry::Entry;
use crate::model::error::{ErrorKind, Result, grouped};
use crate::runtime::locks::lock;
use crate::runtime::monitor::{Warning, WarningKind};

/// Messages by the position of the damage, since a part of the archive may be read more than once.
pub type Damage = BTreeMap<u64, String>;

#[derive(Default)]
pub(super) struct DamageLog {
    found: Damage,
    /// The segments whose gaps have been reported.
    gaps: BTreeSet<u32>,
}

impl ArchiveContext {
    /// Reports damage at `position`, which `message` names too.
    pub fn damage(&self, position: u64, message: impl Display) -> Result<()> {
        let (position, message) = match &self.folder {
            Some(folder) => folder.attribute_damage(position, message.to_string()),
            None => (position, message.to_string()),
        };
        let labelled = format!("{}: {message}", self.label);
        if self.is_strict {
            return Err(self.error(ErrorKind::Damaged, labelled));
        } else if !self.note(position, &message) {
            return Ok(());
        }
        match &self.parent {
            Some(parent) if !parent.note(position, &message) => {
                let (kind, message) = (WarningKind::Damaged, labelled);
                self.context.count_problem(&Warning {
                    kind,
                    path: None,
                    message,
                    remedy: None,
                    is_routine: false,
                });
            }
            _ => self.context.warn(WarningKind::Damaged, None, labelled),
        }
        Ok(())
    }

    /// Reports the damage that a silent archive context has found.
    pub fn report_all(&self, damage: &Damage) -> Result<()> {
        (damage.iter()).try_for_each(|(&position, message)| self.damage(position, message))
    }

    /// Remembers damage at `position`, and says whether none was known there.
    fn note(&self, position: u64, message: &str) -> bool {
        let found = &mut lock(&self.damage).found;
        !found.contains_key(&position) && found.insert(position, message.into()).is_none()
    }

    /// Reports that `what`, at `position`, cannot be used. What a later release wrote is not
    /// damage, and is never read past.
    pub fn fault(&self, what: impl Display, position: u64, fault: &Fault) -> Result<()> {
        let message = format!("{what} at byte {} {fault}", grouped(position));
        match fault {
            Fault::Unknown(..) => Err(self.error(
                ErrorKind::Unsupported,
                format_args!("{}: {message}", self.label),
            )),
            _ => self.damage(position, message),
        }
    }

    /// Warns, once, that the snapshot in `segment` builds on entries that are lost.
    pub fn report_gap(&self, segment: u32) {
        if lock(&self.damage).gaps.insert(segment) {
            let message = format_args!(
                "{}: part of the history of snapshot {} is lost, so it may lack files, or have earlier versions of them",
                self.label,
                segment + 1
            );
            self.context.warn(WarningKind::Lost, None, message);
        }
    }

    /// Says that `earlier` is given in the place of a later version that is not whole.
    pub fn mention_stand_in(&self, earlier: &Entry) {
        let message = format_args!(
            "{}: an earlier version, from segment {}, stands in for the latest, which is not whole",
            earlier.label(),
            earlier.segment()
        );
        self.context
            .warn(WarningKind::Notice, Some(&earlier.path), message);
    }

    /// The end counts too, since that is where a missing trailer is reported.
    pub fn has_damage_in(&self, range: &Range<u64>) -> bool {
        let found = &lock(&self.damage).found;
        found
            .range(range.start..=range.end.max(range.start))
            .next()
            .is_some()
    }

    pub fn damage_count(&self) -> usize {
        lock(&self.damage).found.len()
    }

    pub fn found_damage(&self) -> Damage {
        lock(&self.damage).found.clone()
    }
}
