//! What the program shows: on a terminal, and through `inspect` and `bench`.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Stdio;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use serde_json::Value;

use crate::support::{Run, Scratch, noise};

/// A pseudo-terminal: the end to read the screen from, and the end for the program.
fn terminal() -> (File, File) {
    let screen = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&screen).and_then(|()| unlockpt(&screen)).unwrap();
    let flags = rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC;
    let device = rustix::fs::open(
        ptsname(&screen, Vec::new()).unwrap(),
        flags,
        rustix::fs::Mode::empty(),
    );
    (screen.into(), device.unwrap().into())
}

/// Reads until `wanted` has been shown, or the program has ended.
fn watch(screen: &mut File, wanted: &str) -> String {
    let (mut shown, mut piece) = (Vec::new(), [0; 4096]);
    while !String::from_utf8_lossy(&shown).contains(wanted)
        && let Ok(len @ 1..) = screen.read(&mut piece)
    {
        shown.extend(&piece[..len]);
    }
    String::from_utf8_lossy(&shown).into_owned()
}

fn json(run: &Run) -> Value {
    serde_json::from_slice(&run.ok().stdout).unwrap()
}

#[test]
fn a_terminal_gets_a_bar_with_rate_and_time_left_and_then_a_summary() {
    let scratch = Scratch::new();
    scratch.write("big", noise(1, 4 << 20));
    let (mut screen, device) = terminal();
    // The output is not read until the bar has been seen, so the command cannot finish first.
    let mut child = (scratch
        .hufpack("create - big --block-size 16K")
        .env("TERM", "xterm"))
    .stdout(Stdio::piped())
    .stderr(device)
    .spawn()
    .unwrap();
    let bar = watch(&mut screen, " left");
    assert!(
        bar.contains("of 4.19 MB") && bar.contains("B/s") && bar.contains('%'),
        "{bar:?}"
    );
    std::io::copy(&mut child.stdout.take().unwrap(), &mut std::io::sink()).unwrap();
    let summary = watch(&mut screen, "\0");
    assert!(
        summary.contains("stored 1 entry, 4.19 MB as 4.2"),
        "{summary:?}"
    );
    assert!(child.wait().unwrap().success());
}

#[test]
fn quiet_shows_nothing_on_a_terminal_and_verbose_names_entries_anywhere() {
    let scratch = Scratch::new();
    scratch.write("d/f", "x");
    let (mut screen, device) = terminal();
    assert!(
        scratch
            .hufpack("create -q a.hpk d")
            .env("TERM", "xterm")
            .stderr(device)
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(watch(&mut screen, "\0"), "");
    scratch
        .run("extract -v a.hpk -C out")
        .exits(0, "d\nd/f\nextracted 2 entries");
}

#[test]
fn an_archive_is_neither_written_to_a_terminal_nor_read_from_one() {
    let scratch = Scratch::new();
    scratch.write("f", "x");
    for arguments in [
        "",
        "-9",
        "create - f",
        "create /dev/stdout f",
        "-d",
        "list -",
    ] {
        let (mut screen, device) = terminal();
        screen.write_all(b"\x04").unwrap();
        let mut command = scratch.hufpack(arguments);
        command.stdin(device.try_clone().unwrap()).stdout(device);
        Run::from(command.output().unwrap()).exits(2, "a terminal");
    }
}

#[test]
fn inspect_shows_the_textbook_figures() {
    let scratch = Scratch::new();
    let counts = "inspect --counts a=50,b=10,c=30,d=5,e=3,f=2";
    let shown = scratch
        .run(&format!("{counts} --steps --svg tree.svg"))
        .ok()
        .text();
    assert!(
        ["185", "300", "700"]
            .iter()
            .all(|bits| shown.contains(bits)),
        "{shown}"
    );
    assert!(scratch.read("tree.svg").ends_with(b"</svg>\n"));
    let code = json(&scratch.run(&format!("{counts} --json")));
    assert_eq!(code["total_bits"], 185);
    assert_eq!(
        json(&scratch.run("inspect --text HUFFMAN --json"))["total_bits"],
        18
    );
    scratch.write("word", "HUFFMAN");
    assert_eq!(json(&scratch.run("inspect word --json"))["total_bits"], 18);
    scratch
        .run("inspect --text x --svg word")
        .exits(2, "already exists");
}

#[test]
fn inspect_accounts_for_every_byte_of_an_archive() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch
        .run("create a.hpk src --block-size 16K --recovery 5")
        .ok();
    scratch.run("append -0 a.hpk src/long.txt").ok();
    let archive = scratch.read("a.hpk");
    let layout = json(&scratch.run("inspect --json a.hpk --svg a.svg"));
    assert_eq!(layout, json(&scratch.pipe(&archive, "inspect --json -")));
    let parts = layout["parts"].as_object().unwrap().values();
    assert_eq!(
        parts
            .map(|part| part["bytes"].as_u64().unwrap())
            .sum::<u64>(),
        archive.len() as u64
    );
    assert_eq!(layout["segments"][1]["original_bytes"], 200_000);
    assert!(layout["methods"]["lz"].is_object() && layout["methods"]["stored"].is_object());
    assert!(scratch.run("inspect a.hpk").ok().text().contains("parity"));
    scratch.run("inspect a.hpk --steps").exits(2, "--steps");
    scratch
        .run("inspect a.hpk --json --svg -")
        .exits(2, "name a file");
}

