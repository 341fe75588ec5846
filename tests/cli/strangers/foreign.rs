//! The same attempts as tar and zip files.

use std::os::unix::fs::MetadataExt;

use super::{extract_each_way, open_directory, through};
use crate::forge::{Record, Route, file, symlink};
use crate::formats::crafted_zip::{self, member};
use crate::support::Scratch;
use crate::tar::crafted;

pub const PACKERS: [fn(Vec<Record>) -> Vec<u8>; 2] = [tar, zip];

fn target_of(record: &Record) -> &[u8] {
    record.tags.first().map_or(&[], |(_, target)| target)
}

fn tar(records: Vec<Record>) -> Vec<u8> {
    let members = records.iter().flat_map(|record| {
        let [path, target] =
            [&record.path, target_of(record)].map(|text| str::from_utf8(text).unwrap());
        crafted::member(
            b"0526"[usize::from(record.kind)],
            path,
            target,
            &record.content,
        )
    });
    members.chain([0; 1024]).collect()
}

/// A FIFO becomes an empty file.
fn zip(records: Vec<Record>) -> Vec<u8> {
    crafted_zip::zip(records.iter().map(|record| {
        let kind = [0o100_000, 0o040_000, 0o120_000, 0o100_000][usize::from(record.kind)];
        member(&record.path, [&record.content, target_of(record)].concat())
            .with(|member| member.mode = kind | record.mode as u32)
    }))
}

#[test]
fn names_that_lead_out_are_refused_or_made_relative() {
    for pack in PACKERS {
        let archive = |outside: &str| {
            let ways = [
                "../outside",
                "a/../../outside",
                "./../outside",
                "..",
                outside,
            ];
            let records = (ways.into_iter())
                .flat_map(|way| through(way).into_iter().chain([open_directory(way)]));
            pack(records.chain([file("plain", "content")]).collect())
        };
        extract_each_way("", archive, |scratch, run, _| {
            run.exits(1, "../outside/victim");
            assert_eq!(scratch.read("top/target/plain"), b"content");
        });
    }
    let from_dos = member("..\\outside\\victim", "changed").with(|member| member.mode = 0);
    extract_each_way(
        "",
        |_| crafted_zip::zip([from_dos.clone()]),
        |_, run, _| _ = run.exits(1, "../outside/victim"),
    );
}

#[test]
fn symbolic_links_are_not_followed() {
    let links = |outside: &str| {
        [
            symlink("near", "../outside"),
            symlink("far", outside),
            symlink("chain", "near"),
        ]
    };
    let below = || ["near", "far", "chain"].into_iter().flat_map(through);
    for pack in PACKERS {
        let links_first = |outside: &str| pack(links(outside).into_iter().chain(below()).collect());
        extract_each_way("", links_first, |_, run, _| _ = run.exits(1, "near"));
        let links_last = |outside: &str| pack(below().chain(links(outside)).collect());
        extract_each_way("", links_last, |_, run, _| _ = run.exits(1, "near"));

        let setup = "ln -s ../outside near; ln -s ../outside far; ln -s ../outside/victim soft
            ln ../outside/victim hard";
        let over = [
            file("soft", "changed"),
            file("hard", "changed"),
            open_directory("far"),
        ];
        extract_each_way(
            setup,
            |_| pack(through("near").into_iter().chain(over.clone()).collect()),
            |scratch, run, overwrites| {
                if overwrites {
                    assert_eq!(scratch.read("top/target/soft"), b"changed")
                } else {
                    _ = run.exits(1, "soft");
                }
            },
        );
    }
}

#[test]
fn hard_links_never_join_what_is_outside() {
    let archive = |outside: &str| {
        let targets = [
            "../outside/victim",
            &format!("{outside}/victim"),
            "way/victim",
            "there",
        ];
        let links = (1..)
            .zip(targets)
            .flat_map(|(name, target)| crafted::member(b'1', &name.to_string(), target, b""));
        links.chain([0; 1024]).collect()
    };
    extract_each_way(
        "ln -s ../outside way; echo mine > there",
        archive,
        |scratch, run, _| {
            run.exits(1, "which is no earlier file");
            assert_eq!(scratch.names("top/target"), "there way");
            assert_eq!(
                scratch
                    .path("top/outside/victim")
                    .metadata()
                    .unwrap()
                    .nlink(),
                1
            );
        },
    );
}

