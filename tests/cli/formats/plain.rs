//! Compressed files that hold no tar file: `-d`, `cat`, `grep`, `hash`, `test` and `-o FILE.gz`.

use crate::forge::Route;
use crate::support::{Scratch, is_installed, noise, text};

/// Each program, with its extension.
const PROGRAMS: [(&str, &str); 5] = [
    ("gzip", "gz"),
    ("zstd", "zst"),
    ("xz", "xz"),
    ("bzip2", "bz2"),
    ("lz4", "lz4"),
];

fn scratch() -> Option<Scratch> {
    let scratch = is_installed("gzip zstd xz bzip2 lz4 tar").then(Scratch::new)?;
    scratch.write("text", text(1, 600_000));
    scratch.write("empty", "");
    // It starts as a tar file with no members does.
    scratch.write("image", [vec![0; 20_000], noise(1, 100)].concat());
    Some(scratch)
}

#[test]
fn what_each_program_writes_is_decompressed() {
    let Some(scratch) = scratch() else { return };
    for (program, extension) in PROGRAMS {
        let script = format!(
            "for f in text empty image; do
                {program} -1 < $f > a.{extension}; chmod 640 a.{extension}; touch -d @1000 a.{extension}
                hufpack cat a.{extension} | cmp - $f
                cat a.{extension} a.{extension} | hufpack cat - | cmp - <(cat $f $f)
                cat a.{extension} a.{extension} | hufpack -d | cmp - <(cat $f $f)
                hufpack -d --rm a.{extension}; cmp a $f
                test \"$(stat -c '%a %Y' a)\" = '640 1000'; test ! -e a.{extension}; rm a
            done"
        );
        scratch.shell(&script).ok();
    }
    scratch.shell("gzip -k text").ok();
    let part = scratch.run("cat text.gz --offset 262000 --length 300000");
    assert_eq!(part.ok().stdout, scratch.read("text")[262_000..562_000]);
    assert_eq!(scratch.run("cat text.gz --offset 1M").ok().stdout, b"");
    scratch.run("-d text.gz").exits(2, "already exists");
    for command in ["cat text.gz text", "extract text.gz", "list text.gz"] {
        scratch
            .run(command)
            .exits(2, "holds no tar file; use `hufpack -d`");
    }
}

#[test]
fn the_content_is_tested_searched_and_hashed_as_a_stream() {
    let Some(scratch) = scratch() else { return };
    for (program, extension) in PROGRAMS {
        let script = format!(
            "seq 250000 > lines; {program} -1 < lines > a.{extension}; hufpack test a.{extension}
            hufpack grep -n 9999 a.{extension} | cmp - <(grep -Hn --label=- 9999 < lines)
            cat a.{extension} | hufpack hash - | cmp - <(sha256sum < lines)
            {program} < empty | hufpack hash - | cmp - <(sha256sum < empty)
            head -c -1 a.{extension} > cut"
        );
        scratch.shell(&script).ok();
        scratch.run("test cut").exits(1, "cut");
        assert_eq!(scratch.run("hash cut").exits(1, "cut").stdout, b"");
        assert_eq!(scratch.run("grep ^7$ cut").exits(2, "cut").stdout, b"-:7\n");
    }
    for name in ["a.tar.bz2", "a.tbz"] {
        scratch.write(name, scratch.read("a.bz2"));
        (scratch.run(&format!("test {name}"))).exits(2, "holds no tar file");
    }
    scratch.write("none.lz4", "");
    for command in ["test", "cat", "-d"] {
        (scratch.run(&format!("{command} none.lz4"))).exits(2, "is empty");
    }
}

#[test]
fn a_compressed_tar_file_gives_the_tar_file_to_d_and_its_members_to_cat() {
    let Some(scratch) = scratch() else { return };
    let script = "tar -cf t text; gzip < t > a.tgz; zstd < t > b.tar.zst
        hufpack -d a.tgz b.tar.zst; cmp a.tar t; cmp b.tar t
        hufpack cat a.tgz | cmp - text
        hufpack t -o c.tar.gz; tar -xOzf c.tar.gz | cmp - text";
    scratch.shell(script).ok();
    scratch
        .run("text -o d.tgz")
        .exits(2, "hufpack create d.tgz text");
    assert!(!scratch.exists("d.tgz"));
}

#[test]
fn what_we_write_each_program_reads_whatever_the_threads() {
    let Some(scratch) = scratch() else { return };
    // Long enough for two pieces of each codec.
    scratch.write("long", text(3, 1 << 20).repeat(9));
    for (program, extension) in &PROGRAMS[..3] {
        let script = format!(
            "for f in text empty long; do
                hufpack -1 -f -j1 $f -o a.{extension}; {program} -dc a.{extension} | cmp - $f
                hufpack -1 -f -j4 -o b.{extension} < $f; cmp a.{extension} b.{extension}
            done
            hufpack -9 -f --memory 2G empty -o a.{extension}; {program} -qt a.{extension}"
        );
        scratch.shell(&script).ok();
    }
}

#[test]
fn what_a_plain_file_cannot_be_is_refused() {
    let Some(scratch) = scratch() else { return };
    scratch.shell("echo secret > pass; gzip -k text").ok();
    let before = scratch.names(".");
    for (command, message) in [
        ("hufpack text -o a.bz2", "end it in .hpk"),
        ("hufpack text -o a.zip", "end it in .hpk"),
        (
            "hufpack text -o a.gz --recovery 5",
            "a gzip file cannot have parity",
        ),
        ("hufpack text -o a.xz -9 --memory 100M", "xz at level 9"),
        (
            "hufpack text -o a.zst --passphrase-file pass",
            "cannot have encryption",
        ),
        (
            "HUFPACK_PASSPHRASE_FILE=pass hufpack --rm text -o a.gz",
            "--plain",
        ),
        (
            "hufpack -d text.gz -o a --passphrase-file pass",
            "is not encrypted",
        ),
        (
            "hufpack cat text.gz --passphrase-file pass",
            "is not encrypted",
        ),
        (
            "cat text | zstd --long=30 | hufpack -d -o a --memory 100M",
            "the window of",
        ),
    ] {
        scratch.shell(command).exits(2, message);
    }
    assert_eq!(scratch.names("."), before);
    let script =
        "HUFPACK_PASSPHRASE_FILE=pass hufpack --plain text -o a.gz; gzip -dc a.gz | cmp - text";
    scratch.shell(script).ok();
}

#[test]
fn damage_leaves_no_output_and_keeps_the_input() {
    let Some(scratch) = scratch() else { return };
    for (program, extension) in PROGRAMS {
        let sound = scratch
            .shell(&format!("{program} -1 < text"))
            .ok()
            .stdout
            .clone();
        let mut flipped = sound.clone();
        flipped[sound.len() / 2] ^= 4;
        let followed = [&sound[..], b"something else"].concat();
        for bytes in [&sound[..sound.len() - 1], &sound[..20], &flipped, &followed] {
            let name = format!("a.{extension}");
            scratch.write(&name, bytes);
            scratch.run(&format!("-d --rm {name}")).exits(2, &name);
            assert!(scratch.exists(&name) && !scratch.exists("a"));
            for route in Route::BOTH {
                let run = route.run(&scratch, bytes, "cat @");
                assert!(matches!(run.code, Some(1 | 2)), "{name}: {}", run.stderr);
            }
        }
        let run = scratch.pipe(&followed, "cat -");
        assert_eq!(
            run.exits(1, "has other data after").stdout,
            scratch.read("text")
        );
    }
}
