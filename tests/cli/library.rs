//! The public API, as a program would use it.

use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex};

use hufpack::{
    Archive, ArchiveWriter, CreateOptions, Entry, EntryKind, ErrorKind, ExtractOptions, Monitor,
    Selection, Settings, StreamReader, StreamWriter, Timestamp, WarningKind,
};

use crate::support::{Scratch, noise, text};

fn small_blocks() -> CreateOptions {
    CreateOptions::new().block_size(16 << 10)
}

fn open(bytes: Vec<u8>) -> Archive {
    Archive::from_reader(Cursor::new(bytes), "test", &Settings::new()).unwrap()
}

#[test]
fn entries_from_readers_and_paths_mix_in_any_order() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let mut writer =
        ArchiveWriter::new(Vec::new(), &small_blocks().directory(scratch.path(""))).unwrap();
    writer.add(Entry::file("z"), &b"replaced"[..]).unwrap();
    writer.add_paths(["src"]).unwrap();
    writer
        .add(Entry::symlink("./a/link", "../z"), io::empty())
        .unwrap();
    writer
        .add(
            Entry::file("z")
                .with_mode(0o600)
                .with_modified(Timestamp::new(-1, 5)),
            &text(1, 40_000)[..],
        )
        .unwrap();
    for path in ["../up", "/root", "", "nul\0"] {
        assert_eq!(
            writer
                .add(Entry::file(path), io::empty())
                .unwrap_err()
                .kind(),
            ErrorKind::InvalidInput
        );
    }
    let (bytes, report) = writer.finish().unwrap();
    assert!(report.is_clean() && open(bytes.clone()).test().unwrap().is_clean());

    let selection = Selection::new().exclude("src");
    let entries: Vec<_> = open(bytes.clone())
        .entries(&selection)
        .unwrap()
        .map(Result::unwrap)
        .collect();
    let summary: Vec<_> = entries
        .iter()
        .map(|entry| (entry.path_bytes(), entry.kind(), entry.size()))
        .collect();
    assert_eq!(
        summary,
        [
            (&b"a/link"[..], EntryKind::Symlink, 0),
            (b"z", EntryKind::File, 40_000)
        ]
    );
    assert_eq!(
        (entries[1].mode(), entries[1].modified()),
        (0o600, Timestamp::new(-1, 5))
    );

    assert!(
        open(bytes)
            .extract(scratch.path("out"), &ExtractOptions::new())
            .unwrap()
            .is_clean()
    );
    scratch.assert_same_trees("src", "out/src");
    assert!(scratch.read("out/a/link") == text(1, 40_000));
}

#[test]
fn an_entry_reads_and_seeks_like_a_file() {
    let data = text(2, 1_500_000);
    let mut writer = ArchiveWriter::new(Vec::new(), &small_blocks()).unwrap();
    writer.add(Entry::file("f"), &data[..]).unwrap();
    let mut bytes = writer.finish().unwrap().0;

    let mut archive = open(bytes.clone());
    assert_eq!(archive.entry("g").unwrap_err().kind(), ErrorKind::NotFound);
    let entry = archive.entry("f").unwrap();
    let (mut reader, mut model) = (archive.reader(&entry).unwrap(), Cursor::new(&data));
    let seeks = [
        SeekFrom::Start(0),
        SeekFrom::Current(-16_385),
        SeekFrom::Start(16_383),
        SeekFrom::End(-1),
        SeekFrom::End(9),
        SeekFrom::Start(5),
    ];
    for (seek, len) in seeks
        .into_iter()
        .zip([1_200_000, 40_000, 2, 10, 10, u64::MAX])
    {
        assert_eq!(reader.seek(seek).unwrap(), model.seek(seek).unwrap());
        let (mut read, mut expected) = (Vec::new(), Vec::new());
        reader.by_ref().take(len).read_to_end(&mut read).unwrap();
        Read::take(&mut model, len)
            .read_to_end(&mut expected)
            .unwrap();
        assert!(read == expected, "{seek:?}");
    }
    assert!(reader.seek(SeekFrom::Current(i64::MIN)).is_err());

    let mut blocks = archive
        .layout()
        .unwrap()
        .into_iter()
        .filter(|region| region.kind == "block");
    bytes[blocks.next_back().unwrap().position as usize + 50] ^= 1;
    let failure = open(bytes)
        .reader(&entry)
        .unwrap()
        .read_to_end(&mut Vec::new())
        .unwrap_err();
    assert_eq!(failure.kind(), io::ErrorKind::InvalidData);
}

