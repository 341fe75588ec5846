//! The temporary file that the pieces of a long file go to, from any number of jobs.
//!
//! With duplicates stored once there can be more drafts at a time than can be open, so a job that
//! moves on closes a handle. A network file system may report a lost write only then, and only once.
//! Handles therefore rest in the draft between writes, and are closed under its lock: the job that
//! finishes the file finds every handle, or the failure of its closing.

use std::sync::{Arc, Mutex};

use super::place::Refusal;
use crate::runtime::locks::lock;
use crate::sys::handle::Handle;
use crate::sys::root::Entered;
use crate::sys::staged::Staged;
use crate::sys::status::{Identity, Status};
use crate::sys::{self, files, writeback};

#[derive(Clone, Default)]
pub struct Draft(Arc<Mutex<DraftState>>);

#[derive(Default)]
enum DraftState {
    #[default]
    NotBegun,
    Begun {
        staged: Staged,
        identity: Identity,
        idle: Vec<Handle>,
    },
    Refused(Refusal),
}

/// Makes the temporary file.
pub trait Begin: FnOnce() -> Result<(Staged, Handle), Refusal> {}
impl<F: FnOnce() -> Result<(Staged, Handle), Refusal>> Begin for F {}

impl Draft {
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn is_begun(&self) -> bool {
        !matches!(*lock(&self.0), DraftState::NotBegun)
    }

    /// Fails with [`Refusal::Quiet`] if the draft has been refused.
    pub fn write(
        &self,
        directory: &Entered,
        begin: impl Begin,
        position: u64,
        bytes: &[u8],
    ) -> Result<(), Refusal> {
        let file = self.take_handle(directory, begin)?;
        sys::write_at(&file, bytes, position)?;
        if let DraftState::Begun { idle, .. } = &mut *lock(&self.0) {
            idle.push(file);
        }
        Ok(())
    }

    /// Removes the temporary file, and keeps the first reason for [`Self::finish`].
    pub fn refuse(&self, refusal: Refusal) {
        let mut state = lock(&self.0);
        if !matches!(*state, DraftState::Refused(_)) {
            *state = DraftState::Refused(refusal);
        }
    }

    /// Says that the temporary file has been moved to `new`.
    pub fn rename(&self, new: Staged) {
        if let DraftState::Begun { staged, .. } = &mut *lock(&self.0) {
            *staged = new;
        }
    }

    /// Closes a handle, for a job that has written and now moves on.
    pub fn leave(self) {
        let mut state = lock(&self.0);
        if let DraftState::Begun { idle, .. } = &mut *state
            && let Some(Err(cause)) = idle.pop().map(writeback::close)
        {
            *state = DraftState::Refused(cause.into());
        }
    }

    /// After the last piece: the file, and the only handle to it that is still open.
    pub fn finish(
        self,
        directory: &Entered,
        begin: impl Begin,
    ) -> Result<(Staged, Handle), Refusal> {
        let state = std::mem::take(&mut *lock(&self.0));
        match state {
            DraftState::NotBegun => begin(),
            DraftState::Refused(refusal) => Err(refusal),
            DraftState::Begun {
                staged,
                identity,
                mut idle,
            } => {
                let reopen = || files::reopen(directory.handle(), &staged.name, identity);
                let file = idle.pop().map_or_else(reopen, Ok)?;
                idle.into_iter().try_for_each(writeback::close)?;
                Ok((staged, file))
            }
        }
    }

    fn take_handle(&self, directory: &Entered, begin: impl Begin) -> Result<Handle, Refusal> {
        let mut state = lock(&self.0);
        match &mut *state {
            DraftState::Refused(_) => Err(Refusal::Quiet),
            DraftState::NotBegun => {
                let (staged, file) = begin()?;
                *state = DraftState::Begun {
                    staged,
                    identity: Status::of(&file)?.stamp.identity,
                    idle: Vec::new(),
                };
                Ok(file)
            }
            DraftState::Begun {
                staged,
                identity,
                idle,
            } => {
                let reopen = || files::reopen(directory.handle(), &staged.name, *identity);
                Ok(idle.pop().map_or_else(reopen, Ok)?)
            }
        }
    }
}
