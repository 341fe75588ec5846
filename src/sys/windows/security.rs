//! Access control lists, for the two kinds of file that must not take those of their directory:
//! a new key, and a file that replaces another.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr::null_mut;

use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::{READ_CONTROL, WRITE_DAC};

use super::error::check;
use super::handle::HandleRef;
use super::open;
use crate::sys::handle::AsHandle;
use crate::sys::{SysError, Syscall};

/// In the self-relative form, which holds no pointers.
pub struct SecurityDescriptor(Vec<u64>);

impl SecurityDescriptor {
    /// One that lets in this user alone, and inherits nothing.
    #[cfg(feature = "encryption")]
    pub fn private() -> Syscall<Self> {
        use windows_sys::Win32::Foundation::LocalFree;
        use windows_sys::Win32::Security::Authorization::*;
        /// What `GetCurrentProcessToken` gives.
        const OWN_TOKEN: *mut c_void = std::ptr::without_provenance_mut(-4isize as usize);
        // Room for a `TOKEN_USER` and the longest identifier.
        let (mut user, mut len) = ([0u64; 16], 0);
        let (mut text, mut made) = (null_mut(), null_mut());
        // SAFETY: the first call fills `user` with a `TOKEN_USER` that points into the same buffer. The
        // second gives a string that ends in a zero, which is copied before it is freed.
        let identifier = unsafe {
            let room = size_of_val(&user) as u32;
            check(GetTokenInformation(
                OWN_TOKEN,
                TokenUser,
                user.as_mut_ptr().cast(),
                room,
                &mut len,
            ))?;
            check(ConvertSidToStringSidW(
                (*user.as_ptr().cast::<TOKEN_USER>()).User.Sid,
                &mut text,
            ))?;
            let units = (0..).map(|at| *text.add(at)).take_while(|&unit| unit != 0);
            let identifier = String::from_utf16_lossy(&Vec::from_iter(units));
            LocalFree(text.cast());
            identifier
        };
        let rule = Vec::from_iter(format!("D:P(A;;FA;;;{identifier})\0").encode_utf16());
        // SAFETY: the rule ends in a zero. The call gives `len` bytes, which are copied before they are freed.
        unsafe {
            check(ConvertStringSecurityDescriptorToSecurityDescriptorW(
                rule.as_ptr(),
                SDDL_REVISION_1,
                &mut made,
                &mut len,
            ))?;
            let mut words = vec![0u64; len.div_ceil(8) as usize];
            std::ptr::copy_nonoverlapping(
                made.cast::<u8>(),
                words.as_mut_ptr().cast(),
                len as usize,
            );
            LocalFree(made);
            Ok(Self(words))
        }
    }

    /// The access control list of `file`.
    fn of(file: HandleRef) -> Syscall<Self> {
        let (class, mut len) = (DACL_SECURITY_INFORMATION, 0);
        // SAFETY: with no room, the call only says how much it needs.
        let asked =
            check(unsafe { GetKernelObjectSecurity(file.raw(), class, null_mut(), 0, &mut len) });
        if len == 0 {
            return Err(asked.err().unwrap_or(SysError::Unsupported));
        }
        let mut words = vec![0u64; len.div_ceil(8) as usize];
        // SAFETY: the buffer has at least `len` bytes.
        check(unsafe {
            GetKernelObjectSecurity(file.raw(), class, words.as_mut_ptr().cast(), len, &mut len)
        })?;
        Ok(Self(words))
    }

    pub fn as_ptr(&self) -> *const c_void {
        self.0.as_ptr().cast()
    }
}

pub fn copy_native_acl(directory: HandleRef, name: &[u8], file: HandleRef) -> Syscall<()> {
    let list =
        match SecurityDescriptor::of(open::itself(directory, name, READ_CONTROL)?.as_handle()) {
            // FAT has none.
            Err(SysError::Unsupported) => return Ok(()),
            list => list?,
        };
    let file = open::again(file, WRITE_DAC)?;
    let (file, list) = (file.as_handle().raw(), list.as_ptr().cast_mut());
    // SAFETY: the descriptor came from the system, and is only read.
    match check(unsafe { SetKernelObjectSecurity(file, DACL_SECURITY_INFORMATION, list) }) {
        Err(SysError::Unsupported) => Ok(()),
        copied => copied,
    }
}
