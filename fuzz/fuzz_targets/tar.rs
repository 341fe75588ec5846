//! Any bytes as a tar file. Whatever archive comes of it is sound, and converts back.

#![no_main]

use hufpack::{Archive, CreateOptions, ExtractOptions, Monitor, WarningKind};
use hufpack_fuzz::settings;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut tar = input.to_vec();
    tar.as_chunks_mut().0.iter_mut().for_each(seal_header);
    let scratch = tempfile::tempdir().unwrap();
    let [path, back] = ["a.hpk", "a.tar"].map(|name| scratch.path().join(name));
    let options = CreateOptions::new().settings(settings()).level(0);
    if hufpack::from_tar(&tar[..], "tar", &path, &options.block_size(4096)).is_err() {
        return;
    }
    let monitor = Monitor::new().on_warning(|warning| {
        let is_damage = matches!(warning.kind(), WarningKind::Damaged | WarningKind::Lost);
        assert!(!is_damage, "{warning}");
    });
    let archive = Archive::open(path, &settings().monitor(monitor)).unwrap();
    assert!(archive.test().unwrap().is_clean());
    _ = archive.to_tar(back, &ExtractOptions::new()).unwrap();
});

/// Gives a block that looks like a header its right checksum, so that mutations get past that.
fn seal_header(block: &mut [u8; 512]) {
    if block[257..].starts_with(b"ustar") {
        block[148..156].fill(b' ');
        let sum: u32 = block.iter().map(|&byte| u32::from(byte)).sum();
        block[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
}