#[test]
fn repeated_names_stay_inside_and_the_last_wins() {
    for pack in PACKERS {
        let turns = |name: String| {
            [
                open_directory(&name),
                symlink(&name, "../outside"),
                file(format!("{name}/victim"), "changed"),
                symlink(&name, "../outside/victim"),
                file(&name, "changed"),
            ]
        };
        let records = |name: usize| {
            turns(format!("n{name}"))
                .into_iter()
                .cycle()
                .skip(name % 5)
                .take(2 + name / 5)
        };
        extract_each_way(
            "",
            |_| pack((0..25).flat_map(records).collect()),
            |_, _, _| (),
        );
        let versions = || (0..40).map(|version| file("name", format!("version {version}")));
        extract_each_way(
            "",
            |_| pack(versions().collect()),
            |scratch, run, _| {
                run.ok();
                assert_eq!(scratch.read("top/target/name"), b"version 39");
            },
        );
    }
}

#[test]
fn max_size_bounds_what_is_written_and_control_characters_are_escaped() {
    for (pack, route) in PACKERS
        .into_iter()
        .flat_map(|pack| Route::BOTH.map(|route| (pack, route)))
    {
        let scratch = Scratch::new();
        let archive = pack(
            (0..10)
                .map(|index| file(format!("file{index}"), [b'x'; 1000]))
                .collect(),
        );
        (route.run(&scratch, &archive, "extract @ -C all --max-size 10000")).ok();
        (route.run(&scratch, &archive, "extract @ -C some --max-size 3500")).exits(2, "--max-size");
        assert!(scratch.snapshot("some").len() <= 3);

        let name = "a\x1b[2J\r\x07\u{9b}";
        let archive = pack(vec![
            file(name, ""),
            symlink("link", name),
            file(format!("../{name}"), ""),
        ]);
        for command in [
            "list @ --long",
            "test @ -v",
            "extract @ -v -C out",
            "convert @ -v a.zip",
        ] {
            let run = route.run(&scratch, &archive, command);
            let printed = run.text() + &run.stderr;
            let is_raw = printed.contains(|c: char| c.is_control() && c != '\n');
            assert!(printed.contains("[2J") && !is_raw, "{command}: {printed:?}");
        }
    }
}

#[test]
fn max_size_bounds_what_waits_for_a_taken_name() {
    let scratch = Scratch::new();
    let script = "mkdir out; echo mine > out/vast; truncate -s 200M vast
        tar -cf - vast | (ulimit -f 100000; hufpack extract - -C out --overwrite --max-size 1M)";
    scratch.shell(script).exits(2, "--max-size");
    assert_eq!(scratch.read("out/vast"), b"mine\n");
}

#[test]
fn a_zip_file_gives_no_more_than_it_holds_and_states() {
    let scratch = Scratch::new();
    let archive = crafted_zip::zip([
        member("first", "shared"),
        member("overlapping", "shared").with(|member| member.offset = Some(0)),
        member("longer", "ten bytes!").with(|member| member.size = Some(3)),
        member("shorter", "ten bytes!").with(|member| member.size = Some(u32::MAX - 1)),
        member("nowhere", "data").with(|member| member.offset = Some(1 << 30)),
        member("last", "kept"),
    ]);
    (scratch.pipe(&archive, "extract - -C out"))
        .exits(1, "overlapping is damaged: it overlaps")
        .exits(1, "longer is damaged: its length")
        .exits(1, "shorter is damaged: its length")
        .exits(1, "nowhere is damaged");
    assert_eq!(scratch.names("out"), "first last");
}

#[test]
fn no_flipped_byte_of_a_zip_file_passes_for_other_content() {
    let scratch = Scratch::new();
    let sound = zip(vec![file("a", "content"), symlink("b", "a")]);
    for at in 0..sound.len() {
        let mut archive = sound.clone();
        archive[at] ^= 0xff;
        let run = Route::File.run(&scratch, &archive, "cat @ a");
        assert!(
            matches!(run.code, Some(1 | 2)) || run.code == Some(0) && run.stdout == b"content",
            "{at}: {}",
            run.stderr
        );
    }
}
