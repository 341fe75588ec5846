//! Names that are taken, by the user's files or by other entries.

use crate::support::{Scratch, noise};
use crate::system::{SOURCES, STRACE, lacks_mounts, lacks_ntfs, lacks_strace};

const FILES: [&str; 5] = ["again", "fifo", "link", "long", "small"];

/// `a.hpk` has an entry of every kind that is put in place differently.
fn archived() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/long", noise(1, 50_000));
    let script = "cd src; echo new > small; ln -s small link; mkfifo fifo; echo new > a; ln a again
        mkdir dir; echo new > dir/inner; hufpack create --block-size 4K ../a.hpk .";
    scratch.shell(script).ok();
    scratch
}

fn occupy(scratch: &Scratch) {
    scratch.remove("out");
    for name in FILES.into_iter().chain(["dir/own"]) {
        scratch.write(format!("out/{name}"), "mine");
    }
}

#[test]
fn existing_files_are_kept() {
    let scratch = archived();
    for source in SOURCES {
        for option in ["", "--skip-existing"] {
            occupy(&scratch);
            scratch.shell("chmod 711 out out/dir").ok();
            let run = scratch.shell(&format!("hufpack extract {source} -C out {option}"));
            for name in FILES {
                match option {
                    "" => run.exits(1, &format!("out/{name} already exists; use --overwrite")),
                    _ => run.ok(),
                };
                assert_eq!(scratch.read(format!("out/{name}")), b"mine");
            }
            assert_eq!(
                scratch.names("out"),
                "a again dir dir/inner dir/own fifo link long small"
            );
            assert_eq!(scratch.output("stat -c %a out out/dir"), "711\n711");
        }
    }
}

#[test]
fn overwrite_replaces_files_and_merges_directories() {
    let scratch = archived();
    for source in SOURCES {
        occupy(&scratch);
        let script = format!(
            "hufpack extract {source} -C out --overwrite; test out/a -ef out/again
            rm out/dir/own; touch -r src/dir out/dir"
        );
        scratch.shell(&script).ok();
        scratch.assert_same_trees("src", "out");
    }
}

#[test]
fn overwrite_never_writes_through_links() {
    let scratch = archived();
    scratch.write("other/file", "mine");
    for source in SOURCES {
        for link in ["ln -s ../other/file", "ln other/file"] {
            let script = format!(
                "rm -rf out; mkdir out; ln -s ../other out/dir
                for name in {}; do {link} out/$name; done",
                FILES.join(" ")
            );
            scratch.shell(&script).ok();
            let before = scratch.snapshot("other");
            let extract = format!("hufpack extract {source} -C out");
            scratch.shell(&extract).exits(1, "out/dir already exists");
            scratch
                .shell(&format!("{extract} --overwrite"))
                .exits(0, "out/dir was a symbolic link to a directory");
            scratch.assert_same_trees("src", "out");
            assert_eq!(scratch.snapshot("other"), before);
        }
    }
}

#[test]
fn overwrite_replaces_an_empty_directory_and_never_a_full_one() {
    let scratch = archived();
    for source in SOURCES {
        let script = format!(
            "rm -rf out; mkdir out; (cd out; mkdir {}; touch dir)
            hufpack extract {source} -C out --overwrite",
            FILES.join(" ")
        );
        scratch.shell(&script).ok();
        scratch.assert_same_trees("src", "out");

        scratch.remove("out");
        for name in FILES {
            scratch.write(format!("out/{name}/own"), "mine");
        }
        for io_threads in [1, 8] {
            let run = scratch.shell(&format!(
                "hufpack extract -j1 --io-threads {io_threads} {source} -C out --overwrite"
            ));
            for name in FILES {
                run.exits(1, &format!("out/{name} is a directory that is not empty"));
                assert_eq!(scratch.read(format!("out/{name}/own")), b"mine");
            }
        }
        assert!(!scratch.names("out").contains(".hufpack"));
    }
}

#[test]
fn overwrite_syncs_before_it_replaces() {
    if lacks_strace() {
        return;
    }
    let scratch = archived();
    for source in SOURCES {
        for name in ["small", "long"] {
            occupy(&scratch);
            let extract = format!("hufpack extract -j1 {source} -C out --overwrite {name}");
            scratch
                .shell(&format!("{STRACE} -e inject=fsync:error=EIO {extract}"))
                .exits(1, &format!("out/{name}: Input/output error"));
            assert_eq!(scratch.read(format!("out/{name}")), b"mine");
            let calls = "trace=/^(pwrite|f.*sync|rename|unlink)";
            scratch
                .shell(&format!("{STRACE} -e '{calls}' {extract}"))
                .ok();
            // A pipe's long file is first moved out of its stage, which is removed at the end.
            let expected = if source != "a.hpk" && name == "long" {
                "write rename sync rename unlink"
            } else {
                "write sync rename"
            };
            assert_eq!(scratch.successful_calls().join(" "), expected);
            assert!(!scratch.names("out").contains(".hufpack"));
        }
    }
}

