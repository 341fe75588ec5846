//! CRC-32 of data that is seen in pieces, some of which are holes.

pub use crc32fast::hash as crc32;

/// Polynomials have their lowest power in their highest bit.
const POLYNOMIAL: u32 = 0xedb8_8320;
const ONE: u32 = 1 << 31;

/// Entry `[place][digit]` is what `digit << (8 * place)` more bytes multiply a checksum by.
///
/// `crc32fast` can join checksums too, but takes a multiplication for each bit of the length where
/// this takes one for each byte, and there is a join for every file.
static FACTORS: [[u32; 256]; 8] = {
    let mut factors = [[ONE; 256]; 8];
    let (mut cell, mut step) = (0, ONE >> 8);
    while cell < 8 * 256 {
        let (place, digit) = (cell / 256, cell % 256);
        match digit {
            255 => step = multiply(factors[place][digit], step),
            _ => factors[place][digit + 1] = multiply(factors[place][digit], step),
        }
        cell += 1;
    }
    factors
};

const fn multiply(a: u32, mut b: u32) -> u32 {
    let (mut product, mut power) = (0, 0);
    while power < 32 {
        product ^= if a & ONE >> power != 0 { b } else { 0 };
        b = b >> 1 ^ if b & 1 != 0 { POLYNOMIAL } else { 0 };
        power += 1;
    }
    product
}

/// The checksum of two stretches joined, the second of which has `second_len` bytes.
pub fn join(first: u32, second: u32, second_len: u64) -> u32 {
    let digits = FACTORS.iter().zip(second_len.to_le_bytes());
    let digits = digits.filter(|&(_, digit)| digit != 0 && first != 0);
    second
        ^ digits.fold(first, |moved, (factors, digit)| {
            multiply(factors[usize::from(digit)], moved)
        })
}

/// The checksum after `len` more zero bytes, in time that grows with the logarithm of `len`.
pub fn with_zeros(checksum: u32, len: u64) -> u32 {
    !join(!checksum, 0, len)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_and_holes_give_the_checksum_of_the_whole() {
        for head in [&b""[..], b"head", &[0xff; 4]] {
            for zeros in [0, 1, 7, 100_000] {
                let whole = [head, &vec![0; zeros], b"tail"].concat();
                let padded = with_zeros(crc32(head), zeros as u64);
                assert_eq!(join(padded, crc32(b"tail"), 4), crc32(&whole));
            }
        }
    }

    #[test]
    fn joining_agrees_with_the_crate_at_every_magnitude() {
        for len in (0..64).map(|shift| 0xfedc_ba98_7654_3211 >> shift) {
            let mut hasher = crc32fast::Hasher::new_with_initial(0x1234_5678);
            hasher.combine(&crc32fast::Hasher::new_with_initial_len(99, len));
            assert_eq!(join(0x1234_5678, 99, len), hasher.finalize());
        }
    }
}
