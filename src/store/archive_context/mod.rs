//! What every layer of a reader knows of the archive that it reads, and reports to.

mod damage;
mod key;

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use crate::model::error::{Error, ErrorKind};
use crate::model::name::escape_path;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::store::folder::Folder;
pub use damage::Damage;
use damage::DamageLog;
pub use key::KeyState;

/// An operation's [`Context`] with the archive that it reads: that archive's name in messages, its key, and its damage so far.
pub struct ArchiveContext {
    pub context: Arc<Context>,
    /// The archive's name in messages.
    pub label: String,
    path: Option<PathBuf>,
    /// For naming the volume that damage lies in.
    folder: Option<Arc<Folder>>,
    /// Whether damage ends the reading.
    is_strict: bool,
    damage: Mutex<DamageLog>,
    /// Settled when the archive is opened.
    key_state: Arc<OnceLock<KeyState>>,
    /// If this is one operation's, that of the open archive, which all its operations share.
    parent: Option<Arc<ArchiveContext>>,
}

impl ArchiveContext {
    pub fn new(context: Arc<Context>, label: impl Display) -> Self {
        Self {
            context,
            label: label.to_string(),
            path: None,
            folder: None,
            is_strict: false,
            damage: Mutex::default(),
            key_state: Arc::default(),
            parent: None,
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
        let parent = Some(Arc::clone(self));
        Arc::new(Self {
            parent,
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
}
