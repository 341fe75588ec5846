//! Zip files as other programs leave them: among other bytes, past 4 GiB, and in other code pages.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;

use hufpack::{Archive, Selection, Settings};

use super::crafted_zip::{Member, member, zip};
use crate::forge::Route;
use crate::support::{Scratch, is_installed, noise};
use crate::system::lacks_root;

const WRAP: u64 = 1 << 32;

#[test]
fn any_bytes_may_come_before_and_after() {
    let scratch = Scratch::new();
    let plain = zip([member("a", "first"), member("b", "second")]);
    let junk = |len| [&b"MZ PK\x03\x04 PK\x05\x06"[..], &noise(3, len)].concat();
    for before in [
        Vec::new(),
        junk(10),
        junk(300_000),
        zip([member("old", "")]),
    ] {
        // The longer ones put the end record on the border between two pieces of the search.
        for after in [
            Vec::new(),
            junk(10),
            junk(131_049),
            vec![0; 131_052],
            junk(400_000),
        ] {
            let bytes = [&before[..], &plain, &after].concat();
            for route in Route::BOTH {
                assert_eq!(
                    route.run(&scratch, &bytes, "cat @").ok().text(),
                    "firstsecond"
                );
            }
        }
    }
}

#[test]
fn a_zip_file_in_a_damaged_archive_does_not_pass_for_that() {
    let scratch = Scratch::new();
    scratch.write("inner.zip", zip([member("impostor", noise(1, 1000))]));
    scratch.write("later", noise(2, 200_000));
    for format in ["zip", "tar", "hpk"] {
        let create = format!("create -0 --format {format} - inner.zip later");
        let mut bytes = scratch.run(&create).ok().stdout.clone();
        if format == "zip" {
            bytes.truncate(100_000);
        } else {
            bytes[..16].fill(b'?');
        }
        for route in Route::BOTH {
            let run = route.run(&scratch, &bytes, "list @");
            assert!(matches!(run.code, Some(1 | 2)), "{format}");
            assert!(!run.text().contains("impostor"), "{format}");
        }
    }
}

/// A member of a file that has no zip64.
struct Large {
    name: &'static str,
    method: u16,
    checksum: u32,
    size: u64,
    /// `None` for a hole of the member's size.
    data: Option<Vec<u8>>,
}

fn small(name: &'static str) -> Large {
    Large {
        name,
        method: 0,
        checksum: crc32fast::hash(name.as_bytes()),
        size: name.len() as u64,
        data: Some(name.into()),
    }
}

fn zeros(name: &'static str, size: u64) -> Large {
    let (mut all, mut power) = (crc32fast::Hasher::new(), crc32fast::Hasher::new());
    power.update(&[0]);
    for bit in 0..40 {
        if size >> bit & 1 != 0 {
            all.combine(&power);
        }
        power.combine(&power.clone());
    }
    Large {
        name,
        method: 0,
        checksum: all.finalize(),
        size,
        data: None,
    }
}

