//! Any bytes as a tar file. Whatever archive comes of it is sound, and converts back.

#![no_main]

use hufpack::{Archive, CreateOptions, Destination, Format, Monitor, Selection, WarningKind};
use hufpack_fuzz::settings;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut tar = input.to_vec();
    tar.as_chunks_mut().0.iter_mut().for_each(seal_header);
    let scratch = tempfile::tempdir().unwrap();
    let [path, back] = ["a.hpk", "a.tar"].map(|name| scratch.path().join(name));
    let Ok(input) = Archive::from_store(tar, "tar", &settings()) else {
        return;
    };
    if input.is_hufpack() {
        return;
    }
    // This reads the members in place, and the conversion reads them in order.
    let listed = input.entries(&Selection::new()).map(Iterator::count);
    let (all, options) = (
        Selection::new(),
        CreateOptions::new().level(0).block_size(4096),
    );
    let converted = input.convert(Format::Hufpack, Destination::path(&path), &all, &options);
    if converted.is_err() {
        return;
    }
    assert!(listed.is_ok());
    let monitor = Monitor::new().on_warning(|warning| {
        let is_damage = matches!(warning.kind(), WarningKind::Damaged | WarningKind::Lost);
        assert!(!is_damage, "{warning}");
    });
    let archive = Archive::open(path, &settings().monitor(monitor)).unwrap();
    assert!(archive.test().unwrap().is_clean());
    _ = (archive.convert(
        Format::Tar,
        Destination::path(back),
        &all,
        &CreateOptions::new(),
    ))
    .unwrap();
});

/// Gives a block that looks like a header its right checksum, so that mutations get past that.
fn seal_header(block: &mut [u8; 512]) {
    if block[257..].starts_with(b"ustar") {
        block[148..156].fill(b' ');
        let sum: u32 = block.iter().map(|&byte| u32::from(byte)).sum();
        block[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
}
