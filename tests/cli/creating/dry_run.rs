//! `create --dry-run` lists what `create` then stores.

use serde_json::Value;

use crate::support::Scratch;

#[test]
fn it_lists_what_is_then_stored_and_writes_nothing() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let choices = [
        "src",
        "src --exclude part1 --exclude '*.bin'",
        "-C src . --prefix app",
        "src/part2 src/link src/part2/file2.txt",
        "src --no-recursion",
    ];
    for choice in choices {
        let script = format!(
            "hufpack create --dry-run a.hpk {choice} > planned; test ! -e a.hpk; test -s planned
            hufpack create a.hpk {choice}; hufpack list a.hpk | diff - planned; rm a.hpk"
        );
        scratch.shell(&script).ok();
    }
}

#[test]
fn it_foresees_what_is_left_out_or_refused() {
    let scratch = Scratch::new();
    scratch.write("src/a", "text");
    scratch.run("create src/old.hpk src").ok();
    let old = scratch.read("src/old.hpk");
    let run = scratch.run("create -n src/old.hpk src");
    run.exits(2, "already exists; use --force");
    let run = scratch.run("create -n --force src/old.hpk src");
    assert_eq!(run.ok().lines(), ["src", "src/a"]);
    assert_eq!(scratch.read("src/old.hpk"), old);
    scratch.run("create -n a.hpk missing").exits(2, "missing");
    let run = scratch.shell("rm src/old.hpk; mkfifo src/fifo; hufpack create -n a.zip src");
    run.exits(1, "src/fifo is left out");
    assert_eq!(run.lines(), ["src", "src/a"]);
}

#[test]
fn as_json_it_gives_the_sizes_and_their_total() {
    let scratch = Scratch::new();
    scratch.write("src/a", "text");
    let lines = scratch.run("create -n --json - src").ok().lines();
    let objects: Vec<Value> = lines.iter().map(|it| it.parse().unwrap()).collect();
    let [_, file, totals] = &objects[..] else {
        panic!("{lines:?}");
    };
    let expected = serde_json::json!({"type": "entry", "path": "src/a", "size": 4});
    assert_eq!(*file, expected);
    assert!(totals["entries"] == 2 && totals["content_bytes"] == 4);
}