/// Writes `a.zip` with only the low 32 bits of each number.
fn write_wrapped(scratch: &Scratch, prefix: &[u8], members: &[Large], suffix: &[u8]) {
    let mut file = File::create(scratch.path("a.zip")).unwrap();
    let halves = |values: &[u16]| Vec::from_iter(values.iter().flat_map(|it| it.to_le_bytes()));
    let words =
        |values: &[u64]| Vec::from_iter(values.iter().flat_map(|&it| (it as u32).to_le_bytes()));
    let offset = |file: &mut File| file.stream_position().unwrap() - prefix.len() as u64;
    let mut directory = Vec::new();
    file.write_all(prefix).unwrap();
    for member in members {
        let (name, start) = (member.name.as_bytes(), offset(&mut file));
        let stored_len = (member.data.as_ref()).map_or(member.size, |data| data.len() as u64);
        let kind = halves(&[20, 8, member.method, 0, 0x21]);
        let numbers = words(&[member.checksum.into(), stored_len, member.size]);
        let lens = halves(&[name.len() as u16, 0]);
        let header = [b"PK\x03\x04", &kind[..], &[0; 12], &lens, name].concat();
        file.write_all(&header).unwrap();
        match &member.data {
            Some(data) => file.write_all(data).unwrap(),
            None => _ = file.seek(SeekFrom::Current(stored_len as i64)).unwrap(),
        }
        file.write_all(&[b"PK\x07\x08", &numbers[..]].concat())
            .unwrap();
        let place = words(&[0o100_644 << 16, start]);
        directory.extend(
            [
                b"PK\x01\x02\x15\x03",
                &kind[..],
                &numbers,
                &lens,
                &[0; 6],
                &place,
                name,
            ]
            .concat(),
        );
    }
    let count = members.len() as u16;
    let (counts, place) = (
        halves(&[0, 0, count, count]),
        words(&[directory.len() as u64, offset(&mut file)]),
    );
    let rest = [
        &directory[..],
        b"PK\x05\x06",
        &counts,
        &place,
        &[0; 2],
        suffix,
    ]
    .concat();
    file.write_all(&rest).unwrap();
}

#[test]
fn offsets_and_stored_sizes_that_wrapped_get_their_high_bits_back() {
    let scratch = Scratch::new();
    let members = [
        small("a"),
        zeros("b", 3 << 30),
        small("c"),
        zeros("d", 2 * WRAP + 5),
        small("e"),
        zeros("f", WRAP),
        small("g"),
    ];
    for (prefix, suffix) in [("", ""), ("a program", ""), ("a program", "a signature")] {
        write_wrapped(&scratch, prefix.as_bytes(), &members, suffix.as_bytes());
        assert_eq!(scratch.run("cat a.zip a c e g").ok().text(), "aceg");
        let listed = scratch.run("list --json a.zip").ok().lines();
        assert_eq!(listed.len(), members.len());
        for (line, member) in listed.iter().zip(&members) {
            assert!(
                line.contains(&format!("\"size\":{},", member.size)),
                "{line}"
            );
        }
    }
}

/// A deflated member of 4,097 MiB, between two small ones.
fn write_deflated_and_wrapped(scratch: &Scratch, change: impl FnOnce(&mut Large)) {
    let mut coder = flate2::Compress::new(flate2::Compression::best(), false);
    let mut piece = Vec::with_capacity(1 << 16);
    (coder.compress_vec(&vec![0; 1 << 20], &mut piece, flate2::FlushCompress::Full)).unwrap();
    let mut large = Large {
        method: 8,
        data: Some([piece.repeat(4097), vec![3, 0]].concat()),
        ..zeros("b", 4097 << 20)
    };
    change(&mut large);
    write_wrapped(scratch, b"", &[small("a"), large, small("c")], b"");
}

#[test]
fn a_deflated_size_that_wrapped_is_found_by_decoding() {
    let scratch = Scratch::new();
    write_deflated_and_wrapped(&scratch, |_| {});
    let run = scratch.shell("hufpack convert a.zip - b --format tar | head -c 512");
    assert_eq!(
        &run.stdout[124..135],
        format!("{:011o}", 4097u64 << 20).as_bytes()
    );
}

#[test]
#[ignore = "slow"]
fn members_whose_sizes_wrapped_are_read_whole() {
    let scratch = Scratch::new();
    write_deflated_and_wrapped(&scratch, |_| {});
    let count = "hufpack test a.zip; hufpack cat a.zip | wc -c";
    assert_eq!(scratch.output(count), ((4097u64 << 20) + 2).to_string());
    (scratch.run("extract a.zip -C out --max-size 10M")).exits(2, "--max-size");
    write_deflated_and_wrapped(&scratch, |large| large.checksum ^= 1);
    scratch
        .run("test a.zip")
        .exits(1, "b is damaged: its length");
    write_wrapped(&scratch, b"", &[zeros("a", WRAP + 1), small("b")], b"");
    assert_eq!(scratch.output(count), (WRAP + 2).to_string());
}

fn from_dos(name: &[u8]) -> Member {
    member(name, "content").with(|member| member.mode = 0)
}

