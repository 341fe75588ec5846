//! What does not fit in the memory budget is refused, with the limit and the way to raise it.

use hufpack::{Archive, Entry, ErrorKind, ExtractOptions, Remedy, Settings};

use super::swollen::{archive_of, long_names, one_name, tar_of, tar_of_extents};
use crate::support::{Scratch, noise};

const REFUSAL: &str = "would pass the memory limit of 16 MiB; raise it with --memory";

#[test]
fn duplicates_are_found_alike_under_any_budget_or_the_job_is_refused() {
    let scratch = Scratch::new();
    scratch.write("small", noise(1, 900_000).repeat(3));
    scratch.write("large", noise(2, 14 << 20));
    scratch.output(
        "hufpack create --dedup --block-size 1M free.hpk small
        hufpack create --dedup --block-size 1M --memory 1M - small | cmp - free.hpk",
    );
    let run = scratch.run("create --dedup --memory 16M a.hpk large");
    run.exits(2, &format!("duplicates are sought (136 MiB) {REFUSAL}"));
    assert!(!scratch.exists("a.hpk"));
}

#[test]
fn a_backup_shortens_its_history_to_fit_and_still_shares() {
    let scratch = Scratch::new();
    scratch.write("src/large", noise(2, 14 << 20));
    scratch.output(
        "hufpack backup --memory 16M a.hpk src; mv src/large src/moved
        hufpack backup --memory 16M a.hpk src; hufpack extract a.hpk -C out",
    );
    scratch.assert_same_trees("src", "out/src");
    assert!(scratch.read("a.hpk").len() < 15 << 20);
}

#[test]
fn a_passphrase_needs_room_for_scrypt() {
    let scratch = Scratch::new();
    scratch.write("words", "correct horse\n");
    let create = "create a.hpk words --passphrase-file words --memory";
    let refusal = format!("from the passphrase (256 MiB) {REFUSAL}");
    scratch.run(&format!("{create} 16M")).exits(2, &refusal);
    assert!(!scratch.exists("a.hpk"));
    scratch.run(&format!("{create} 256M")).ok();
    let run = scratch.run("list a.hpk --passphrase-file words --memory 16M");
    run.exits(2, &refusal);
    // Without the passphrase there is nothing to derive.
    scratch
        .run("test a.hpk --memory 16M")
        .exits(0, "is encrypted");
}

#[test]
fn the_library_refuses_too_many_names_and_gives_the_memory_back() {
    let settings = Settings::new().memory(16 << 20);
    let directories = long_names(5000).map(|it| Entry::directory(it.path()));
    let archive = Archive::from_store(archive_of(directories), "names", &settings).unwrap();
    // What is stripped from each directory's path is kept until the end.
    let (scratch, options) = (Scratch::new(), ExtractOptions::new().strip_components(20));
    let error = archive.extract(scratch.path("out"), &options).unwrap_err();
    assert_eq!(
        (error.kind(), error.remedy()),
        (ErrorKind::LimitExceeded, Some(Remedy::RaiseMemoryLimit))
    );
    assert_eq!(archive.test().unwrap().entries, 5000);
}

#[test]
fn the_names_of_a_tar_file_count() {
    let scratch = Scratch::new();
    scratch.write(
        "a.tar.zst",
        tar_of((0..120_000).map(|number| number.to_string())),
    );
    for command in [
        "test a.tar.zst",
        "list a.tar.zst",
        "convert a.tar.zst a.hpk",
    ] {
        let run = scratch.run(&format!("{command} --memory 16M"));
        run.exits(2, REFUSAL);
    }
    assert!(!scratch.exists("a.hpk"));
    scratch.run("test a.tar.zst").ok();
}

#[test]
fn a_listing_counts_only_what_it_sums_up() {
    let scratch = Scratch::new();
    scratch.write("a.hpk", archive_of(long_names(5000)));
    scratch
        .run("list a.hpk --memory 16M --depth 21")
        .exits(2, REFUSAL);
    assert_eq!(
        scratch
            .run("list a.hpk --memory 16M --depth 20")
            .ok()
            .lines()
            .len(),
        21
    );
    assert_eq!(
        scratch.run("list a.hpk --memory 16M").ok().lines().len(),
        5000
    );
}

#[test]
fn a_name_that_is_repeated_takes_no_more_memory() {
    let scratch = Scratch::new();
    scratch.write("a.hpk", archive_of(one_name(600_000)));
    // Held all at once, the entries would take more than this.
    let run = scratch.shell("ulimit -d 60000; hufpack list a.hpk");
    assert_eq!(run.ok().text(), "again\n");
}

#[test]
fn the_extents_of_one_file_count() {
    let scratch = Scratch::new();
    scratch
        .pipe(&tar_of_extents(300_000), "convert - a.hpk")
        .ok();
    for command in ["list", "test", "cat", "extract"] {
        scratch
            .run(&format!("{command} a.hpk --memory 16M"))
            .exits(2, REFUSAL);
    }
}

#[test]
fn a_rebuilt_index_counts() {
    let (scratch, archive) = (Scratch::new(), archive_of(long_names(3000)));
    scratch.write("cut.hpk", &archive[..archive.len() - 200]);
    scratch.run("list cut.hpk --memory 16M").exits(2, REFUSAL);
    assert_eq!(scratch.run("list cut.hpk").exits(1, "").lines().len(), 3000);
}
