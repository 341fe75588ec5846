//! Round trips, the filter, selection, listing, and hints.

use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use hufpack::internals::Backend;
use serde_json::Value;

use crate::support::{Run, Scratch, noise, text};

fn with_sample() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.run("create a.hpk src --block-size 16K").ok();
    scratch
}

#[test]
fn every_level_round_trips_through_a_file_and_a_pipe() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    for level in 0..=9 {
        scratch
            .run(&format!("create -{level} {level}.hpk src --block-size 64K"))
            .ok();
        scratch.run(&format!("test {level}.hpk")).ok();
        scratch
            .run(&format!("extract {level}.hpk -C file{level}"))
            .ok();
        scratch.assert_same_trees("src", &format!("file{level}/src"));

        let piped = scratch.run(&format!("c --level {level} - src --block-size 64K"));
        assert!(piped.ok().stdout == scratch.read(format!("{level}.hpk")));
        scratch.pipe(&piped.stdout, "test -").ok();
        scratch
            .pipe(&piped.stdout, &format!("x - -C pipe{level}"))
            .ok();
        scratch.assert_same_trees("src", &format!("pipe{level}/src"));
    }
}

#[test]
fn the_bytes_depend_on_no_resource_and_no_backend() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/mapped", text(5, 2_500_000));
    for options in ["-1", "-3", "-6 --dedup --recovery 3 --block-size 256K"] {
        let create = |more: &str| scratch.hufpack(&format!("create - src {options} {more}"));
        let expected = Run::of(&mut create("-j1"), b"").ok().stdout.clone();
        for more in [
            "-j2",
            "-j16",
            "--memory 1",
            "--no-mmap",
            "--io-threads 1",
            "--io-threads 9 -j1",
        ] {
            assert!(
                Run::of(&mut create(more), b"").ok().stdout == expected,
                "{options} {more}"
            );
        }
        for backend in Backend::available().into_iter().map(Backend::name) {
            let made = Run::of(create("").env("HUFPACK_BACKEND", backend), b"");
            assert!(made.ok().stdout == expected, "{options} {backend}");
            Run::of(
                scratch.hufpack("test -").env("HUFPACK_BACKEND", backend),
                &expected,
            )
            .ok();
        }
    }
    Run::of(
        scratch
            .hufpack("create - src")
            .env("HUFPACK_BACKEND", "mmx"),
        b"",
    )
    .exits(2, "HUFPACK_BACKEND");
}

#[test]
fn reproducible_archives_depend_only_on_names_modes_content_and_old_times() {
    let scratch = Scratch::new();
    for (root, order) in [("one", ["a", "b", "old"]), ("two", ["old", "b", "a"])] {
        order
            .into_iter()
            .for_each(|name| scratch.write(format!("{root}/{name}"), name));
        scratch.shell(&format!("touch -d @500 {root}/old")).ok();
    }
    let create = |root| {
        Run::of(
            scratch
                .hufpack(&format!("create - --reproducible -C {root} ."))
                .env("SOURCE_DATE_EPOCH", "1000"),
            b"",
        )
    };
    let archive = create("one").ok().stdout.clone();
    assert!(archive == create("two").ok().stdout);
    let entries = json_lines(&scratch.pipe(&archive, "list --json -"));
    let times: Vec<_> = entries
        .iter()
        .map(|entry| entry["mtime"].as_i64().unwrap())
        .collect();
    assert_eq!(times, [1000, 1000, 1000, 500]);
    assert!(entries.iter().all(|entry| entry.get("uid").is_none()));
    Run::of(
        scratch
            .hufpack("create - --reproducible one")
            .env("SOURCE_DATE_EPOCH", "today"),
        b"",
    )
    .exits(2, "SOURCE_DATE_EPOCH");
}

#[test]
fn create_replaces_nothing_unasked_and_follows_the_umask() {
    let scratch = with_sample();
    let before = scratch.read("a.hpk");
    scratch.run("create a.hpk src/empty").exits(2, "--force");
    scratch
        .run("create --force a.hpk src missing")
        .exits(2, "missing");
    assert!(scratch.read("a.hpk") == before);
    scratch
        .shell("umask 027; hufpack create --force a.hpk src/empty")
        .ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), ["src/empty"]);
    assert_eq!(
        scratch
            .path("a.hpk")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o640
    );
}

