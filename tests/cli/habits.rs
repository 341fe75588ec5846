//! What people expect from zstd and tar: single files, reports, hints and totals.

use serde_json::Value;

use crate::support::{Run, Scratch, is_installed, text};

fn objects(run: &Run) -> Vec<Value> {
    let lines = run.lines();
    lines.iter().map(|line| line.parse().unwrap()).collect()
}

fn with_files() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("d/one.txt", text(1, 50_000));
    scratch.write("d/two", text(2, 9));
    scratch
        .shell("chmod 640 d/*; touch -d @1000.5 d/*; cp -a d before")
        .ok();
    scratch
}

#[test]
fn files_are_compressed_and_restored_with_mode_and_time() {
    let scratch = with_files();
    scratch.run("-k d/one.txt d/two").ok();
    assert_eq!(
        scratch.output("stat -c '%a %.1Y' d/* | uniq -c | xargs"),
        "4 640 1000.5"
    );
    scratch.run("d/two").exits(2, "d/two.hpk already exists");
    scratch.run("-d d/two.hpk").exits(2, "d/two already exists");
    scratch.run("-f --rm d/one.txt d/two").ok();
    assert_eq!(scratch.output("echo d/*"), "d/one.txt.hpk d/two.hpk");
    scratch.run("-d --rm d/one.txt.hpk d/two.hpk").ok();
    scratch.assert_same_trees("before", "d");
}

#[test]
fn the_output_can_be_named_or_piped_and_then_rm_keeps_the_input() {
    let scratch = with_files();
    let joined = scratch.run("-c --rm d/one.txt d/two").ok().stdout.clone();
    scratch.run("-o /dev/null --rm d/two").ok();
    scratch.pipe(&joined, "-o twice").ok();
    scratch.run("-d twice").exits(2, "does not end in .hpk");
    scratch.run("-d twice -o once").ok();
    assert!(scratch.run("-dc once").ok().stdout == [text(1, 50_000), text(2, 9)].concat());
    scratch.run("-o x d/one.txt d/two").exits(2, "one FILE");
    scratch
        .run("-f --rm -o d/two d/two")
        .exits(2, "is the input");
    scratch
        .shell("hufpack -c d/two >> d/two")
        .exits(2, "is the input");
    scratch.assert_same_trees("before", "d");
}

#[test]
fn a_bad_file_leaves_nothing_behind_and_does_not_stop_the_others() {
    let scratch = with_files();
    scratch
        .run("--rm before d/one.txt gone d/two")
        .exits(2, "cannot read gone");
    scratch.shell("truncate -s 3000 d/one.txt.hpk").ok();
    scratch
        .run("-d --rm d/one.txt.hpk d/two.hpk")
        .exits(2, "d/one.txt.hpk: ");
    scratch
        .run("extract d/one.txt.hpk -C d")
        .exits(1, "--keep-broken");
    assert_eq!(scratch.output("ls -A d | xargs"), "one.txt.hpk two");
}

#[test]
fn a_file_that_changes_while_it_is_read_is_not_removed() {
    if crate::system::lacks_strace() {
        return;
    }
    let scratch = with_files();
    // The first sync comes after the last read.
    let script = crate::system::stopped_at_first_sync("--rm d/two", "echo more >> d/two");
    scratch
        .shell(&script)
        .exits(1, "d/two changed while it was read");
    assert!(scratch.read("d/two").ends_with(b"more\n"));
}

#[test]
fn an_extracted_stream_is_named_after_its_archive() {
    let scratch = with_files();
    scratch.run("d/one.txt d/two").ok();
    scratch
        .run("extract d/one.txt.hpk -C out --max-size 1K")
        .exits(2, "--max-size");
    scratch.run("extract d/one.txt.hpk -C out").ok();
    scratch.write("out/two", "mine");
    scratch
        .run("extract d/two.hpk -C out")
        .exits(2, "--overwrite");
    scratch.run("extract d/two.hpk -C out --skip-existing").ok();
    assert_eq!(scratch.read("out/two"), b"mine");
    scratch.run("extract d/two.hpk -C out --overwrite").ok();
    scratch.assert_same_trees("before", "out");
    scratch
        .shell("mv d/two.hpk plain; hufpack extract plain; cmp plain.out d/two")
        .ok();
}

