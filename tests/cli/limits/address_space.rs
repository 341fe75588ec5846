//! Under `ulimit -v`, every command does its job or exits with 2. None dies of a signal.

use super::swollen::{archive_of, long_names, one_name, tar_of, tar_of_extents};
use crate::mount::mounted_after;
use crate::support::{Run, Scratch, noise, text};
use crate::system::lacks_fuse;

/// Commands on the tree `src` and its archive `a.hpk`, which must succeed under every limit.
const MODEST: &[&str] = &[
    "create new src",
    "create -j64 new src",
    "create --dedup new src",
    "create --recovery 5 new src",
    "create --format tar.gz new src",
    "create --format zip new src",
    "backup new src",
    "append copy.hpk src",
    "backup copy.hpk src",
    "prune copy.hpk --keep-last 1",
    "extract -j64 a.hpk -C new",
    "extract - -C new < <(cat a.hpk)",
    "list a.hpk",
    "remove copy.hpk src/noise.bin",
    "log a.hpk",
    "test a.hpk",
    "cat a.hpk",
    "diff a.hpk",
    "repair a.hpk new",
    "convert a.hpk --format tar new",
    "inspect a.hpk",
    "src/long.txt -o new",
    "keygen new",
    "man",
    "completions bash",
];

/// Commands that may be refused.
const DEMANDING: &[&str] = &[
    "create -9 new src",
    "create --block-size 64M new src",
    "create --format tar.xz -9 new src",
    "create --passphrase-file words new src",
    "bench src/noise.bin --levels 1",
];

/// Commands on the swollen input `@`, which may be refused.
const READING: &[&str] = &[
    "test @",
    "list @",
    "list --depth 30 @",
    "list - < <(cat @)",
    "cat @",
    "convert @ --format tar new",
    "convert @ new",
    "extract @ -C new absent",
    "extract - -C new absent < <(cat @)",
];

/// The same, for hufpack archives alone.
const ON_ARCHIVES: &[&str] = &[
    "inspect @",
    "log @",
    "diff @",
    "repair @ new",
    "append copy.hpk src",
    "backup copy.hpk src",
    "prune copy.hpk --keep-last 1",
];

fn limit(mebibytes: usize) -> String {
    format!("ulimit -c 0 -v {}", mebibytes << 10)
}

/// Runs `command` with a fresh `copy.hpk` of `archive`, and no `new`.
fn run_under(scratch: &Scratch, mebibytes: usize, command: &str, archive: &str) -> Run {
    let (limit, command) = (limit(mebibytes), command.replace('@', archive));
    let script =
        format!("rm -rf new; cp {archive} copy.hpk; {limit}; exec hufpack {command} > /dev/null");
    let run = scratch.shell(&script);
    assert!(
        matches!(run.code, Some(0..=2)),
        "{script}: {:?}: {}",
        run.code,
        run.stderr
    );
    if run.stderr.contains("memory") {
        let last = run.stderr.lines().last().unwrap();
        println!("{mebibytes}M {command}: {last}");
        assert!(last.contains("ulimit -v"), "{script}: {last}");
    }
    run
}

fn ordinary_inputs() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("words", "correct horse\n");
    scratch.output("hufpack backup a.hpk src; echo more > src/later; hufpack backup a.hpk src");
    scratch
}

fn run_ordinary(scratch: &Scratch, mebibytes: usize) {
    for command in MODEST {
        let run = run_under(scratch, mebibytes, command, "a.hpk");
        assert_eq!(run.code, Some(0), "{mebibytes}M {command}: {}", run.stderr);
    }
    for command in DEMANDING {
        let run = run_under(scratch, mebibytes, command, "a.hpk");
        assert!(
            run.code == Some(0) || run.stderr.contains("memory"),
            "{command}: {}",
            run.stderr
        );
    }
    if !lacks_fuse() {
        mounted_after(
            scratch,
            &limit(mebibytes),
            "a.hpk -j16",
            "diff -r src m/src",
        )
        .ok();
    }
}

fn run_swollen(scratch: &Scratch, mebibytes: usize, input: &str) {
    let on_archives = ON_ARCHIVES.iter().filter(|_| input.ends_with(".hpk"));
    for command in READING.iter().chain(on_archives) {
        _ = run_under(scratch, mebibytes, command, input);
    }
    if input.ends_with(".hpk") && !lacks_fuse() {
        let script = "find m -size -1 > /dev/null 2>&1 || true";
        let run = mounted_after(scratch, &limit(mebibytes), input, script);
        assert!(matches!(run.code, Some(0..=2)), "{input}: {}", run.stderr);
    }
}

