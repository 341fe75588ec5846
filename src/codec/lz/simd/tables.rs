//! Tables that more than one instruction set shuffles by.

/// `CYCLES[period][i]` is `i % period`.
pub static CYCLES: [[u8; 16]; 16] = {
    let mut cycles = [[0; 16]; 16];
    let mut cell = 16;
    while cell < 256 {
        cycles[cell / 16][cell % 16] = (cell % 16 % (cell / 16)) as u8;
        cell += 1;
    }
    cycles
};

/// `SET_BITS[byte]` starts with the indices of the bits that are set in `byte`.
pub static SET_BITS: [[u8; 8]; 256] = {
    let mut lists = [[0; 8]; 256];
    let mut cell = 0;
    while cell < 256 * 8 {
        let (byte, bit) = (cell / 8, cell % 8);
        if byte >> bit & 1 == 1 {
            lists[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
        }
        cell += 1;
    }
    lists
};

/// The number of set bits in each byte, for processors with no instruction to count them.
pub static ONES: [u8; 256] = {
    let (mut ones, mut byte) = ([0; 256], 0);
    while byte < 256 {
        ones[byte] = byte.count_ones() as u8;
        byte += 1;
    }
    ones
};
