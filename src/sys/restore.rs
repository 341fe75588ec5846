//! Giving an extracted file its owner, attributes, mode and time.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

use super::attributes::{self, ACCESS_ACL, CAPABILITIES, DEFAULT_ACL, Subject};
pub use super::files::make_node;
use super::handle::HandleRef;
use super::os::metadata::{self, set_time, set_time_and_touch};
pub use super::os::metadata::{has_mode, initial_mode, kept_time, set_mode};
pub use super::os::users::is_root;
use super::os::users::{own_group, own_user, umask};
use super::owners::{HAS_OWNERS, OwnerNumbers};
use super::root::Entered;
use super::status::Status;
use super::{SysError, Syscall};
use crate::model::entry::{Entry, EntryKind, Timestamp};
use crate::runtime::locks::lock;

const SET_IDS: u32 = 0o6000;
const SETGID: u32 = 0o2000;
const STICKY: u32 = 0o1000;

/// The seconds that any file system with times can hold: FAT's start in 1980, in any time zone, and
/// those of 32 bits end in 2038.
const COMMON_TIMES: Range<i64> = 315_619_200..i32::MAX as i64;

/// Something that could not be restored for one or more entries.
pub struct Shortfall {
    pub entries: u64,
    pub example: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    /// It was not to be expected here, for this reason.
    Excused(&'static str),
    Refused(SysError),
}

/// Applies metadata as far as this user may, and tallies what the file system refuses.
pub struct Restorer {
    user: (u32, u32),
    pub umask: u32,
    /// `None` if owners are not restored.
    owners: Option<OwnerNumbers>,
    /// The time that every entry gets in place of its own, if any.
    touch_time: Option<Timestamp>,
    /// Whether the file system has been seen to keep a time that it was given.
    keeps_times: AtomicBool,
    /// By what was not restored, and why.
    shortfalls: Mutex<BTreeMap<(&'static str, Cause), Shortfall>>,
}

impl Restorer {
    pub fn new(same_owner: bool, numeric_owner: bool) -> Self {
        Self {
            user: (own_user(), own_group()),
            // Assuming the worst only costs a `chmod` for each file.
            umask: umask().unwrap_or(0o777),
            owners: (same_owner && is_root()).then(|| OwnerNumbers::new(numeric_owner)),
            touch_time: None,
            keeps_times: AtomicBool::new(false),
            shortfalls: Mutex::default(),
        }
    }

    /// If `touch` is set, gives every entry the present time. That is one time for all, so that
    /// `make` finds no file newer than another.
    pub fn touching(mut self, touch: bool) -> Self {
        self.touch_time = touch.then(|| SystemTime::now().into());
        self
    }

    fn is_root(&self) -> bool {
        self.user.0 == 0
    }

    fn owner(&self, entry: &Entry) -> Option<(u32, u32)> {
        Some(self.owners.as_ref()?.get(entry.owner()?))
    }

    /// The mode with which a new file in `directory` has all of its metadata but its time, if any.
    pub fn mode_that_suffices(&self, entry: &Entry, directory: &Entered) -> Option<u32> {
        let suffices = entry.mode() & (self.umask | SET_IDS | STICKY) == 0
            && entry.extras.is_none()
            && self.owner(entry).is_none_or(|owner| owner == self.user)
            && directory.is_plain(self.user.1);
        suffices.then(|| entry.mode())
    }

    /// Whether a file with `status` has the owner, mode and time that `entry` would get in `directory`.
    pub fn would_leave_as_it_is(
        &self,
        entry: &Entry,
        status: &Status,
        directory: &Entered,
    ) -> bool {
        let owner = self.owner(entry);
        let mode = self.safe_mode(entry, owner.is_some()) as u16;
        status.stamp.modified == self.touch_time.unwrap_or(entry.modified)
            && has_mode(directory.handle(), entry.kind, mode, status.mode)
            && (status.uid, status.gid) == owner.unwrap_or(self.user)
            && (owner.is_some() || directory.is_plain(self.user.1))
            // Capabilities go with the owners, so a file that has the stored ones could have too many.
            && (owner.is_some() || entry.attributes().all(|(name, _)| name != CAPABILITIES))
    }

    /// Its mode, less the bits that this user should not give it. `owned` says whether it has its
    /// stored owner.
    fn safe_mode(&self, entry: &Entry, owned: bool) -> u32 {
        let mut mode = entry.mode();
        if !(owned || entry.kind == EntryKind::Directory && self.is_root()) {
            mode &= !SET_IDS;
        }
        if mode & STICKY != 0 && !self.is_root() {
            // A directory for everyone is not safe without the bit, so it is narrowed too.
            mode &= !(STICKY | self.umask & 0o022);
        }
        mode
    }

