//! With `--json`, an error that stops the job is an object whose kind a script can rely on.

use serde_json::Value;

use crate::support::Scratch;

fn last_object(text: &str) -> Value {
    let line = text.lines().last().expect("there is an object");
    line.parse().unwrap()
}

#[test]
fn each_cause_has_its_kind() {
    let scratch = Scratch::new();
    scratch.write("src/a", "some text that is no archive");
    let script = "hufpack create a.hpk src; hufpack keygen key; hufpack keygen other
        hufpack create secret.hpk src --identity key";
    scratch.shell(script).exits(0, "");
    let cases = [
        ("extract gone.hpk", "no-archive"),
        ("list gone.tar.gz", "no-archive"),
        ("log gone.hpk", "no-archive"),
        ("diff gone.hpk", "no-archive"),
        ("convert gone.hpk b.zip", "no-archive"),
        ("extract secret.hpk --identity gone", "not-found"),
        ("extract a.hpk -T gone", "not-found"),
        ("list a.hpk gone", "not-found"),
        ("create b.hpk gone", "not-found"),
        ("create gone/b.hpk src", "not-found"),
        ("create a.hpk src", "exists"),
        ("test src/a", "not-an-archive"),
        ("extract secret.hpk", "missing-key"),
        ("extract secret.hpk --identity other", "wrong-key"),
        ("extract a.hpk -C out --max-size 1", "limit"),
        ("create b.tar src --dedup", "invalid"),
        ("create /dev/full src", "no-space"),
    ];
    for (command, kind) in cases {
        let run = scratch.run(&format!("{command} --json"));
        let object = last_object(&run.text());
        assert_eq!(object["type"], "error", "{command}");
        assert_eq!(object["kind"], kind, "{command}");
        assert_eq!(object["archive"], command.split(' ').nth(1).unwrap());
        run.exits(2, object["message"].as_str().unwrap());
    }
    assert!(scratch.run("list gone.hpk").stdout.is_empty());
}

#[test]
fn the_object_keeps_out_of_an_archive_on_standard_output() {
    let scratch = Scratch::new();
    for command in ["create - gone --json", "convert gone.hpk - --json"] {
        let run = scratch.run(command);
        assert!(run.exits(2, "gone").stdout.is_empty());
        assert_eq!(run.stderr.lines().count(), 1);
        assert_eq!(last_object(&run.stderr)["type"], "error");
    }
}

#[test]
fn each_tested_archive_gets_its_own_object() {
    let scratch = Scratch::new();
    scratch.write("a", "text");
    scratch.run("create a.hpk a").ok();
    let run = scratch.run("test --json gone.hpk a.hpk");
    let objects = run.exits(2, "gone.hpk").lines();
    let found: Vec<_> = (objects.iter().map(|line| last_object(line)))
        .map(|object| format!("{} {}", object["type"], object["archive"]))
        .collect();
    assert_eq!(found, [r#""error" "gone.hpk""#, r#""totals" "a.hpk""#]);
}
