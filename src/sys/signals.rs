//! Ending a program on a signal, as whoever started it expects.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::runtime::pipeline::lock;

/// `None` until signals are being caught.
static CLEAN_UP: Mutex<Option<Box<dyn Fn() + Send>>> = Mutex::new(None);

static SIGPIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);

/// Rust ignores SIGPIPE before `main`, so only a constructor can see what was inherited.
// SAFETY: the loader calls the C functions in this section, and this one needs no runtime.
#[used]
#[cfg_attr(
    target_vendor = "apple",
    unsafe(link_section = "__DATA,__mod_init_func")
)]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        SIGPIPE_WAS_IGNORED.store(is_ignored(SIGPIPE), Relaxed);
    }
    note
};

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Whether this is the first process of a container. The kernel drops every signal that such a
/// process does not catch, even one that it raises itself.
pub fn is_init() -> bool {
    std::process::id() == 1
}

/// Makes SIGINT, SIGTERM and SIGHUP call `clean_up` and then end the process, unless they are
/// ignored. It replaces any earlier `clean_up`.
pub fn on_termination(clean_up: impl Fn() + Send + 'static) -> io::Result<()> {
    if lock(&CLEAN_UP).replace(Box::new(clean_up)).is_some() {
        return Ok(());
    }
    // With SIGXFSZ caught, a write past the limit on file sizes fails like any other.
    if !is_ignored(SIGXFSZ) {
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    }
    let fatal = [SIGINT, SIGTERM, SIGHUP].into_iter();
    let mut signals = Signals::new(fatal.filter(|&signal| !is_ignored(signal)))?;
    std::thread::Builder::new().spawn(move || {
        if let Some(signal) = signals.forever().next() {
            // The lock is never released, so no further operation can start unguarded.
            let clean_up = lock(&CLEAN_UP);
            clean_up.iter().for_each(|clean_up| clean_up());
            die_of(signal);
        }
    })?;
    Ok(())
}

/// Ends the process by SIGPIPE. Returns only if that was ignored when the process started.
pub fn die_of_closed_pipe() {
    if !SIGPIPE_WAS_IGNORED.load(Relaxed) {
        die_of(SIGPIPE);
    }
}

fn die_of(signal: c_int) -> ! {
    if !is_init() {
        _ = signal_hook::low_level::emulate_default_handler(signal);
    }
    signal_hook::low_level::exit(128 + signal)
}
