//! The metadata that only macOS has, which is not stored and so must be reported.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::os::fd::AsRawFd;

use rustix::fs::{AtFlags, fstat, statat};

use super::attributes::path_in;
use crate::sys::attributes::Subject;

const ACL_TYPE_EXTENDED: c_int = 0x100;

/// The flags of `chflags` that a user sets, unlike those for compression or for tracking documents.
const CHOSEN_FLAGS: u32 = libc::UF_NODUMP
    | libc::UF_IMMUTABLE
    | libc::UF_APPEND
    | libc::UF_HIDDEN
    | libc::SF_IMMUTABLE
    | libc::SF_APPEND;

// As in `<sys/acl.h>`, which the `libc` crate lacks. The first two give null for a file without an ACL.
unsafe extern "C" {
    fn acl_get_fd_np(file: c_int, kind: c_int) -> *mut c_void;
    fn acl_get_link_np(path: *const c_char, kind: c_int) -> *mut c_void;
    fn acl_free(acl: *mut c_void) -> c_int;
}

pub fn unkept_metadata(subject: Subject) -> Option<&'static str> {
    let status = match subject {
        Subject::Open(file) => fstat(file),
        Subject::Named(directory, name) => statat(directory, name, AtFlags::SYMLINK_NOFOLLOW),
    };
    let has_flags = status.is_ok_and(|status| status.st_flags & CHOSEN_FLAGS != 0);
    match (has_acl(subject), has_flags) {
        (true, true) => Some("the ACL and file flags"),
        (true, false) => Some("the ACL"),
        (false, true) => Some("file flags"),
        (false, false) => None,
    }
}

fn has_acl(subject: Subject) -> bool {
    let acl = match subject {
        // SAFETY: the call takes no pointer.
        Subject::Open(file) => unsafe { acl_get_fd_np(file.0.as_raw_fd(), ACL_TYPE_EXTENDED) },
        Subject::Named(directory, name) => {
            let Some(path) = path_in(directory, name)
                .ok()
                .and_then(|path| CString::new(path).ok())
            else {
                return false;
            };
            // SAFETY: the path is a C string that outlives the call.
            unsafe { acl_get_link_np(path.as_ptr(), ACL_TYPE_EXTENDED) }
        }
    };
    if acl.is_null() {
        return false;
    }
    // SAFETY: the system has just allocated it, and nothing uses it afterwards.
    unsafe { acl_free(acl) };
    true
}