#[test]
fn an_unfinished_or_failed_writer_leaves_no_whole_archive() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("it broke"))
        }
    }
    let mut writer = ArchiveWriter::new(Vec::new(), &small_blocks()).unwrap();
    assert!(
        writer
            .add(Entry::file("f"), Failing)
            .unwrap_err()
            .to_string()
            .contains("it broke")
    );
    assert!(writer.finish().is_err());

    let scratch = Scratch::new();
    let mut writer = StreamWriter::new(
        std::fs::File::create(scratch.path("cut")).unwrap(),
        &small_blocks().settings(Settings::new().threads(1)),
    )
    .unwrap();
    writer.write_all(&noise(1, 300_000)).unwrap();
    drop(writer);
    let mut reader = StreamReader::new(Cursor::new(scratch.read("cut")), &Settings::new()).unwrap();
    assert!(reader.read_to_end(&mut Vec::new()).is_err() && reader.read(&mut [0]).is_err());
}

#[test]
fn a_monitor_hears_of_progress_and_warnings() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let report = hufpack::create(
        scratch.path("a.hpk"),
        ["src"],
        &small_blocks().directory(scratch.path("")),
    )
    .unwrap();
    scratch.write("out/src/empty", "taken");
    let heard = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&heard);
    let monitor = Monitor::new().with_total().on_warning(move |warning| {
        log.lock()
            .unwrap()
            .push((warning.kind(), warning.path().map(<[u8]>::to_vec)))
    });
    let mut archive = Archive::open(
        scratch.path("a.hpk"),
        &Settings::new().monitor(monitor.clone()),
    )
    .unwrap();
    assert_eq!(
        archive
            .extract(scratch.path("out"), &ExtractOptions::new())
            .unwrap()
            .problems,
        1
    );
    assert_eq!(
        *heard.lock().unwrap(),
        [(WarningKind::Skipped, Some(b"src/empty".to_vec()))]
    );
    assert_eq!(
        (monitor.progress().done, monitor.progress().total),
        (report.content_bytes, Some(report.content_bytes))
    );
}

#[test]
fn cancelling_stops_an_operation_and_leaves_nothing_unfinished() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.run("create a.hpk src --block-size 4K").ok();
    let before = scratch.snapshot(".");
    let cancelling = || {
        let monitor = Monitor::new();
        let same = monitor.clone();
        Settings::new()
            .monitor(monitor.on_entry(move |entry| _ = (entry.size() > 0).then(|| same.cancel())))
    };
    let options = || {
        small_blocks()
            .directory(scratch.path(""))
            .settings(cancelling())
    };
    let created = hufpack::create(scratch.path("b.hpk"), ["src"], &options());
    let appended = hufpack::append(
        scratch.path("a.hpk"),
        ["src"],
        hufpack::AppendMode::All,
        &options(),
    );
    assert_eq!(
        scratch.snapshot(".").keys().collect::<Vec<_>>(),
        before.keys().collect::<Vec<_>>()
    );
    assert_eq!(
        scratch.snapshot(".").values().next().unwrap().content,
        before.values().next().unwrap().content
    );
    let extracted = Archive::open(scratch.path("a.hpk"), &cancelling())
        .unwrap()
        .extract(scratch.path("out"), &ExtractOptions::new());
    for outcome in [created, appended, extracted] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    }
    for (path, node) in scratch.snapshot("out") {
        assert_eq!(node.content, before[&path].content, "{path:?}");
    }
}

