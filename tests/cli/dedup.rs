//! Storing repeated content once.

use std::os::unix::fs::MetadataExt;

use crate::reference;
use crate::support::{Scratch, noise};

#[test]
fn copies_cost_little_and_come_back_as_files_of_their_own() {
    let scratch = Scratch::new();
    scratch.sample_tree("src/one");
    scratch.shell("cp -a src/one src/two").ok();
    let one = scratch
        .run("create - src/one --block-size 32K")
        .ok()
        .stdout
        .len();
    scratch
        .run("create a.hpk src --dedup --block-size 32K")
        .ok();
    let archive = scratch.read("a.hpk");
    assert!(
        archive.len() < one + one / 10,
        "{} against {one}",
        archive.len()
    );

    scratch.run("test a.hpk").ok();
    scratch.pipe(&archive, "test -").ok();
    scratch.run("extract a.hpk -C file").ok();
    scratch.pipe(&archive, "extract - -C pipe").ok();
    scratch
        .run("extract a.hpk -C file-alone src/two/noise.bin")
        .ok();
    scratch
        .pipe(&archive, "extract - -C pipe-alone src/two/noise.bin")
        .ok();
    for root in ["file", "pipe"] {
        scratch.assert_same_trees("src", &format!("{root}/src"));
        assert_eq!(
            scratch
                .path(format!("{root}/src/two/long.txt"))
                .metadata()
                .unwrap()
                .nlink(),
            1
        );
        assert!(
            scratch.read(format!("{root}-alone/src/two/noise.bin"))
                == scratch.read("src/one/noise.bin")
        );
    }
}

#[test]
fn shared_stretches_are_found_after_insertions_and_within_a_file() {
    let scratch = Scratch::new();
    let original = noise(1, 6 << 20);
    let mut edited = original.clone();
    for at in [5_000_000, 2_000_000, 10] {
        edited.splice(at..at, *b"inserted");
    }
    scratch.write("src/a", &original);
    scratch.write("src/b", &edited);
    scratch.write("src/c", noise(2, 300_000).repeat(10));
    scratch.run("create a.hpk src --dedup").ok();
    let archive = scratch.read("a.hpk");
    assert!(
        archive.len() < original.len() + 800_000,
        "{}",
        archive.len()
    );
    scratch.pipe(&archive, "extract - -C out").ok();
    scratch.assert_same_trees("src", "out/src");
    assert!(scratch.run("cat a.hpk src/b").ok().stdout == edited);
}

#[test]
fn files_with_one_crc_are_not_taken_for_each_other() {
    let scratch = Scratch::new();
    // Adding the CRC's own polynomial to a message leaves its CRC as it was.
    let first = noise(1, 1000);
    let mut second = first.clone();
    second
        .iter_mut()
        .zip([0x41, 0x06, 0x71, 0xdb, 0x01])
        .for_each(|(byte, term)| *byte ^= term);
    assert_eq!(crc32fast::hash(&first), crc32fast::hash(&second));
    scratch.write("src/first", first);
    scratch.write("src/second", second);
    scratch
        .shell("hufpack create - src --dedup | hufpack extract - -C out")
        .ok();
    scratch.assert_same_trees("src", "out/src");
}

#[test]
fn versions_of_files_cost_their_changes_whatever_their_names_and_the_threads() {
    let scratch = Scratch::new();
    for file in 0..30 {
        let mut content = noise(file, 20_000);
        for version in 0..4 {
            let at = 1000 + 4500 * version + 17 * file as usize;
            content.splice(at..at + 5, format!("changed in version {version}").bytes());
            let name = file * [1, 7, 11, 13][version] % 30;
            scratch.write(format!("src/{version}/{name}"), &content);
        }
    }
    let script = "for threads in 1 5; do
            hufpack create --dedup --block-size 128K -j $threads $threads.hpk src
        done
        HUFPACK_BACKEND=portable hufpack create --dedup --block-size 128K - src | cmp - 1.hpk
        cmp 1.hpk 5.hpk; hufpack test 1.hpk; hufpack diff 1.hpk
        hufpack extract 1.hpk -C file; cat 1.hpk | hufpack extract - -C pipe
        hufpack extract 1.hpk -C tight --memory 1M
        hufpack cat 1.hpk src/3/7 | cmp - src/3/7
        tar --sort=name -cf - src | hufpack convert --dedup --block-size 128K - tar.hpk
        hufpack extract tar.hpk -C tar";
    scratch.shell(script).ok();
    for root in ["file", "pipe", "tight", "tar"] {
        scratch.shell(&format!("diff -r src {root}/src")).ok();
    }
    for name in ["1.hpk", "tar.hpk"] {
        let archive = scratch.read(name);
        assert!(archive.len() < 620_000, "{name}: {}", archive.len());
        reference::segments(&archive).unwrap();
    }
}

#[test]
fn a_large_sparse_file_with_edits_in_every_chunk_costs_little() {
    let scratch = Scratch::new();
    let mut content = noise(1, 3 << 20);
    scratch.write("src/a", &content);
    content.iter_mut().step_by(5000).for_each(|byte| *byte ^= 1);
    scratch.write("edited", content);
    let script = "head -c 1M edited > src/b; truncate -s 5M src/b; tail -c 2M edited >> src/b
        hufpack create --dedup --block-size 1M a.hpk src
        hufpack extract a.hpk -C file; cat a.hpk | hufpack extract - -C pipe
        diff -r src file/src; diff -r src pipe/src; hufpack cat a.hpk src/b | cmp - src/b";
    scratch.shell(script).ok();
    let len = scratch.read("a.hpk").len();
    assert!(len < (3 << 20) + 50_000, "{len}");
}

#[test]
fn levels_from_7_store_copies_once_unless_told_not_to() {
    let scratch = Scratch::new();
    scratch.write("src/a", noise(1, 100_000));
    scratch.write("src/b", noise(1, 100_000));
    let create = |options: &str| {
        let arguments = format!("create - src --block-size 32K {options}");
        scratch.run(&arguments).ok().stdout.clone()
    };
    for (options, copies) in [("-6", 2), ("-7", 1), ("-9", 1), ("-9 --no-dedup", 2)] {
        assert_eq!(create(options).len() / 100_000, copies, "{options}");
    }
    (scratch.run("backup b.hpk src --no-dedup")).exits(2, "always stores duplicates once");
    // Under this limit `--dedup` has room for a history of 4 MiB.
    scratch.write("src/c", noise(2, 5 << 20));
    assert!(create("-7 --memory 16M") == create("-7"));
    scratch.write("plain.hpk", create("-1"));
    scratch.run("convert -7 plain.hpk shared.hpk").ok();
    assert_eq!((scratch.read("shared.hpk").len() - (5 << 20)) / 100_000, 1);
}
