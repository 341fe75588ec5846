//! Tar and zip files through the library, and what damage to them costs where they are read in place.

use std::io::Read;

use hufpack::{Archive, ErrorKind, Selection, Settings};

use crate::support::{Scratch, noise};

/// With the files `a`, `b` and `c` in `s`.
fn with_files(len: usize) -> Scratch {
    let scratch = Scratch::new();
    for (seed, name) in (1..).zip(["a", "b", "c"]) {
        scratch.write(format!("s/{name}"), noise(seed, len));
    }
    scratch
}

fn open(scratch: &Scratch, name: &str) -> Archive {
    Archive::open(scratch.path(name), &Settings::new()).unwrap()
}

#[test]
fn the_entries_of_a_listing_can_be_read_and_have_their_checksums() {
    let scratch = with_files(3000);
    let script = "for name in a.hpk a.tar a.tar.zst a.zip; do hufpack create $name s; done
        hufpack a.tar; hufpack a.tar -o secret.hpk --recipient $(hufpack keygen key)";
    scratch.shell(script).ok();
    let checksums = |name: &str| {
        let listed = scratch.output(&format!(
            "hufpack list --json {name} | grep -o '\"crc32.:[0-9]*'"
        ));
        assert_eq!(listed.lines().count(), 3);
        listed
    };
    assert_eq!(checksums("secret.hpk --identity key"), checksums("a.hpk"));
    for name in ["a.tar", "a.tar.zst", "a.zip", "a.tar.hpk"] {
        let archive = open(&scratch, name);
        for entry in archive.entries(&Selection::new().include("s/*")).unwrap() {
            let (entry, mut content) = (entry.unwrap(), Vec::new());
            archive
                .reader(&entry)
                .unwrap()
                .read_to_end(&mut content)
                .unwrap();
            assert!(content == scratch.read(entry.path()), "{name}");
            assert_eq!(entry.has_checksum(), name != "a.tar");
        }
        assert_eq!(archive.read_dir("s").unwrap().count(), 3);
        assert_eq!(checksums(name), checksums("a.hpk"));
    }
    let outer = open(&scratch, "a.tar.hpk").into_hufpack().unwrap();
    assert_eq!(outer.entries(&Selection::new()).unwrap().count(), 1);
    let refused = open(&scratch, "a.zip").into_hufpack().unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::NotAnArchive);
}

#[test]
fn a_damaged_member_gives_no_byte_and_costs_its_neighbours_nothing() {
    let scratch = with_files(3000);
    scratch.run("create a.zip s").ok();
    let mut bytes = scratch.read("a.zip");
    bytes[4600] ^= 1;
    scratch.write("a.zip", bytes);
    let (archive, mut buffer) = (open(&scratch, "a.zip"), [0; 10]);
    for name in ["s/a", "s/b", "s/c"] {
        let read = archive.read_at(&archive.entry(name).unwrap(), &mut buffer, 5);
        if name == "s/b" {
            assert_eq!(read.unwrap_err().kind(), ErrorKind::Damaged);
        } else {
            assert_eq!(buffer[..read.unwrap()], scratch.read(name)[5..15]);
        }
    }
    let printed = scratch.run("cat a.zip s/b");
    assert!(printed.exits(1, "s/b is damaged").stdout.is_empty());
}

#[test]
fn a_pipe_is_synced_without_a_named_target() {
    let scratch = with_files(10);
    for name in ["a.hpk", "a.tar", "a.tar.gz", "a.zip"] {
        let script = format!("hufpack create {name} s; rm s/b; cat {name} | hufpack x - --sync");
        scratch.shell(&script).ok();
        assert!(scratch.exists("s/b"));
    }
}

#[test]
fn a_sync_to_a_damaged_tar_file_changes_nothing() {
    let scratch = with_files(3000);
    for name in ["a.tar", "a.tar.gz"] {
        // The plain one ends between two members.
        let script = format!("hufpack create whole.{name} s; head -c 7680 whole.{name} > {name}");
        let script = script.replace("7680 whole.a.tar.gz", "7000 whole.a.tar.gz");
        scratch.write("s/a", noise(1, 3000));
        scratch.shell(&script).ok();
        scratch.write("s/a", "later");
        let run = scratch.run(&format!("extract {name} -C . --sync --delete-excluded"));
        run.exits(2, "nothing was changed");
        assert!(scratch.read("s/c") == noise(3, 3000), "{name}");
        assert_eq!(scratch.read("s/a"), b"later");
    }
}

#[test]
fn a_sync_to_a_tar_or_zip_file_removes_only_when_it_is_told_to() {
    let scratch = with_files(10);
    for name in ["a.tar", "a.zip"] {
        scratch.run(&format!("create {name} s")).ok();
        scratch.write("s/mine", "");
        let sync = format!("extract {name} -C . --sync");
        scratch.run(&sync).exits(2, "--delete-excluded");
        assert!(scratch.exists("s/mine"));
        scratch.run(&format!("{sync} --delete-excluded")).ok();
        assert!(!scratch.exists("s/mine"));
    }
}

#[test]
fn no_part_of_a_long_damaged_member_passes_for_sound() {
    let scratch = Scratch::new();
    scratch.write("long", noise(1, 100_003).repeat(70));
    for level in ["-0", "-1"] {
        (scratch.run(&format!("create --force {level} a.zip long"))).ok();
        let range = "cat a.zip long --offset 5000000 --length 9";
        assert_eq!(
            scratch.run(range).ok().stdout,
            scratch.read("long")[5_000_000..][..9]
        );
        let mut bytes = scratch.read("a.zip");
        bytes[5_000_000] ^= 1;
        scratch.write("a.zip", bytes);
        assert!(
            scratch
                .run(range)
                .exits(1, "long is damaged")
                .stdout
                .is_empty()
        );
        let archive = open(&scratch, "a.zip");
        let read = archive.read_at(&archive.entry("long").unwrap(), &mut [0; 9], 2 << 20);
        assert_eq!(read.unwrap_err().kind(), ErrorKind::Damaged);
    }
}

#[test]
fn a_member_that_is_said_to_lie_past_the_end_costs_only_itself() {
    let scratch = with_files(3000);
    scratch.run("create a.zip s/a s/b s/c").ok();
    let mut bytes = scratch.read("a.zip");
    let record = memchr::memmem::find(&bytes, b"PK\x01\x02").unwrap();
    bytes[record + 42..][..4].copy_from_slice(&20_000u32.to_le_bytes());
    scratch.write("a.zip", bytes);
    scratch
        .run("extract a.zip -C out")
        .exits(1, "s/a is damaged");
    assert_eq!(scratch.names("out/s"), "b c");
}

#[test]
fn times_that_another_program_has_rounded_are_no_difference() {
    let scratch = with_files(10);
    let script = "touch -d @1000000001.75 s/* s; tar -cf a.tar s; hufpack create a.zip s
        hufpack diff a.tar; hufpack diff a.zip; touch -d @1000000004 s/b";
    scratch.shell(script).ok();
    for name in ["a.tar", "a.zip"] {
        assert_eq!(scratch.run(&format!("diff {name}")).lines().len(), 1);
    }
}
