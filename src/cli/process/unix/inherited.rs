//! What the process was started with, as it was before Rust's runtime changed it.
//!
//! Before `main`, the runtime ignores SIGPIPE and opens `/dev/null` on standard streams that are
//! closed. Only a constructor runs early enough to see them as they were.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static SIGPIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);
static INPUT_WAS_CLOSED: AtomicBool = AtomicBool::new(false);
static OUTPUT_WAS_CLOSED: AtomicBool = AtomicBool::new(false);

// SAFETY: the loader calls the C functions in this section, and this one needs no runtime.
#[used]
#[cfg_attr(
    target_vendor = "apple",
    unsafe(link_section = "__DATA,__mod_init_func")
)]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static NOTE_INHERITANCE: extern "C" fn() = {
    extern "C" fn note() {
        SIGPIPE_WAS_IGNORED.store(is_ignored(libc::SIGPIPE), Relaxed);
        INPUT_WAS_CLOSED.store(is_closed(libc::STDIN_FILENO), Relaxed);
        OUTPUT_WAS_CLOSED.store(is_closed(libc::STDOUT_FILENO), Relaxed);
    }
    note
};

fn is_closed(descriptor: c_int) -> bool {
    // SAFETY: the call takes no pointer and changes nothing, whatever the number.
    unsafe { libc::fcntl(descriptor, libc::F_GETFD) == -1 }
}

/// Whether `signal` is ignored now.
pub fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

pub fn sigpipe_was_ignored() -> bool {
    SIGPIPE_WAS_IGNORED.load(Relaxed)
}

pub fn input_was_closed() -> bool {
    INPUT_WAS_CLOSED.load(Relaxed)
}

pub fn output_was_closed() -> bool {
    OUTPUT_WAS_CLOSED.load(Relaxed)
}