#[test]
fn a_file_is_written_piece_by_piece_until_the_next_entry() {
    let content = text(1, 100_000);
    let mut writer = ArchiveWriter::new(Vec::new(), &small_blocks()).unwrap();
    assert!(writer.write(b"too early").is_err());
    writer.start_file(Entry::file("long")).unwrap();
    for piece in content.chunks(999) {
        writer.write_all(piece).unwrap();
    }
    assert!(writer.has_room_for(1) && !writer.has_room_for(16 << 10));
    assert!(writer.start_file(Entry::file("../refused")).is_err());
    assert!(writer.write(b"for the refused file").is_err());
    assert!(writer.start_file(Entry::directory("directory")).is_err());
    writer.start_file(Entry::file("empty")).unwrap();
    writer.add(Entry::file("short"), &b"short"[..]).unwrap();
    assert!(writer.write(b"too late").is_err());

    let archive = open(writer.finish().unwrap().0);
    for (path, expected) in [("long", &content[..]), ("empty", b""), ("short", b"short")] {
        let (entry, mut found) = (archive.entry(path).unwrap(), Vec::new());
        let mut reader = archive.reader(&entry).unwrap();
        reader.read_to_end(&mut found).unwrap();
        assert!(found == expected, "{path}");
    }
}

#[test]
fn a_created_archive_appears_only_when_it_is_committed() {
    let scratch = Scratch::new();
    let finished = || {
        let destination = hufpack::Destination::path(scratch.path("a.hpk"));
        let mut writer = ArchiveWriter::create(destination, &small_blocks()).unwrap();
        writer.add(Entry::file("a"), &b"content"[..]).unwrap();
        writer.finish().unwrap().0
    };
    drop(finished());
    assert!(!scratch.exists("a.hpk"));
    finished().commit().unwrap();
    assert_eq!(scratch.run("cat a.hpk a").ok().text(), "content");
}

#[test]
fn bytes_are_compressed_and_decompressed_in_one_call() {
    for len in [0, 1, 16 << 10, 100_000] {
        let compressed = hufpack::compress(&text(1, len), &small_blocks()).unwrap();
        assert!(hufpack::decompress(&compressed, &Settings::new()).unwrap() == text(1, len));
        let cut = hufpack::decompress(&compressed[..compressed.len() / 2], &Settings::new());
        assert_eq!(cut.unwrap_err().kind(), ErrorKind::Damaged);
    }
}

#[test]
fn a_view_of_a_snapshot_has_every_way_to_read() {
    let scratch = Scratch::new();
    let script = "mkdir s; echo old > s/a; echo gone > s/b; hufpack backup h.hpk s --label monday
        echo new > s/a; rm s/b; hufpack backup h.hpk s; hufpack create a.zip s";
    scratch.shell(script).ok();
    let open = |name| Archive::open(scratch.path(name), &Settings::new()).unwrap();
    let (archive, all) = (open("h.hpk"), ExtractOptions::new());
    let monday = archive.at(hufpack::Moment::Label("monday".into())).unwrap();
    let (mut content, mut printed) = ([0; 4], Vec::new());
    (monday.read_at(&monday.entry("s/a").unwrap(), &mut content, 0)).unwrap();
    assert!(monday.cat(.., &mut printed, &all).unwrap().is_clean());
    assert_eq!((&content, &printed[..]), (b"old\n", &b"old\ngone\n"[..]));
    assert_eq!(monday.read_dir("s").unwrap().count(), 2);
    assert_eq!(monday.snapshots().unwrap().len(), 1);
    assert!(
        monday
            .extract(scratch.path("out"), &all)
            .unwrap()
            .is_clean()
    );
    assert_eq!(scratch.names("out/s"), "a b");
    assert!(monday.diff(scratch.path("out"), &all).unwrap().is_clean());

    assert_eq!(archive.read_dir("s").unwrap().count(), 1);
    let later = Selection::new().as_of_segment(2);
    assert_eq!(monday.entries(&later).unwrap().count(), 2);
    let missing = archive
        .at(hufpack::Moment::Label("tuesday".into()))
        .unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::NotFound);
    assert!(open("a.zip").at(later).is_err());
}