#[test]
fn options_of_other_programs_get_a_hint_and_harm_nothing() {
    let scratch = with_files();
    scratch.run("create a.hpk d").ok();
    scratch.run("create d.zip d").ok();
    let before = scratch.snapshot(".");
    for (typed, hint) in [
        ("-19 d/two", "no level 19"),
        ("create -10 b.hpk d", "no level 10"),
        ("-T0 d/two", "leave out -T0"),
        ("create -T0 b.hpk d", "leave out -T0"),
        ("test -T0 a.hpk", "leave out -T0"),
        ("create -T4 b.hpk d", "-j4"),
        ("extract --force a.hpk", "--overwrite"),
        ("creat b.hpk d/two", "did you mean `hufpack create`"),
        ("-t a.hpk", "hufpack test a.hpk"),
        ("-t -f a.hpk", "hufpack list a.hpk"),
        ("-l a.hpk", "hufpack list --long a.hpk"),
        ("xf a.hpk", "hufpack extract a.hpk"),
        ("-cf b.hpk d/two", "hufpack create b.hpk d/two"),
        ("-cf a.hpk d", "hufpack create a.hpk d"),
        ("b.hpk d/two", "hufpack create b.hpk d/two"),
        ("a.hpk", "hufpack extract a.hpk"),
        ("restore a.hpk", "did you mean `hufpack extract`"),
        ("d/two -o two.bz2", "end it in .hpk"),
        ("d/two -o two.zip", "end it in .hpk"),
        ("-d d.zip", "hufpack extract d.zip"),
        ("-dc s3://bucket/a.hpk", "hufpack cat"),
        ("d/two -o s3://bucket/a.hpk", "cannot write to a URL"),
        ("extract a.hpk -C s3://bucket/d", "cannot write to a URL"),
    ] {
        assert!(scratch.run(typed).exits(2, hint).stdout.is_empty());
    }
    assert_eq!(scratch.snapshot("."), before);
}

#[test]
fn a_repeated_option_is_accepted_and_the_last_counts() {
    let scratch = with_files();
    let coded = |options: &str| {
        scratch
            .run(&format!("-c d/one.txt {options}"))
            .ok()
            .stdout
            .clone()
    };
    assert!(coded("-0") != coded("-6"));
    for options in [
        "-6 -0",
        "--level 6 -0 -0",
        "-6 --level 0",
        "-0 -v -q -j1 -j2",
    ] {
        assert!(coded(options) == coded("-0"), "{options}");
    }
    scratch
        .run("create --force --force a.hpk --prefix nowhere --prefix . d --exclude two --exclude *.txt")
        .ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), ["d"]);
}

