//! Work that is done early to save time, and must change nothing else.

use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_strace};

fn calls(scratch: &Scratch, name: &str) -> usize {
    let trace = scratch.trace();
    trace.iter().filter(|line| line.contains(name)).count()
}

#[test]
fn reading_directories_ahead_changes_neither_the_archive_nor_the_warnings() {
    let scratch = Scratch::new();
    // More directories than are ever held ahead, some of which are skipped or cannot be read.
    let script = "mkdir -p src/{a..l}/{a..l}/{a..l}/{1,skip/below} other/src/{b,z}/{a,m}/new
        touch src/{a..l}/{a..l}/file; chmod 0 src/c/c; chmod 444 src/d/d
        ln -s ../.. src/e/e/loop; ln -s ../../f src/e/e/aside";
    scratch.unprivileged(script).ok();
    for arguments in [
        "src",
        "src --exclude skip",
        "src/e --dereference",
        "src/b/b src other/../other/src src/k",
        "-C other src ../src",
    ] {
        let script = format!(
            "for n in 1 16; do
                hufpack create - --io-threads $n {arguments} > $n.hpk 2> $n.log || echo $? >> $n.log
            done
            cmp 1.hpk 16.hpk; diff <(sort 1.log) <(sort 16.log); hufpack list 16.hpk"
        );
        assert!(scratch.unprivileged(&script).ok().lines().len() > 500);
    }
    scratch.remove("src");
}

#[test]
fn what_is_left_out_is_not_opened() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir -p src/{a..z}/{kept,unwanted}/below; echo unwanted > src/.gitignore";
    scratch.shell(script).ok();
    for option in ["--exclude unwanted", "--gitignore"] {
        let create = format!("hufpack create /dev/null -j4 src {option}");
        scratch
            .shell(&format!("{STRACE} -e trace=/^open {create}"))
            .ok();
        assert!(calls(&scratch, "kept") >= 26);
        assert_eq!(calls(&scratch, "unwanted"), 0);
    }
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux reads ahead")]
fn files_are_fetched_together_only_where_they_are_not_cached() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    // Opening several directories under strace could bring helpers, which fetch in their own way.
    for number in 0..32 {
        scratch.write(format!("src/{number}"), noise(number, 5000));
    }
    let cold = "-e inject=preadv2:error=EAGAIN";
    let archives = [("", "", 0), (cold, "", 32), (cold, "--io-threads 1", 0)].map(
        |(cache, option, fetched)| {
            let run = scratch.shell(&format!("{STRACE} {cache} hufpack create - src {option}"));
            assert_eq!(calls(&scratch, "POSIX_FADV_WILLNEED"), fetched);
            run.ok().stdout.clone()
        },
    );
    assert!(archives.iter().all(|archive| *archive == archives[0]));
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux can start a sync")]
fn an_archive_starts_for_the_disk_before_it_is_finished() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("long", noise(1, 10 << 20));
    for command in ["create", "append"] {
        let refusal = "-e inject=sync_file_range:error=ENOSYS";
        scratch
            .shell(&format!(
                "{STRACE} {refusal} hufpack {command} -0 a.hpk long"
            ))
            .ok();
        scratch.assert_injected("sync_file_range");
        scratch.run("diff a.hpk").ok();
    }
}
