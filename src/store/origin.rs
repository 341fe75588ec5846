//! The archive being read, as messages name it, and the damage that has been found in it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::folder::Folder;
use crate::format::cipher::{ArchiveKey, claimed_segment};
use crate::format::frame::{ENCRYPTED, FrameHeader};
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::format::note::SegmentId;
use crate::format::{Fault, require};
use crate::model::entry::Entry;
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::name::escape_path;
use crate::model::remedy::Remedy;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::monitor::{Warning, WarningKind};

/// Messages by the position of the damage, since a part of the archive may be read more than once.
pub type Damage = BTreeMap<u64, String>;

pub enum KeyState {
    Plain,
    Open(Arc<ArchiveKey>),
    /// Encrypted, with what to tell whoever needs the key.
    Locked(Error),
}

/// Where every layer of a reader reports to: the archive's name, its key, and its damage so far.
pub struct Origin {
    pub context: Arc<Context>,
    /// The archive's name in messages.
    pub label: String,
    path: Option<PathBuf>,
    /// For naming the volume that damage lies in.
    folder: Option<Arc<Folder>>,
    /// Whether damage ends the reading.
    is_strict: bool,
    found: Mutex<Damage>,
    /// The segments whose gaps have been reported.
    gaps: Mutex<BTreeSet<u32>>,
    /// Settled when the archive is opened.
    key_state: Arc<OnceLock<KeyState>>,
    /// If this is one operation's origin, the origin of the open archive.
    archive: Option<Arc<Origin>>,
}

impl Origin {
    pub fn new(context: Arc<Context>, label: impl Display) -> Self {
        Self {
            context,
            label: label.to_string(),
            path: None,
            folder: None,
            is_strict: false,
            found: Mutex::default(),
            gaps: Mutex::default(),
            key_state: Arc::default(),
            archive: None,
        }
    }

    pub fn of_path(context: Arc<Context>, path: &Path) -> Self {
        Self {
            path: Some(path.into()),
            ..Self::new(context, escape_path(path))
        }
    }

    pub fn of_folder(context: Arc<Context>, folder: &Arc<Folder>) -> Self {
        Self {
            path: folder.container.path().map(PathBuf::from),
            folder: Some(Arc::clone(folder)),
            ..Self::new(context, folder.container.label())
        }
    }

    /// For another state of the same folder, which has the same key.
    #[cfg_attr(not(feature = "backup"), allow(dead_code))]
    pub fn of_later_state(&self, folder: &Arc<Folder>) -> Arc<Self> {
        Arc::new(Self {
            folder: Some(Arc::clone(folder)),
            ..self.with_context(Arc::clone(&self.context))
        })
    }

    /// An empty charge to the memory budget for `what` of this archive, as in "the names".
    pub fn charge(&self, what: &str) -> Charge {
        (self.context.budget).charge(format_args!("{}: {what}", self.label))
    }

    /// Makes the first damage an error.
    pub fn strict(self) -> Self {
        Self {
            is_strict: true,
            ..self
        }
    }

    fn with_context(&self, context: Arc<Context>) -> Self {
        Self {
            path: self.path.clone(),
            folder: self.folder.clone(),
            key_state: Arc::clone(&self.key_state),
            ..Self::new(context, &self.label)
        }
    }

    /// For one operation on this archive. Its report counts all the damage that it meets, but the
    /// monitor hears of each place only once.
    pub fn for_operation(self: &Arc<Self>) -> Arc<Self> {
        let archive = Some(Arc::clone(self));
        Arc::new(Self {
            archive,
            ..self.with_context(self.context.for_operation())
        })
    }

    /// The same archive, whose damage is noted but not reported.
    pub fn silent(&self) -> Arc<Self> {
        Arc::new(self.with_context(self.context.silent()))
    }

    /// Like `silent`, for a check that the first damage ends.
    pub fn silent_and_strict(&self) -> Arc<Self> {
        Arc::new(self.with_context(self.context.silent()).strict())
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub fn is_folder(&self) -> bool {
        self.folder.is_some()
    }

    pub fn settle_key_state(&self, key_state: KeyState) {
        _ = self.key_state.set(key_state);
    }

    pub fn is_encrypted(&self) -> bool {
        matches!(
            self.key_state.get(),
            Some(KeyState::Open(_) | KeyState::Locked(_))
        )
    }

    /// `None` if the archive is not encrypted. Fails if it is, and the key is not at hand.
    pub fn key(&self) -> Result<Option<&Arc<ArchiveKey>>> {
        match self.key_state.get() {
            Some(KeyState::Open(key)) => Ok(Some(key)),
            Some(KeyState::Locked(error)) => Err(error.clone()),
            Some(KeyState::Plain) | None => Ok(None),
        }
    }

    /// Decrypts an unmasked payload in place if the archive has such frames encrypted, and returns
    /// the header of what it then starts with. `segment` is the one that it must be of, if known.
    pub fn decrypt(
        &self,
        header: FrameHeader,
        payload: &mut [u8],
        segment: Option<SegmentId>,
    ) -> Result<FrameHeader, Fault> {
        match self.key() {
            Ok(Some(key)) if header.kind.is_secret() => {
                let is_own = segment.is_none()
                    || header.method != ENCRYPTED
                    || claimed_segment(payload) == segment;
                require(is_own, "it is of another segment")?;
                let inner = key.decrypt(header, payload)?;
                inner.check_limits(MAX_BLOCK_SIZE).map(|()| inner)
            }
            _ => require(
                header.method != ENCRYPTED,
                "it is encrypted, and no key for it was found",
            )
            .map(|()| header),
        }
    }

    pub fn not_encrypted(&self) -> Error {
        let message = format_args!(
            "{} is not encrypted, though a key was given for it",
            self.label
        );
        self.error(ErrorKind::WrongKey, message)
            .with_remedy(Remedy::OmitKey)
    }

    /// An error about the archive.
    pub fn error(&self, kind: ErrorKind, message: impl Display) -> Error {
        self.locate(Error::new(kind, message))
    }

    /// Says that `error` is about the archive.
    pub fn locate(&self, error: Error) -> Error {
        match &self.path {
            Some(path) => error.at(path),
            None => error,
        }
    }

    pub fn read_failure(&self, cause: impl Into<io::Error>) -> Error {
        self.locate(Error::io(format_args!("cannot read {}", self.label), cause))
    }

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
        match &self.archive {
            Some(archive) if !archive.note(position, &message) => {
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

    /// Reports the damage that a silent origin has found.
    pub fn report_all(&self, damage: &Damage) -> Result<()> {
        (damage.iter()).try_for_each(|(&position, message)| self.damage(position, message))
    }

    /// Remembers damage at `position`, and says whether none was known there.
    fn note(&self, position: u64, message: &str) -> bool {
        let mut found = lock(&self.found);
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
        if lock(&self.gaps).insert(segment) {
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
        let found = lock(&self.found);
        found
            .range(range.start..=range.end.max(range.start))
            .next()
            .is_some()
    }

    pub fn damage_count(&self) -> usize {
        lock(&self.found).len()
    }

    pub fn found_damage(&self) -> Damage {
        lock(&self.found).clone()
    }
}
