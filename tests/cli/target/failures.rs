//! Targets that are full, read-only, or tell of a lost write only when a file is closed.

use hufpack::{Archive, ExtractOptions, Settings};

use crate::support::{Scratch, noise};
use crate::system::{SOURCES, STRACE, lacks_mounts, lacks_strace};

#[test]
fn a_failing_target_is_not_damage() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    for number in 0..6 {
        scratch.write(format!("src/{number}"), noise(number, 600_000));
    }
    scratch
        .run("create --block-size 64K a.hpk src/0 src/1 src/2 src/3 src/4 src/5")
        .ok();
    for (options, before, code, cause) in [
        ("size=256k", "", 2, "No space left on device"),
        ("ro", "", 2, "Read-only file system"),
        ("rw", "trap '' XFSZ; ulimit -f 100", 1, "File too large"),
    ] {
        for source in SOURCES {
            let run = scratch.with_mounts(&format!(
                "mkdir -p out; mount -t tmpfs -o {options} none out; trap 'find out -type f' EXIT
                {before}
                hufpack extract -j3 {source} -C out --keep-broken"
            ));
            assert_eq!(run.exits(code, cause).text(), "");
            assert!(
                run.stderr.lines().all(|line| line.contains(cause)),
                "{}",
                run.stderr
            );
        }
    }
}

#[test]
fn every_close_of_a_written_file_counts() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/long", noise(1, 12_000));
    scratch.write("src/small", "new");
    scratch
        .run("create --block-size 4K a.hpk -C src long small")
        .ok();
    let extract = |faults: &str| {
        scratch.write("out/long", "mine");
        scratch.write("out/small", "mine");
        scratch.shell(&format!(
            "{STRACE} -y -e trace=close {faults} hufpack extract -j1 a.hpk -C out --overwrite"
        ))
    };
    let mut failed = 0;
    // The count is by thread, and the first closes of the main thread are the loader's.
    for nth in 1..30 {
        let run = extract(&format!("-e inject=close:error=EIO:when={nth}"));
        let is_hit = |line: &String| line.contains(".tmp>") && line.contains("(INJECTED)");
        if scratch.trace().iter().any(is_hit) {
            failed += 1;
            // The main thread's close of the same number may be that of standard output.
            let is_output_hit = run.stderr.contains("cannot write the output");
            run.exits(if is_output_hit { 2 } else { 1 }, "Input/output error");
            let kept = ["long", "small"].into_iter().filter(|name| {
                run.stderr.contains(&format!("cannot write out/{name}"))
                    && scratch.read(format!("out/{name}")) == b"mine"
            });
            assert_eq!(kept.count(), 1, "{}", run.stderr);
            assert_eq!(scratch.names("out"), "long small");
        }
    }
    assert!(failed >= 2, "only {failed} closes were made to fail");
}

#[test]
fn errors_carry_the_path_on_the_disk() {
    let scratch = Scratch::new();
    scratch.write("file", "");
    scratch.run("create a.hpk file").ok();
    let open = || Archive::open(scratch.path("a.hpk"), &Settings::new()).unwrap();
    let (path, options) = (scratch.path("file/out"), ExtractOptions::new());
    for outcome in [
        open().extract(&path, &options),
        open().diff(&path, &options),
    ] {
        assert_eq!(outcome.unwrap_err().path(), Some(&*path));
    }
}
