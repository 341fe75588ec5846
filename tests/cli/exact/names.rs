//! Names that are odd, long or deep.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::support::{Scratch, is_installed};
use crate::system::{SOURCES, STRACE, lacks_strace};

/// The POSIX calls cannot reach the attributes of a symbolic link at any depth, so it is a copy.
const LINK: &str = if cfg!(hufpack_posix) { "cp" } else { "ln -s" };

#[test]
fn names_may_hold_any_bytes() {
    let scratch = Scratch::new();
    let names: [&[u8]; 8] = [
        b"\xff\xfe",
        b"two\nlines",
        b"\x1b[2J",
        b" ",
        b"-rf",
        b"back\\slash*?[",
        b"...",
        &[b'n'; 255],
    ];
    for name in names.map(OsStr::from_bytes) {
        let directory = scratch.path("src").join(name);
        scratch.write(directory.join(name), name.as_bytes());
        std::os::unix::fs::symlink(name, directory.join("link")).unwrap();
    }
    scratch.run("create a.hpk src").ok();
    for source in SOURCES {
        scratch.remove("out");
        for option in ["", "--overwrite"] {
            let script = format!("hufpack extract {source} -C out {option}");
            scratch.shell(&script).ok();
            scratch.assert_same_trees("src", "out/src");
        }
    }
    scratch.run("diff a.hpk -C out").ok();
    let listed = scratch.run("list a.hpk");
    assert_eq!(listed.ok().lines().len(), 1 + 3 * names.len());
    assert!(!listed.stdout.contains(&0x1b));
}

/// Puts files under `rounds` times `step` directories called `name`, and gets them back with each
/// command run by `runner`.
fn assert_deep_round_trip(name: &str, step: usize, rounds: usize, runner: &str) {
    let scratch = Scratch::new();
    let path = vec![name; step].join("/");
    let annotate = if is_installed("setfattr") {
        "setfattr -n user.note -v text file ."
    } else {
        ""
    };
    let script = format!(
        "mkdir src; cd src; for _ in $(seq {rounds}); do mkdir -p {path}; cd -P {path}; done
        seq 5000 > file; ln file again; {LINK} file link; {annotate}"
    );
    scratch.shell(&script).ok();
    let describe = |root: &str| {
        scratch.output(&format!(
            r"cd {root}; {{ find . -printf '%d %f %y %m %n %T@ %l\n'
                find . -type f -printf '%f ' -execdir cksum {{}} \;; }} | sort"
        ))
    };
    let hufpack = format!("ulimit -n 64; {runner} hufpack");
    let script = format!("{hufpack} create --block-size 4K a.hpk src");
    scratch.shell(&script).ok();
    let original = describe("src");
    assert_eq!(
        original.lines().count(),
        step * rounds + 6 + usize::from(LINK == "cp")
    );
    for source in SOURCES {
        let script = format!("rm -rf out; {hufpack} extract {source} -C out");
        scratch.shell(&script).ok();
        assert!(describe("out/src") == original);
    }
    scratch.shell(&format!("{hufpack} diff a.hpk -C out")).ok();
    scratch.shell("rm -rf src out").ok();
}

#[test]
fn paths_longer_than_the_kernel_takes() {
    assert_deep_round_trip(&"n".repeat(255), 10, 5, "");
}

#[test]
fn two_thousand_levels() {
    assert_deep_round_trip("dd", 500, 4, "");
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux has openat2")]
fn without_the_newer_calls_paths_work_and_links_are_still_refused() {
    if lacks_strace() {
        return;
    }
    // Linux 3.10 has none of these. Some containers forbid the calls that they do not know.
    let calls = "openat2,statx,renameat2,faccessat2,preadv2,copy_file_range,getrandom";
    for error in ["ENOSYS", "EPERM"] {
        let runner = format!("{STRACE} -e trace={calls} -e inject={calls}:error={error}");
        assert_deep_round_trip(&"n".repeat(255), 10, 2, &runner);

        let scratch = Scratch::new();
        scratch.write("src/inner/file", "text");
        let script = format!(
            "{runner} hufpack keygen key > /dev/null; export HUFPACK_IDENTITY=key
            for _ in 1 2; do {runner} hufpack backup a.hpk src; done
            {runner} hufpack prune -q a.hpk --keep-last 1 > /dev/null
            mkdir -p synced/src/extra; {runner} hufpack extract -q --sync a.hpk -C synced"
        );
        scratch.shell(&script).ok();
        scratch.assert_injected("statx");
        scratch.assert_same_trees("src", "synced/src");

        scratch
            .shell("mkdir -p out other/inner; ln -s ../other out/src")
            .ok();
        scratch
            .shell(&format!(
                "{runner} hufpack extract a.hpk --identity key -C out"
            ))
            .exits(1, "goes through a symbolic link");
        scratch.assert_injected("openat2");
        assert_eq!(scratch.names("other"), "inner");
    }
}

#[test]
#[cfg(hufpack_posix)]
fn a_link_too_deep_for_its_attributes_to_be_read_is_stored_with_a_warning() {
    let scratch = Scratch::new();
    let name = "n".repeat(255);
    let script = format!(
        "(for _ in {{1..20}}; do mkdir {name}; cd -P {name}; done; ln -s to link)
        hufpack create a.hpk {name}"
    );
    scratch
        .shell(&script)
        .exits(1, "link is stored without attributes");
    assert!(
        scratch
            .run("list -l a.hpk")
            .ok()
            .text()
            .ends_with("link -> to\n")
    );
    scratch.remove(&name);
}
