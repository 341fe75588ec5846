//! Archives made to reach outside the directory that they are extracted into.

pub mod foreign;

use std::os::unix::fs::MetadataExt;

use crate::forge::{Forge, Record, Route, deleted, directory, entry, file, segment, symlink};
use crate::support::{Run, Scratch};

/// Extracts into `top/target` by each route, with and without `--overwrite`, after the script
/// `setup` has run there. Nothing else under `top` may change; `check` sees to the rest.
#[track_caller]
fn extract_each_way(
    setup: &str,
    archive: impl Fn(&str) -> Vec<u8>,
    check: impl Fn(&Scratch, &Run, bool),
) {
    for route in Route::BOTH {
        for overwrites in [false, true] {
            let scratch = Scratch::new();
            scratch.write("top/outside/victim", "untouched");
            scratch
                .shell(&format!("mkdir top/target; cd top/target; {setup}"))
                .ok();
            let survey = || {
                let mut nodes = scratch.snapshot("top/outside");
                let top = scratch.path("top").read_dir().unwrap().count();
                let status = scratch.path("top/outside").metadata().unwrap();
                let victim = nodes.remove(std::path::Path::new("victim"));
                (
                    top,
                    status.mode(),
                    status.mtime(),
                    status.mtime_nsec(),
                    victim,
                    nodes,
                )
            };
            let (before, outside) = (survey(), scratch.path("top/outside"));
            let option = if overwrites { "--overwrite" } else { "" };
            let arguments = format!("extract @ -j4 -C top/target {option}");
            let run = route.run(&scratch, &archive(outside.to_str().unwrap()), &arguments);
            println!("{route:?} {option}: {}", run.stderr);
            assert_eq!(survey(), before);
            assert!(matches!(run.code, Some(0 | 1)), "{}", run.stderr);
            check(&scratch, &run, overwrites);
        }
    }
}

/// Every way to write or change something through `path`, if that leads to the outside.
pub fn through(path: &str) -> [Record; 6] {
    [
        file(format!("{path}/victim"), "changed"),
        file(format!("{path}/new"), "added"),
        directory(format!("{path}/made")),
        symlink(format!("{path}/link"), "victim"),
        entry(3, format!("{path}/fifo")),
        file(format!("{path}/deep/below"), "added"),
    ]
}

pub fn open_directory(path: &str) -> Record {
    directory(path).with(|record| record.mode = 0o777)
}

#[test]
fn names_that_lead_out_are_reported_and_the_rest_extracted() {
    let archive = |outside: &str| {
        let ways = [
            "../outside",
            "a/../../outside",
            "./../outside",
            "a//b",
            "..",
            outside,
        ];
        let records = ways
            .into_iter()
            .flat_map(|way| through(way).into_iter().chain([open_directory(way)]));
        segment(records.chain([
            file("slash/", "x"),
            file(".", "x"),
            file("plain", "content"),
        ]))
    };
    extract_each_way("", archive, |scratch, run, _| {
        run.exits(1, "../outside/victim")
            .exits(1, "a//b/new")
            .exits(1, "slash/");
        assert_eq!(scratch.snapshot("top/target").len(), 1);
        assert_eq!(scratch.read("top/target/plain"), b"content");
    });
    for route in Route::BOTH {
        route
            .run(&Scratch::new(), &archive("/absolute"), "test @")
            .exits(1, "/absolute/victim");
    }
}

#[test]
fn symbolic_links_in_the_archive_are_not_followed() {
    let links = |outside: &str| {
        [
            symlink("near", "../outside"),
            symlink("far", outside),
            symlink("chain", "near"),
        ]
    };
    let below = || ["near", "far", "chain"].into_iter().flat_map(through);
    let same_segment = |outside: &str| segment(links(outside).into_iter().chain(below()));
    extract_each_way("", same_segment, |_, run, _| _ = run.exits(1, "near"));
    let links_last = |outside: &str| segment(below().chain(links(outside)));
    extract_each_way("", links_last, |_, run, _| _ = run.exits(1, "near"));

    let later_segment = |outside: &str| [segment(links(outside)), segment(below())].concat();
    extract_each_way("", later_segment, |_, _, _| ());
    let deletions = |outside: &str| {
        [
            segment(links(outside)),
            segment([deleted("near/victim"), deleted("far")]),
        ]
        .concat()
    };
    extract_each_way("", deletions, |scratch, _, _| {
        assert!(!scratch.exists("top/target/far"))
    });
}

#[test]
fn links_on_the_disk_are_not_written_through() {
    let setup = "ln -s ../outside way; ln -s ../outside moded; ln -s ../outside/victim soft
        ln -s ../outside/absent dangling; ln ../outside/victim hard";
    let archive = |_: &str| {
        let files = ["soft", "dangling", "hard"].map(|path| file(path, "changed"));
        segment(
            through("way")
                .into_iter()
                .chain(files)
                .chain([open_directory("moded")]),
        )
    };
    extract_each_way(setup, archive, |scratch, run, overwrites| {
        for name in ["soft", "dangling", "hard"] {
            if overwrites {
                assert_eq!(scratch.read(format!("top/target/{name}")), b"changed");
            } else {
                run.exits(1, name);
            }
        }
    });
    let deletions = |_: &str| {
        [
            segment([]),
            segment([
                deleted("way/victim"),
                deleted("../outside/victim"),
                deleted("way"),
            ]),
        ]
        .concat()
    };
    extract_each_way(setup, deletions, |_, _, _| ());
}

