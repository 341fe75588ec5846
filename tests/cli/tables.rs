//! Tables, JSON and logs, through the program.

use crate::reference::{self, Frame};
use crate::support::{Scratch, noise, text};

/// Lines that carry ten bits each: a count, a level that moves by up to four, and one of 128 names.
fn lines(seed: u64, spell: fn(usize, i32, u8) -> String) -> String {
    let (mut level, mut lines) = (0, String::new());
    for (row, &[step, name]) in noise(seed, 2 * ROWS).as_chunks().0.iter().enumerate() {
        level += i32::from(step % 8) - 4;
        lines += &spell(100_000 + row, level, name % 128);
    }
    lines
}

const ROWS: usize = 4000;

#[test]
fn records_among_text_take_columns_as_files_and_in_a_tar_stream() {
    let scratch = Scratch::new();
    scratch.write("data/a", text(1, 4001));
    scratch.write(
        "data/b",
        lines(2, |row, level, name| {
            format!("{row};{level};\"n{name}\"\r\n")
        }),
    );
    scratch.write(
        "data/c",
        lines(3, |row, level, name| {
            format!("{{\"row\":{row},\"at\":{level},\"by\":\"n{name}\"}}\n")
        }),
    );
    scratch.write(
        "data/d",
        lines(4, |row, level, name| {
            format!("{row} tank n{name} is at {level} litres\n")
        }),
    );
    let script = "hufpack create files.hpk data; hufpack extract files.hpk -C out; diff -r data out/data
        tar --sort=name -cf a.tar data; hufpack -6 < a.tar > tar.hpk; hufpack -d < tar.hpk | cmp - a.tar
        hufpack cat files.hpk data/c | cmp - data/c";
    scratch.shell(script).ok();
    for name in ["files.hpk", "tar.hpk"] {
        let archive = scratch.read(name);
        // The text at half its size, and the rows with half as much again.
        assert!(
            archive.len() < 2000 + 3 * ROWS * 15 / 8,
            "{name}: {}",
            archive.len()
        );
        let segments = reference::segments(&archive).unwrap();
        let methods: Vec<_> = segments[0]
            .frames_of(Frame::BLOCK)
            .map(|it| it.method)
            .collect();
        assert_eq!(methods, [5]);
    }
    let entries = reference::read(&scratch.read("tar.hpk")).unwrap();
    assert!(entries[0].content == scratch.read("a.tar"));
    let json = scratch.run("inspect --json files.hpk").ok().text();
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["blocks"][0]["method"], "columns");
}
