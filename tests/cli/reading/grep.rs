//! `grep` finds what GNU grep finds in the extracted tree.

use std::os::unix::fs::FileExt;

use crate::support::{Run, Scratch, noise, text};

/// Text whose lines cross blocks, with the odd cases of lines and of binary files.
fn tree() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/copy.txt", text(99, 200_000));
    scratch.write("src/cases", "Tree\nTREE top\nsubtree\ntree_top\na.b\naxb\n");
    scratch.write("src/crlf", "a tree\r\n\r\n");
    scratch.write("src/bom", "\u{feff}tree\n");
    scratch.write("src/blank", "\n".repeat(3000));
    scratch.write("src/unended", "one\n\nlast tree");
    let long_line = format!("tree {} needle\nnext tree\n", "x".repeat(300_000));
    scratch.write("src/long-line", long_line);
    let late_nul = [text(5, 20_000), b"\0tree\0\0".into(), text(6, 90_000)];
    scratch.write("src/late-nul", late_nul.concat());
    scratch.write("src/sparse", "a tree");
    let sparse = (std::fs::File::options().write(true)).open(scratch.path("src/sparse"));
    (sparse.unwrap().write_all_at(b"needle\n", 200_000)).unwrap();
    std::fs::hard_link(scratch.path("src/cases"), scratch.path("src/twin")).unwrap();
    scratch
}

/// The exit code, the lines in order of path, and the binary files that match.
fn outcome(run: &Run) -> (Option<i32>, Vec<&[u8]>, Vec<&str>) {
    let mut lines: Vec<_> = run.stdout.split(|&byte| byte == b'\n').collect();
    lines.sort_by_key(|line| line.split(|&byte| byte == b':').next());
    let notes = run.stderr.lines();
    let mut notes: Vec<_> = notes.map(|it| it.split_once(": ").unwrap().1).collect();
    notes.sort_unstable();
    (run.code, lines, notes)
}

#[test]
fn it_agrees_with_grep_on_the_extracted_tree() {
    let scratch = tree();
    scratch
        .shell(
            "hufpack create plain.hpk src; hufpack create --block-size 4K tiny.hpk src
            hufpack create --dedup --block-size 128K shared.hpk src; hufpack extract plain.hpk -C out",
        )
        .ok();
    let searches = [
        "tree",
        "-n needle",
        "-n '^(tree|node) .*;$'",
        "-n 'x needle$'",
        "-n ''",
        "-n '^$'",
        "-c '^$'",
        "-c ''",
        "-c 'merge|symbol'",
        "-l 'frame frame'",
        "-in 'TREE T'",
        "-wn tree",
        "-iwc tree",
        "-F a.b",
        "-Fn '{'",
        "-n $'needle\\naxb'",
        "-n '0x[[:digit:]]f, (a ){2}'",
        "-n --invert-match e",
        "-c --invert-match tree",
        "-hn subtree",
        "-Hc subtree",
        "-q needle",
        "absent",
    ];
    for search in searches {
        let syntax = if search.starts_with("-F") { "" } else { "-E" };
        let theirs = scratch.shell(&format!("cd out; LC_ALL=C grep -r {syntax} {search} src"));
        assert_eq!(theirs.code, Some(i32::from(search == "absent")), "{search}");
        for archive in ["plain.hpk", "tiny.hpk", "shared.hpk --memory 1M"] {
            let ours = scratch.shell(&format!("hufpack grep {search} {archive}"));
            let (ours, theirs) = (outcome(&ours), outcome(&theirs));
            assert_eq!((ours.0, ours.2), (theirs.0, theirs.2), "{search} {archive}");
            assert!(ours.1 == theirs.1, "{search} {archive}");
        }
    }
}

