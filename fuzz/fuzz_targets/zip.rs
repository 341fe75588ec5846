//! Any bytes as a zip file. Whatever converts cleanly is sound, and so is the zip file made of it.

#![no_main]

use std::path::Path;

use hufpack::{Archive, CreateOptions, Destination, Format, Selection};
use hufpack_fuzz::{MOST_OUTPUT, settings};

fn open(path: &Path) -> hufpack::Result<Archive> {
    Archive::open(path, &settings())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let scratch = tempfile::tempdir().unwrap();
    let [path, copy] = ["a.zip", "b.zip"].map(|name| scratch.path().join(name));
    std::fs::write(&path, input).unwrap();
    let (all, mut size) = (Selection::new(), 0u64);
    let listed = open(&path).and_then(|zip| {
        zip.entries(&all)?.try_for_each(|entry| {
            size = size.saturating_add(entry?.size());
            Ok(())
        })
    });
    if listed.is_err() || size > MOST_OUTPUT {
        return;
    }
    _ = open(&path).unwrap().test();
    let options = CreateOptions::new().settings(settings()).level(1);
    let converted =
        (open(&path).unwrap()).convert(Format::Zip, Destination::path(&copy), &all, &options);
    if converted.is_ok_and(|report| report.is_clean()) {
        assert!(open(&copy).unwrap().test().unwrap().is_clean());
    }
});
