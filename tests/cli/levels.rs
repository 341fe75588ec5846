//! What the levels make of blocks, through the program.

use crate::reference::{self, Frame};
use crate::support::{Scratch, noise, text};

/// The lengths of the blocks that the command writes to its output.
fn block_lens(scratch: &Scratch, arguments: &str) -> Vec<usize> {
    let segments = reference::segments(&scratch.run(arguments).ok().stdout).unwrap();
    let blocks = segments[0].frames_of(Frame::BLOCK);
    blocks.map(|block| block.original.len()).collect()
}

#[test]
fn the_default_level_gives_several_files_a_longer_block_than_one() {
    const MIB: usize = 1 << 20;
    let scratch = Scratch::new();
    scratch.write("src/a", vec![1; 5 * MIB]);
    scratch.write("src/b", vec![2; 6 * MIB]);
    assert_eq!(
        block_lens(&scratch, "create - src"),
        [4 * MIB, 6 * MIB, MIB]
    );
    let json =
        scratch.shell("hufpack create --block-size 4M a.hpk src; hufpack inspect --json a.hpk");
    let json: serde_json::Value = serde_json::from_str(&json.ok().text()).unwrap();
    assert_eq!(json["blocks"][1]["original_bytes"], 4 * MIB);
}

#[test]
fn a_large_block_takes_more_files_than_one_frame_lists() {
    let scratch = Scratch::new();
    for number in 0..5000 {
        scratch.write(format!("src/{number}"), "x");
    }
    assert_eq!(
        block_lens(&scratch, "create - src --block-size 16M"),
        [5000]
    );
    scratch
        .shell("hufpack create - src --block-size 16M | hufpack test -")
        .ok();
}

#[test]
fn level_9_sorts_prose_and_takes_differences_of_counters() {
    let scratch = Scratch::new();
    scratch.write("prose", text(1, 300_000));
    let (mut row, mut counters) = (noise(2, 23), Vec::new());
    for (index, step) in noise(3, 3000).into_iter().enumerate() {
        row[index % 2 * 11] = row[index % 2 * 11].wrapping_add(step % 8);
        counters.extend(&row);
    }
    scratch.write("counters", counters);
    for (name, method) in [("prose", "bwt"), ("counters", "diff-lz")] {
        let script = format!(
            "hufpack create -9 --force a.hpk {name}; hufpack cat --memory 16M a.hpk {name} | cmp - {name}
            hufpack inspect a.hpk"
        );
        let shown = scratch.shell(&script).ok().lines();
        assert!(
            shown.iter().any(|line| line.starts_with(method)),
            "{shown:?}"
        );
        let letter = format!(" 0  {}", &method[..1]);
        assert!(
            shown.iter().any(|line| line.ends_with(&letter)),
            "{shown:?}"
        );
        let entries = reference::read(&scratch.read("a.hpk")).unwrap();
        assert!(entries[0].content == scratch.read(name));
    }
}
