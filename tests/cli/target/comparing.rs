//! What `diff` counts as a difference, and what it can be told to pass over.

use std::sync::{Arc, Mutex};

use hufpack::{Archive, ExtractOptions, Monitor, Settings};

use crate::support::{Scratch, is_installed};
use crate::system::{STRACE, lacks_images, lacks_strace};

/// How `a.hpk` differs from the scratch directory, sorted.
fn differences(scratch: &Scratch, options: ExtractOptions) -> Vec<String> {
    let found = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&found);
    let monitor = Monitor::new().on_warning(move |it| shared.lock().unwrap().push(it.to_string()));
    let settings = Settings::new().monitor(monitor);
    let open = || Archive::open(scratch.path("a.hpk"), &settings).unwrap();
    _ = open().diff(scratch.path(""), &options).unwrap();
    let mut found = found.lock().unwrap().clone();
    found.sort();
    found
}

#[test]
fn hard_links_are_compared_both_ways() {
    let scratch = Scratch::new();
    let script = "mkdir src; cd src; echo text > a; ln a b; for it in c d e; do cp -p a $it; done
        ln e ../outside; hufpack create ../a.hpk *";
    scratch.shell(script).ok();
    scratch.run("diff a.hpk -C src").ok();
    let run = scratch.shell("cd src; rm b; cp -p a b; ln -f c d; hufpack diff ../a.hpk");
    assert_eq!(
        run.exits(1, "").lines(),
        [
            "b: not a hard link to a on the disk",
            "d: a hard link to c only on the disk"
        ]
    );
    scratch.run("diff a.hpk -C src b d e").ok();
}

#[test]
fn holes_are_read_when_they_are_not_trusted() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = "truncate -s 1M file; hufpack create a.hpk file; hufpack diff --no-sparse a.hpk
        cp -p file old; echo data | dd of=file conv=notrunc status=none; touch -r old file";
    scratch.shell(script).ok();
    let diff = format!("{STRACE} -P file -e inject=lseek:error=ENXIO hufpack diff a.hpk");
    scratch.shell(&diff).exits(0, "");
    scratch.assert_injected("lseek");
    let run = scratch.shell(&format!("{diff} --no-sparse"));
    assert_eq!(run.exits(1, "").lines(), ["file: content differs"]);
}

#[test]
fn acls_are_no_difference_to_or_from_xfs() {
    if !is_installed("setfacl") | lacks_images("mkfs.xfs") {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir src xfs; touch src/file; setfacl -m u:1:rw src/file; setfacl -dm u:1:r src
        truncate -s 320M image; mkfs.xfs -q image; mount -o loop image xfs; hufpack create a.hpk src
        for round in 1 2; do hufpack extract a.hpk -C xfs --overwrite; hufpack diff a.hpk -C xfs; done
        hufpack create b.hpk -C xfs src; hufpack diff b.hpk
        setfacl -m u:1:r,m:rw xfs/src/file; hufpack diff a.hpk -C xfs";
    assert_eq!(
        scratch.with_mounts(script).exits(1, "").lines(),
        ["src/file: extended attributes differ"]
    );
}

#[test]
fn content_only_passes_over_metadata() {
    if !is_installed("setfattr") {
        return;
    }
    let scratch = Scratch::new();
    let script =
        "mkdir src; cd src; for it in a c d gone; do echo one > $it; done; ln a b; ln -s a link
        hufpack create ../a.hpk -C .. src
        chmod 700 . a; setfattr -n user.note a; rm b; cp a b; ln -f c d; touch -d 2001-01-01 c";
    scratch.shell(script).ok();
    let options = || ExtractOptions::new().content_only(true);
    assert_eq!(differences(&scratch, options()), [""; 0]);
    assert_eq!(differences(&scratch, ExtractOptions::new()).len(), 7);
    scratch
        .shell("cd src; echo two > a; ln -sf b link; mv gone new")
        .ok();
    assert_eq!(
        differences(&scratch, options()),
        [
            "src/a: content differs",
            "src/gone: only in the archive",
            "src/link: target differs (a in the archive, b on the disk)",
            "src/new: only on the disk",
        ]
    );
}

#[test]
fn gitignore_passes_over_what_git_ignores() {
    let scratch = Scratch::new();
    scratch.write("src/.gitignore", "*.o\nbuild/\n");
    scratch.write("src/sub/.gitignore", "!kept.o\n/local\n");
    for name in ["stored.o", "build/stored", "tail/file", ".git/HEAD"] {
        scratch.write(format!("src/{name}"), "one");
    }
    scratch.run("create a.hpk src").ok();
    let ignored = ["a.o", "build/new", "sub/b.o", "sub/local", "tail/build/new"];
    let others = [
        ".git/c.o",
        "stored.o",
        "sub/build",
        "sub/kept.o",
        "tail/local",
    ];
    for name in ignored.into_iter().chain(others) {
        scratch.write(format!("src/{name}"), "two");
    }
    let options = ExtractOptions::new().content_only(true);
    assert_eq!(differences(&scratch, options.clone()).len(), 10);
    let found = differences(&scratch, options.gitignore(true));
    let paths: Vec<_> = found.iter().filter_map(|it| it.split(':').next()).collect();
    assert_eq!(paths, others.map(|name| format!("src/{name}")));
}

#[test]
fn a_kept_link_to_a_directory_is_no_difference() {
    let scratch = Scratch::new();
    scratch.write("lib/file", "text");
    scratch
        .shell("hufpack create a.hpk lib; mv lib real; ln -s real lib")
        .ok();
    assert_eq!(differences(&scratch, ExtractOptions::new()).len(), 1);
    let options = ExtractOptions::new().keep_directory_symlink(true);
    assert_eq!(differences(&scratch, options), [""; 0]);
}