#[test]
fn ordinary_jobs_fit_in_a_small_address_space() {
    let scratch = ordinary_inputs();
    for mebibytes in [100, 250] {
        run_ordinary(&scratch, mebibytes);
    }
}

#[test]
fn a_small_job_at_level_9_reserves_little() {
    let scratch = Scratch::new();
    scratch.write("src/words", text(9, 40_000));
    run_under(&scratch, 100, "create -9 new src", "src/words").ok();
    scratch.output("hufpack cat new | cmp - src/words");
}

#[test]
fn swollen_inputs_end_no_command_by_a_signal() {
    let scratch = Scratch::new();
    scratch.write("names.hpk", archive_of(long_names(20_000)));
    scratch.write("extents.tar.zst", tar_of_extents(1_500_000));
    for (command, input, code) in [
        ("convert @ new", "names.hpk", 0),
        ("list --depth 30 @", "names.hpk", 2),
        ("cat @", "names.hpk", 2),
        ("inspect @", "names.hpk", 2),
        ("test @", "extents.tar.zst", 2),
    ] {
        let run = run_under(&scratch, 100, command, input);
        run.exits(code, if code == 2 { "ulimit -v" } else { "" });
    }
}

#[test]
fn memory_that_runs_out_unforeseen_is_a_failure_like_any_other() {
    // The paths that are named are held before any budget is made.
    let scratch = Scratch::new();
    let script = format!("{}; hufpack create new -T /dev/zero", limit(100));
    scratch
        .shell(&script)
        .exits(2, "the system has no more memory for this process");
    assert!(!scratch.exists("new"));
}

#[test]
#[ignore = "slow"]
fn every_command_on_ordinary_inputs_under_every_limit() {
    let scratch = ordinary_inputs();
    scratch.write("large/noise", noise(1, 70 << 20));
    scratch.output("hufpack create --passphrase-file words locked.hpk src");
    for mebibytes in [100, 150, 200, 300, 400, 500] {
        run_ordinary(&scratch, mebibytes);
        for command in [
            "create -j16 new large",
            "create --block-size 64M new large",
            "create --dedup new large",
            "create --recovery 10 new large",
            "backup -j16 new large",
            "test --passphrase-file words locked.hpk",
        ] {
            _ = run_under(&scratch, mebibytes, command, "a.hpk");
        }
    }
}

fn run_swollen_under_every_limit(scratch: &Scratch, inputs: &[&str]) {
    for mebibytes in [100, 250, 500] {
        for input in inputs {
            run_swollen(scratch, mebibytes, input);
        }
    }
}

#[test]
#[ignore = "slow"]
fn every_command_on_swollen_archives_under_every_limit() {
    let (scratch, again) = (ordinary_inputs(), archive_of(one_name(1_000_000)));
    scratch.write("names.hpk", archive_of(long_names(25_000)));
    scratch.write("cut.hpk", &again[..again.len() - 200]);
    scratch.write("again.hpk", again);
    run_swollen_under_every_limit(&scratch, &["names.hpk", "again.hpk", "cut.hpk"]);
}

#[test]
#[ignore = "slow"]
fn every_command_on_swollen_files_under_every_limit() {
    let scratch = ordinary_inputs();
    scratch.write("large", text(1, 1000).repeat(70_000));
    scratch.write("extents.tar.zst", tar_of_extents(1_000_000));
    scratch.output(
        "hufpack convert extents.tar.zst extents.hpk; hufpack create --block-size 64M blocks.hpk large",
    );
    run_swollen_under_every_limit(&scratch, &["extents.hpk", "extents.tar.zst", "blocks.hpk"]);
}

#[test]
#[ignore = "slow"]
fn every_command_on_swollen_tar_files_under_every_limit() {
    let scratch = ordinary_inputs();
    scratch.write(
        "again.tar.zst",
        tar_of((0..400_000).map(|_| "again".into())),
    );
    scratch.write(
        "names.tar.zst",
        tar_of((0..400_000).map(|it| it.to_string())),
    );
    run_swollen_under_every_limit(&scratch, &["again.tar.zst", "names.tar.zst"]);
}
