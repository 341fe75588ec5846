//! `hash` prints what `sha256sum` and `b3sum` would for the extracted files.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::forge::{file, segment};
use crate::support::{Scratch, is_installed, noise};

#[test]
fn the_manifest_is_that_of_sha256sum_in_every_format() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let odd: [&[u8]; 6] = [b"a\nb", b"a\\b", b"end\r", b" *x", b"\x1b[0m", b"\xff"];
    for name in odd {
        scratch.write(OsStr::from_bytes(&[b"src/", name].concat()), name);
    }
    let script = "ln src/long.txt src/twin; truncate -s 300K src/holes; echo end >> src/holes
        find src -type f -exec sha256sum {} + | sort > expected
        same() { hufpack hash \"$@\" | sort | cmp - expected; }
        hufpack create a.hpk src; same a.hpk; cat a.hpk | same -
        hufpack create a.tar.zst src; same a.tar.zst
        hufpack keygen key > /dev/null
        hufpack create --dedup --block-size 4K b.hpk src --identity key; same b.hpk --identity key
        cmp <(hufpack hash a.hpk -j1) <(hufpack hash b.hpk --identity key -j5)
        hufpack create a.zip src/part1; hufpack hash a.zip | sha256sum --check --strict --quiet
        hufpack backup c.hpk src --label first; echo new > src/empty; hufpack backup c.hpk src
        same c.hpk --at first; hufpack hash c.hpk | sha256sum --check --strict --quiet";
    scratch.shell(script).ok();
}

#[test]
fn the_manifest_is_that_of_b3sum() {
    if !is_installed("b3sum") {
        return;
    }
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/a\nb\\c", "odd");
    let script = "hufpack create --block-size 64K a.hpk src
        hufpack hash --algorithm blake3 a.hpk > sums; b3sum --check --quiet sums
        find src -type f -exec b3sum {} + | sort | cmp - <(sort sums)
        echo odd > $'c\\rd'; hufpack create b.hpk c?d; hufpack hash --algorithm blake3 b.hpk | b3sum --check";
    scratch.shell(script).ok();
}

#[test]
fn a_dash_stands_only_for_a_stream() {
    let script = "(seq 5 | hufpack; seq 6 9 | hufpack) > a.hpk
        hufpack hash a.hpk | cmp - <(seq 9 | sha256sum)
        echo file > ./-; hufpack create b.hpk ./-; hufpack hash b.hpk | cmp - <(sha256sum ./-)";
    Scratch::new().shell(script).ok();
}

#[test]
fn a_damaged_file_is_named_and_gets_no_line() {
    let scratch = Scratch::new();
    scratch.write("src/large", noise(1, 200_000));
    scratch.write("src/small", "sound");
    scratch.run("create --block-size 16K a.hpk src").ok();
    let mut archive = scratch.read("a.hpk");
    archive[100_000..100_500].fill(0);
    scratch.write("a.hpk", archive);
    let run = scratch.run("hash a.hpk");
    run.exits(1, "src/large is lost to damage");
    assert_eq!(run.text(), scratch.shell("sha256sum src/small").ok().text());
}

#[test]
fn marked_files_and_their_stand_ins_fare_as_in_cat() {
    let scratch = Scratch::new();
    scratch.write("a", "early\n");
    scratch.run("create early.hpk a").ok();
    scratch.write("a", "late\n".repeat(40_000));
    scratch.run("create -0 --block-size 16K late.hpk a").ok();
    let mut archive = scratch.read("late.hpk");
    archive[100_000..100_500].fill(0);
    scratch.write("late.hpk", archive);
    scratch.run("repair late.hpk marked.hpk").exits(1, "lost");
    scratch.shell("cat early.hpk marked.hpk > both.hpk").ok();
    let early = scratch.shell("echo early > a; sha256sum a").ok().text();
    for (archive, manifest) in [("marked.hpk", ""), ("both.hpk", &early)] {
        let cat = scratch.run(&format!("cat {archive}"));
        let whole_lines = cat.exits(1, "is lost").text().matches('\n').count();
        let hash = scratch.run(&format!("hash {archive}"));
        assert_eq!(hash.exits(1, &cat.stderr).text(), manifest);
        let grep = scratch.run(&format!("grep -c ^ {archive}"));
        let count = grep.exits(2, &cat.stderr).text();
        assert_eq!(count, format!("a:{whole_lines}\n"));
    }
}

#[test]
fn content_that_fails_its_files_checksum_gets_no_line() {
    let scratch = Scratch::new();
    let wrong = file("wrong", "text\n").with(|record| record.crc ^= 1);
    scratch.write("a.hpk", segment([wrong]));
    assert_eq!(
        scratch.run("hash a.hpk").exits(1, "wrong is lost").stdout,
        b""
    );
    scratch.run("grep text a.hpk").exits(2, "wrong is lost");
}
