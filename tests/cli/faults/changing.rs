//! Files that change, or cannot be read, while they are archived.

use std::io::Read;
use std::process::Stdio;

use crate::support::{Run, Scratch, is_installed, noise};
use crate::system::{SOURCES, STRACE, lacks_mounts, lacks_strace};

/// Makes `a.hpk` of `src`, and runs `change` while the program is held by a full pipe.
///
/// The first byte comes after the first 256 entries have been examined, and the program cannot get
/// further than a pipe's megabyte and a few blocks ahead of its reader.
fn create_during(scratch: &Scratch, options: &str, change: &str) -> Run {
    let mut command = scratch.hufpack(&format!("create - -0 -j1 {options} src"));
    let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut first = [0];
    let stdout = child.stdout.as_mut().unwrap();
    stdout.read_exact(&mut first).unwrap();
    scratch.shell(change).ok();
    let run = Run::from(child.wait_with_output().unwrap());
    scratch.write("a.hpk", [&first[..], &run.stdout].concat());
    run
}

/// `src/a` is long enough to hold the program up before it reads `src/victim`.
fn tree(victim_len: usize) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/a", noise(1, 1400 << 10));
    scratch.write("src/victim", noise(2, victim_len));
    scratch.write("src/z", "after");
    scratch
}

/// Fails unless readers name the victim and leave it out, and give back the other files.
#[track_caller]
fn assert_only_the_victim_is_marked(scratch: &Scratch) {
    for source in SOURCES {
        for command in ["test", "extract -C out"] {
            let run = scratch.shell(&format!("rm -rf out; hufpack {command} {source}"));
            run.exits(1, "src/victim");
            assert!(!run.stderr.contains("damage"), "{}", run.stderr);
        }
        assert_eq!(scratch.names("out/src"), "a z");
        scratch.shell("cmp {,out/}src/a; cmp {,out/}src/z").ok();
    }
}

/// Fails unless `a.hpk` is sound, and gives `src` as it is now.
#[track_caller]
fn assert_gives_the_present_files(scratch: &Scratch) {
    for source in SOURCES {
        let script =
            format!("rm -rf out; hufpack test -q {source}; hufpack extract {source} -C out");
        scratch.shell(&script).ok();
        scratch.assert_same_trees("src", "out/src");
    }
}

/// `src/victim` is so long that the program is held up within it.
fn tree_held_in_the_victim() -> Scratch {
    let scratch = tree(3 << 20);
    scratch.write("src/a", "");
    scratch.shell("touch -d 2001-01-01 src/victim").ok();
    scratch
}

#[test]
fn a_file_that_changes_before_it_is_opened_is_stored_as_it_then_is() {
    for change in [
        "truncate -s 10 victim",
        "seq 9000 >> victim",
        "truncate -s 20M victim; echo end >> victim",
        "echo other 1<> victim",
        "chmod 600 victim",
        "echo other > new; chmod 700 new; mv new victim",
    ] {
        for len in [500, 50_000] {
            let scratch = tree(len);
            scratch.shell("touch -d 2001-01-01 src/victim").ok();
            create_during(&scratch, "--block-size 16K", &format!("cd src; {change}")).ok();
            assert_gives_the_present_files(&scratch);
            assert!(scratch.read("a.hpk").len() < 2 << 20, "a hole was stored");
            crate::reference::read(&scratch.read("a.hpk")).unwrap();
        }
    }
}

#[test]
fn a_file_that_is_gone_before_it_is_opened_is_marked() {
    for (change, complaint) in [
        ("rm victim", "vanished"),
        ("mkfifo new; mv new victim", "replaced"),
        ("mkdir new; rm victim; mv new victim", "replaced"),
        ("ln -sf z victim", "replaced"),
    ] {
        for len in [500, 50_000] {
            let scratch = tree(len);
            let run = create_during(&scratch, "--block-size 16K", &format!("cd src; {change}"));
            run.exits(1, "src/victim").exits(1, complaint);
            assert_eq!(run.stderr.lines().count(), 1, "{}", run.stderr);
            assert_only_the_victim_is_marked(&scratch);
        }
    }
}

#[test]
fn bytes_that_a_second_read_confirms_are_a_whole_file() {
    let grew = "src/victim grew while it was being read; it is stored with its first 3,145,728";
    for (change, warning) in [
        ("echo more >> victim", Some(grew)),
        ("chmod 600 victim; touch victim", None),
        ("mv victim ../rotated; echo new > victim", None),
        ("rm victim", None),
    ] {
        let scratch = tree_held_in_the_victim();
        let before = scratch.read("src/victim");
        let run = create_during(&scratch, "--block-size 16K", &format!("cd src; {change}"));
        warning.map_or_else(|| run.ok(), |warning| run.exits(1, warning));
        for source in SOURCES {
            let script = format!("rm -rf out; hufpack extract {source} -C out");
            scratch.shell(&script).ok();
            assert!(scratch.read("out/src/victim") == before, "{change}");
        }
    }
}

