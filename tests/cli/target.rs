//! What the directory that is extracted into, or compared with, can hold in store.

mod clashes;
mod comparing;
mod deep;
mod directories;
mod failures;

use std::io::Write;

use crate::support::Scratch;
use crate::system::lacks_mounts;

/// Whether `programs` or loop devices are missing. If so the log says it, and CI fails.
fn lacks_images(programs: &str) -> bool {
    let probe = format!("for it in {programs}; do command -v $it; done; losetup -f");
    let is_missing = Scratch::new().shell(&probe).code != Some(0);
    if is_missing {
        let thread = std::thread::current();
        let name = thread.name().unwrap();
        let line = format!("{name} did not run: it needs loop devices and {programs}\n");
        assert!(std::env::var_os("CI").is_none() || lacks_mounts(), "{line}");
        std::io::stderr().write_all(line.as_bytes()).unwrap();
    }
    is_missing || lacks_mounts()
}
