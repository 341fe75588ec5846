//! What a snapshot holds, and how series stand beside each other.

use hufpack::CreateOptions;

use crate::reference;
use crate::support::{Scratch, noise};

/// Two jobs that store different directories under one name, taking turns.
fn two_jobs() -> Scratch {
    let scratch = Scratch::new();
    let script = "mkdir -p web/etc db/etc db/var; echo d > db/etc/db.conf; echo v > db/var/rows
        for night in 1 2 3; do
            echo $night > web/etc/web.conf
            hufpack backup h.hpk -C db etc var --label db$night
            hufpack backup h.hpk -C web etc --label web$night --series web
        done";
    scratch.shell(script).ok();
    scratch
}

#[test]
fn a_view_has_the_latest_of_each_series_and_one_series_can_be_read_alone() {
    let scratch = two_jobs();
    let listed = |words: &str| {
        scratch
            .run(&format!("list h.hpk {words}"))
            .ok()
            .lines()
            .join(" ")
    };
    assert_eq!(listed(""), "etc etc/web.conf var var/rows");
    assert_eq!(listed("--at db2"), "etc etc/db.conf var var/rows");
    assert_eq!(listed("--series web"), "etc etc/web.conf");
    assert_eq!(
        scratch.output("hufpack cat h.hpk --series web --segment 5"),
        "2"
    );
    scratch
        .run("list h.hpk --series mail")
        .exits(2, "no series mail");
    let log = scratch.run("log h.hpk").ok().lines();
    assert!(
        log[0].ends_with("/db/var") && log[4] == "series web",
        "{log:?}"
    );
    scratch.run("convert h.hpk web.hpk --series web -0").ok();
    assert_eq!(scratch.labels("web.hpk"), "web1 web2 web3");
}

#[test]
fn prune_counts_within_each_series_and_says_why_it_keeps_what_it_does() {
    let scratch = two_jobs();
    let said = scratch
        .run("prune h.hpk --keep-yearly 1 --keep-label *b1 -n")
        .ok()
        .lines();
    let fate = |line: &String| {
        format!(
            "{}{}",
            &line[..4],
            &line[line.find('(').unwrap_or(line.len())..]
        )
    };
    let expected = ["seri", "keep(label)", "drop", "keep(last, yearly)"].repeat(2);
    assert!(said.iter().map(fate).eq(expected), "{said:?}");
    assert_eq!(scratch.run("prune h.hpk --drop 2 --drop 5").ok().text(), "");
    assert_eq!(scratch.labels("h.hpk"), "db1 db2 web2 web3");
    let fates = scratch.json_lines("prune h.hpk --keep-last 1 --json");
    assert_eq!(
        (&fates[1]["reasons"][0], &fates[3]["series"]),
        (&"last".into(), &"web".into())
    );
    assert_eq!(
        scratch.output("hufpack cat h.hpk --at db2 etc/db.conf"),
        "d"
    );
    scratch.run("prune h.hpk --drop 3").exits(2, "no segment 3");
    scratch
        .run("prune h.hpk --drop 1 --drop 2")
        .exits(2, "no snapshot would be left");
}