/// Each part is true to the moment at which it was read, but the file never held them together.
#[test]
fn a_file_that_is_rewritten_behind_the_reader_is_marked() {
    for change in [
        "echo other 1<> victim",
        "echo other 1<> victim; echo more >> victim",
    ] {
        let scratch = tree_held_in_the_victim();
        create_during(&scratch, "--block-size 16K", &format!("cd src; {change}"))
            .exits(1, "src/victim: it changed while it was being read");
        assert_only_the_victim_is_marked(&scratch);
    }
}

#[test]
fn a_mapped_file_that_shrinks_while_it_is_read_keeps_its_start() {
    for option in ["", "--no-mmap"] {
        let scratch = tree(12 << 20);
        scratch.write("src/a", "");
        let options = format!("--block-size 1M {option}");
        create_during(&scratch, &options, "truncate -s 9000000 src/victim").exits(1, "shrank");
        assert_only_the_victim_is_marked(&scratch);
        scratch
            .run("extract a.hpk -C kept --keep-broken")
            .exits(1, "victim.broken");
        let mut expected = scratch.read("src/victim");
        expected.resize(12 << 20, 0);
        assert!(scratch.read("kept/src/victim.broken") == expected);
    }
}

#[test]
fn what_takes_the_place_of_a_file_is_not_stored_under_its_mode() {
    let create = |change| {
        let scratch = tree(0);
        scratch.write("src/open/inner", "for anyone");
        scratch.write("private/inner", "top secret");
        scratch.shell("chmod 600 private/inner").ok();
        (create_during(&scratch, "--block-size 16K", change), scratch)
    };
    let (run, scratch) = create("mv private/inner src/open/inner");
    run.ok();
    let script = "hufpack extract a.hpk -C out; stat -c %a out/src/open/inner";
    assert_eq!(scratch.output(script), "600");

    let (run, scratch) = create("mv src/open gone; ln -s ../private src/open");
    run.exits(1, "src/open/inner");
    assert!(memchr::memmem::find(&scratch.read("a.hpk"), b"top secret").is_none());
}

#[test]
fn the_names_of_a_file_that_changed_before_it_was_opened_each_get_their_own_content() {
    for (change, links) in [
        ("echo more >> victim", "2"),
        ("echo other > new; mv new victim", "1"),
    ] {
        for len in [500, 50_000] {
            let scratch = tree(len);
            scratch.shell("ln src/victim src/victim2").ok();
            create_during(
                &scratch,
                "--block-size 16K --dedup",
                &format!("cd src; {change}"),
            )
            .ok();
            assert_gives_the_present_files(&scratch);
            assert_eq!(scratch.output("stat -c %h out/src/victim2"), links);
        }
    }
}

#[test]
fn every_name_of_a_changed_file_is_reported() {
    let scratch = tree_held_in_the_victim();
    scratch.shell("ln src/victim src/victim2").ok();
    create_during(&scratch, "--block-size 16K", "echo other 1<> src/victim")
        .exits(1, "src/victim:")
        .exits(1, "src/victim2:");
    for source in SOURCES {
        scratch
            .shell(&format!("rm -rf out; hufpack extract {source} -C out"))
            .exits(1, "src/victim changed while")
            .exits(1, "src/victim2 changed while");
        assert_eq!(scratch.names("out/src"), "a z");
    }
}

/// A worker leaves the rest of its files for later once it has read 8 MiB of attributes.
#[test]
fn a_file_that_is_read_late_is_checked_too() {
    if !is_installed("setfattr") | lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("data", noise(1, 2 << 20));
    let script = "mkdir src; mount -t tmpfs none src; cp data src/a; touch src/b{100..249}
        setfattr -n trusted.long -v $(printf %060000d 7) src/b*; echo text > src/victim
        hufpack create - -0 -j1 src | {
            head -c 1 > a.hpk; mkfifo src/new; mv src/new src/victim; cat >> a.hpk
        }";
    scratch
        .with_mounts(script)
        .exits(1, "src/victim: it was replaced");
    let run = scratch.run("test a.hpk");
    assert_eq!(run.exits(1, "src/victim").stderr.lines().count(), 1);
}

#[test]
fn what_may_not_be_read_is_marked() {
    let scratch = tree(50_000);
    scratch
        .unprivileged("chmod 0 src/victim; hufpack create --block-size 16K a.hpk src")
        .exits(1, "src/victim: cannot read it: Permission denied");
    assert_only_the_victim_is_marked(&scratch);

    scratch.write("other/closed/file", "text");
    scratch.write("other/listed/file", "text");
    scratch
        .unprivileged("chmod 0 other/closed; chmod 400 other/listed; hufpack create b.hpk other")
        .exits(1, "other/closed: cannot read the directory")
        .exits(1, "other/listed/file");
    scratch.run("test b.hpk").exits(1, "other/closed");
    scratch.run("extract b.hpk -C b").exits(1, "other/closed");
    scratch.remove("other");
    scratch.remove("b");
}