#[test]
fn the_filter_round_trips_at_block_boundaries_and_joins() {
    let scratch = Scratch::new();
    let (mut joined, mut all) = (Vec::new(), Vec::new());
    for len in [0, 1, 4095, 4096, 4097, 8192, 100_000] {
        let data = text(len as u64, len);
        let coded = scratch
            .pipe(&data, "-5 --block-size 4K")
            .ok()
            .stdout
            .clone();
        assert!(scratch.pipe(&coded, "-d").ok().stdout == data);
        joined.extend(coded);
        all.extend(data);
    }
    assert!(scratch.pipe(&joined, "-9 -dc").ok().stdout == all);
    scratch.write("joined.hpk", &joined);
    scratch.run("test joined.hpk").ok();
    assert_eq!(scratch.run("list joined.hpk").ok().lines(), ["-"; 7]);
    assert!(scratch.run("cat joined.hpk").ok().stdout == all);
    assert!(
        scratch
            .pipe(&joined, "cat - - --offset 4000 --length 9000")
            .ok()
            .stdout
            == all[4000..13_000]
    );
    scratch.pipe(&joined, "extract -").exits(1, "hufpack -d");
    scratch.run("extract joined.hpk").ok();
    assert!(scratch.read("joined") == all);
}

#[test]
fn the_filter_ignores_the_size_of_its_reads() {
    let scratch = Scratch::new();
    scratch.write("data", text(1, 30_000));
    let at_once = scratch.shell("hufpack --block-size 4K < data");
    let in_drips = scratch.shell("dd if=data bs=7 status=none | hufpack --block-size 4K");
    assert!(at_once.ok().stdout == in_drips.ok().stdout);
}

#[test]
fn decompressing_stops_at_damage_and_refuses_files() {
    let scratch = with_sample();
    scratch
        .pipe(&scratch.read("a.hpk"), "-d")
        .exits(2, "hufpack extract");
    scratch.pipe(b"", "-d").exits(2, "empty");
    let data = noise(1, 50_000);
    let mut coded = scratch.pipe(&data, "--block-size 4K").ok().stdout.clone();
    scratch
        .pipe(&coded[..coded.len() - 1], "-d")
        .exits(2, "cut short");
    coded[30_000] ^= 1;
    let partial = scratch.pipe(&coded, "-d");
    partial.exits(2, "fails its checksum");
    assert!(
        partial.stdout.len() > 20_000
            && partial.stdout.len() < 30_000
            && data.starts_with(&partial.stdout)
    );
}

#[test]
fn a_closed_pipe_ends_every_command_quietly() {
    let scratch = Scratch::new();
    scratch.write("big", noise(1, 6 << 20));
    scratch
        .shell("hufpack -0 < big > stream.hpk; hufpack create -0 a.hpk big")
        .ok();
    // Only a half-written archive is a failure.
    for (script, code) in [
        ("cat a.hpk big", Some(0)),
        ("-d < stream.hpk", Some(0)),
        ("-0 < big", None),
        ("create -0 - big", None),
    ] {
        let mut command = scratch.command("bash");
        command.args(["-c", &format!("exec hufpack {script}")]);
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 10])
            .unwrap();
        let run = Run::from(child.wait_with_output().unwrap());
        assert_eq!((run.code, &run.stderr[..]), (code, ""), "{script}");
    }
}