#[test]
fn a_snapshot_has_just_what_its_run_chose() {
    let scratch = Scratch::new();
    let script = "mkdir -p a/deep b; touch a/deep/x a/gone a/socket b/y
        back_up() { hufpack backup -q h.hpk --series one \"$@\"; hufpack list h.hpk | xargs; }
        back_up a b
        rm a/gone a/socket; python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind(\"a/socket\")'
        back_up a b
        back_up a/deep
        back_up a --no-recursion
        back_up -C b .
        back_up b";
    let expected = [
        "a a/deep a/deep/x a/gone a/socket b b/y",
        "a a/deep a/deep/x b b/y",
        "a/deep a/deep/x",
        "a",
        ". y",
        "b b/y",
    ];
    assert_eq!(scratch.shell(script).ok().lines(), expected);
}

#[test]
fn lists_from_one_directory_are_one_series() {
    let scratch = Scratch::new();
    let script =
        "touch a b c; ls a b | hufpack backup h.hpk -T -; ls b c | hufpack backup h.hpk -T -
        hufpack list h.hpk | xargs";
    assert_eq!(scratch.output(script), "b c");
}

#[test]
fn what_was_stored_under_other_options_is_stored_again() {
    if !crate::support::is_installed("setfattr") {
        return;
    }
    let scratch = Scratch::new();
    scratch
        .shell("mkdir s; echo a > s/f; setfattr -n user.k -v v s/f")
        .ok();
    for first in [
        "hufpack backup h.hpk s --no-xattrs",
        "hufpack backup all.hpk s; hufpack convert all.hpk h.hpk --no-xattrs",
        "hufpack create h.hpk s --no-xattrs",
    ] {
        for then in ["backup h.hpk s", "append --update h.hpk s"] {
            let script = format!("rm -f *.hpk; {first}; hufpack {then}; hufpack diff h.hpk");
            scratch.shell(&script).ok();
        }
    }
}

#[test]
fn a_backup_reports_its_number_and_what_has_changed() {
    let scratch = Scratch::new();
    let counts = |change: &str, words: &str| {
        scratch.shell(change).ok();
        let totals = scratch
            .json_lines(&format!("backup h.hpk s --json {words}"))
            .pop()
            .unwrap();
        [
            "segment",
            "files_new",
            "files_changed",
            "files_deleted",
            "entries",
        ]
        .map(|it| totals[it].as_u64().unwrap())
    };
    assert_eq!(
        counts("mkdir s; touch s/a s/b s/c s/d", ""),
        [1, 4, 0, 0, 5]
    );
    assert_eq!(counts("true", ""), [2, 0, 0, 0, 0]);
    assert_eq!(
        counts("echo >> s/a; rm s/b s/c; mkdir s/c; touch s/e", "")[..4],
        [3, 1, 1, 2]
    );
    assert_eq!(counts("true", "--reread"), [4, 0, 0, 0, 5]);
}

#[test]
fn a_long_history_gets_full_listings_that_store_no_content_and_show_no_new_versions() {
    let scratch = Scratch::new();
    scratch.write("home/steady", noise(1, 100_000));
    scratch
        .shell("ln home/steady home/twin; touch home/brief")
        .ok();
    let options = CreateOptions::new().directory(scratch.path(""));
    let mut sizes = Vec::new();
    for night in 0..130 {
        scratch.write("home/diary", night.to_string());
        let report = hufpack::backup(
            scratch.path("h.hpk"),
            ["home"],
            &Default::default(),
            &options,
        );
        sizes.push(report.unwrap().archive_bytes);
    }
    let segments = reference::segments(&scratch.read("h.hpk")).unwrap();
    let full = Vec::from_iter((1..130).filter(|&night| segments[night].entries.len() == 5));
    assert!(
        full.len() == 2 && sizes[1..].iter().all(|&size| size < 1500),
        "{full:?} {sizes:?}"
    );
    assert_eq!(scratch.run("log h.hpk home/steady").ok().lines().len(), 1);
    assert_eq!(scratch.run("log h.hpk home/diary").ok().lines().len(), 130);

    scratch
        .shell("rm home/brief; hufpack backup h.hpk home --reread")
        .ok();
    assert!(scratch.run("log h.hpk home/brief").ok().lines()[1].ends_with("[deleted]"));
    scratch
        .run("cat h.hpk home/brief")
        .exits(2, "snapshot 130 is the last");
    scratch
        .shell("hufpack prune h.hpk --keep-last 3; hufpack diff h.hpk")
        .ok();
    let script =
        "hufpack extract h.hpk --segment 1 -C out; cat out/home/diary; stat -c %h out/home/twin";
    assert_eq!(scratch.output(script), "1282");
}

#[test]
fn prune_keeps_what_an_append_was_added_on_top_of() {
    let scratch = Scratch::new();
    let script = "mkdir s; echo 1 > s/f; echo 1 > s/g; hufpack create h.hpk s
        echo 2 > s/f; hufpack backup h.hpk s --label under
        echo 3 > s/g; hufpack append --update h.hpk s
        echo 4 > s/f; hufpack backup h.hpk s; hufpack backup h.hpk s --label over
        hufpack prune h.hpk --keep-last 1
        hufpack cat h.hpk --segment 3 | xargs; hufpack cat h.hpk | xargs";
    assert_eq!(scratch.shell(script).ok().lines(), ["2 3", "4 3"]);
    assert_eq!(scratch.labels("h.hpk"), "- under - over");
}

#[test]
fn a_time_takes_each_series_as_it_was_then_though_the_clock_was_set_back() {
    let scratch = Scratch::new();
    for (day, job) in [(10, "a"), (90, "a"), (30, "b"), (20, "c")] {
        scratch.write(format!("{job}/f"), format!("{job}{day} "));
        let time = hufpack::Timestamp::new(day * 86_400, 0);
        let snapshot = hufpack::BackupOptions::new().time(time);
        let options = CreateOptions::new().directory(scratch.path(""));
        let report = hufpack::backup(scratch.path("h.hpk"), [job], &snapshot, &options);
        assert!(report.unwrap().is_clean());
    }
    let read = scratch.output("hufpack cat h.hpk --at 1970-03-01");
    assert_eq!(read.trim_end(), "a10 b30 c20");
}
