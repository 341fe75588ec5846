//! The program's allocator: the system's, except in how it runs out.
//!
//! The memory budget refuses a job that is too large before it comes to this. But charges are
//! estimates, and where one falls short Rust would abort, and leave unfinished files behind.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{OUT_OF_MEMORY, complain_bare, fail_after_clean_up};

/// Ends the process with a message and exit code 2 when the system has no more memory for it.
pub struct Allocator;

#[inline]
fn checked(pointer: *mut u8) -> *mut u8 {
    if pointer.is_null() {
        run_out();
    }
    pointer
}

#[cold]
fn run_out() -> ! {
    static IS_REPORTED: AtomicBool = AtomicBool::new(false);
    if !IS_REPORTED.swap(true, Relaxed) {
        complain_bare(OUT_OF_MEMORY);
    }
    fail_after_clean_up()
}

// SAFETY: each method hands its arguments to the same method of `System`, whose contract is the
// same, and returns that result unchanged or does not return. None of them unwinds.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `GlobalAlloc::alloc`.
        checked(unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `GlobalAlloc::alloc_zeroed`.
        checked(unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `GlobalAlloc::realloc`, and `System` made `pointer`.
        checked(unsafe { System.realloc(pointer, layout, new_size) })
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the contract of `GlobalAlloc::dealloc`, and `System` made `pointer`.
        unsafe { System.dealloc(pointer, layout) }
    }
}
