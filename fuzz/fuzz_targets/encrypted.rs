//! Changes to an encrypted archive, with its CRCs put right. Whatever a reader then gives without
//! complaint must be what some of the archive's first segments truly hold.

#![no_main]

use std::io::Cursor;
use std::sync::LazyLock;

use hufpack::{Archive, CreateOptions, ExtractOptions, Keys, Settings};
use hufpack_fuzz::{reseal::reseal, settings};

const FILES: [&str; 3] = ["a", "b", "c"];

fn content(name: &str) -> Vec<u8> {
    name.repeat(5000).into()
}

/// The settings that open it, and an archive of one segment for each file.
static SAMPLE: LazyLock<(Settings, Vec<u8>)> = LazyLock::new(|| {
    let settings = settings().keys(Keys::new().identities(&Keys::generate().0).unwrap());
    let scratch = tempfile::tempdir().unwrap();
    let options = CreateOptions::new()
        .settings(settings.clone())
        .directory(scratch.path())
        .block_size(4096);
    let path = scratch.path().join("sample.hpk");
    for name in FILES {
        std::fs::write(scratch.path().join(name), content(name)).unwrap();
        assert!(
            hufpack::append(&path, [name], Default::default(), &options)
                .unwrap()
                .is_clean()
        );
    }
    (settings, std::fs::read(path).unwrap())
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (settings, mut bytes) = (&SAMPLE.0, SAMPLE.1.clone());
    for &[how, value, a, b, c, d] in input.as_chunks().0.iter().take(8) {
        let starts: Vec<_> = (0..bytes.len())
            .filter(|&at| bytes[at..].starts_with(b"\x89HPK"))
            .chain([bytes.len()])
            .collect();
        let frame = |choice: u8| starts[usize::from(choice) % starts.len()];
        let run = frame(a).min(frame(b))..frame(a).max(frame(b));
        match how % 3 {
            0 => (bytes
                .get_mut(frame(a) + usize::from(u16::from_le_bytes([c, d & 1])))
                .into_iter())
            .for_each(|byte| *byte ^= value),
            1 => _ = bytes.drain(run),
            _ => {
                let copy = bytes[run].to_vec();
                bytes.splice(frame(c)..frame(c), copy);
            }
        }
    }
    let bytes = reseal(&bytes, false);
    for opened in [
        Archive::from_store(bytes.clone(), "file", settings),
        Archive::from_reader(Cursor::new(bytes), "pipe", settings),
    ] {
        let out = tempfile::tempdir().unwrap();
        let report = opened.and_then(|archive| archive.extract(out.path(), &ExtractOptions::new()));
        let found = FILES.map(|name| std::fs::read(out.path().join(name)).ok());
        assert!(
            FILES
                .iter()
                .zip(&found)
                .all(|(name, found)| found.iter().all(|it| *it == content(name)))
        );
        let is_a_prefix = found[0].is_some() && found.is_sorted_by_key(Option::is_none);
        assert!(is_a_prefix || !report.is_ok_and(|report| report.is_clean()));
    }
});
