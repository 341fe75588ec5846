//! Deep paths, whose cost must not grow as the square of their depth.

use crate::support::Scratch;
use crate::system::{STRACE, lacks_strace};

/// How many bytes of paths each command gives the kernel to walk, for a chain of directories with
/// one file on the way down and one on the way up at each level.
fn bytes_walked(depth: usize) -> [usize; 3] {
    let scratch = Scratch::new();
    for level in 1..=depth {
        for name in ["a", "z"] {
            scratch.write(format!("src/{}{name}", "d/".repeat(level)), name);
        }
    }
    scratch.run("create a.hpk src").ok();
    let walked = ["extract", "extract --skip-existing", "diff"].map(|command| {
        let script = format!("{STRACE} -e trace=/^open hufpack {command} -j1 a.hpk -C out");
        scratch.shell(&script).ok();
        let trace = scratch.trace();
        let paths = trace.iter().filter_map(|line| line.split('"').nth(1));
        paths.map(str::len).sum()
    });
    scratch.shell("rm -rf src out").ok();
    walked
}

#[test]
fn deep_directories_are_opened_from_nearby() {
    if lacks_strace() {
        return;
    }
    for (shallow, deep) in bytes_walked(200).into_iter().zip(bytes_walked(800)) {
        // Walking each path from its start would give 16 times as much.
        assert!(deep < 7 * shallow, "{shallow} bytes, then {deep}");
    }
}