#[test]
fn an_entry_keeps_the_owner_that_it_is_given() {
    let mut owner = hufpack::Owner::new(1234, 56);
    owner.user = b"ann".into();
    let mut writer = ArchiveWriter::new(Vec::new(), &CreateOptions::new()).unwrap();
    (writer.add(Entry::file("a").with_owner(owner.clone()), io::empty())).unwrap();
    owner.group = vec![b'g'; 256];
    let refused = writer.add(Entry::file("b").with_owner(owner.clone()), io::empty());
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidInput);
    owner.group.clear();
    let archive = Archive::from_store(writer.finish().unwrap().0, "it", &Settings::new());
    assert_eq!(archive.unwrap().entry("a").unwrap().owner(), Some(&owner));
}

#[test]
fn writers_and_readers_borrow_and_give_the_bytes_that_a_writer_thread_does() {
    /// Neither `Send` nor `'static`, like a locked standard stream.
    struct Local<'a, T>(&'a mut T, std::marker::PhantomData<*const ()>);
    impl<T: Write> Write for Local<'_, T> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write(bytes)
        }
        fn flush(&mut self) -> io::Result<()> {
            self.0.flush()
        }
    }
    impl<T: Read> Read for Local<'_, T> {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            self.0.read(out)
        }
    }
    let (content, options) = (noise(1, 300_000), CreateOptions::new().block_size(4096));
    let mut borrowed = Vec::new();
    let out = Local(&mut borrowed, Default::default());
    let mut writer = hufpack::StreamWriter::new(out, &options).unwrap();
    writer.write_all(&content).unwrap();
    assert!(writer.finish().unwrap().1.is_clean());
    let mut writer = hufpack::StreamWriter::spawn(Vec::new(), &options).unwrap();
    writer.write_all(&content).unwrap();
    assert!(writer.finish().unwrap().0 == borrowed);

    let (mut input, mut back) = (&borrowed[..], Vec::new());
    let input = Local(&mut input, Default::default());
    let mut reader = hufpack::StreamReader::new(input, &Settings::new()).unwrap();
    reader.read_to_end(&mut back).unwrap();
    assert!(back == content);

    let mut small = [0; 100_000];
    let mut writer = ArchiveWriter::new(&mut small[..], &options).unwrap();
    let error = writer.add(Entry::file("f"), &content[..]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io(io::ErrorKind::WriteZero));
    assert!(writer.finish().is_err());
}

#[test]
fn create_goes_by_the_name_unless_a_format_is_chosen() {
    use hufpack::{Destination, Format};
    let scratch = Scratch::new();
    scratch.write("f", "content");
    let options = CreateOptions::new().directory(scratch.path(""));
    let chosen = Destination::path(scratch.path("b.zip")).format(Format::Hufpack);
    for (destination, name, start) in [
        (
            scratch.path("a.tar.gz").into(),
            "a.tar.gz",
            &b"\x1f\x8b"[..],
        ),
        (scratch.path("a.zip").into(), "a.zip", b"PK"),
        (scratch.path("a").into(), "a", b"\x89HPK"),
        (chosen, "b.zip", b"\x89HPK"),
    ] {
        assert!(
            hufpack::create(destination, ["f"], &options)
                .unwrap()
                .is_clean()
        );
        assert!(scratch.read(name).starts_with(start), "{name}");
    }
    let unwritable = hufpack::create(scratch.path("c.7z"), ["f"], &options).unwrap_err();
    let not_hufpack = ArchiveWriter::create(scratch.path("c.zip"), &options).unwrap_err();
    for error in [unwritable, not_hufpack] {
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    }
    assert!(!scratch.path("c.7z").exists() && !scratch.path("c.zip").exists());
}
