//! Work grows no faster than the job. It is counted in the bytes that are read.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hufpack::{
    Archive, ArchiveWriter, CreateOptions, Entry, ExtractOptions, Keys, ReadAt, Settings,
};

use super::swollen::tar_of_extents;
use crate::forge::{Forge, number, string};
use crate::mount::mounted;
use crate::reference::Frame;
use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_fuse, lacks_strace};

const FILES: u64 = 600;
const FILE_LEN: usize = 5000;

struct Counted(Vec<u8>, AtomicUsize);

impl ReadAt for Counted {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let len = self.0.read_at(buffer, position)?;
        self.1.fetch_add(len, Relaxed);
        Ok(len)
    }
}

/// Files that are stored in another order than that of their paths, as after renames. Each of the
/// directories has a file in most blocks.
fn shuffled(options: &CreateOptions, content: impl Fn(u64) -> Vec<u8>) -> Vec<u8> {
    let mut writer = ArchiveWriter::new(Vec::new(), options).unwrap();
    for file in (0..FILES).map(|turn| turn * 373 % FILES) {
        let entry = Entry::file(format!("{:02}/{file:03}", file / 20));
        writer.add(entry, &content(file)[..]).unwrap();
    }
    writer.finish().unwrap().0
}

fn shuffled_archive() -> Vec<u8> {
    let options = CreateOptions::new().block_size(128 << 10);
    shuffled(&options, |file| noise(file, FILE_LEN))
}

fn content_in_order() -> Vec<u8> {
    (0..FILES).flat_map(|file| noise(file, FILE_LEN)).collect()
}

#[test]
fn shuffled_files_are_converted_and_printed_with_few_readings_of_each_block() {
    let store = Arc::new(Counted(shuffled_archive(), AtomicUsize::new(0)));
    let settings = Settings::new().threads(2).memory(512 << 10);
    let archive = Archive::from_store(Arc::clone(&store), "shuffled", &settings).unwrap();
    let readings = || store.1.swap(0, Relaxed) / store.0.len();

    let mut printed = Vec::new();
    let report = archive.cat(.., &mut printed, &ExtractOptions::new());
    assert!(report.unwrap().is_clean() && printed == content_in_order());
    assert!(readings() < 4);

    let scratch = Scratch::new();
    let report = archive.convert(
        hufpack::Format::Tar,
        hufpack::Destination::path(scratch.path("a.tar")),
        &hufpack::Selection::new(),
        &hufpack::CreateOptions::new(),
    );
    assert!(report.unwrap().is_clean());
    assert!(readings() < 4);
    assert!(scratch.run("cat a.tar").ok().stdout == printed);
}

#[test]
fn shuffled_files_are_printed_even_where_no_temporary_file_can_be_made() {
    let scratch = Scratch::new();
    scratch.write("a.hpk", shuffled_archive());
    for limit in ["export TMPDIR=absent", "ulimit -f 2000"] {
        let run = scratch.shell(&format!("{limit}; hufpack cat a.hpk --memory 512K"));
        assert!(run.ok().stdout == content_in_order());
    }
}

#[test]
fn a_mount_of_shuffled_files_reads_each_block_few_times() {
    if lacks_fuse() {
        return;
    }
    let (scratch, archive) = (Scratch::new(), shuffled_archive());
    scratch.write("a.hpk", &archive);
    let script = "cat m/*/* > printed; sed -n 's/rchar: //p' /proc/$pid/io";
    let run = mounted(&scratch, "a.hpk --memory 512K", script);
    // That includes what it reads of its temporary file.
    let read: usize = run.ok().text().trim().parse().unwrap();
    assert!((archive.len()..5 * archive.len()).contains(&read), "{read}");
    assert!(scratch.read("printed") == content_in_order());
}

#[test]
fn shuffled_files_reach_the_temporary_file_encrypted_if_their_archive_is() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let options = CreateOptions::new().block_size(16 << 10);
    let (identity, public_key) = Keys::generate();
    scratch.write("key", identity);
    let keys = Keys::new().recipients(&public_key).unwrap();
    for (options, key) in [
        (options.clone(), ""),
        (options.encrypt(keys), "--identity key"),
    ] {
        let content = |file| format!("private {file:03} ").repeat(100).into_bytes();
        scratch.write("a.hpk", shuffled(&options, content));
        let script = format!("{STRACE} -e trace=pwrite64 hufpack cat a.hpk --memory 64K {key}");
        let expected: Vec<_> = (0..FILES).flat_map(content).collect();
        assert!(scratch.shell(&script).ok().stdout == expected);
        let writes = scratch.trace().concat();
        assert!(writes.contains("pwrite64("));
        assert_eq!(writes.contains("private"), key.is_empty());
    }
}

#[test]
fn a_file_of_many_extents_is_right_at_every_position() {
    const EXTENTS: usize = 20_000;
    let (scratch, content) = (
        Scratch::new(),
        b"x\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0".repeat(EXTENTS),
    );
    scratch.write("expected", &content);
    scratch
        .pipe(&tar_of_extents(EXTENTS), "convert - a.hpk")
        .ok();
    let archive = Archive::open(scratch.path("a.hpk"), &Settings::new()).unwrap();
    let (entry, mut buffer) = (archive.entry("sparse").unwrap(), [9; 700]);
    for position in (0..content.len()).step_by(509) {
        let len = archive
            .read_at(&entry, &mut buffer, position as u64)
            .unwrap();
        assert_eq!(
            buffer[..len],
            content[position..content.len().min(position + 700)]
        );
    }
    if !lacks_fuse() {
        mounted(
            &scratch,
            "a.hpk",
            "cmp -i 200001 expected m/sparse; cmp expected m/sparse",
        )
        .ok();
    }
}

#[test]
fn chunk_lists_that_overlap_are_not_each_read() {
    const LISTS: usize = 2000;
    const LEN: usize = 200_000;
    let mut forge = Forge::new();
    let mut offsets = Vec::new();
    for list in 0..LISTS {
        // Each header claims the headers after it, and more, as its payload.
        let lens = [LEN as u32; 2].map(u32::to_le_bytes);
        let claim = |header: &mut [u8]| header[20..28].copy_from_slice(lens.as_flattened());
        offsets.extend(number(forge.frame_with(Frame::CHUNKS, list, b"", claim).0));
    }
    forge.frame(200, 0, &[0; LEN]);
    let note = [
        vec![2],
        string(&[1; 16]),
        vec![14],
        string(&offsets),
        vec![16, 0],
    ];
    let (scratch, archive) = (Scratch::new(), forge.finish_with_note(&note.concat()));
    scratch.write("a.hpk", &archive);
    scratch.write("file", "content");
    // A shell's count includes that of the children that it has waited for.
    let run = scratch.shell("hufpack backup a.hpk file || true; sed -n 's/rchar: //p' /proc/$$/io");
    let read: usize = run
        .exits(0, "the chunk list at byte")
        .text()
        .trim()
        .parse()
        .unwrap();
    assert!(read < 20 * archive.len(), "{read}");
}