#[test]
fn many_files_are_all_synced_before_they_replace_others() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir src; cd src; for n in {10..49}; do echo new $n > $n; done; ln 40 linked
        hufpack create ../a.hpk *";
    scratch.shell(script).ok();
    for source in SOURCES {
        let script = "rm -rf out; mkdir out; for n in {10..49} linked; do echo mine > out/$n; done";
        scratch.shell(script).ok();
        let extract = |io_threads: u32| {
            format!("hufpack extract -j1 --io-threads {io_threads} {source} -C out --overwrite")
        };
        for io_threads in [1, 8] {
            let failing = format!("{STRACE} -e inject=fsync:error=EIO {}", extract(io_threads));
            scratch
                .shell(&failing)
                .exits(1, "out/49: Input/output error");
            assert_eq!(
                scratch.output("ls -A out | wc -l; cat out/* | uniq"),
                "41\nmine"
            );
        }

        // Helpers would each sync and rename one file at a time.
        let extract = extract(1);
        let calls = "trace=/^(pwrite|f.*sync|rename)";
        scratch
            .shell(&format!("{STRACE} -e '{calls}' {extract}"))
            .ok();
        assert_eq!(scratch.successful_calls(), ["write", "sync", "rename"]);
        scratch.assert_same_trees("src", "out");
        scratch.shell("test out/40 -ef out/linked").ok();
    }
}

#[test]
fn many_files_are_replaced_with_little_space_and_few_descriptors() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    for number in 0..100 {
        scratch.write(format!("src/{number}"), noise(number, 8192));
    }
    scratch.run("create a.hpk src").ok();
    for (size, limit) in [("900k", 1024), ("1g", 64)] {
        let script = format!(
            "mkdir -p out; mount -t tmpfs -o size={size} none out; ulimit -n {limit}
            for round in 1 2; do hufpack extract -j2 a.hpk -C out --overwrite; done
            hufpack diff a.hpk -C out"
        );
        scratch.with_mounts(&script).ok();
    }
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux has an exclusive rename")]
fn without_an_exclusive_rename_nothing_is_replaced_either() {
    if lacks_strace() {
        return;
    }
    let scratch = archived();
    let rename = "-e inject=renameat2:error=EINVAL";
    for faults in [rename, &format!("{rename} -e inject=linkat:error=EPERM")] {
        let extract = format!("{STRACE} {faults} hufpack extract a.hpk -C out long link");
        occupy(&scratch);
        scratch.shell(&extract).exits(1, "out/link already exists");
        assert_eq!(scratch.output("cat out/long out/link"), "minemine");
        scratch.remove("out");
        scratch
            .shell(&format!("{extract}; cmp {{src,out}}/long"))
            .ok();
        scratch.assert_injected("renameat2");
        assert_eq!(scratch.names("out"), "link long");
    }
}

#[test]
fn two_files_for_one_name_are_reported_at_creation() {
    let scratch = Scratch::new();
    scratch.write("a/f", "outer");
    scratch.write("a/only", "outer");
    scratch.write("work/a/f", "inner");
    for (paths, content) in [("../a/f a/f", "outer"), ("a ../a", "inner")] {
        scratch
            .run(&format!("create --force a.hpk -C work {paths}"))
            .exits(1, "is left out: it would have the name a/f");
        assert_eq!(scratch.run("cat a.hpk a/f").ok().text(), content);
    }
    assert_eq!(scratch.run("cat a.hpk a/only").ok().text(), "outer");
}

#[test]
fn two_files_for_one_name_are_reported_after_stripping() {
    for len in [10, 20_000] {
        let scratch = Scratch::new();
        scratch.write("a/f", noise(1, len));
        scratch.write("b/f", noise(2, len));
        scratch.write("a/shared/1", "");
        scratch.write("b/shared/2", "");
        scratch.run("create --block-size 4K a.hpk a b").ok();
        for source in SOURCES {
            for option in ["", "--overwrite", "--skip-existing"] {
                let script = format!(
                    "rm -rf out; hufpack extract {source} -C out --strip-components 1 {option}"
                );
                scratch.shell(&script).exits(1, "b/f is not extracted");
                assert!(scratch.read("out/f") == scratch.read("a/f"));
                assert_eq!(scratch.names("out"), "f shared shared/1 shared/2");
            }
        }
    }
}

#[test]
fn two_files_for_one_name_are_reported_where_case_is_ignored() {
    if lacks_ntfs() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir -p out src/D; cd src; touch d; ln -s one L; ln -s two l
        echo one > F; echo two > f; seq 9000 > G; seq 8000 > g
        hufpack create --block-size 4K ../a.hpk .; cd ..; truncate -s 2M image; mkntfs -FQq image";
    scratch.shell(script).exits(0, "");
    for source in SOURCES {
        for option in ["", "--overwrite", "--skip-existing"] {
            let run = scratch.with_mounts(&format!(
                "cp image disk; lowntfs-3g -o ignore_case disk out; trap 'umount out; rm disk' EXIT
                hufpack extract -j1 --io-threads 1 {source} -C out/x {option} || echo $?
                cmp src/F out/x/f; cmp src/G out/x/g; ls -A out/x"
            ));
            for name in ["d", "f", "g", "l"] {
                run.exits(0, &format!("out/x/{name}"));
            }
            assert_eq!(run.lines(), ["1", "d", "f", "g", "l"]);
        }
    }
}

#[test]
fn a_file_keeps_its_name_against_a_later_directory() {
    let scratch = Scratch::new();
    scratch.write("a/x", "");
    scratch.write("b/x/inner", "text");
    scratch.run("create a.hpk a b").ok();
    for source in SOURCES {
        let script = format!("rm -rf out; hufpack extract {source} -C out --strip-components 1");
        scratch.shell(&script).exits(1, "b/x is not extracted");
        assert_eq!(scratch.names("out"), "x");
    }
}