#[test]
fn the_code_page_can_be_given_to_every_command_that_reads() {
    let scratch = Scratch::new();
    let bytes = zip([
        from_dos(b"\x95\\\\\x83\\"),
        // These bytes are valid UTF-8 too.
        from_dos(b"\xc3\xbd"),
        from_dos("é".as_bytes()).with(|member| member.flags = 1 << 11),
        member("link", b"\x95\\/\x83\\").with(|member| member.mode = 0o120_777),
    ]);
    scratch.write("a.zip", bytes);
    let run = |command: &str| scratch.run(&format!("{command} --name-encoding cp932"));
    let names = ["link", "é", "表/ソ", "ﾃｽ"];
    assert_eq!(run("list a.zip").ok().lines(), names);
    assert_eq!(run("cat a.zip 表/ソ").ok().text(), "content");
    run("test -v a.zip").exits(0, "");
    run("convert a.zip a.hpk").ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), names);
    run("extract a.zip -C out").ok();
    assert_eq!(scratch.read("out/link"), b"content");

    let file = File::open(scratch.path("a.zip")).unwrap();
    let archive = Archive::from_file(file, "a.zip", &Settings::new()).unwrap();
    let archive = archive.name_encoding("shift_jis".parse().unwrap());
    let entries = archive.entries(&Selection::new()).unwrap();
    let paths = Vec::from_iter(entries.map(|entry| entry.unwrap().path().display().to_string()));
    assert_eq!(paths, names);

    (scratch.run("list a.zip --name-encoding klingon")).exits(2, "is no code page");
    (scratch.run("test a.zip --name-encoding utf-8")).exits(0, "keeps its bytes");
}

#[test]
fn a_name_in_an_unknown_code_page_is_neither_divided_nor_too_long() {
    let scratch = Scratch::new();
    let long = b"\xb9\xd8".repeat(100);
    let names = [b"a\x95\\", &b"b\xa5\\.txt"[..], b"c\\\xe5\\", &long];
    (scratch.pipe(&zip(names.map(from_dos)), "extract - -C out")).ok();
    let found = scratch.snapshot("out");
    let files = found.iter().filter(|(_, node)| node.content.is_some());
    let files = Vec::from_iter(files.map(|(path, _)| path.as_os_str().as_encoded_bytes()));
    let expected = [
        "aò\\".as_bytes(),
        "bÑ\\.txt".as_bytes(),
        "c/σ\\".as_bytes(),
        &long,
    ];
    assert_eq!(files, expected);
}

#[test]
fn an_owner_of_minus_one_is_none_and_gets_no_setuid_bit() {
    if lacks_root() || !is_installed("python3") {
        return;
    }
    let scratch = Scratch::new();
    let python = "
import struct, tarfile, zipfile
with zipfile.ZipFile('a.zip', 'w') as z, tarfile.open('a.tar', 'w') as t:
    for name, uid, gid in [('user', 7, 2**32 - 1), ('group', 2**32 - 1, 8), ('both', 7, 8)]:
        member = zipfile.ZipInfo(name)
        member.external_attr = 0o106755 << 16
        member.extra = struct.pack('<HHBBIBI', 0x7875, 11, 1, 4, uid, 4, gid)
        z.writestr(member, '')
        member = tarfile.TarInfo(name)
        member.mode, member.uid, member.gid = 0o6755, uid, gid
        t.addfile(member)";
    scratch
        .shell(&format!(
            "python3 -c \"{python}\"; hufpack convert a.zip a.hpk"
        ))
        .ok();
    for format in ["zip", "tar", "hpk"] {
        scratch.run(&format!("extract a.{format} -C {format}")).ok();
        let found = ["user", "group", "both"].map(|name| {
            let status = scratch.path(format).join(name).metadata().unwrap();
            (status.uid(), status.gid(), status.mode() & 0o7777)
        });
        assert_eq!(found, [(7, 0, 0o755), (0, 8, 0o755), (7, 8, 0o6755)]);
    }
}
