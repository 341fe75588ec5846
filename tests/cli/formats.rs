//! Tar and zip files as the input and the output of the everyday commands.

pub mod crafted_zip;
mod every_way;
mod in_place;
mod lz4;
mod memory;
mod peers;
mod plain;
mod reading;
mod writing;
mod zip_reading;
mod zip_writing;

use crate::support::{Scratch, is_installed, text};

/// What can be written, apart from an archive.
const FORMATS: [&str; 5] = ["tar", "tar.gz", "tar.zst", "tar.xz", "zip"];

/// With a tree in `src` that every format and peer can carry, unless a peer is missing.
fn scratch() -> Option<Scratch> {
    let programs = "tar bsdtar zip unzip 7z python3 gzip zstd xz bzip2 lz4";
    let scratch = is_installed(programs).then(Scratch::new)?;
    scratch.sample_tree("src");
    let long = "long".repeat(40);
    for name in ["plain", "grüße", "日本語🦀"] {
        scratch.write(format!("src/{name}"), name);
        scratch.write(format!("src/{long}/{long}/{name}"), name);
    }
    // It takes several pieces of a deflate stream.
    scratch.write("src/large", text(5, 1_100_000));
    let script = format!(
        "cd src; ln -s {long}/{long}/grüße far; chmod 751 plain; chmod 700 hollow
        find . -exec touch -hd @1000000000 {{}} +"
    );
    scratch.shell(&script).ok();
    Some(scratch)
}

/// Runs `script`, which must restore `src` under `out`, and removes the copy after checking it.
#[track_caller]
fn assert_restores(scratch: &Scratch, script: &str) {
    println!("{script}");
    let script = format!("export LC_ALL=C.UTF-8; mkdir out; {script}");
    scratch.shell(&script).ok();
    scratch.assert_same_trees("src", "out/src");
    scratch.remove("out");
}

/// Like `assert_restores`, for a program that keeps only names and content.
#[track_caller]
fn assert_restores_content(scratch: &Scratch, script: &str) {
    println!("{script}");
    let check = "diff -r --no-dereference src out/src >&2; rm -r out";
    (scratch.shell(&format!(
        "export LC_ALL=C.UTF-8; mkdir out; {script}; {check}"
    )))
    .ok();
}