/// The paths in one of the lists of `inspect --json`, each with its bytes in tens of thousands.
fn largest(layout: &Value, list: &str) -> String {
    let row = |row: &Value| {
        let bytes = row["bytes"].as_u64().unwrap();
        format!(
            "{}={}",
            row["path"].as_str().unwrap(),
            (bytes + 5000) / 10_000
        )
    };
    let rows: Vec<_> = layout[list].as_array().unwrap().iter().map(row).collect();
    rows.join(" ")
}

#[test]
fn inspect_shows_which_paths_take_the_space_and_counts_shared_content_once() {
    let scratch = Scratch::new();
    scratch.write("top/only/media/a<b", noise(1, 400_000));
    scratch.write("top/only/media/photo", noise(2, 200_000));
    scratch.write("top/only/notes", noise(3, 100_000));
    scratch.write("top/only/zeros", vec![0; 900_000]);
    scratch
        .shell("ln top/only/media/photo top/only/second; hufpack create a.hpk top --block-size 4K")
        .ok();
    scratch.write("top/only/notes", noise(4, 50_000));
    scratch.run("append a.hpk top/only/notes").ok();

    let layout = json(&scratch.run("inspect a.hpk --json --svg a.svg"));
    assert_eq!(
        largest(&layout, "files"),
        "top/only/media/a<b=40 top/only/media/photo=20 top/only/notes=5 top/only/zeros=1"
    );
    assert_eq!(
        largest(&layout, "directories"),
        "top/only=67 top/only/media=61"
    );
    let bytes = |value: &Value| value.as_u64().unwrap();
    assert_eq!(bytes(&layout["unused_bytes"]) / 10_000, 10);
    assert_eq!(
        bytes(&layout["directories"][0]["bytes"]) + bytes(&layout["unused_bytes"]),
        bytes(&layout["parts"]["block"]["bytes"])
    );
    assert_eq!(layout["blocks"][0]["path"], "top/only/media/a<b");

    let picture = String::from_utf8(scratch.read("a.svg")).unwrap();
    for label in [
        "segment 1",
        "segment 2",
        "top/only/media/a&lt;b",
        "top/only/zeros",
    ] {
        assert!(picture.contains(&format!(">{label}</text>")), "{label}");
    }
    let text = scratch.run("inspect a.hpk").ok().text();
    assert!(text.contains(" 600,000  top/only/media\n") && text.contains("since replaced"));
}

#[test]
fn inspect_follows_a_snapshot_into_the_blocks_that_it_borrows() {
    let scratch = Scratch::new();
    scratch.write("top/old", noise(1, 300_000));
    let script = "hufpack backup a.hpk top; mv top/old top/new; hufpack backup a.hpk top";
    scratch.shell(script).ok();
    let layout = json(&scratch.run("inspect a.hpk --json"));
    assert_eq!(largest(&layout, "files"), "top/new=30");
    assert_eq!(layout["unused_bytes"], 0);
}

#[test]
fn inspect_shares_an_encrypted_block_among_all_of_its_files() {
    let scratch = Scratch::new();
    scratch.write("a", noise(1, 100_000).repeat(3));
    scratch.write("b", noise(2, 100_000).repeat(2));
    let script = "hufpack keygen key; hufpack create a.hpk a b --identity key";
    scratch.shell(script).ok();
    let layout = json(&scratch.run("inspect a.hpk --json --identity key"));
    assert_eq!(largest(&layout, "files"), "a=12 b=8");
}

#[test]
fn bench_reports_each_level_and_thread_count_and_the_peers() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let report = json(&scratch.run("bench src --levels 0,3 -j3 --runs 1 --peers --json"));
    let results = report["results"].as_array().unwrap();
    let trials: Vec<_> = results
        .iter()
        .map(|row| {
            (
                row["level"].as_u64().unwrap(),
                row["threads"].as_u64().unwrap(),
            )
        })
        .collect();
    assert_eq!(trials, [(0, 1), (0, 2), (0, 3), (3, 1), (3, 2), (3, 3)]);
    assert!(results[0]["ratio"].as_f64() < Some(1.0) && results[3]["ratio"].as_f64() > Some(2.0));
    assert!(report["peers"][0]["coded_bytes"].as_u64() > Some(70_000));
    assert_eq!(report["peers"].as_array().unwrap().len(), 4);
    scratch.write("archive", "a name that the benchmark uses too");
    let shown = scratch
        .run("bench archive --levels 1 --runs 1 --peers")
        .ok()
        .text();
    assert!(
        shown.contains("Memory copy") && shown.contains("zstd -3"),
        "{shown}"
    );
    scratch.run("bench src/empty").exits(2, "no data");
}

#[test]
fn completions_and_the_manual_page_know_the_options() {
    let scratch = Scratch::new();
    let completed = scratch.shell(
        "set +u; source <(hufpack completions bash)
         COMP_WORDS=(hufpack extract --over); COMP_CWORD=2; _hufpack hufpack --over extract; echo ${COMPREPLY[@]}",
    );
    assert_eq!(completed.ok().text(), "--overwrite\n");
    let page = scratch.run("man").ok().text();
    assert!(
        page.contains(".TH hufpack")
            && page.contains("HUFPACK REPAIR")
            && page.contains("keep\\-broken")
    );
}
