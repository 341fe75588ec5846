//! Calls to a slow file system are shared among helper threads, and that changes no result.

use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_strace};

/// A tree with files of many sizes, links of both kinds, a sparse file and a closed directory.
fn sample() -> Scratch {
    let scratch = Scratch::new();
    for number in 0..240 {
        let path = format!("src/{}/{}/{number}", number % 4, number % 12);
        scratch.write(path, noise(number, number as usize * 37 % 3000));
    }
    scratch.write("src/long", noise(1, 300_000));
    let script = "for n in {1..20}; do ln src/long src/1/link$n; ln -s ../long src/2/symlink$n; done
        truncate -s 1M src/sparse; echo end >> src/sparse; mkdir -p src/empty/{a..t}; chmod 500 src/3";
    scratch.shell(script).ok();
    scratch
}

#[test]
fn any_number_of_io_threads_gives_the_same_archives_and_trees() {
    let scratch = sample();
    for threads in [1, 24] {
        let script = format!(
            "run() {{ hufpack -j2 --io-threads {threads} \"$@\"; }}
            run create {threads}.hpk --block-size 64K src; run create {threads}.tar src; cmp 1.hpk {threads}.hpk; cmp 1.tar {threads}.tar
            for archive in 1.hpk 1.tar -; do
                out=out{threads}$archive
                run extract $archive -C $out < <(cat 1.hpk); run diff 1.hpk -C $out
                echo changed | tee $out/src/0/0/* > /dev/null; rm -r $out/src/1/5 $out/src/1/link7
                run extract $archive -C $out --overwrite < <(cat 1.hpk); run diff 1.hpk -C $out
                cp -a src $out/src/0/extra; touch $out/src/{{a..z}}.extra
                run diff 1.hpk -C $out 2>&1 | grep -c 'only on the disk' || true
                run extract 1.hpk -C $out --sync; run diff 1.hpk -C $out
            done"
        );
        assert_eq!(scratch.shell(&script).ok().lines(), ["27"; 3]);
    }
    scratch.shell("chmod -R u+w .").ok();
}

#[test]
fn helpers_come_unasked_where_calls_are_slow_and_keep_within_the_limit_on_open_files() {
    if lacks_strace() {
        return;
    }
    let scratch = sample();
    let slow = format!("{STRACE} -e trace=openat,prctl -e inject=openat:delay_exit=1000");
    for (limit, least_helpers) in [(1024, 11), (100, 2)] {
        for command in [
            "create --force a.hpk src",
            "extract a.hpk -C $out",
            "diff a.hpk -C $out",
        ] {
            let script = format!("out=out{limit}; ulimit -n {limit}; {slow} hufpack -j1 {command}");
            scratch.shell(&script).ok();
            // Each helper gives itself its name, even if the others have left it no work.
            let helpers = scratch.trace().concat().matches("io-helper").count();
            assert!(helpers >= least_helpers, "{command}: {helpers}");
        }
    }
    scratch.shell("chmod -R u+w .").ok();
}

#[test]
fn directories_that_are_read_ahead_follow_the_ignore_files_above_them() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/.gitignore", "unseen/\n*.log\n");
    let mut expected = vec!["src/.gitignore".to_owned()];
    for number in 10..50 {
        let names = ["unseen/a/kept", "in/own", "in/kept", "in/a.log", "in/b.log"];
        for name in names {
            scratch.write(format!("src/{number}/{name}"), name);
        }
        scratch.write(format!("src/{number}/.gitignore"), "own\n!b.log\n");
        expected
            .extend([".gitignore", "in/b.log", "in/kept"].map(|it| format!("src/{number}/{it}")));
    }
    for threads in [1, 24] {
        let script = format!(
            "{STRACE} -e trace=/^open -e inject=/^open:delay_exit=200 hufpack --io-threads {threads} create --force --gitignore a.hpk src
            hufpack list a.hpk | grep -E 'kept|own|log|gitignore'"
        );
        assert_eq!(scratch.shell(&script).ok().lines(), expected);
        assert!(!scratch.trace().iter().any(|line| line.contains("unseen")));
    }
}
