//! Any bytes as an archive. No reader may fail on what `test` passes.

#![no_main]

use std::io::{self, Cursor, Read};

use hufpack::{
    Archive, CreateOptions, EntryKind, ExtractOptions, Monitor, Selection, StreamReader,
    WarningKind,
};
use hufpack_fuzz::{Case, MOST_OUTPUT, settings};

const PARITY_FRAME: &[u8] = b"\x89HPK\x81";

libfuzzer_sys::fuzz_mutator!(|input: &mut [u8], len: usize, most: usize, seed: u32| {
    hufpack_fuzz::mutate(input, len, most, seed)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else {
        return;
    };
    let Ok(archive) = case.open() else {
        return;
    };
    let is_sound = archive.test().is_ok_and(|report| report.is_clean());
    let archive = &case.open().unwrap();
    let outcome = match case.choices % 5 {
        0 => list(archive, is_sound),
        1 => cat(archive, case.choices >= 128, is_sound),
        2 => read_each(&case),
        3 => return decompress(case.archive),
        _ => {
            let outcome = repair(archive, is_sound);
            // Only repair looks at the arithmetic of parity, so it may rightly complain of it.
            if case
                .archive
                .windows(PARITY_FRAME.len())
                .any(|bytes| bytes == PARITY_FRAME)
            {
                return assert!(!is_sound || outcome.is_ok(), "{outcome:?}");
            }
            outcome
        }
    };
    if is_sound {
        outcome.unwrap();
    }
});

fn list(archive: &Archive, is_sound: bool) -> io::Result<()> {
    let mut entries = archive.entries(&Selection::new())?;
    entries.try_for_each(|entry| entry.map(drop))?;
    assert!(!is_sound || entries.report().is_clean());
    Ok(())
}

fn cat(archive: &Archive, keep_broken: bool, is_sound: bool) -> io::Result<()> {
    let options = ExtractOptions::new().keep_broken(keep_broken);
    match archive.cat(..MOST_OUTPUT, io::sink(), &options) {
        Ok(report) => assert!(!is_sound || report.is_clean(), "{report:?}"),
        Err(error) if error.kind() == hufpack::ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

fn read_each(case: &Case) -> io::Result<()> {
    let archive = hufpack_fuzz::open(&case.archive, false, &settings())?;
    for entry in archive.entries(&Selection::new())?.take(20) {
        let entry = entry?;
        if entry.kind() == EntryKind::File && entry.size() <= MOST_OUTPUT {
            let mut content = Vec::new();
            archive.reader(&entry)?.read_to_end(&mut content)?;
            assert_eq!(content.len() as u64, entry.size());
            assert_eq!(crc32fast::hash(&content), entry.checksum());
        }
    }
    Ok(())
}

/// This fails on a sound archive of files, so only a crash is a finding.
fn decompress(archive: Vec<u8>) {
    if let Ok(reader) = StreamReader::new(Cursor::new(archive), &settings()) {
        _ = io::copy(&mut reader.take(MOST_OUTPUT), &mut io::sink());
    }
}

/// What repair writes has no damage, and has lost entries only if the input is not sound.
fn repair(archive: &Archive, is_sound: bool) -> io::Result<()> {
    let scratch = tempfile::tempdir().unwrap();
    let output = scratch.path().join("mended.hpk");
    let options = CreateOptions::new().settings(settings()).level(1);
    _ = archive.repair(&output, &options.block_size(64 << 10))?;
    let monitor = Monitor::new()
        .on_warning(|warning| assert_ne!(warning.kind(), WarningKind::Damaged, "{warning}"));
    let mended = Archive::open(output, &settings().monitor(monitor));
    let report = mended.unwrap().test().unwrap();
    assert!(!is_sound || report.is_clean(), "{report:?}");
    Ok(())
}
