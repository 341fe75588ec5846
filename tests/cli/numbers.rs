//! Arrays of numbers, through the program.

use crate::forge::{Forge, Route, file};
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise, text};

/// Floats of either sign whose exponents carry two bits.
fn floats(seed: u64, count: usize) -> Vec<u8> {
    let noise = noise(seed, 4 * count);
    let float = |&word| (u32::from_le_bytes(word) & 0x81FF_FFFF | 0x3C00_0000).to_le_bytes();
    noise.as_chunks().0.iter().flat_map(float).collect()
}

/// Two channels of big-endian samples, whose steps carry four bits.
fn sound(seed: u64, count: usize) -> Vec<u8> {
    let (mut levels, mut samples) = ([0u16, 20_000], Vec::new());
    for (index, step) in noise(seed, count).into_iter().enumerate() {
        let level = &mut levels[index % 2];
        *level = level.wrapping_add(u16::from(step % 16) + 100);
        samples.extend(level.to_be_bytes());
    }
    samples
}

fn write_files(scratch: &Scratch) {
    scratch.write("data/a.txt", text(1, 40_001));
    scratch.write("data/b", floats(2, 50_000));
    scratch.write("data/c.txt", text(3, 30_002));
    scratch.write("data/d", sound(4, 100_000));
}

/// The text at half its size, 27 bits a float and 4 a sample, and a twentieth more.
const MOST: usize = (35_000 + 168_750 + 50_000) * 21 / 20;

#[test]
fn numbers_among_text_take_planes_as_files_and_in_a_tar_stream() {
    let scratch = Scratch::new();
    write_files(&scratch);
    let script = "hufpack create files.hpk data; hufpack extract files.hpk -C out; diff -r data out/data
        tar --sort=name -cf a.tar data; hufpack < a.tar > tar.hpk; hufpack -d < tar.hpk | cmp - a.tar
        hufpack cat files.hpk data/b | cmp - data/b";
    scratch.shell(script).ok();
    for name in ["files.hpk", "tar.hpk"] {
        let archive = scratch.read(name);
        assert!(archive.len() < MOST, "{name}: {}", archive.len());
        let segments = reference::segments(&archive).unwrap();
        let methods: Vec<_> = segments[0]
            .frames_of(Frame::BLOCK)
            .map(|block| block.method)
            .collect();
        assert_eq!(methods, [4]);
    }
}

#[test]
fn inspect_shows_the_method_of_each_block() {
    let scratch = Scratch::new();
    let blocks = [
        floats(1, 16_384),
        text(2, 65_536),
        noise(3, 65_536),
        sound(4, 32_768),
    ];
    scratch.write("data", blocks.concat());
    scratch
        .shell("hufpack --block-size 64K < data > a.hpk; hufpack -1 < data >> a.hpk")
        .ok();
    let lines = scratch.run("inspect a.hpk --svg a.svg").ok().lines();
    let has = |words: [&str; 3]| lines.iter().any(|line| line.split_whitespace().eq(words));
    assert!(
        has(["1", "0", "plsp"]) && has(["2", "0", "h"]),
        "{lines:#?}"
    );
    assert!(
        String::from_utf8(scratch.read("a.svg"))
            .unwrap()
            .contains(">planes<")
    );

    let json = scratch.run("inspect --json a.hpk").ok().text();
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    let blocks = json["blocks"].as_array().unwrap();
    let methods: Vec<_> = blocks.iter().map(|block| &block["method"]).collect();
    assert_eq!(methods, ["planes", "lz", "stored", "planes", "huffman"]);
}

#[test]
fn an_unknown_layout_stream_method_or_filter_is_named_and_not_called_damage() {
    let span = |layout: u8| [1, 0, 0, 0, 0, 0, 0, 0, 50, 0, 0, 0, layout, 1];
    for (method, coded, what) in [
        (4, span(3).to_vec(), "layout of numbers 259"),
        (
            4,
            [&span(0)[..], &[9, 0, 0, 0, 0]].concat(),
            "block method 9",
        ),
        (3, vec![0, 6], "page filter 6"),
    ] {
        // The forge stores the file's content as the payload, so the header makes it a coded one.
        let archive = Forge::new().add_with(file("a", &coded), |header| {
            header[5] = method;
            header[24] = 100;
        });
        let archive = archive.finish();
        for route in Route::BOTH {
            route
                .run(&Scratch::new(), &archive, "test @")
                .exits(2, what);
        }
    }
}
