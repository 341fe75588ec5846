//! An extraction that cannot finish leaves only whole files.

use crate::support::{Scratch, noise};
use crate::system::{SOURCES, STRACE, lacks_mounts, lacks_strace, signal_at};

/// `a.hpk` has a short file, then a long one in blocks of `block_size`.
fn archived(block_size: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/a", "short");
    scratch.write("src/long", noise(1, 400_000));
    let arguments = format!("create --block-size {block_size} a.hpk -C src a long");
    scratch.run(&arguments).ok();
    scratch
}

/// Fails unless `runner` stops the long file, both where it is new and where it replaces one.
#[track_caller]
fn assert_stays_whole(scratch: &Scratch, runner: &str, code: i32, message: &str) {
    // `SOURCES` would make `cat` a child of strace, which would wait for it for ever if the pipe filled.
    for (feed, source) in [("", "a.hpk"), ("cat a.hpk |", "-")] {
        let extract = format!("hufpack extract -j1 {source} -C out --overwrite");
        let script = format!("{feed} ({runner} {extract} || exit $?)");
        scratch.remove("out");
        scratch.shell(&script).exits(code, message);
        // A pipe's files get their names only at its end.
        let is_cut_short = source == "-" && code != 1;
        assert_eq!(scratch.names("out"), if is_cut_short { "" } else { "a" });
        scratch.write("out/a", "short");
        scratch.write("out/long", "mine");
        scratch.shell(&script).exits(code, message);
        assert_eq!(scratch.names("out"), "a long");
        assert_eq!(scratch.output("cat out/a out/long"), "shortmine");
    }
}

#[test]
fn a_limit_on_file_sizes_leaves_no_partial_file() {
    assert_stays_whole(
        &archived("4K"),
        "ulimit -f 100;",
        1,
        "out/long: File too large",
    );
    // A file of one piece is written directly. A pipe keeps its block, which meets the limit too.
    let scratch = archived("1M");
    for (source, (code, left)) in SOURCES.into_iter().zip([(1, "a"), (2, "")]) {
        scratch.remove("out");
        let script = format!("ulimit -f 100; hufpack extract -j1 {source} -C out || exit $?");
        scratch.shell(&script).exits(code, "File too large");
        assert_eq!(scratch.names("out"), left);
    }
}

#[test]
fn a_write_error_leaves_no_partial_file() {
    if lacks_strace() {
        return;
    }
    let scratch = archived("4K");
    for (error, code) in [("EIO", 1), ("ENOSPC", 2), ("EDQUOT", 2)] {
        let runner = format!("{STRACE} -e trace=pwrite64 -e inject=pwrite64:error={error}:when=30");
        assert_stays_whole(&scratch, &runner, code, "cannot write out/long");
    }
}

#[test]
fn a_signal_leaves_no_partial_file() {
    if lacks_strace() {
        return;
    }
    let scratch = archived("4K");
    for (signal, code) in [("INT", 130), ("TERM", 143), ("HUP", 129)] {
        let runner = format!(
            "env --default-signal {STRACE} {}",
            signal_at("pwrite64", 30, signal)
        );
        assert_stays_whole(&scratch, &runner, code, "");
    }
}

#[test]
fn a_full_disk_leaves_no_partial_file() {
    if lacks_mounts() {
        return;
    }
    for block_size in ["4K", "1M"] {
        let scratch = archived(block_size);
        for (source, left) in SOURCES
            .into_iter()
            .zip(["2 a 2 a long mine", "2 2 long mine"])
        {
            let run = scratch.with_mounts(&format!(
                "mkdir -p out; mount -t tmpfs -o size=200k none out
                hufpack extract -j1 {source} -C out || echo $?; ls -A out; echo mine > out/long
                hufpack extract -j1 {source} -C out --overwrite || echo $?; ls -A out; cat out/long"
            ));
            run.exits(0, "out/long: No space left on device");
            assert_eq!(run.lines().join(" "), left);
        }
    }
}
