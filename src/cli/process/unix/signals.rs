//! Ending a program on a signal, as whoever started it expects.

use std::ffi::c_int;
use std::io;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};
use signal_hook::iterator::{Handle, Signals};

use super::inherited::{is_ignored, sigpipe_was_ignored};
use crate::process::lock;

const FAILURE: c_int = 2;

/// `None` until signals are being caught.
static CLEAN_UP: Mutex<Option<Box<dyn Fn() + Send>>> = Mutex::new(None);
/// Wakes the thread that waits for signals, when there has been none.
static CATCHER: OnceLock<Handle> = OnceLock::new();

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
    let handle = signals.handle();
    std::thread::Builder::new().spawn(move || {
        let signal = signals.forever().next();
        // The lock is never released, so no further operation can start unguarded.
        let clean_up = lock(&CLEAN_UP);
        clean_up.iter().for_each(|clean_up| clean_up());
        match signal {
            Some(signal) => die_of(signal),
            None => signal_hook::low_level::exit(FAILURE),
        }
    })?;
    _ = CATCHER.set(handle);
    Ok(())
}

/// Ends the process with the exit code of a failure, after the clean-up that a signal would bring.
/// It takes no memory and no lock, and so can be called from anywhere.
pub fn fail_after_clean_up() -> ! {
    // The clean-up may need a lock that the caller holds, or memory.
    const PATIENCE: Duration = Duration::from_secs(5);
    if let Some(catcher) = CATCHER.get() {
        catcher.close();
        std::thread::sleep(PATIENCE);
    }
    signal_hook::low_level::exit(FAILURE)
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
