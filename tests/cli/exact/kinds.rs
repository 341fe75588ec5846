//! Every kind of file, hard links, and holes.

use std::os::unix::fs::{FileExt, MetadataExt};

use crate::support::{Scratch, is_installed, noise};
use crate::system::{SOURCES, STRACE, lacks_root, lacks_strace};

#[test]
fn empty_things_links_and_fifos() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let script = "cd src; ln -s nowhere dangling; ln -s \"$PWD/long.txt\" absolute
        ln -s part0 to-directory; ln -s itself itself; mkfifo fifo; mkdir -p only/directories";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
}

#[test]
fn files_of_every_length_around_a_block() {
    let scratch = Scratch::new();
    for len in [1, 1023, 1024, 1025, 4095, 4096, 4097, 8192, 8193, 1 << 20] {
        scratch.write(format!("src/{len}"), noise(len as u64, len));
    }
    scratch.write("src/mapped", noise(0, (5 << 20) + 1));
    scratch.assert_round_trips();
    let read = scratch.run("create - --no-mmap src");
    assert!(read.ok().stdout == scratch.read("a.hpk"));
}

#[test]
fn device_nodes_come_back_and_are_never_opened() {
    if lacks_root() || lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir src; cd src; echo text > node-plain; mkfifo node-fifo
        mknod -m 620 node-null c 1 3; mknod node-block b 4000 70000";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
    for command in ["create b.hpk src", "diff a.hpk"] {
        let script =
            format!("{STRACE} -e trace=/^open hufpack {command}; grep -o 'node-[a-z]*' trace");
        assert_eq!(scratch.output(&script), "node-plain");
    }
}

#[test]
fn sockets_are_skipped_with_a_notice() {
    let scratch = Scratch::new();
    scratch.write("src/file", "text");
    let _socket = std::os::unix::net::UnixListener::bind(scratch.path("src/socket")).unwrap();
    scratch
        .run("create -v a.hpk src")
        .exits(0, "src/socket is a socket");
    assert!(!scratch.run("list a.hpk").ok().text().contains("socket"));
    scratch.run("diff a.hpk").ok();
}

/// `a`, `m` and `z` are one file, with other blocks between its names.
fn linked_tree() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/a", noise(1, 30_000));
    scratch.write("src/b", noise(2, 30_000));
    let script = "cd src; ln a m; ln a z; hufpack create --block-size 4K ../a.hpk .";
    scratch.shell(script).ok();
    scratch
}

#[test]
fn hard_links_of_every_kind() {
    if !is_installed("setfattr") {
        return;
    }
    let scratch = linked_tree();
    let script = "cd src; mkdir d; touch empty; mkfifo fifo; ln -s a link; echo text > small
        setfattr -n user.note -v shared small; ln -P empty fifo link small d";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
    assert!(scratch.read("a.hpk").len() < 70_000);
}

#[test]
fn later_names_can_be_extracted_without_the_first() {
    let scratch = linked_tree();
    for source in SOURCES {
        let script = format!(
            "rm -rf out; hufpack extract {source} -C out m z; cmp src/a out/m; test out/m -ef out/z"
        );
        scratch.shell(&script).ok();
        assert_eq!(scratch.names("out"), "m z");
    }
}

#[test]
fn later_names_get_the_content_when_the_first_is_taken() {
    let scratch = linked_tree();
    for source in SOURCES {
        for (taken, option, code) in [
            ("out/a", "", 1),
            ("out/a", "--skip-existing", 0),
            ("out/a/inner", "--overwrite", 1),
        ] {
            scratch.remove("out");
            scratch.write(taken, "mine");
            let run = scratch.shell(&format!("hufpack extract {source} -C out {option}"));
            assert_eq!(
                run.exits(code, "").stderr.lines().count(),
                code as usize,
                "{}",
                run.stderr
            );
            scratch.shell("cmp src/a out/m; test out/m -ef out/z").ok();
            assert_eq!(scratch.read(taken), b"mine");
        }
    }
}

#[test]
fn hard_links_become_copies_where_there_are_none() {
    if lacks_strace() {
        return;
    }
    let scratch = linked_tree();
    let script = "cd src; truncate -s 1M holes; echo text >> holes; truncate -s 2M holes
        ln -s a link; ln -P link link2; ln holes holes2
        hufpack create --force --block-size 4K ../a.hpk .";
    scratch.shell(script).ok();
    for source in SOURCES {
        scratch.remove("out");
        let run = scratch.shell(&format!(
            "{STRACE} -e trace=linkat -e inject=linkat:error=EPERM hufpack extract {source} -C out"
        ));
        run.exits(1, "which became copies, for 4 entries");
        assert_eq!(run.stderr.lines().count(), 1, "{}", run.stderr);
        scratch.assert_same_trees("src", "out");
    }
}

#[test]
fn a_hundred_gigabytes_of_holes_stay_holes() {
    const SIZE: u64 = 100 << 30;
    let scratch = Scratch::new();
    scratch
        .shell("mkdir src; truncate -s 100G src/void src/islands")
        .ok();
    let path = scratch.path("src/islands");
    let file = std::fs::File::options().write(true).open(path).unwrap();
    let places = [5000, (4 << 30) - 100, 50 << 30];
    for place in places {
        file.write_all_at(&noise(place, 9000), place).unwrap();
    }
    scratch.run("create a.hpk src").ok();
    assert!(scratch.read("a.hpk").len() < 100_000);
    for source in SOURCES {
        let script = format!("rm -rf out; hufpack extract {source} -C out");
        scratch.shell(&script).ok();
        for name in ["out/src/void", "out/src/islands"] {
            let status = scratch.path(name).metadata().unwrap();
            assert!(status.len() == SIZE && status.blocks() < 2000, "{status:?}");
        }
        let copy = std::fs::File::open(scratch.path("out/src/islands")).unwrap();
        for place in places {
            let mut found = vec![1; 9002];
            copy.read_exact_at(&mut found, place - 1).unwrap();
            assert!(found == [&[0], &noise(place, 9000)[..], &[0]].concat());
        }
        scratch.run("diff a.hpk -C out").ok();
    }
}

#[test]
fn a_file_of_many_holes_and_many_names() {
    let scratch = Scratch::new();
    scratch.write("src/a", "");
    let file = std::fs::File::create(scratch.path("src/a")).unwrap();
    for island in 0..1000 {
        file.write_all_at(b"island", island << 13).unwrap();
    }
    // Together the names have more extents than may stand ahead of one block.
    for index in 0..2200 {
        let name = scratch.path(format!("src/b{index}"));
        std::fs::hard_link(scratch.path("src/a"), name).unwrap();
    }
    let script = "hufpack create - src | hufpack extract - -C out
        cmp src/a out/src/b2199; stat -c %h out/src/a";
    assert_eq!(scratch.output(script), "2201");
}

#[test]
fn no_sparse_reads_what_the_file_system_calls_a_hole() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = format!(
        "mkdir src; truncate -s 300K src/f; echo text >> src/f
        {STRACE} -e trace=lseek -e inject=lseek:error=ENXIO hufpack create --no-sparse a.hpk src
        hufpack extract a.hpk -C out"
    );
    scratch.shell(&script).ok();
    scratch.assert_same_trees("src", "out/src");
}
