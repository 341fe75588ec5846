//! Snapshots: `backup`, `log`, `--at`, `diff --against`, `prune`, `convert` and `extract --sync`.

mod dumps;
mod faults;
mod losses;
mod model;
mod released;
mod rewriting;
mod series;
mod sparing;
mod surroundings;
mod syncing;

use hufpack::{BackupOptions, CreateOptions, Timestamp};
use serde_json::Value;

use crate::forge::Route;
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise, text};

const DAY: i64 = 86_400;
/// Noon on Monday 5 January 2026, in UTC.
const MONDAY: i64 = 1_767_614_400;

impl Scratch {
    /// Adds a snapshot of `home` to `h.hpk`, keeps a copy of it as `copyN`, and returns the growth.
    fn snapshot_on(&self, day: i64, options: CreateOptions) -> u64 {
        let snapshot = BackupOptions::new()
            .time(Timestamp::new(MONDAY + day * DAY, 0))
            .label(format!("day{day}"));
        let options = options.directory(self.path("")).block_size(64 << 10);
        let report = hufpack::backup(self.path("h.hpk"), ["home"], &snapshot, &options).unwrap();
        assert!(report.is_clean());
        self.shell(&format!("mkdir copy{day}; cp -a home copy{day}"))
            .ok();
        report.archive_bytes
    }

    #[track_caller]
    fn assert_restores(&self, archive: &str, day: i64) {
        for route in Route::BOTH {
            self.remove("out");
            route
                .run(
                    self,
                    &self.read(archive),
                    &format!("extract @ -C out --at day{day}"),
                )
                .ok();
            self.assert_same_trees(&format!("copy{day}"), "out");
        }
    }