#[test]
fn a_read_error_costs_one_file() {
    if lacks_strace() {
        return;
    }
    let scratch = tree(50_000);
    let script = format!(
        "{STRACE} -P \"$PWD/src/victim\" -e inject=pread64:error=EIO:when=2 \
            hufpack create -j1 --block-size 16K a.hpk src"
    );
    scratch
        .shell(&script)
        .exits(1, "src/victim: cannot read it: Input/output error");
    assert_only_the_victim_is_marked(&scratch);
}

#[test]
fn files_whose_stated_size_is_wrong_are_stored_as_they_read() {
    let scratch = Scratch::new();
    let paths = "proc/filesystems proc/sys/kernel/ostype proc/version \
        sys/devices/system/cpu/online sys/devices/system/cpu/possible";
    for size in ["4K", "6K", "4M"] {
        scratch
            .run(&format!(
                "create --force --block-size {size} a.hpk -C / {paths}"
            ))
            .ok();
        for source in SOURCES {
            scratch.remove("out");
            let script = format!(
                "hufpack extract {source} -C out
                for path in {paths}; do test -s out/$path; cat /$path | cmp - out/$path; done"
            );
            scratch.shell(&script).ok();
        }
    }
}

#[test]
fn sixty_four_open_files_are_enough() {
    let scratch = Scratch::new();
    for index in 0..200 {
        scratch.write(format!("src/{index}/inner/long"), noise(index % 3, 9000));
    }
    let script = "ulimit -n 64; hufpack create -j 64 --dedup --block-size 4K a.hpk src";
    scratch.shell(script).ok();
    for source in SOURCES {
        let script = format!(
            "ulimit -n 64; rm -rf out; hufpack extract -j 64 {source} -C out
            hufpack extract -j 64 {source} -C out --skip-existing; hufpack diff -j 64 {source} -C out"
        );
        scratch.shell(&script).ok();
        scratch.assert_same_trees("src", "out/src");
    }
}

#[test]
fn test_does_not_call_a_changed_files_later_name_damaged() {
    let scratch = tree_held_in_the_victim();
    scratch.shell("ln src/victim src/victim2").ok();
    create_during(&scratch, "--block-size 16K", "echo other 1<> src/victim")
        .exits(1, "src/victim2:");
    assert_only_the_victim_is_marked(&scratch);
}

#[test]
fn attributes_that_cannot_be_read_cost_a_warning_and_are_tried_again() {
    if !is_installed("setfattr") | lacks_strace() {
        return;
    }
    let scratch = tree(50_000);
    scratch
        .shell("ln -s z src/link; setfattr -n user.k -v 1 src/z")
        .ok();
    let failing = format!("{STRACE} -e inject=flistxattr,llistxattr:error=EACCES hufpack create");
    let run = scratch.shell(&format!("{failing} --block-size 16K a.hpk src"));
    for path in ["src", "src/a", "src/link", "src/z"] {
        run.exits(
            1,
            &format!("{path} is stored without attributes that cannot be read"),
        );
    }
    run.exits(1, "--no-xattrs");
    assert_gives_the_present_files(&scratch);
    let script = "hufpack append --update a.hpk src; hufpack diff a.hpk";
    scratch.shell(script).ok();

    scratch
        .shell(&format!("{failing} --no-xattrs b.hpk src"))
        .ok();
    assert!(
        !scratch
            .trace()
            .iter()
            .any(|call| call.contains("listxattr"))
    );
}

#[test]
fn attributes_that_need_proc_are_reported_without_it() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir src; mkfifo src/pipe; touch src/file; mount -t tmpfs none /proc
        hufpack create --no-xattrs b.hpk src; hufpack create a.hpk src";
    let run = scratch.with_mounts(script);
    run.exits(1, "src/pipe is stored without")
        .exits(1, "/proc is not mounted");
    assert_eq!(run.stderr.lines().count(), 1, "{}", run.stderr);
    assert_gives_the_present_files(&scratch);
}

#[test]
fn reading_leaves_the_holes_of_a_file_in_memory_empty() {
    if lacks_mounts() {
        return;
    }
    let script =
        "mkdir src; mount -t tmpfs none src; truncate -s 9M src/split; truncate -s 1M src/one
        for option in --no-sparse --reproducible; do hufpack create $option - src > /dev/null; done
        stat -c %b src/*";
    assert_eq!(Scratch::new().with_mounts(script).ok().lines(), ["0", "0"]);
}
