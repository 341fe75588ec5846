//! Cases that take minutes and some 15 GB of disk. Run them with:
//!
//!     cargo test --release --test cli slow:: -- --ignored --nocapture --test-threads 1
//!
//! `HUFPACK_SLOW_FILES` replaces the million, for a trial.

use std::io::Write;

use crate::support::{Scratch, noise};
use crate::system::SOURCES;

const MEMORY_LIMIT_KIB: u64 = 256 << 10;

/// Runs the program, prints its time and peak memory, and fails if that is past the limit.
fn measure(scratch: &Scratch, label: &str, arguments: &str) {
    let script = format!("command time -o usage -f '%e %M' hufpack {arguments}; cat usage");
    let usage = scratch.output(&script);
    let (seconds, peak) = usage.split_once(' ').unwrap();
    let peak: u64 = peak.parse().unwrap();
    println!("{label}: {seconds:>6} s {:>4} MiB  {arguments}", peak >> 10);
    assert!(peak < MEMORY_LIMIT_KIB);
}

/// Makes, lists and extracts `src`, through a file and through a pipe.
fn measure_all(scratch: &Scratch, label: &str, entries: usize) {
    // Memory for blocks grows with the threads, so the limit is for a stated number of them.
    measure(scratch, label, "create -j4 a.hpk src");
    measure(scratch, label, "create -j4 - src > >(cmp - a.hpk >&2)");
    for source in SOURCES {
        measure(scratch, label, &format!("list -j4 {source} > listed"));
        assert_eq!(scratch.output("wc -l < listed"), entries.to_string());
        measure(scratch, label, &format!("extract -j4 {source} -C out"));
        scratch.shell("diff -r src out/src; rm -r out").ok();
    }
}

#[test]
#[ignore = "slow"]
fn a_million_files_in_one_directory() {
    let most = std::env::var("HUFPACK_SLOW_FILES").map_or(1_000_000, |most| most.parse().unwrap());
    for count in [most / 10, most] {
        let scratch = Scratch::new();
        std::fs::create_dir(scratch.path("src")).unwrap();
        for index in 0..count {
            let path = scratch.path(format!("src/file-number-{index}.txt"));
            std::fs::write(path, format!("This is file {index}.\n")).unwrap();
        }
        measure_all(&scratch, &format!("{count:>7} files"), count + 1);
    }
}

/// Makes `src/long` of pieces that differ and are not aligned, so that a position cut to 32 bits
/// would show.
fn write_long_file(scratch: &Scratch) {
    scratch.write("src/z", "after");
    let mut file = std::fs::File::create(scratch.path("src/long")).unwrap();
    for index in 0..4100 {
        file.write_all(&noise(index, 4099).repeat(256)).unwrap();
    }
    assert!(file.metadata().unwrap().len() > 1 << 32);
}

#[test]
#[ignore = "slow"]
fn a_file_over_four_gibibytes() {
    let scratch = Scratch::new();
    write_long_file(&scratch);
    measure_all(&scratch, "4 GiB", 3);
}

#[test]
#[ignore = "slow"]
fn tar_and_zip_files_over_four_gibibytes() {
    let scratch = Scratch::new();
    write_long_file(&scratch);
    let (bsdtar, check) = ("bsdtar -xf $a -C out", "diff -r src out/src; rm -r out");
    let unzip = [
        "unzip -q $a -d out",
        "7z x -bso0 -oout $a",
        bsdtar,
        "python3 -m zipfile -e $a out",
    ];
    let zip = [
        "zip -qr0 $a src",
        "7z a -bso0 -mx0 $a src",
        "bsdtar --format zip --options compression=store -cf $a src",
    ];
    let untar = [
        "tar -xf $a -C out",
        "python3 -W ignore -m tarfile -e $a out",
    ];
    // Stored, the zip file is itself so long that the last member's offset needs 64 bits too.
    for (level, name, readers, writers) in [
        (0, "a.zip", &unzip[..], &zip[..]),
        (2, "a.zip", &[bsdtar], &[]),
        (2, "a.tar.gz", &untar, &["tar -cf $a src"]),
    ] {
        let extract = || {
            measure(&scratch, "4 GiB", &format!("extract -j2 {name} -C out"));
            scratch.shell(check).ok();
        };
        measure(
            &scratch,
            "4 GiB",
            &format!("create -{level} -j2 {name} src"),
        );
        extract();
        for reader in readers {
            scratch
                .shell(&format!("a={name}; mkdir out; {reader}; {check}"))
                .ok();
        }
        for writer in writers {
            scratch.shell(&format!("a={name}; rm $a; {writer}")).ok();
            extract();
        }
        scratch.remove(name);
    }
}