#[test]
fn the_output_is_the_same_in_every_format_and_on_any_number_of_threads() {
    let scratch = tree();
    let script = "hufpack keygen key > /dev/null; hufpack create a.hpk src
        hufpack grep -n tree a.hpk -j1 > expected 2>&1; grep -q '^src/twin:3:subtree$' expected
        same() { hufpack grep -n tree \"$@\" 2>&1 | cmp - expected; }
        for name in a.tar a.tar.gz a.zip; do hufpack create $name src -q; same $name; done
        cat a.hpk | same -; cat a.tar.gz | same -
        hufpack create --block-size 4K secret.hpk src --identity key; same secret.hpk --identity key -j7
        hufpack backup b.hpk src --label first; echo 'a new tree' > src/cases; hufpack backup b.hpk src
        same b.hpk --at first; hufpack grep tree b.hpk src/cases";
    assert_eq!(scratch.shell(script).ok().text(), "src/cases:a new tree\n");
}

#[test]
fn joined_streams_are_one_file() {
    let script = "(printf 'one\\nnee' | hufpack; printf 'dle\\n' | hufpack) > a.hpk
        hufpack grep -n needle a.hpk";
    assert_eq!(Scratch::new().shell(script).ok().text(), "-:2:needle\n");
}

#[test]
fn a_damaged_file_is_searched_up_to_its_gap_and_the_exit_code_is_2() {
    let scratch = Scratch::new();
    let numbers: String = (100_000..130_000).map(|it| format!("{it}\n")).collect();
    scratch.write("src/numbers", &numbers);
    scratch.write("src/other", "123456\n");
    scratch.run("create -0 --block-size 16K a.hpk src").ok();
    let mut archive = scratch.read("a.hpk");
    let middle = archive.len() / 2;
    archive[middle..middle + 500].copy_from_slice(&noise(1, 500));
    scratch.write("a.hpk", archive);
    let readable = scratch.run("cat a.hpk src/numbers").text();
    let whole_lines = readable.lines().filter(|line| line.len() == 6);
    let mut expected: Vec<_> = whole_lines.map(|it| format!("src/numbers:{it}")).collect();
    assert!((10_000..20_000).contains(&expected.len()));
    expected.push("src/other:123456".into());
    let run = scratch.run("grep ^1 a.hpk");
    assert!(run.exits(2, "src/numbers is lost to damage").lines() == expected);
    scratch.run("grep absent a.hpk").exits(2, "is lost");
}

#[test]
fn matches_take_no_memory_and_only_an_endless_line_is_refused() {
    let scratch = Scratch::new();
    scratch.write("a", "\n".repeat(4 << 20));
    scratch.write("line", "x".repeat(8 << 20));
    scratch.write("zeros", vec![0; 8 << 20]);
    scratch.run("create a.hpk a line zeros").ok();
    if crate::support::is_installed("time") {
        let peak = |pattern| {
            let grep = format!("hufpack grep {pattern} a.hpk a -j2 --memory 16M");
            let run = scratch.shell(&format!("env time -qo peak -f %M {grep} | wc -l || true"));
            let peak = String::from_utf8(scratch.read("peak")).unwrap();
            (run.ok().text(), peak.trim().parse::<u64>().unwrap())
        };
        let (none, all) = (peak("x"), peak("^"));
        assert_eq!([none.0, all.0], ["0\n", "4194304\n"]);
        assert!(all.1 < none.1 + (12 << 10), "{} KiB", all.1 - none.1);
    }
    scratch.run("grep y a.hpk zeros --memory 16M").exits(1, "");
    let run = scratch.run("grep y a.hpk line --memory 16M");
    run.exits(2, "would pass the memory limit of 16 MiB");
    scratch.run("grep y a.hpk line").exits(1, "");
}

#[test]
fn mistakes_are_refused() {
    let scratch = Scratch::new();
    scratch.write("a", "text\n");
    scratch.run("create a.hpk a").ok();
    let run = scratch.run("grep te(xt a.hpk");
    run.exits(2, "cannot search for te(xt: unclosed group");
    scratch.run("grep -v text a.hpk").exits(2, "--invert-match");
    scratch.run("grep text a.hpk missing").exits(2, "missing");
    (scratch.shell("mkdir d; ln -s ../a d/link; hufpack create b.hpk a d")).ok();
    for command in ["grep text", "hash"] {
        let run = scratch.run(&format!("{command} b.hpk a d/link"));
        run.exits(2, "d/link is a symbolic link");
        scratch.run(&format!("{command} b.hpk a d")).ok();
    }
}