    /// What [`apply`](Self::apply) gives `entry` where the file system refuses nothing.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn owner_and_mode(&self, entry: &Entry) -> ((u32, u32), u32) {
        let owner = self.owner(entry);
        let (uid, gid) = owner.unwrap_or(self.user);
        let (uid, gid) = (
            given(uid).unwrap_or(self.user.0),
            given(gid).unwrap_or(self.user.1),
        );
        (
            (uid, gid),
            self.safe_mode(entry, owner.is_some_and(is_complete)),
        )
    }

    /// Likewise, the attributes that it gives `entry`.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn attributes<'a>(&self, entry: &'a Entry) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        entry.attributes().filter(|&(name, _)| {
            (self.is_root() || attributes::is_for_owners(name))
                && (name != CAPABILITIES || self.owners.is_some())
                && !attributes::mirrors_acl(name)
                && !attributes::is_of_other_system(name)
        })
    }

    /// The order matters: a new owner clears setuid bits and capabilities, and an attribute needs
    /// write permission.
    pub fn apply(&self, entry: &Entry, subject: Subject) {
        let owned = self.owner(entry).is_some_and(|owner| {
            self.tally("owners", entry, set_owner(subject, owner)) && is_complete(owner)
        });
        let is_directory = entry.kind == EntryKind::Directory;
        if entry.kind != EntryKind::Symlink {
            // These may have been inherited from the directory above.
            _ = subject.remove(ACCESS_ACL);
            _ = is_directory.then(|| subject.remove(DEFAULT_ACL));
        }
        let mut mode = self.safe_mode(entry, owned);
        if is_directory && !owned && inherits_group(subject) {
            // The group is the one that the directory above hands down, and it goes on doing so.
            mode |= SETGID;
        }
        let (acls, others): (Vec<_>, Vec<_>) = entry
            .attributes()
            .filter(|&(name, _)| !attributes::mirrors_acl(name))
            .partition(|&(name, _)| name == ACCESS_ACL);
        let mut outcome = Ok(());
        for (name, value) in others {
            if !HAS_OWNERS || self.is_root() || attributes::is_for_owners(name) {
                // They grant as much as a setuid bit, and so go with the owners too.
                if name == CAPABILITIES && self.owners.is_none() {
                    continue;
                }
                match subject.set(name, value) {
                    Err(_) if attributes::is_of_other_system(name) => {
                        let cause = Cause::Excused("they belong to another operating system");
                        self.note("some attributes", entry, cause);
                    }
                    set => outcome = outcome.and(set),
                }
            } else {
                self.note(
                    "privileged attributes",
                    entry,
                    Cause::Excused("only root may"),
                );
            }
        }
        for (name, value) in acls {
            if let Err(cause) = subject.set(name, value) {
                // The group's bits are the ACL's mask, which may give more than the group had.
                (outcome, mode) = (Err(cause), mode & (!0o070 | group_permissions(value) << 3));
            }
        }
        self.tally("extended attributes or ACLs", entry, outcome);
        if entry.kind != EntryKind::Symlink {
            self.tally("modes", entry, set_mode(subject, mode));
        }
        self.apply_time(entry, subject);
    }

    /// Takes from an existing directory the attributes that `entry` lacks, except the system's own.
    pub fn remove_other_attributes(&self, entry: &Entry, directory: HandleRef) {
        let subject = Subject::Open(directory);
        let outcome = subject.read().and_then(|found| {
            (found.iter().map(|attribute| &attribute.name[..]))
                .filter(|name| name.starts_with(b"user.") || name.starts_with(b"trusted."))
                .filter(|&name| !attributes::mirrors_acl(name))
                .filter(|&name| entry.attributes().all(|(stored, _)| stored != name))
                .try_for_each(|name| subject.remove(name))
        });
        self.tally("extended attributes or ACLs", entry, outcome);
    }

    pub fn apply_time(&self, entry: &Entry, subject: Subject) {
        let wanted = self.touch_time.unwrap_or(entry.modified);
        if !self.tally("times", entry, set_time(subject, wanted)) {
            return;
        }
        // The kernel clamps a time in silence. Looking at every file would slow small ones down.
        if COMMON_TIMES.contains(&wanted.seconds()) && self.keeps_times.load(Relaxed) {
            return;
        }
        if check_time(subject, wanted).is_err() {
            // Under FUSE 2, as for exFAT, a modification time is set only together with an access time.
            let again = set_time_and_touch(subject, wanted);
            let kept = again.and_then(|()| check_time(subject, wanted));
            self.tally("times to within two seconds", entry, kept);
        } else if Timestamp::from(SystemTime::now())
            .seconds
            .abs_diff(wanted.seconds)
            > 60
        {
            // A recent time proves nothing, since a new file has one anyway.
            self.keeps_times.store(true, Relaxed);
        }
    }

    /// Notes a failure to restore `what`, and says whether there was none.
    pub fn tally(&self, what: &'static str, entry: &Entry, outcome: Syscall<()>) -> bool {
        outcome
            .inspect_err(|&cause| self.note(what, entry, Cause::Refused(cause)))
            .is_ok()
    }

    fn note(&self, what: &'static str, entry: &Entry, cause: Cause) {
        let mut shortfalls = lock(&self.shortfalls);
        let shortfall = shortfalls
            .entry((what, cause))
            .or_insert_with(|| Shortfall {
                entries: 0,
                example: entry.path.clone(),
            });
        shortfall.entries += 1;
        // The same one, in whatever order the workers come.
        if entry.path < shortfall.example {
            shortfall.example.clone_from(&entry.path);
        }
    }

    /// Each with what it concerns, and with an excuse or the error that it is due to.
    pub fn take_shortfalls(
        &self,
    ) -> impl Iterator<Item = (&'static str, Syscall<&'static str>, Shortfall)> {
        let shortfalls = std::mem::take(&mut *lock(&self.shortfalls)).into_iter();
        shortfalls.map(|((what, cause), shortfall)| match cause {
            Cause::Excused(excuse) => (what, Ok(excuse), shortfall),
            Cause::Refused(cause) => (what, Err(cause), shortfall),
        })
    }
}

