//! Selection, damage and refusals when the input is a tar or zip file.

use hufpack::{Archive, Settings};

use super::crafted_zip::{member, zip};
use super::{FORMATS, assert_restores, scratch};
use crate::forge::Route;
use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_strace};

#[test]
fn every_format_is_listed_chosen_from_and_printed_as_an_archive_is() {
    let Some(scratch) = scratch() else { return };
    scratch.write("src/[id]", "literal");
    scratch.write("src/i", "matched by the glob");
    scratch.run("create a.hpk src").ok();
    for format in FORMATS {
        scratch.run(&format!("create -0 a.{format} src")).ok();
        for arguments in [
            "list @",
            "list @ src/part1 src/*.txt --exclude file5.txt",
            "list @ --depth 2",
            "list @ src/[id]",
            "cat @ src/plain src/long.txt src/empty",
            "cat @ src/large --offset 1048000 --length 2000",
        ] {
            let on = |name: &str| scratch.run(&arguments.replace('@', name)).ok().text();
            assert_eq!(
                on(&format!("a.{format}")),
                on("a.hpk"),
                "{format}: {arguments}"
            );
        }
        let extract = format!("extract a.{format} -C out --strip-components 2 src/part1/file1*");
        scratch.run(&extract).ok();
        assert_eq!(scratch.names("out"), "file1.txt file13.txt file17.txt");
        scratch.run(&extract).exits(1, "already exists");
        scratch.run(&format!("{extract} --overwrite")).ok();
        scratch.remove("out");
        for command in ["list", "cat", "extract"] {
            (scratch.run(&format!("{command} a.{format} nothing"))).exits(2, "nothing");
        }
    }
}

#[test]
fn each_format_converts_to_the_next() {
    let Some(scratch) = scratch() else { return };
    let script = "hufpack create a.zip src; last=a.zip
        for next in b.tgz c.tar.zst d.zip e.hpk f.tar.xz g.hpk h.zip; do
            hufpack convert -1 $last $next; last=$next
        done; hufpack x h.zip -C out";
    assert_restores(&scratch, script);
    let script = "cat b.tgz | hufpack convert - - src/plain --format zip | hufpack list -";
    assert_eq!(scratch.output(script), "src/plain");
}

#[test]
fn a_later_name_of_a_file_can_be_had_without_the_first() {
    let Some(scratch) = scratch() else { return };
    scratch
        .shell("ln src/long.txt twin; tar -czf a.tgz src/long.txt twin")
        .ok();
    let script =
        "hufpack x a.tgz twin -C out; cmp twin out/twin; hufpack cat a.tgz twin | cmp - twin
        hufpack convert -q a.tgz a.zip; unzip -p a.zip twin | cmp - twin";
    scratch.shell(script).ok();
    assert_eq!(scratch.names("out"), "twin");
    (scratch.shell("cat a.tgz | hufpack x - twin -C piped")).exits(1, "gone by in the pipe");
}

#[test]
fn each_name_of_a_large_file_in_a_stream_becomes_a_copy_in_a_zip_file() {
    let Some(scratch) = scratch() else { return };
    scratch.write("a", noise(1, 100_003).repeat(170));
    let script = "ln a b; ln a c; ln a d; tar -I 'hufpack -1' -cf a.tar.hpk a b c d
        hufpack convert -q -0 a.tar.hpk a.zip
        for name in a b c d; do unzip -p a.zip $name | cmp - a; done";
    scratch.shell(script).ok();
}

#[test]
fn damage_costs_only_what_it_touches() {
    let Some(scratch) = scratch() else { return };
    for (seed, name) in (1..).zip(["a", "b", "c"]) {
        scratch.write(name, noise(seed, 300_000));
    }
    scratch
        .shell("hufpack create x.zip a b c; hufpack create x.tgz a b c")
        .ok();
    let (mut flipped, packed) = (scratch.read("x.zip"), scratch.read("x.tgz"));
    flipped[450_000] ^= 1;
    for route in Route::BOTH {
        for (bytes, message, saved) in [
            (&flipped[..], "b is damaged: it fails its checksum", "a c"),
            (&packed[..450_000], "is cut short, in or after b", "a"),
        ] {
            route.run(&scratch, bytes, "test @").exits(1, message);
            route
                .run(&scratch, bytes, "extract @ -C out")
                .exits(1, message);
            assert_eq!(scratch.names("out"), saved);
            scratch.shell("cmp a out/a; rm -r out").ok();
            route
                .run(&scratch, bytes, "convert @ y.hpk")
                .exits(2, message);
            assert!(!scratch.exists("y.hpk"));
        }
        let mut packed = packed.clone();
        packed[450_000] ^= 1;
        route.run(&scratch, &packed, "test @").exits(1, "checksum");
        (route.run(&scratch, &flipped[..800_000], "list @")).exits(2, "lacks its directory");
    }
}