    fn json_lines(&self, arguments: &str) -> Vec<Value> {
        self.run(arguments)
            .ok()
            .lines()
            .iter()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    fn labels(&self, archive: &str) -> String {
        let lines = self.json_lines(&format!("log --json {archive}"));
        lines
            .iter()
            .map(|line| line["label"].as_str().unwrap_or("-"))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// Five days of `home`, with what each added to the archive.
fn history(options: &CreateOptions) -> (Scratch, Vec<u64>) {
    let scratch = Scratch::new();
    let mut image = noise(1, 1_500_000);
    scratch.write("home/image", &image);
    scratch.write("home/diary", "first");
    (0..40)
        .for_each(|number| scratch.write(format!("home/photos/{number}"), noise(number + 2, 9000)));
    scratch.shell("ln home/diary home/journal").ok();
    let mut growth = vec![
        scratch.snapshot_on(0, options.clone()),
        scratch.snapshot_on(1, options.clone()),
    ];
    scratch
        .shell("mv home/photos home/pictures; echo second >> home/diary")
        .ok();
    growth.push(scratch.snapshot_on(2, options.clone()));
    image.splice(700_000..700_010, noise(99, 4000));
    scratch.write("home/image", &image);
    growth.push(scratch.snapshot_on(3, options.clone()));
    scratch.shell("rm home/pictures/[1-3]? home/diary").ok();
    growth.push(scratch.snapshot_on(7, options.clone()));
    (scratch, growth)
}

#[test]
fn a_backup_stores_only_what_is_new_and_every_snapshot_restores() {
    let (scratch, growth) = history(&CreateOptions::new());
    assert!(
        growth[0] > 1_800_000 && growth[1] < 600 && growth[2] < 4000 && growth[4] < 2000,
        "{growth:?}"
    );
    // What follows the insertion has moved, and blocks this small cut a third of the chunks apart.
    assert!(growth[3] < 600_000, "{growth:?}");
    [0, 1, 2, 3, 7]
        .into_iter()
        .for_each(|day| scratch.assert_restores("h.hpk", day));
    for route in Route::BOTH {
        route.run(&scratch, &scratch.read("h.hpk"), "test @").ok();
    }
    let entries = reference::read(&scratch.read("h.hpk")).unwrap();
    assert!(entries.iter().any(|entry| entry.path == b"home/image" && entry.content == scratch.read("home/image")));
}

#[test]
fn a_backup_builds_on_a_plain_archive_and_an_append_on_a_backup() {
    let scratch = Scratch::new();
    scratch.write("home/old", noise(1, 50_000));
    scratch.run("create h.hpk home").ok();
    scratch.write("home/new", noise(2, 50_000));
    scratch.run("backup h.hpk home --label one").ok();
    scratch
        .shell("cp home/new twin; hufpack append --dedup h.hpk twin")
        .ok();
    // What `create` stored has no hashes, and is stored once more.
    assert!(scratch.read("h.hpk").len() < 153_000);
    assert_eq!(scratch.labels("h.hpk"), "- one -");
    assert!(scratch.run("cat h.hpk twin").ok().stdout == noise(2, 50_000));
    scratch.run("backup h.hpk home gone").exits(2, "gone");
    scratch
        .run("backup h.hpk home --label 2026-01-05")
        .exits(2, "date");
    scratch.run("prune h.hpk --keep-daily 1").ok();
    assert_eq!(scratch.labels("h.hpk"), "- one -");
    scratch.run("prune h.hpk --drop 1").ok();
    assert!(scratch.read("h.hpk").len() < 103_000);
    assert_eq!(
        scratch.run("list h.hpk").ok().lines(),
        ["home", "home/new", "home/old", "twin"]
    );
}

#[test]
fn the_log_tells_of_snapshots_and_of_every_version_of_a_path() {
    let (scratch, growth) = history(&CreateOptions::new());
    let log = scratch.json_lines("log h.hpk --json");
    assert_eq!(
        (&log[0]["time"], &log[0]["files"], &log[4]["files"]),
        (&"2026-01-05T12:00:00Z".into(), &43.into(), &12.into())
    );
    assert!(
        log.iter()
            .zip(growth)
            .all(|(line, growth)| line["archive_bytes"] == growth && line["host"].is_string())
    );
    assert!(
        scratch.shell("TZ=UTC hufpack log h.hpk").ok().lines()[2]
            .contains("3  2026-01-07 12:00:00")
    );
    let versions = scratch.json_lines("log h.hpk home/diary --json");
    let versions: Vec<_> = versions
        .iter()
        .map(|it| format!("{} {}", it["label"], it["size"]))
        .collect();
    assert_eq!(versions, [r#""day0" 5"#, r#""day2" 12"#, r#""day7" 0"#]);
    assert!(scratch.run("log h.hpk home/diary").ok().lines()[2].ends_with("home/diary [deleted]"));
    scratch
        .run("cat h.hpk home/diary")
        .exits(2, "snapshot 4 is the last");
    scratch.run("log h.hpk never").exits(2, "matches never");
}

#[test]
fn snapshots_out_of_order_go_by_their_times() {
    let scratch = Scratch::new();
    for day in [15, 2, 40] {
        scratch
            .shell(&format!("mkdir -p home; echo {day} > home/day{day}"))
            .ok();
        scratch.snapshot_on(day, CreateOptions::new());
    }
    let files_at = |at: &str| scratch.run(&format!("list h.hpk --at {at}")).ok().text();
    assert_eq!(files_at("2026-01-25"), files_at("day15"));
    assert_eq!(files_at("2026-01-10"), files_at("day2"));
    scratch.run("prune h.hpk --keep-monthly 12").ok();
    scratch.assert_restores("h.hpk", 15);
    scratch.run("list h.hpk --at day2").exits(2, "no snapshot");
    scratch
        .run("backup h.hpk home --label 20260102")
        .exits(2, "taken for a date");
}

#[test]
fn a_snapshot_is_chosen_by_date_and_compared_with_another() {
    let (scratch, _) = history(&CreateOptions::new());
    let diary_at = |zone: &str, at: &str| {
        scratch.shell(&format!(
            "TZ={zone} hufpack cat h.hpk home/diary --at '{at}'"
        ))
    };
    assert_eq!(diary_at("UTC", "2026-01-06").ok().text(), "first");
    assert_eq!(diary_at("UTC", "2026-01-07").ok().text(), "firstsecond\n");
    assert_eq!(diary_at("UTC", "2026-01-07 11:59:59").ok().text(), "first");
    assert_eq!(
        diary_at("EST5", "2026-01-07T07:00").ok().text(),
        "firstsecond\n"
    );
    diary_at("UTC", "2026-01-04").exits(2, "no snapshot from that time");
    diary_at("UTC", "06/01/2026").exits(2, "either way round");
    diary_at("UTC", "day9").exits(2, "no snapshot with the label day9");

    scratch.run("diff h.hpk --against 1 --segment 2").ok();
    let lines = scratch
        .run("diff h.hpk --against 2 --at day2")
        .exits(1, "")
        .lines();
    for expected in [
        "home/diary: changed: content",
        "home/photos/7: removed",
        "home/pictures/7: added",
    ] {
        assert!(
            lines.iter().any(|line| line.starts_with(expected)),
            "{expected}: {lines:?}"
        );
    }
    assert!(!lines.concat().contains("image"));
}

#[test]
fn pruning_keeps_what_the_rules_keep_and_gives_the_rest_back() {
    let (scratch, _) = history(&CreateOptions::new().recovery(10));
    let before = scratch.read("h.hpk");
    scratch.run("prune h.hpk").exits(2, "--keep-last");
    scratch.run("prune h.hpk --keep-last 0").exits(2, "no rule");
    let fates = scratch
        .shell("TZ=UTC hufpack prune h.hpk --keep-weekly 2 --keep-last 3 --dry-run")
        .ok()
        .lines();
    assert_eq!(
        fates.iter().map(|line| &line[..4]).collect::<Vec<_>>(),
        ["drop", "drop", "keep", "keep", "keep"]
    );
    assert!(scratch.read("h.hpk") == before);

    scratch
        .shell("TZ=UTC hufpack prune h.hpk --keep-weekly 2")
        .ok();
    assert_eq!(scratch.labels("h.hpk"), "day3 day7");
    [3, 7]
        .into_iter()
        .for_each(|day| scratch.assert_restores("h.hpk", day));
    scratch.run("prune h.hpk --keep-last 1").ok();
    scratch.assert_restores("h.hpk", 7);
    scratch
        .run("backup fresh.hpk home --block-size 64K --recovery 10")
        .ok();
    let pruned = scratch.read("h.hpk");
    assert!(pruned.len() * 10 <= scratch.read("fresh.hpk").len() * 11);
    assert!(
        reference::segments(&pruned).unwrap()[0]
            .frames_of(Frame::PARITY)
            .count()
            > 35
    );

    // The hashes and the change times have survived.
    scratch.shell("mv home/image home/disk").ok();
    assert!(scratch.snapshot_on(8, CreateOptions::new().recovery(0)) < 6000);
    scratch.assert_restores("h.hpk", 8);
}

#[test]
fn an_archive_converts_to_another_with_its_history() {
    let (scratch, _) = history(&CreateOptions::new());
    scratch
        .run("convert h.hpk again.hpk -1 --recovery 1 --block-size 64K")
        .ok();
    assert_eq!(scratch.labels("again.hpk"), "day0 day1 day2 day3 day7");
    assert!(scratch.read("again.hpk").len() < scratch.read("h.hpk").len() + 700_000);
    [0, 3, 7]
        .into_iter()
        .for_each(|day| scratch.assert_restores("again.hpk", day));
    scratch
        .run("convert h.hpk part.hpk home/diary --at day3")
        .ok();
    assert_eq!(scratch.run("cat part.hpk").ok().text(), "firstsecond\n");

    scratch.write("words", text(1, 300_000));
    scratch
        .shell("hufpack create -0 two.hpk words; cp words more; hufpack append -0 two.hpk more")
        .ok();
    scratch.run("convert -0 --dedup two.hpk one.hpk").ok();
    assert!(scratch.read("one.hpk").len() < 302_000);
    assert!(scratch.run("cat one.hpk more").ok().stdout == text(1, 300_000));
    assert!(scratch.run("convert one.hpk -").ok().stdout[257..].starts_with(b"ustar"));
}

#[test]
fn what_is_excluded_later_leaves_the_snapshot() {
    let scratch = Scratch::new();
    for path in ["kept", "secret", "cache/a", "named/only", "named/other"] {
        scratch.write(format!("home/{path}"), path);
    }
    scratch.write(
        "home/named/CACHEDIR.TAG",
        "Signature: 8a477f597d28d172789f06886806bc55",
    );
    scratch.write("home/named/deep/only", "a PATH within what is excluded");
    let script = "hufpack backup h.hpk home
        hufpack backup h.hpk home home/named/deep/only --exclude secret --exclude cache --exclude-caches
        hufpack prune h.hpk --keep-last 1; hufpack list h.hpk";
    let left = "home home/kept home/named home/named/CACHEDIR.TAG home/named/deep/only";
    assert_eq!(scratch.shell(script).ok().lines().join(" "), left);
}
