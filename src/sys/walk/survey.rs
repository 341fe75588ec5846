//! What a path that the user gave leads to.

use std::sync::Arc;

use super::start::Start;
use crate::model::entry::EntryKind;
use crate::sys::directory::{self, Access, Symlinks};
use crate::sys::handle::AsHandle;
use crate::sys::location::Cursor;
use crate::sys::mounts::Mount;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall};

#[derive(Default)]
pub struct StartSurvey {
    pub is_mount_point: bool,
    /// Whether it is an empty directory, or a link to nothing.
    pub is_hollow: bool,
}

impl Start {
    /// If it is a symbolic link and `follows_link`, it comes to stand for what that leads to.
    pub fn survey(&mut self, follows_link: bool, cursor: &mut Cursor) -> Syscall<StartSurvey> {
        let parent = cursor.open(&self.parent)?;
        let mut status = Status::at(parent, &self.name)?;
        let is_link = status.is(EntryKind::Symlink);
        if is_link && follows_link {
            status = match Status::following(parent, &self.name) {
                Err(SysError::NotFound | SysError::NotADirectory | SysError::SymlinkLoop) => {
                    return Ok(StartSurvey {
                        is_hollow: true,
                        ..StartSurvey::default()
                    });
                }
                followed => followed?,
            };
            if status.is(EntryKind::Directory) {
                self.parent = Arc::new(self.parent.typed_child(&self.name));
                self.name = b".".into();
            } else {
                self.parent = Arc::new(self.parent.following_name());
            }
        }
        if !status.is(EntryKind::Directory) {
            return Ok(StartSurvey::default());
        }
        let parent = cursor.open(&self.parent)?;
        let own = directory::open(parent, &self.name, Symlinks::Refuse, Access::Reading)?;
        let above = directory::open(own.as_handle(), b"..", Symlinks::Follow, Access::Naming);
        let above = above.and_then(|above| Mount::of(above.as_handle()));
        let mount = Mount::of(own.as_handle())?;
        Ok(StartSurvey {
            is_mount_point: above.is_ok_and(|above| above != mount),
            is_hollow: directory::is_empty(own.as_handle())?,
        })
    }
}
