//! Copying from a mapped file that may shrink or fail meanwhile.
//!
//! Touching a page that the file no longer has raises SIGBUS. The handler maps zeros over the rest
//! of the range, notes the fault and returns, so the copy runs to its end and is then disowned.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::OnceLock;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous};

thread_local! {
    // Constant and without destructors, so that a signal handler may use them.
    /// The addresses that this thread is copying from.
    static COPYING: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
    static FAULTED: Cell<bool> = const { Cell::new(false) };
}

/// The handler that was there before ours, and the size of a page.
static INSTALLED: OnceLock<Option<(libc::sigaction, usize)>> = OnceLock::new();

/// Fills `out` from `file` at `position`. Returns false, with `out` meaningless, if the file
/// cannot be mapped or a page could not be had.
pub fn copy(file: BorrowedFd, position: u64, out: &mut [u8]) -> bool {
    if INSTALLED.get_or_init(install).is_none() {
        return false;
    }
    let mut options = memmap2::MmapOptions::new();
    options.offset(position).len(out.len()).populate();
    let Ok(map) = options.map_raw_read_only(file.as_raw_fd()) else {
        return false;
    };
    let source = map.as_ptr();
    COPYING.set((source.addr(), source.addr() + out.len()));
    compiler_fence(SeqCst);
    // SAFETY: the map is `out.len()` bytes long and apart from `out`, and the handler keeps all of
    // it readable. No reference to it is made, and each byte is read for this one copy only.
    unsafe { std::ptr::copy_nonoverlapping(source, out.as_mut_ptr(), out.len()) };
    compiler_fence(SeqCst);
    COPYING.set((0, 0));
    !FAULTED.replace(false)
}

fn install() -> Option<(libc::sigaction, usize)> {
    let page_size = rustix::param::page_size();
    // SAFETY: all zeros is a valid `sigaction`, and the handler has the signature that
    // `SA_SIGINFO` calls for.
    unsafe {
        let [mut ours, mut before]: [libc::sigaction; 2] = std::mem::zeroed();
        ours.sa_sigaction = on_bus_error as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        (libc::sigaction(libc::SIGBUS, &ours, &mut before) == 0).then_some((before, page_size))
    }
}

extern "C" fn on_bus_error(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // Only while `install` is returning. A fault will come again.
    let Some(Some((before, page_size))) = INSTALLED.get() else {
        return;
    };
    // SAFETY: the kernel passes a valid `siginfo_t`, which for SIGBUS has an address.
    let address = unsafe { (*info).si_addr() };
    let (start, end) = COPYING.get();
    if (start..end).contains(&address.addr()) {
        let page = address.map_addr(|address| address - address % page_size);
        let flags = MapFlags::PRIVATE | MapFlags::FIXED;
        // SAFETY: these pages are within the map that this thread is copying from, and will be
        // unmapped with it.
        if unsafe { mmap_anonymous(page, end - page.addr(), ProtFlags::READ, flags) }.is_ok() {
            return FAULTED.set(true);
        }
    }
    type Informed = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
    // SAFETY: `before` came from the kernel, and its flags say which signature its handler has.
    unsafe {
        match before.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, before, std::ptr::null_mut());
                libc::raise(signal);
            }
            handler if before.sa_flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, Informed>(handler)(signal, info, context);
            }
            handler => std::mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::fd::AsFd;

    use super::*;

    #[test]
    fn a_copy_past_the_end_of_a_file_is_survived_and_disowned() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&[7; 100_000]).unwrap();
        let mut out = vec![0; 1 << 20];
        assert!(!copy(file.as_fd(), 0, &mut out));
        assert!(copy(file.as_fd(), 4097, &mut out[..90_000]));
        assert!(out[..90_000].iter().all(|&byte| byte == 7));
    }
}
