//! The quick way to spell and parse the numbers that fill their pattern exactly, as times do.

use super::pattern::{DIGITS, PLACE, POWERS_OF_TEN, Pattern};

/// The most bytes in a stencil.
const WIDTH: usize = 32;

/// A number is summed in two parts of this many digits, so that each fits in 32 bits.
const HALF: usize = 9;

/// A pattern's head and body, with what each of their bytes means.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stencil {
    /// The spelling of zero, and its length.
    zero: [u8; WIDTH],
    len: usize,
    /// How much greater each byte of another number may be.
    leeway: [u8; WIDTH],
    /// What each byte is worth in the low and in the high part of the number.
    weights: [[u32; WIDTH]; 2],
    pieces: Vec<StencilPiece>,
}

/// Up to eight places in a row.
#[derive(Clone, Debug, PartialEq, Eq)]
struct StencilPiece {
    at: u8,
    first_digit: u8,
    /// Covers the places.
    mask: u64,
    /// The eight bytes of the spelling of zero from here on.
    zero: u64,
}

impl Stencil {
    /// `None` if the pattern is too long, or so short that few numbers would fill it exactly.
    pub fn new(head: &[u8], body: &[u8]) -> Option<Self> {
        let len = head.len() + body.len();
        let mut places = body.iter().filter(|&&byte| byte == PLACE).count();
        if len > WIDTH || places < 4 {
            return None;
        }
        let zero = [head, body, &[0; WIDTH]].concat();
        let mut stencil = Self {
            zero: *zero.first_chunk()?,
            len,
            leeway: std::array::from_fn(|at| if at < len { 0 } else { u8::MAX }),
            weights: [[0; WIDTH]; 2],
            pieces: Vec::new(),
        };
        for at in (head.len()..len).filter(|&at| zero[at] == PLACE) {
            places -= 1;
            stencil.leeway[at] = 9;
            stencil.weights[places / HALF][at] = POWERS_OF_TEN[places % HALF] as u32;
            match stencil.pieces.last_mut() {
                Some(piece) if zero[at - 1] == PLACE && piece.mask != u64::MAX => {
                    piece.mask = piece.mask << 8 | 0xFF;
                }
                _ => stencil.pieces.push(StencilPiece {
                    at: at as u8,
                    first_digit: (DIGITS - 1 - places) as u8,
                    mask: 0xFF,
                    zero: u64::from_le_bytes(*zero[at..].first_chunk()?),
                }),
            }
        }
        Some(stencil)
    }

    /// Spells the number whose `DIGITS` digits start `digits`, and returns its length.
    #[inline(always)]
    pub fn write(&self, digits: &[u8; 64], out: &mut [u8; Pattern::ROOM]) -> usize {
        out[..WIDTH].copy_from_slice(&self.zero);
        for piece in &self.pieces {
            let word = digits[usize::from(piece.first_digit % 32)..]
                .first_chunk()
                .expect("there is room");
            let word = u64::from_le_bytes(*word) & piece.mask | piece.zero;
            out[piece.at.into()..][..8].copy_from_slice(&word.to_le_bytes());
        }
        self.len
    }

    /// The number that the first `len` of `bytes` spell, if they fill the pattern exactly.
    #[inline(always)]
    pub fn parse(&self, bytes: &[u8; WIDTH], len: usize) -> Option<i64> {
        if len != self.len {
            return None;
        }
        let digits: [u8; WIDTH] = std::array::from_fn(|at| bytes[at].wrapping_sub(self.zero[at]));
        let (mut excess, mut low, mut high) = (0, 0u32, 0u32);
        for (digit, leeway) in digits.iter().zip(&self.leeway) {
            excess |= digit.saturating_sub(*leeway);
        }
        for (at, &digit) in digits.iter().enumerate() {
            low = low.wrapping_add(u32::from(digit).wrapping_mul(self.weights[0][at]));
            high = high.wrapping_add(u32::from(digit).wrapping_mul(self.weights[1][at]));
        }
        (excess == 0).then_some(i64::from(high) * POWERS_OF_TEN[HALF] as i64 + i64::from(low))
    }
}