#[test]
fn every_report_can_be_json() {
    let scratch = with_files();
    for command in [
        "create a.hpk d",
        "append a.hpk d",
        "extract a.hpk -C out",
        "test a.hpk",
        "diff a.hpk",
        "repair a.hpk b.hpk",
    ] {
        let totals = objects(scratch.run(&format!("{command} --json")).ok())
            .pop()
            .unwrap();
        let fields = ["type", "archive", "problems"].map(|key| totals[key].to_string());
        assert_eq!(fields, [r#""totals""#, r#""a.hpk""#, "0"], "{command}");
    }
    scratch.write("d/two", "other");
    let lines = objects(scratch.run("diff a.hpk d/two --json").exits(1, ""));
    let fields = ["type", "kind", "path"].map(|key| lines[0][key].as_str().unwrap());
    assert_eq!(fields, ["warning", "different", "d/two"]);
    assert_eq!(lines.last().unwrap()["problems"], lines.len() - 1);

    let piped = scratch.run("create - before --json");
    scratch
        .pipe(&piped.exits(0, r#""content_bytes":50009"#).stdout, "test -")
        .ok();
}

#[test]
fn like_warnings_are_folded_unless_all_are_asked_for() {
    let scratch = Scratch::new();
    scratch
        .shell("mkdir d; touch d/{1..1500}; hufpack create a.hpk d")
        .ok();
    let folded = scratch.run("extract a.hpk");
    folded.exits(1, "1,490 more names already taken");
    assert_eq!(folded.stderr.lines().count(), 11);
    let verbose = scratch.run("extract a.hpk -v");
    assert_eq!(verbose.stderr.matches("already exists").count(), 1500);
    assert_eq!(
        objects(scratch.run("extract a.hpk --json").exits(1, "")).len(),
        1501
    );
}

#[test]
fn links_that_are_replaced_are_folded_but_files_that_are_left_out_are_not() {
    let scratch = Scratch::new();
    let script = "mkdir -p d/{1..25} out/d; hufpack create a.hpk d
        for n in {1..25}; do ln -s . out/d/$n; done; hufpack extract a.hpk -C out --overwrite";
    let replaced = scratch.shell(script);
    replaced.exits(0, "15 more symbolic links replaced");
    assert_eq!(replaced.stderr.lines().count(), 11);
    let missing = scratch.shell("hufpack create --ignore-missing b.hpk d gone{1..25}");
    assert_eq!(missing.exits(0, "").stderr.matches("left out").count(), 25);
}

#[test]
fn a_release_is_the_same_under_any_umask_and_name() {
    if !is_installed("setfattr") {
        return;
    }
    let scratch = Scratch::new();
    let script = "for mask in 022 077; do
            (umask $mask; mkdir $mask; seq 9 > $mask/f; setfattr -n user.mask -v $mask $mask/f)
            hufpack create $mask.hpk -C $mask . --prefix app-1.0 --reproducible --normalize-modes --no-xattrs
        done
        cmp 022.hpk 077.hpk; hufpack list 077.hpk | xargs";
    assert_eq!(scratch.output(script), "app-1.0 app-1.0/f");
    scratch
        .run("create b.hpk 022 --prefix ../up")
        .exits(2, "the prefix ../up");
}

#[test]
fn a_backup_can_do_without_caches_and_missing_paths() {
    let scratch = with_files();
    scratch.write(
        "d/cache/CACHEDIR.TAG",
        "Signature: 8a477f597d28d172789f06886806bc55",
    );
    scratch.write("d/cache/object", "");
    scratch.run("create a.hpk d gone").exits(2, "gone");
    for command in ["create", "append"] {
        scratch
            .run(&format!(
                "{command} a.hpk d gone --exclude-caches --ignore-missing"
            ))
            .exits(0, "gone does not exist");
        assert_eq!(
            scratch.output("hufpack list a.hpk | xargs"),
            "d d/cache d/cache/CACHEDIR.TAG d/one.txt d/two"
        );
    }
}

#[test]
fn a_comparison_can_pass_over_metadata_ignored_files_and_kept_links() {
    let scratch = with_files();
    let script =
        "echo '*.o' > d/.gitignore; hufpack create a.hpk d; chmod 600 d/two; touch d/new.o";
    scratch.shell(script).ok();
    let differences = |options: &str| scratch.run(&format!("diff a.hpk {options}")).text();
    assert_eq!(differences("--content-only"), "d/new.o: only on the disk\n");
    let found = differences("--gitignore");
    assert!(
        found.contains("d/two: mode") && !found.contains("new.o"),
        "{found}"
    );
    scratch.run("diff a.hpk --content-only --gitignore").ok();

    scratch.shell("mv d real; ln -s real d").ok();
    let command = "diff a.hpk --content-only --gitignore";
    scratch.run(command).exits(1, "");
    scratch
        .run(&format!("{command} --keep-directory-symlink"))
        .ok();
}

#[test]
fn a_verbose_append_marks_deletions() {
    let scratch = with_files();
    let script = "hufpack create a.hpk d; rm d/two; hufpack append -v --delete a.hpk d";
    scratch.shell(script).exits(0, "d/two [deleted]\n");
}

#[test]
fn a_list_to_a_depth_adds_up_what_is_below() {
    let scratch = Scratch::new();
    for (path, size) in [("a/b/c", 2000), ("a/b/d", 500), ("a/e", 30), ("a.f", 4)] {
        scratch.write(path, text(0, size));
    }
    scratch.run("create x.hpk a/b a/e a.f").ok();
    let rows = |options: &str| scratch.output(&format!("hufpack list x.hpk {options} | xargs"));
    assert_eq!(rows("--depth 0"), "2534 5 .");
    assert_eq!(
        rows("--depth 2"),
        "2534 5 . 2530 4 a 2500 3 a/b 30 1 a/e 4 1 a.f"
    );
    assert_eq!(rows("--depth 1 -H a/b"), "2.50 kB 3 . 2.50 kB 3 a");
    assert!(rows("-H a/b/c").contains(" 2.00 kB "));
    let expected = serde_json::json!({"path": "a.f", "type": "file", "size": 4, "entries": 1});
    assert_eq!(
        objects(scratch.run("list x.hpk --depth 1 --json").ok())[2],
        expected
    );
}

#[test]
fn several_archives_are_all_tested_and_the_worst_decides() {
    let scratch = with_files();
    scratch
        .shell("hufpack create a.hpk d; head -c 5000 a.hpk > cut.hpk")
        .ok();
    scratch.run("test a.hpk a.hpk").ok();
    scratch.run("test cut.hpk a.hpk").exits(1, "cut.hpk has ");
    let run = scratch.run("test -v gone.hpk a.hpk");
    run.exits(2, "gone.hpk")
        .exits(2, "a.hpk: checked 3 entries");
}