/// Fails with `OutOfRange` if the modification time is further from `wanted` than FAT's rounding explains.
pub fn check_time(subject: Subject, wanted: Timestamp) -> Syscall<()> {
    let status = match subject {
        Subject::Open(file) => Status::of(file),
        Subject::Named(directory, name) => Status::at(directory, name),
    };
    if status?.stamp.modified.seconds.abs_diff(wanted.seconds) > 2 {
        return Err(SysError::OutOfRange);
    }
    Ok(())
}

/// Whether a directory has the setgid bit, and so has the one above it.
fn inherits_group(directory: Subject) -> bool {
    let has_bit = |status: Syscall<Status>| status.is_ok_and(|it| u32::from(it.mode) & SETGID != 0);
    match directory {
        Subject::Open(handle) => has_bit(Status::of(handle)) && has_bit(Status::at(handle, b"..")),
        Subject::Named(above, name) => {
            has_bit(Status::at(above, name)) && has_bit(Status::of(above))
        }
    }
}

/// What an ACL in the kernel's form gives the owning group.
fn group_permissions(acl: &[u8]) -> u32 {
    const GROUP_OBJECT: [u8; 2] = [4, 0];
    let mut entries = acl.get(4..).unwrap_or_default().as_chunks::<8>().0.iter();
    entries
        .find(|entry| entry[..2] == GROUP_OBJECT)
        .map_or(0, |entry| u32::from(entry[2] & 7))
}

/// A user's or a group's number, unless it is -1, which stands for none.
fn given(id: u32) -> Option<u32> {
    (id != u32::MAX).then_some(id)
}

/// Whether both the user and the group are given. Otherwise a setuid file would be left to root.
fn is_complete((uid, gid): (u32, u32)) -> bool {
    given(uid).is_some() && given(gid).is_some()
}

fn set_owner(subject: Subject, (uid, gid): (u32, u32)) -> Syscall<()> {
    metadata::set_owner(subject, given(uid), given(gid))
}

/// Lets a private `file` be used by those who may use `model`, whose status is `old`, less the bits
/// that `withheld` gives once the file has its group. What the file system refuses leaves it more private.
pub fn copy_access(model: Subject, old: Status, file: HandleRef, withheld: impl FnOnce() -> u32) {
    let new = Subject::Open(file);
    let has_group = set_owner(new, (old.uid, old.gid))
        .or_else(|_| set_owner(new, (own_user(), old.gid)))
        .is_ok();
    _ = new.remove(ACCESS_ACL);
    let is_alike = has_group
        && (model.get(ACCESS_ACL))
            .and_then(|acl| acl.map_or(Ok(()), |acl| new.set(ACCESS_ACL, &acl)))
            .is_ok();
    let withheld = withheld() | if is_alike { 0 } else { 0o070 };
    _ = set_mode(new, u32::from(old.mode) & 0o777 & !withheld);
}
