//! Ending a program on a signal, as whoever started it expects.

use std::ffi::c_int;
use std::io;
use std::sync::{Arc, Mutex};

use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use super::inherited::{is_ignored, sigpipe_was_ignored};
use crate::runtime::locks::lock;

/// `None` until signals are being caught.
static CLEAN_UP: Mutex<Option<Box<dyn Fn() + Send>>> = Mutex::new(None);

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
    if !sigpipe_was_ignored() {
        die_of(SIGPIPE);
    }
}

fn die_of(signal: c_int) -> ! {
    if !is_init() {
        _ = signal_hook::low_level::emulate_default_handler(signal);
    }
    signal_hook::low_level::exit(128 + signal)
}
