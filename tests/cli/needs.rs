//! What happens to a test that needs something that the machine lacks: it is put on record for
//! `tests/not_run.rs`, or in CI it fails.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;

/// A line for each test and unmet need: the need, a tab, and the test. Each run starts it afresh.
static RECORD: LazyLock<File> =
    LazyLock::new(|| File::create(concat!(env!("CARGO_TARGET_TMPDIR"), "/not-run.tsv")).unwrap());

fn is_ci() -> bool {
    std::env::var_os("CI").is_some()
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Whether the running test must go without `need`. Root in CI must lack nothing.
pub fn lacks(need: &str, is_met: bool) -> bool {
    let mut record = &*RECORD;
    if !is_met {
        let test = std::thread::current().name().unwrap().to_owned();
        let notice = format!("{test} did not run in full: it needs {need}\n");
        assert!(!(is_ci() && is_root()), "{notice}");
        // Written directly, since the harness keeps back what a passing test prints.
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
        let line = format!("{need}\t{test}\n");
        record.write_all(line.as_bytes()).unwrap();
    }
    !is_met
}

/// Whether all of `programs`, which spaces separate, are on the `PATH`. Each that is not goes on record.
pub fn is_installed(programs: &str) -> bool {
    let search = std::env::var_os("PATH").unwrap_or_default();
    let is_missing = |program: &&str| {
        let holds_it = |directory: &Path| directory.join(program).is_file();
        let is_found = std::env::split_paths(&search).any(|directory| holds_it(&directory));
        assert!(is_found || !is_ci(), "{program} is not installed");
        lacks(program, is_found)
    };
    programs.split(' ').filter(is_missing).count() == 0
}