#[test]
fn what_cannot_be_decoded_is_refused_by_name_before_anything_is_written() {
    let Some(scratch) = scratch() else { return };
    for (writer, message) in [
        (
            "zip -q -P secret a.zip src/long.txt",
            "src/long.txt is encrypted",
        ),
        (
            "7z a -bso0 -psecret -mem=AES256 a.zip src/long.txt",
            "src/long.txt is encrypted",
        ),
        ("7z a -bso0 -mm=PPMd a.zip src/long.txt", "method 98 (PPMd)"),
    ] {
        scratch
            .shell(&format!("rm -f a.zip; zip -q a.zip src/large; {writer}"))
            .ok();
        for command in ["extract a.zip -C out", "test a.zip", "convert a.zip b.tar"] {
            scratch.run(command).exits(2, message);
        }
        assert!(!scratch.exists("out/src") && !scratch.exists("b.tar"));
        assert_eq!(scratch.run("list a.zip").ok().lines().len(), 2);
        scratch
            .shell("hufpack cat a.zip src/large | cmp - src/large")
            .ok();
    }
    let unknown = zip([member("x", "data").with(|member| member.method = 77)]);
    scratch
        .pipe(&unknown, "test -")
        .exits(2, "x is compressed by method 77");
}

#[test]
fn names_in_a_zip_file_are_decoded_as_they_were_meant() {
    let from_dos = |name: &[u8]| member(name, "").with(|member| member.mode = 0);
    let bytes = zip([
        from_dos(b"a gr\x81\xe1e"),
        from_dos("b grüße".as_bytes()).with(|member| member.flags = 1 << 11),
        from_dos(b"c\\below"),
        member("d\\e", ""),
    ]);
    let scratch = Scratch::new();
    scratch.pipe(&bytes, "extract - -C out").ok();
    assert_eq!(scratch.names("out"), "a grüße b grüße c c/below d\\e");
}

#[test]
fn a_tar_file_is_extracted_with_no_temporary_copy() {
    let Some(scratch) = scratch().filter(|_| !lacks_strace()) else {
        return;
    };
    let script = format!(
        "hufpack create a.tgz src
        cat a.tgz | TMPDIR=/nowhere {STRACE} -e trace=openat,open,memfd_create hufpack x - -C out"
    );
    assert_restores(&scratch, &script);
    let is_copy = |line: &String| line.contains("/nowhere") || line.contains("memfd");
    assert!(!scratch.trace().iter().any(is_copy));
}

#[test]
fn only_content_that_cannot_be_read_in_place_goes_to_a_temporary_file() {
    let Some(scratch) = scratch() else { return };
    // They are more than stays in memory, and are stored against the order of their names.
    for (seed, name) in (1..).zip(["a", "b", "c"]) {
        scratch.write(format!("src/{name}"), noise(seed, 100_003).repeat(80));
    }
    for format in ["tar.zst", "tar", "zip"] {
        let script = format!(
            "tar -cf - src/c src/b src/a | hufpack convert - a.{format}
            export TMPDIR=/nowhere
            hufpack x a.{format} -C out; echo mine | tee out/src/a out/src/b > out/src/c
            hufpack x a.{format} -C out --skip-existing; test $(cat out/src/b) = mine
            hufpack x a.{format} -C out --overwrite
            for name in a b c; do cmp src/$name out/src/$name; done; rm -r out
            hufpack cat a.{format} src/b | cmp - src/b
            [ {format} != tar.zst ] || unset TMPDIR
            hufpack cat a.{format} src/c src/b src/a | cmp - <(cat src/c src/b src/a)"
        );
        scratch.shell(&script).ok();
    }
    let piped = "cat a.tar.zst | hufpack cat - src/a src/b src/c | cmp - <(cat src/[abc])";
    scratch.shell(piped).ok();
    (scratch.shell(&format!("export TMPDIR=/nowhere; {piped}"))).exits(1, "set TMPDIR");
}

#[test]
fn a_link_whose_target_cannot_be_had_does_not_stop_a_listing() {
    let link = |name, target: &[u8]| member(name, target).with(|member| member.mode = 0o120_777);
    let scratch = Scratch::new();
    let encrypted = zip([link("a", b"secret").with(|member| member.flags = 1)]);
    let listed = scratch.pipe(&encrypted, "list --long -").ok().text();
    assert!(
        listed.starts_with('l') && listed.ends_with(" a\n"),
        "{listed}"
    );
    (scratch.pipe(&encrypted, "extract - -C out")).exits(2, "a is encrypted");

    // Had it been decoded, it would have been found to be damaged.
    let endless = zip([link("a", b"short").with(|member| member.size = Some(1 << 31))]);
    (scratch.pipe(&endless, "list -")).exits(1, "a is left out: its target is longer");
}

#[test]
fn the_library_writes_a_tar_file_to_any_writer() {
    let Some(scratch) = scratch() else { return };
    scratch.run("create a.hpk src").ok();
    let out = hufpack::Destination::writer(std::fs::File::create(scratch.path("a.tar")).unwrap());
    let (all, options) = (hufpack::Selection::new(), hufpack::CreateOptions::new());
    let report = Archive::open(scratch.path("a.hpk"), &Settings::new())
        .and_then(|archive| archive.convert(hufpack::Format::Tar, out, &all, &options));
    assert_eq!(
        report.unwrap().archive_bytes,
        scratch.read("a.tar").len() as u64
    );
    assert_restores(&scratch, "tar -xpf a.tar -C out");
}