#[test]
fn hard_links_never_join_what_is_outside() {
    // The first name of each file is one that cannot be, or is not, written.
    let setup = "ln -s ../outside way; ln -s ../outside/victim soft";
    let archive = |outside: &str| {
        let firsts = [
            "../outside/victim",
            &format!("{outside}/victim"),
            "way/victim",
            "soft",
        ];
        let mut forge = Forge::new();
        for (link, first) in (1..).zip(firsts) {
            forge = forge
                .add(file(first, "its own").linked(link))
                .add_name(format!("z{link}"));
        }
        forge = forge
            .add(file("inside", "its own").linked(5))
            .add_name("../outside/joined")
            .add_name("way/joined");
        forge
            .add(symlink("pointer", "../outside/victim").linked(6))
            .add_name("second")
            .finish()
    };
    extract_each_way(setup, archive, |scratch, run, _| {
        run.exits(1, "../outside/victim");
        assert_eq!(
            scratch
                .path("top/outside/victim")
                .metadata()
                .unwrap()
                .nlink(),
            1
        );
        for link in 1..=4 {
            assert_eq!(scratch.read(format!("top/target/z{link}")), b"its own");
        }
        assert!(scratch.path("top/target/second").is_symlink());
    });
}

#[test]
fn a_hard_link_does_not_follow_its_replaced_first_name() {
    let archive = |_: &str| {
        let forge = Forge::new().add(file("a", "first").linked(1));
        let second_name = forge.index[0]
            .clone()
            .with(|record| record.path = b"b".to_vec());
        forge
            .add(symlink("a", "../outside/victim"))
            .add(second_name)
            .finish()
    };
    extract_each_way("", archive, |scratch, run, _| {
        assert_eq!(
            scratch
                .path("top/outside/victim")
                .metadata()
                .unwrap()
                .nlink(),
            1
        );
        // A pipe has passed the content by the time that the second name asks for it.
        if scratch.exists("top/target/b") {
            assert_eq!(scratch.read("top/target/b"), b"first");
        } else {
            run.exits(1, "b is lost");
        }
    });
}

#[test]
fn repeated_names_cannot_race_their_way_out() {
    let turns = |name: String| {
        [
            open_directory(&name),
            file(format!("{name}/victim"), "changed"),
            symlink(&name, "../outside"),
            file(format!("{name}/new"), "added"),
            open_directory(&name),
            symlink(&name, "../outside/victim"),
            file(&name, "changed"),
        ]
    };
    // Each name stops at a different turn, and starts at one.
    let records = || {
        (0..49).flat_map(|name| {
            turns(format!("n{name}"))
                .into_iter()
                .cycle()
                .skip(name % 7)
                .take(2 + name / 7)
        })
    };
    extract_each_way("", |_| segment(records()), |_, _, _| ());
    extract_each_way(
        "",
        |_| records().flat_map(|record| segment([record])).collect(),
        |_, _, _| (),
    );
}

#[test]
fn the_last_of_a_repeated_name_wins() {
    let versions = || (0..40).map(|version| file("name", format!("version {version}")));
    let archives = [
        segment(versions()),
        versions().flat_map(|record| segment([record])).collect(),
    ];
    for archive in archives {
        extract_each_way(
            "",
            |_| archive.clone(),
            |scratch, run, _| {
                run.ok();
                assert_eq!(scratch.read("top/target/name"), b"version 39");
            },
        );
    }
}

#[test]
fn max_size_bounds_what_is_written() {
    let small = |index| file(format!("file{index}"), [b'x'; 1000]);
    let vast = entry(0, "vast").with(|record| record.extents = vec![(None, 1 << 60)]);
    for route in Route::BOTH {
        let scratch = Scratch::new();
        let archive = segment((0..10).map(small));
        route
            .run(&scratch, &archive, "extract @ -C all --max-size 10000")
            .ok();
        route
            .run(&scratch, &archive, "extract @ -C some --max-size 3500")
            .exits(2, "--max-size");
        assert!(scratch.snapshot("some").is_empty());
        route
            .run(
                &scratch,
                &segment([vast.clone()]),
                "extract @ -C none --max-size 1G",
            )
            .exits(2, "vast");
        assert!(scratch.snapshot("none").is_empty());
    }
}

#[test]
fn control_characters_are_escaped_when_printed() {
    let name = "a\x1b[2J\r\x07\x7f\u{9b}\nb";
    let owner = [
        &[0, 0],
        &crate::forge::string(name.as_bytes()).repeat(2)[..],
    ]
    .concat();
    let archive = segment([
        file(name, "content").tag(2, owner),
        symlink("link", name),
        file(format!("../{name}"), "refused"),
        file(format!("lost{name}"), "wrong").with(|record| record.crc ^= 1),
    ]);
    for route in Route::BOTH {
        let scratch = Scratch::new();
        let extract = "extract @ -v -C out";
        for command in [
            "list @",
            "list @ --long",
            "list @ --json",
            "test @ -v",
            extract,
            extract,
            "diff @ -C out",
        ] {
            let run = route.run(&scratch, &archive, command);
            let printed = run.text() + &run.stderr;
            let is_raw =
                printed.contains(|c: char| c.is_control() && c != '\n') || printed.contains("\nb");
            assert!(printed.contains("[2J") && !is_raw, "{command}: {printed:?}");
        }
        assert_eq!(scratch.read(format!("out/{name}")), b"content");
    }
}

#[test]
fn a_link_number_does_not_give_a_name_another_files_content() {
    let archive = segment([file("a", "one").linked(1), file("b", "two").linked(1)]);
    for route in Route::BOTH {
        let scratch = Scratch::new();
        route
            .run(&scratch, &archive, "extract @")
            .exits(1, "in content");
        assert_eq!(scratch.read("a"), b"one");
        assert!(!scratch.exists("b") || scratch.read("b") == b"two");
    }
}