#[test]
fn paths_and_globs_select_alike_from_a_file_and_a_pipe() {
    let scratch = with_sample();
    let archive = scratch.read("a.hpk");
    let cases: [(&str, &[&str]); 4] = [
        ("./src/empty src/hollow/", &["src/empty", "src/hollow"]),
        (
            "*/file1?.txt --exclude part[0-2]",
            &[
                "src/part3/file11.txt",
                "src/part3/file15.txt",
                "src/part3/file19.txt",
            ],
        ),
        (
            "src/part0 --exclude *[0-6].txt",
            &["src/part0", "src/part0/file28.txt", "src/part0/file8.txt"],
        ),
        ("*.bin", &["src/noise.bin"]),
    ];
    for (index, (patterns, expected)) in cases.into_iter().enumerate() {
        assert_eq!(
            scratch.run(&format!("list a.hpk {patterns}")).ok().lines(),
            expected
        );
        assert_eq!(
            scratch
                .pipe(&archive, &format!("ls - {patterns}"))
                .ok()
                .lines(),
            expected
        );
        scratch
            .run(&format!("extract a.hpk -C file{index} {patterns}"))
            .ok();
        scratch
            .pipe(&archive, &format!("extract - -C pipe{index} {patterns}"))
            .ok();
        for root in [format!("file{index}"), format!("pipe{index}")] {
            let files = |paths: Vec<String>| {
                paths
                    .into_iter()
                    .filter(|path| scratch.path(path).is_file())
                    .collect::<Vec<_>>()
            };
            let found = scratch
                .snapshot(&root)
                .into_keys()
                .map(|path| path.to_str().unwrap().to_owned());
            assert_eq!(
                files(found.collect()),
                files(expected.iter().map(|&path| path.into()).collect())
            );
        }
    }
    for command in ["list", "cat", "extract -C none --overwrite", "diff"] {
        scratch
            .run(&format!("{command} a.hpk src/empty *.rs"))
            .exits(2, "matches *.rs");
        scratch
            .pipe(&archive, &format!("{command} - src/no"))
            .exits(2, "matches src/no");
    }
}

#[test]
fn stripping_drops_leading_components() {
    let scratch = with_sample();
    scratch
        .run("extract a.hpk -C out --strip-components 1")
        .ok();
    scratch.assert_same_trees("src", "out");
    scratch.run("diff a.hpk -C out --strip-components 1").ok();
}

#[test]
fn cat_joins_files_in_the_order_asked_and_takes_ranges() {
    let scratch = with_sample();
    let (long, noise) = (scratch.read("src/long.txt"), scratch.read("src/noise.bin"));
    assert!(
        scratch
            .run("cat a.hpk src/noise.bin src/empty src/long.txt")
            .ok()
            .stdout
            == [&noise[..], &long].concat()
    );
    for (offset, length) in [
        (0, 0),
        (16_383, 2),
        (1000, 100_000),
        (199_999, 50),
        (300_000, 1),
    ] {
        let printed = scratch.run(&format!(
            "cat a.hpk src/long.txt --offset {offset} --length {length}"
        ));
        assert!(
            printed.ok().stdout == long[offset.min(long.len())..(offset + length).min(long.len())]
        );
    }
    scratch.run("cat a.hpk src/link").exits(2, "symbolic link");
}

#[test]
fn lists_work_however_they_were_saved() {
    let scratch = Scratch::new();
    for name in ["d/a b", "d/é", "d/rest"] {
        scratch.write(name, name);
    }
    let utf16: Vec<u8> = "\u{feff}d/a b\r\nd/é\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let lists: [&[u8]; 5] = [
        "d/a b\nd/é\n".as_bytes(),
        "\u{feff}d/a b\r\n\r\nd/é".as_bytes(),
        "\n \nd/é  \nd/a b\n\n".as_bytes(),
        "d/a b\rd/é\r".as_bytes(),
        &utf16,
    ];
    let listed = |options: &str| {
        scratch
            .pipe(
                &scratch.run(&format!("create - {options}")).ok().stdout,
                "list -",
            )
            .ok()
            .lines()
    };
    for list in lists {
        scratch.write("list", list);
        assert_eq!(listed("-T list"), ["d/a b", "d/é"]);
        assert_eq!(listed("d --exclude-from list"), ["d", "d/rest"]);
    }
    scratch.write("list", "d\0d/rest\0");
    scratch.run("create - -T list").exits(2, "--null");
    assert_eq!(listed("-T list --null --no-recursion"), ["d", "d/rest"]);
    scratch.pipe(b"d/rest\n", "create a.hpk -T -").ok();
    assert_eq!(
        scratch.pipe(b"d/rest\n", "cat a.hpk -T -").ok().text(),
        "d/rest"
    );
}

