//! How an array's values are laid out, and what is done to them before they are split.

use std::ops::Range;

/// The most bytes from a value back to the one that it is subtracted from.
pub const MAX_STRIDE: usize = 32;

/// The most times that differences are taken.
pub const MAX_ORDER: usize = 2;

/// Added to a difference, so that a small negative one borrows nothing from the planes above it.
pub const BIAS_BYTE: u8 = 0x80;

/// A block has at most one span for each this many bytes, or part of that.
pub const MIN_SPAN: usize = 1024;

/// The size of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Two = 0,
    Four = 1,
    Eight = 2,
}

impl Width {
    pub const ALL: [Self; 3] = [Self::Two, Self::Four, Self::Eight];

    pub fn bytes(self) -> usize {
        2 << self as usize
    }
}

/// A transform from values to planes. Any layout restores any bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub width: Width,
    pub is_big_endian: bool,
    /// Whether the top bit moves to the bottom, which gives a float's exponent a byte to itself.
    pub rotates_sign: bool,
    /// How often each value is replaced by its difference from an earlier one.
    pub order: usize,
    /// How many values back that earlier one is: the number of interleaved channels.
    pub channels: usize,
}

impl Layout {
    /// The bytes from a value to the next of its channel.
    pub fn stride(self) -> usize {
        self.width.bytes() * self.channels
    }

    pub fn to_bytes(self) -> [u8; 2] {
        let flags = u8::from(self.is_big_endian) << 2 | u8::from(self.rotates_sign) << 3;
        [
            self.width as u8 | flags | (self.order as u8) << 4,
            self.channels as u8,
        ]
    }

    /// The layout that the bytes stand for, if any.
    pub fn from_bytes([form, channels]: [u8; 2]) -> Option<Self> {
        let layout = Self {
            width: *Width::ALL.get(usize::from(form & 3))?,
            is_big_endian: form & 4 != 0,
            rotates_sign: form & 8 != 0,
            order: usize::from(form >> 4),
            channels: channels.into(),
        };
        (layout.order <= MAX_ORDER && (1..=MAX_STRIDE).contains(&layout.stride())).then_some(layout)
    }
}

/// A stretch of a block that holds values of one layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub values: usize,
    pub layout: Layout,
}

impl Span {
    pub fn len(self) -> usize {
        self.values * self.layout.width.bytes()
    }

    pub fn end(self) -> usize {
        self.start + self.len()
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end()
    }
}
