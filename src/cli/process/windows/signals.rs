//! Ending a program on Ctrl-C, on Ctrl-Break, or when its console is closed.

use std::io;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
use windows_sys::Win32::System::Console::SetConsoleCtrlHandler;

use crate::process::lock;

const FAILURE: i32 = 2;

/// `None` until events are being caught.
static CLEAN_UP: Mutex<Option<Box<dyn Fn() + Send>>> = Mutex::new(None);
/// The thread that waits for [`EXIT_CODE`] to be set, and then cleans up.
static CLEANER: OnceLock<Thread> = OnceLock::new();
static EXIT_CODE: AtomicI32 = AtomicI32::new(0);

/// Whether the process must catch a signal to be ended by it, as none here must.
pub fn is_init() -> bool {
    false
}

/// Makes those events call `clean_up` and then end the process. It replaces any earlier `clean_up`.
#[allow(unsafe_code)]
pub fn on_termination(clean_up: impl Fn() + Send + 'static) -> io::Result<()> {
    if lock(&CLEAN_UP).replace(Box::new(clean_up)).is_some() {
        return Ok(());
    }
    let cleaner = thread::Builder::new().spawn(|| {
        while EXIT_CODE.load(SeqCst) == 0 {
            thread::park();
        }
        // The lock is never released, so no further operation can start unguarded.
        let clean_up = lock(&CLEAN_UP);
        clean_up.iter().for_each(|clean_up| clean_up());
        std::process::exit(EXIT_CODE.load(SeqCst))
    })?;
    _ = CLEANER.set(cleaner.thread().clone());
    // SAFETY: the handler has the signature that is asked for, and lives as long as the process.
    match unsafe { SetConsoleCtrlHandler(Some(on_event), 1) } {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

/// Windows calls it on a thread of its own, and may end the process as soon as it returns.
extern "system" fn on_event(_: u32) -> i32 {
    wake_cleaner(STATUS_CONTROL_C_EXIT);
    loop {
        thread::sleep(Duration::from_secs(60));
    }
}

/// Says whether there is one.
fn wake_cleaner(exit_code: i32) -> bool {
    EXIT_CODE.store(exit_code, SeqCst);
    CLEANER.get().map(Thread::unpark).is_some()
}

pub fn fail_after_clean_up() -> ! {
    if wake_cleaner(FAILURE) {
        // The clean-up may need a lock that the caller holds, or memory.
        thread::sleep(Duration::from_secs(5));
    }
    std::process::exit(FAILURE)
}

/// Returns, since a closed pipe raises no signal here.
pub fn die_of_closed_pipe() {}
