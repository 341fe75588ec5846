//! Tables, JSON and logs, made from a template since mutation alone seldom gives one: every backend
//! codes them to the same block, which decodes to them.
//!
//! The first byte is the level. The rest is repeated, and some bytes in it stand for what varies.

#![no_main]

use std::io::Write;

const LEN: usize = 12 << 10;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((level, template)) = input.split_first() else {
        return;
    };
    let (mut block, mut state, mut skips) = (Vec::new(), 1u64, false);
    for (index, &byte) in template.iter().cycle().take(LEN).enumerate() {
        state = state.wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1);
        let (row, random) = (index / template.len(), state >> (63 - byte % 8 * 8 - 2));
        match byte {
            // What stands between these two is in one row of sixteen.
            0xFE => skips = state >> 60 != 0,
            0xFF => skips = false,
            _ if skips => {}
            0x80..0x88 => write!(block, "{random}").unwrap(),
            0x88..0x90 => write!(block, "{}", (random as f64 - 4.0) / 100.0).unwrap(),
            0x90..0x98 => write!(block, "{random:x}").unwrap(),
            0x98..0xA0 => write!(block, "{row:00$}", usize::from(byte % 8)).unwrap(),
            _ => block.push(byte),
        }
    }
    hufpack_fuzz::encode_everywhere(3 + level % 5, &block);
});
