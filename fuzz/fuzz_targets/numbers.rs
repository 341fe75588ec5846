//! Arrays of numbers among other bytes, made from a recipe since mutation alone seldom gives one:
//! every backend codes them to the same block, which decodes to them.
//!
//! The first byte is the level. Then each six bytes describe a part of the block.

#![no_main]

const MOST_PARTS: usize = 8;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((level, recipes)) = input.split_first() else {
        return;
    };
    let mut block = Vec::new();
    for &recipe in recipes.as_chunks().0.iter().take(MOST_PARTS) {
        add_part(recipe, input, &mut block);
    }
    hufpack_fuzz::encode_everywhere(2 + level % 6, &block);
});

fn add_part([kind, low, high, form, channels, spread]: [u8; 6], input: &[u8], block: &mut Vec<u8>) {
    let end = block.len() + usize::from(u16::from_le_bytes([low, high]) >> 1);
    match kind % 4 {
        0 => block.extend(input.iter().cycle().take(end - block.len())),
        1 => {
            let start = block.len() * usize::from(form) / 256;
            block.extend_from_within(start..);
        }
        _ => add_numbers(form, channels, spread, end, block),
    }
    block.truncate(end);
}

/// Random numbers of up to `spread` bits, summed up to twice along each channel.
fn add_numbers(form: u8, channels: u8, spread: u8, end: usize, block: &mut Vec<u8>) {
    let (width, order) = (1 + usize::from(form % 8), usize::from(form >> 4) % 3);
    let mut sums = vec![[0u64; 3]; 1 + usize::from(channels % 18)];
    let mut state = u64::from(spread);
    while block.len() < end {
        for sums in &mut sums {
            state = state.wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1);
            sums[0] = state >> (63 - spread % 64);
            sums[1] = sums[1].wrapping_add(sums[0]);
            sums[2] = sums[2].wrapping_add(sums[1]);
            match form & 8 {
                0 => block.extend(&sums[order].to_le_bytes()[..width]),
                _ => block.extend(&sums[order].to_be_bytes()[8 - width..]),
            }
        }
    }
}
