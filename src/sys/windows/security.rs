//! Reading and setting access control lists. What they mean is in `windows_acl`.
//!
//! A new file either inherits the list of its directory or is private. A mode can later close it, and
//! never opens it: that takes the list of another file.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use windows_sys::Win32::Security::Authorization::{SE_FILE_OBJECT, SetSecurityInfo};
use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::WRITE_DAC;

use super::error::check;
use super::handle::HandleRef;
use super::open;
use crate::model::entry::EntryKind;
use crate::sys::handle::AsHandle;
use crate::sys::status::Status;
use crate::sys::windows_acl::{self, Descriptor, Reach, Sid};
use crate::sys::{SysError, Syscall};

/// The user whom this process runs for.
fn this_user() -> Syscall<Sid<'static>> {
    static USER: LazyLock<Syscall<Vec<u8>>> = LazyLock::new(|| {
        /// What `GetCurrentProcessToken` gives.
        const OWN_TOKEN: *mut c_void = std::ptr::without_provenance_mut(-4isize as usize);
        // Room for a `TOKEN_USER` and the longest identifier.
        let (mut user, mut len) = ([0u64; 16], 0);
        let (out, room) = (user.as_mut_ptr().cast(), size_of_val(&user) as u32);
        // SAFETY: the call writes at most `room` bytes: a `TOKEN_USER` that points to a valid identifier
        // in the same buffer.
        unsafe {
            check(GetTokenInformation(
                OWN_TOKEN, TokenUser, out, room, &mut len,
            ))?;
            let sid = (*out.cast::<TOKEN_USER>()).User.Sid;
            Ok(std::slice::from_raw_parts(sid.cast::<u8>(), GetLengthSid(sid) as usize).to_vec())
        }
    });
    Sid::parse(USER.as_ref().map_err(|&cause| cause)?).ok_or(SysError::Unsupported)
}

/// In the self-relative form, which holds no pointers, and has to be aligned.
pub struct SecurityDescriptor(Vec<u32>);

impl SecurityDescriptor {
    fn private(kind: EntryKind) -> Syscall<Self> {
        let bytes = windows_acl::private_descriptor(kind, this_user()?);
        let words = bytes.as_chunks().0.iter();
        Ok(Self(words.map(|&word| u32::from_ne_bytes(word)).collect()))
    }

    /// What to make something in `directory` with, so that no more may read it than `mode` says.
    /// `None` if it is to inherit its list.
    pub fn for_new(directory: HandleRef, kind: EntryKind, mode: u32) -> Syscall<Option<Self>> {
        let may_inherit = match Reach::of_mode(kind, mode as u16) {
            Reach::Owner => false,
            // Those whom the directory admits stand for the group, unless that is everyone.
            Reach::Group => {
                let user = this_user()?;
                Self::of(directory).is_ok_and(|parent| {
                    let reach = parent.parse().map(|it| it.inherited_reach(kind, user));
                    reach.is_some_and(|reach| reach <= Reach::Group)
                })
            }
            Reach::Everyone => true,
        };
        (!may_inherit).then(|| Self::private(kind)).transpose()
    }

    /// The owner and the list of `file`. It is empty where the file system has none.
    fn of(file: HandleRef) -> Syscall<Self> {
        let classes = OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION;
        let mut words = vec![0u32; 128];
        loop {
            let (room, mut needed) = (size_of_val(&words[..]) as u32, 0);
            let out = words.as_mut_ptr().cast();
            // SAFETY: the call writes at most `room` bytes.
            let outcome =
                unsafe { GetKernelObjectSecurity(file.raw(), classes, out, room, &mut needed) };
            match check(outcome) {
                Ok(()) => return Ok(Self(words)),
                Err(_) if needed > room => words.resize(needed.div_ceil(4) as usize, 0),
                Err(SysError::Unsupported | SysError::NotImplemented) => {
                    return Ok(Self(Vec::new()));
                }
                Err(cause) => return Err(cause),
            }
        }
    }

    fn parse(&self) -> Option<Descriptor<'_>> {
        Descriptor::parse(bytemuck::cast_slice(&self.0))
    }

    pub fn as_ptr(&self) -> *const c_void {
        self.0.as_ptr().cast()
    }
}

/// What the security descriptor of a file comes to.
pub struct Protection {
    pub reach: Reach,
    pub is_another_users: bool,
}

impl Protection {
    /// `None` for a file without a list, as on FAT.
    pub fn of(file: HandleRef) -> Syscall<Option<Self>> {
        let user = this_user()?;
        Ok(SecurityDescriptor::of(file)?.parse().map(|it| Self {
            reach: it.reach(user),
            is_another_users: it.owner(user) != user,
        }))
    }
}

/// Makes `file` private if more may read it than `mode` says.
pub fn narrow(file: HandleRef, kind: EntryKind, mode: u32) -> Syscall<()> {
    let allowed = Reach::of_mode(kind, mode as u16);
    if allowed == Reach::Everyone || Protection::of(file)?.is_some_and(|it| it.reach <= allowed) {
        return Ok(());
    }
    let private = SecurityDescriptor::private(kind)?;
    let file = open::again(file, WRITE_DAC)?;
    if kind == EntryKind::Directory {
        hand_down(&private, file.as_handle())?;
    }
    // For a directory only Wine needs this, where handing down adds the rules of the directory above.
    set(&private, file.as_handle())
}

/// Gives `file` the list of `descriptor` as it is, with any rules that it has inherited.
fn set(descriptor: &SecurityDescriptor, file: HandleRef) -> Syscall<()> {
    let descriptor = descriptor.as_ptr().cast_mut();
    // SAFETY: the descriptor is whole, and is only read.
    check(unsafe { SetKernelObjectSecurity(file.raw(), DACL_SECURITY_INFORMATION, descriptor) })
}

/// Gives a `private` list to `directory`, and to all within it that inherits. A closed directory does
/// not hide its files from those who know their names.
fn hand_down(private: &SecurityDescriptor, directory: HandleRef) -> Syscall<()> {
    let list = private.0[windows_acl::HEADER_LEN / 4..].as_ptr().cast();
    let classes = DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION;
    let (directory, nobody) = (directory.raw(), null_mut());
    // SAFETY: the list is whole and outlives the call, and the null pointers are optional.
    match unsafe {
        SetSecurityInfo(
            directory,
            SE_FILE_OBJECT,
            classes,
            nobody,
            nobody,
            list,
            null(),
        )
    } {
        0 => Ok(()),
        code => Err(SysError::from_code(code as i32)),
    }
}

pub fn copy_native_acl(directory: HandleRef, name: &[u8], file: HandleRef) -> Syscall<()> {
    let mut model = SecurityDescriptor::of(open::itself(directory, name, 0)?.as_handle())?;
    if model.0.is_empty() {
        return Ok(());
    }
    windows_acl::keep_inheriting(bytemuck::cast_slice_mut(&mut model.0));
    set(&model, open::again(file, WRITE_DAC)?.as_handle())
}

/// Gives `file` the list of the file `name`, which it is about to replace, if that admits fewer.
pub fn keep_as_closed(directory: HandleRef, name: &[u8], file: HandleRef) -> Syscall<()> {
    let reach = |status: Syscall<Status>| {
        let status = status.ok().filter(|it| it.is(EntryKind::File))?;
        Some(Reach::of_mode(EntryKind::File, status.mode))
    };
    match (reach(Status::at(directory, name)), reach(Status::of(file))) {
        (Some(old), Some(new)) if old < new => copy_native_acl(directory, name, file),
        _ => Ok(()),
    }
}
