//! Windows, coders, headers and names count against the memory budget.

use super::crafted_zip::{member, zip};
use crate::support::{Scratch, is_installed, text};

const ADVICE: &str = "--memory";

fn scratch() -> Option<Scratch> {
    let scratch = is_installed("tar zstd xz lz4 bzip2 7z python3").then(Scratch::new)?;
    scratch.write("f", text(1, 10_000));
    Some(scratch)
}

#[test]
fn a_window_is_refused_at_once_unless_it_fits() {
    let Some(scratch) = scratch() else { return };
    for (compressor, size) in [
        ("zstd --long=27", "129 MiB"),
        ("xz --lzma2=preset=0,dict=64MiB", "65 MiB"),
        ("lz4 -l", "17 MiB"),
    ] {
        scratch
            .shell(&format!("tar -cf - f | {compressor} > a"))
            .ok();
        for command in ["list a", "test a", "extract a -C out", "convert a b.hpk"] {
            (scratch.run(&format!("{command} --memory 16M")))
                .exits(
                    2,
                    &format!("the window of a ({size}) would pass the memory limit of 16 MiB"),
                )
                .exits(2, ADVICE);
        }
        assert!(!scratch.exists("out/f") && !scratch.exists("b.hpk"));
        scratch.run("test a --memory 160M").ok();
    }
    // A later frame is charged too, and a frame that states a small size needs no large window.
    let script = "tar -cf a.tar f; zstd -qc --long=31 a.tar > a; hufpack test a --memory 16M
        bzip2 -9 < a.tar | hufpack test - --memory 16M
        cat /dev/null | zstd -q > b; cat a.tar | zstd --long=31 >> b; hufpack test b --memory 1G";
    scratch
        .shell(script)
        .exits(2, "the window of b (2,049 MiB)");
    scratch
        .shell("ulimit -v 400000; hufpack test b")
        .exits(2, "ulimit");
}

#[test]
fn the_windows_of_zip_members_take_turns_or_are_refused_by_name() {
    let Some(scratch) = scratch() else { return };
    let (content, mut members) = (text(2, 1 << 20), Vec::new());
    scratch.write("g", &content);
    for (method, compressor) in [
        (93, "zstd --long=25"),
        (95, "xz --lzma2=preset=0,dict=32MiB"),
    ] {
        let data = scratch
            .shell(&format!("cat g | {compressor}"))
            .ok()
            .stdout
            .clone();
        members.extend((0..4).map(|index| {
            member(format!("{method}-{index}"), &data).with(|member| {
                (member.method, member.size) = (method, Some(content.len() as u32));
                member.checksum = Some(crc32fast::hash(&content));
            })
        }));
    }
    scratch.write("a.zip", zip(members));
    scratch.run("test a.zip -j4 --memory 60M").ok();
    for name in ["93-1", "95-1"] {
        (scratch.run(&format!("cat a.zip {name} --memory 20M")))
            .exits(2, &format!("the window of {name} in a.zip (33 MiB)"));
    }
    // LZMA's dictionary need not be longer than the member.
    scratch.shell("7z a -bso0 -mm=LZMA b.zip f").ok();
    let mut bytes = scratch.read("b.zip");
    let properties = bytes.windows(3).position(|it| it == [5, 0, 0x5d]).unwrap();
    bytes[properties + 3..][..4].copy_from_slice(&(1u32 << 30).to_le_bytes());
    scratch.pipe(&bytes, "test - --memory 16M").ok();
}

#[test]
fn a_long_member_is_printed_in_little_address_space() {
    let Some(scratch) = scratch() else { return };
    scratch.write("f", text(1, 1 << 20).repeat(40));
    let script = "tar -cf - f | lz4 -ql > a; (ulimit -v 102400; hufpack cat a) | cmp - f";
    scratch.shell(script).ok();
}

#[test]
fn a_coder_that_does_not_fit_is_refused_before_anything_is_written() {
    let Some(scratch) = scratch() else { return };
    for (format, coder) in [("tar.xz", "xz at level 9"), ("tar.zst", "zstd at level 9")] {
        let run = scratch.run(&format!("create - --format {format} -9 --memory 50M f"));
        assert!(run.exits(2, coder).exits(2, ADVICE).stdout.is_empty());
    }
    scratch.run("create a.tar.xz -j8 --memory 50M f").ok();
}

#[test]
fn too_many_names_and_too_long_headers_are_refused() {
    let Some(scratch) = scratch() else { return };
    let names = (0..60_000).map(|index| member(format!("{index:0200}"), ""));
    scratch.write("a.zip", zip(names));
    (scratch.run("list a.zip --memory 16M"))
        .exits(2, "the names in a.zip")
        .exits(2, ADVICE);
    scratch.run("list a.zip --memory 16M *9999").ok();
    scratch.run("convert -0 a.zip a.hpk").ok();
    (scratch.run("convert -0 a.hpk b.zip --memory 16M")).exits(2, "the ZIP file's directory");

    let python = "
import tarfile
with open('names.tar', 'wb') as out:
    header = bytearray(tarfile.TarInfo('000000').tobuf())
    rest = sum(header[6:148] + header[156:]) + 8 * 32
    for index in range(150000):
        header[:6] = b'%06d' % index
        header[148:154] = b'%06o' % (rest + sum(header[:6]))
        out.write(header)
    out.write(bytes(1024))
with tarfile.open('header.tar', 'w', format=tarfile.PAX_FORMAT) as out:
    member = tarfile.TarInfo('a')
    member.pax_headers = {'comment': 'x' * 3000000}
    out.addfile(member)";
    scratch.shell(&format!("python3 -c \"{python}\"")).ok();
    let convert = |name: &str, memory: &str| {
        scratch.run(&format!(
            "convert {name}.tar /dev/null --format tar --memory {memory}"
        ))
    };
    convert("names", "16M").exits(2, "the names in names.tar");
    convert("names", "64M").ok();
    // The window and the names are the decoder's, and the entries the reader's. Each fits alone.
    scratch
        .shell(
            "head -c 20480000 names.tar | cat - <(head -c 1024 /dev/zero) | zstd -1 --long=26 > a",
        )
        .ok();
    scratch
        .run("convert a /dev/null --format tar --memory 76M")
        .ok();
    scratch.run("list a --memory 76M").exits(2, ADVICE);
    convert("header", "16M").exits(2, "the headers of a member of header.tar");
    convert("header", "64M").exits(0, "comment is left out");
}