#[test]
fn gitignore_rules_nest_negate_and_come_from_above() {
    let scratch = Scratch::new();
    scratch.write("repo/.git/info/exclude", "private\n");
    scratch.write("repo/.gitignore", "\u{feff}*.o\r\n/lib/top\r\nbuild/\r\n");
    scratch.write("repo/lib/sub/.gitignore", "!keep.o\n");
    for name in [
        "a.c",
        "a.o",
        "top",
        "private",
        "build/x",
        "sub/build",
        "sub/keep.o",
        "sub/b.o",
        "sub/top",
    ] {
        scratch.write(format!("repo/lib/{name}"), name);
    }
    scratch.run("create a.hpk --gitignore -C repo lib").ok();
    let expected = [
        "lib",
        "lib/a.c",
        "lib/sub",
        "lib/sub/.gitignore",
        "lib/sub/build",
        "lib/sub/keep.o",
        "lib/sub/top",
    ];
    assert_eq!(scratch.run("list a.hpk").ok().lines(), expected);
}

fn json_lines(run: &Run) -> Vec<Value> {
    run.ok()
        .lines()
        .iter()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn listings_are_safe_for_people_and_lossless_for_programs() {
    let scratch = Scratch::new();
    let script = r#"mkdir d; printf hello > $'d/a\n\e[1m\xff'; chmod 4750 d/a*; touch -d @86400.5 d/a*; ln -s $'\t' d/link"#;
    scratch
        .shell(&format!("{script}; hufpack create a.hpk d"))
        .ok();
    assert_eq!(
        scratch.run("list a.hpk").ok().lines(),
        ["d", r"d/a\n\x1b[1m\xff", "d/link"]
    );
    let long = Run::of(scratch.hufpack("list --long a.hpk").env("TZ", "UTC"), b"")
        .ok()
        .lines();
    assert!(
        long[1].starts_with("-rwsr-x---")
            && long[1].ends_with(r" 5 1970-01-02 00:00 d/a\n\x1b[1m\xff"),
        "{long:?}"
    );
    assert!(long[2].ends_with(r"d/link -> \t"));
    let entries = json_lines(&scratch.run("list --json a.hpk"));
    let file = &entries[1];
    assert_eq!(
        (&file["path_hex"], &file["type"], &file["size"]),
        (&"642f610a1b5b316dff".into(), &"file".into(), &5.into())
    );
    assert_eq!(
        (&file["mode"], &file["mtime"], &file["mtime_nsec"]),
        (&0o4750.into(), &86_400.into(), &500_000_000.into())
    );
    assert_eq!(
        (&file["crc32"], &entries[2]["target"]),
        (&0x3610_a686.into(), &"\t".into())
    );
}

#[test]
fn old_habits_get_the_right_command_and_harm_nothing() {
    let scratch = with_sample();
    let before = scratch.snapshot(".");
    for (typed, hint) in [
        ("-xf a.hpk", "hufpack extract a.hpk"),
        ("xzvf a.hpk -C out", "hufpack extract a.hpk -C out"),
        ("-x -f a.hpk", "hufpack extract a.hpk"),
        ("-tvf a.hpk", "hufpack list --long a.hpk"),
        ("-czf b.hpk src", "hufpack create b.hpk src"),
        ("c -f b.hpk src", "hufpack c b.hpk src"),
        ("create src", "hufpack create src.hpk src"),
        (
            "create src/long.txt src/noise.bin",
            "hufpack create long.txt.hpk src/long.txt src/noise.bin",
        ),
        (
            "create --force src/long.txt src/long.txt",
            "forgot the archive's name",
        ),
        ("append src/long.txt src/noise.bin", "not a hufpack archive"),
        ("src", "hufpack create src.hpk src"),
        ("-d a.hpk", "hufpack extract a.hpk"),
        ("-dcf a.hpk", "hufpack extract a.hpk"),
        ("-9 create b.hpk src", "options after the command"),
    ] {
        scratch.run(typed).exits(2, hint);
    }
    assert_eq!(scratch.snapshot("."), before);
}
