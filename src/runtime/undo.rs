//! Changes to the disk that must not outlive a failure or a cancellation.
//!
//! A cancelled operation may be stuck in a read or a write on a pipe, so it cannot be relied on to
//! tidy up after itself. The thread that cancels does that instead.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};

use crate::model::error::{Error, Result};
use crate::runtime::locks::lock;

type Action = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub struct UndoLog {
    cancelled: AtomicBool,
    /// Held for reading while the disk is in a state that no action would undo.
    steps: RwLock<()>,
    actions: Mutex<BTreeMap<u64, Action>>,
    next_id: AtomicU64,
}

/// Holds off cancellation. A thread must hold one at a time, and call no callback meanwhile.
pub struct Step<'a> {
    log: &'a Arc<UndoLog>,
    _guard: RwLockReadGuard<'a, ()>,
}

/// A change that is undone when this is dropped, unless it was kept.
pub struct Tentative {
    log: Arc<UndoLog>,
    id: u64,
}

impl UndoLog {
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) {
            Err(Error::cancelled())
        } else {
            Ok(())
        }
    }

    pub fn step(self: &Arc<Self>) -> Result<Step<'_>> {
        let _guard = self.steps.read().unwrap_or_else(PoisonError::into_inner);
        self.check()?;
        Ok(Step { log: self, _guard })
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
        let _no_steps = self.steps.write();
        let mut actions = lock(&self.actions);
        while let Some((_, undo)) = actions.pop_last() {
            undo();
        }
    }
}

impl Step<'_> {
    pub fn tentative(&self, undo: impl FnOnce() + Send + 'static) -> Tentative {
        let id = self.log.next_id.fetch_add(1, Relaxed);
        lock(&self.log.actions).insert(id, Box::new(undo));
        let log = Arc::clone(self.log);
        Tentative { log, id }
    }

    pub fn keep(&self, change: Tentative) {
        lock(&self.log.actions).remove(&change.id);
    }
}

impl Drop for Tentative {
    fn drop(&mut self) {
        // The lock is held throughout, so that `cancel` cannot return with this half done.
        let mut actions = lock(&self.log.actions);
        if let Some(undo) = actions.remove(&self.id) {
            undo();
        }
    }
}
