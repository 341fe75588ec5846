//! A file and a pipe give the same tree and the same exit code, also where something goes wrong.

use std::collections::BTreeSet;

use crate::forge::Route;
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise, text};

/// Returns an archive of `src` in two segments, and the length of the first, which lacks `src/later`.
fn two_segments(scratch: &Scratch, command: &str) -> (Vec<u8>, usize) {
    scratch.write("src/first", text(1, 9_000));
    let script = format!("hufpack {command} a.hpk --block-size 4K src");
    scratch.shell(&script).ok();
    let len = scratch.read("a.hpk").len();
    scratch.write("src/later", noise(2, 20_000));
    scratch.shell(&script).ok();
    (scratch.read("a.hpk"), len)
}

#[test]
fn damage_after_the_segment_that_is_asked_for_costs_nothing() {
    for (command, route) in ["append", "backup"]
        .into_iter()
        .flat_map(|command| Route::BOTH.map(|route| (command, route)))
    {
        let scratch = Scratch::new();
        let (archive, first) = two_segments(&scratch, command);
        for end in [first + 1, first + 30, first + 9_000, archive.len() - 1] {
            let run = |arguments: &str| route.run(&scratch, &archive[..end], arguments);
            run(&format!("extract @ -C out{end} --segment 1")).ok();
            assert_eq!(scratch.names(&format!("out{end}")), "src src/first");
            assert_eq!(run("list @ --segment 1").ok().lines(), ["src", "src/first"]);
            assert!(run("cat @ src/first --segment 1").ok().stdout == text(1, 9_000));
            run(&format!("diff @ -C out{end} --segment 1")).ok();
            run(&format!("extract @ -C out{end} --sync --segment 1")).ok();
            run("convert @ copy.hpk --force --segment 1").ok();
            run("list @").exits(1, "byte ");
            run("test @").exits(1, "byte ");
            run(&format!("extract @ -C latest{end}")).exits(1, "byte ");
        }
    }
}

#[test]
fn damage_within_the_segment_that_is_asked_for_is_reported() {
    let scratch = Scratch::new();
    let (archive, first) = two_segments(&scratch, "append");
    let segment = reference::segments(&archive).unwrap().remove(0);
    let mut flipped = archive.clone();
    flipped[segment.frames_of(Frame::ENTRIES).next().unwrap().offset + 9] ^= 1;
    let without_trailer = [&archive[..first - 5], &archive[first..]].concat();
    for damaged in [&flipped, &without_trailer, &archive[..first - 5]] {
        for route in Route::BOTH {
            let run = route.run(&Scratch::new(), damaged, "extract @ -C out --segment 1");
            run.exits(1, "byte ");
        }
    }
}

#[test]
fn past_the_size_limit_the_target_stays_as_it_was() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let script = "ln src/long.txt src/again; hufpack create a.hpk --block-size 4K src
        find src -type f ! -name again -exec cat {} + | wc -c";
    let size: u64 = scratch.output(script).trim().parse().unwrap();
    let archive = scratch.read("a.hpk");
    for route in Route::BOTH {
        let out = Scratch::new();
        out.write("top/out/src/long.txt", "mine");
        out.write("top/out/src/extra", "a sync would remove it");
        out.shell("find top -exec touch -d @1000000000 {} +").ok();
        let before = out.snapshot("top");
        let sync = "extract @ -C top/out --sync --delete-excluded --max-size 1K";
        route.run(&out, &archive, sync).exits(2, "--max-size");
        let extract = |limit| {
            let arguments = format!("extract @ -C top/out --overwrite --max-size {limit}");
            route.run(&out, &archive, &arguments)
        };
        for limit in [0, size / 2, size - 1] {
            extract(limit).exits(2, "--max-size");
            assert_eq!(out.snapshot("top"), before, "{route:?}, {limit}");
        }
        out.remove("top/out/src/extra");
        extract(size).ok();
        assert_eq!(out.snapshot("top/out/src"), scratch.snapshot("src"));
    }
}

#[test]
fn a_directory_gets_a_new_time_only_if_something_is_put_in_it() {
    let scratch = Scratch::new();
    scratch.write("src/unchanged/gone", "deleted later");
    scratch.write("src/changed/new", "new");
    let script = "hufpack create a.hpk src; rm src/unchanged/gone
        hufpack append a.hpk --delete src";
    scratch.shell(script).ok();
    for route in Route::BOTH {
        let out = Scratch::new();
        let script = "mkdir -p out/src/{un,}changed; find out -exec touch -d @1000000000 {} +";
        out.shell(script).ok();
        (route.run(&out, &scratch.read("a.hpk"), "extract @ -C out")).ok();
        let newer = out.shell("find out -type d -newermt @1000000001");
        assert_eq!(newer.ok().lines(), ["out/src/changed"], "{route:?}");
    }
}

#[test]
fn a_damaged_file_is_named_as_lost_even_if_its_name_is_taken() {
    let scratch = Scratch::new();
    let files = [("a", 900), ("b", 2_500), ("long", 11_000), ("z", 700)];
    for (name, len) in files {
        scratch.write(format!("src/{name}"), noise(len as u64, len));
    }
    scratch.run("create a.hpk --block-size 4K src").ok();
    let archive = scratch.read("a.hpk");
    let segment = reference::segments(&archive).unwrap().remove(0);
    let places = segment.frames_of(Frame::BLOCK).flat_map(|block| {
        // One byte of the frame's header, and one of its payload.
        [block.offset + 9, block.offset + 100]
    });
    for place in places {
        let mut damaged = archive.clone();
        damaged[place] ^= 1;
        for option in ["", "--skip-existing", "--overwrite"] {
            let [from_file, from_pipe] = Route::BOTH.map(|route| {
                let out = Scratch::new();
                for (name, _) in files {
                    out.write(format!("out/src/{name}"), "mine");
                }
                let run = route.run(&out, &damaged, &format!("extract @ -C out {option}"));
                run.exits(1, "is lost to damage");
                let about_files = run.stderr.lines().filter(|line| line.contains("src/"));
                let contents = files.map(|(name, _)| out.read(format!("out/src/{name}")));
                (BTreeSet::from_iter(about_files.map(String::from)), contents)
            });
            assert_eq!(from_file.0, from_pipe.0, "byte {place}, {option}");
            assert!(from_file.1 == from_pipe.1, "byte {place}, {option}");
        }
    }
}
