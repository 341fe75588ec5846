//! A code's lengths, and their compact form at the start of a chunk.
//!
//! The symbols fall into classes: one for each code length, and a last one for those without a
//! code. The stored form halves the list of classes again and again, and spends one bit for each
//! symbol on each halving it takes part in. That is close to the lengths' entropy, and it reads
//! 64 symbols at a time, with no serial decoding.

use std::ops::Range;

use super::error::HuffmanError;
use super::kernels::{Kernels, SymbolSet};
use super::lengths::MAX_CODE_LENGTH;

const CLASSES: usize = MAX_CODE_LENGTH + 1;
const ABSENT: usize = CLASSES - 1;

/// Symbols are left out of the stored form in rows of this many.
const ROW: usize = 16;

/// The lengths of a complete prefix code of at least two symbols.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Table {
    /// Class `c` holds the symbols of length `c + 1`. The absent class leaves out empty rows.
    classes: [SymbolSet; CLASSES],
    sizes: [usize; CLASSES],
    /// One bit for each row that the classes cover.
    rows: u16,
}

impl Table {
    #[inline(always)]
    pub fn from_lengths(lengths: &[u8; 256]) -> Self {
        let planes = bit_planes(lengths);
        let mut classes = [[u64::MAX; 4]; CLASSES];
        for (class, members) in classes.iter_mut().enumerate() {
            for (bit, plane) in planes.iter().enumerate() {
                // The length of the absent class, 0, has the same low bits as `ABSENT + 1`.
                let flip = ((class as u64 + 1) >> bit & 1).wrapping_sub(1);
                for (members, word) in members.iter_mut().zip(plane) {
                    *members &= word ^ flip;
                }
            }
        }
        let row_is_used = |row: usize| (classes[ABSENT][row / 4] >> (row % 4 * ROW)) as u16 != !0;
        let rows = (0..16).fold(0, |rows, row| rows | u16::from(row_is_used(row)) << row);
        let covered = symbols_in_rows(rows);
        classes[ABSENT] = std::array::from_fn(|word| classes[ABSENT][word] & covered[word]);
        Self::new(classes, rows)
    }

    #[inline(always)]
    fn new(classes: [SymbolSet; CLASSES], rows: u16) -> Self {
        let mut sizes = [0; CLASSES];
        for (size, class) in sizes.iter_mut().zip(&classes) {
            *size = class.iter().map(|word| word.count_ones() as usize).sum();
        }
        Self {
            classes,
            sizes,
            rows,
        }
    }

    /// One bit for each row of 16 symbols that the table describes.
    pub fn rows(&self) -> u16 {
        self.rows
    }

    /// The symbols whose codes have `length` bits.
    pub fn symbols(&self, length: usize) -> &SymbolSet {
        &self.classes[length - 1]
    }

    /// How many codes have `length` bits.
    pub fn count(&self, length: usize) -> usize {
        self.sizes[length - 1]
    }

    /// Appends the stored form to `out`.
    #[inline(always)]
    pub fn write(&self, kernels: impl Kernels, out: &mut Vec<u8>) {
        let used = (0..CLASSES).fold(0, |used, c| used | u16::from(self.sizes[c] > 0) << c);
        let mut writer = BitWriter {
            out,
            pending: 0,
            pending_bits: 0,
        };
        writer.put(self.rows.into(), 16);
        writer.put(used.into(), 16);
        let mut list = [0; CLASSES];
        let list = list_classes(used, &mut list);
        let mut halving = Halving::new(list.len(), symbols_in_rows(self.rows));
        while let Some((part, members)) = halving.next_part() {
            let cut = self.even_cut(&list[part.clone()]);
            writer.put(cut as u64 - 1, cut_width(part.len()));
            let mut high = [0; 4];
            for &class in &list[part.start + cut..part.end] {
                high = std::array::from_fn(|word| high[word] | self.classes[class][word]);
            }
            for (bits, word) in kernels
                .extract_bits(&high, &members)
                .into_iter()
                .zip(members)
            {
                writer.put(bits, word.count_ones());
            }
            halving.cut(cut, high);
        }
        writer.finish();
    }

    /// Where to cut `list` so that its halves come nearest to the same number of symbols.
    #[inline(always)]
    fn even_cut(&self, list: &[usize]) -> usize {
        let total: usize = list.iter().map(|&class| self.sizes[class]).sum();
        let mut before = 0;
        let mut cut = 0;
        for &class in list {
            cut += usize::from(2 * before + self.sizes[class] < total);
            before += self.sizes[class];
        }
        cut.clamp(1, list.len() - 1)
    }

    /// Reads a stored table from the start of `bytes`, and says how many bytes it took.
    #[inline(always)]
    pub fn read(bytes: &[u8], kernels: impl Kernels) -> Result<(Self, usize), HuffmanError> {
        let mut reader = BitReader { bytes, position: 0 };
        let rows = reader.take(16)? as u16;
        let used = reader.take(16)? as u16;
        let mut list = [0; CLASSES];
        let list = list_classes(used, &mut list);
        if list.is_empty() {
            return Err(HuffmanError::MalformedTable);
        }
        let mut halving = Halving::new(list.len(), symbols_in_rows(rows));
        while let Some((part, members)) = halving.next_part() {
            let cut = reader.take(cut_width(part.len()))? as usize + 1;
            if cut >= part.len() {
                return Err(HuffmanError::MalformedTable);
            }
            let mut bits = [0; 4];
            for (bits, word) in bits.iter_mut().zip(members) {
                *bits = reader.take(word.count_ones())?;
            }
            halving.cut(cut, kernels.deposit_bits(&bits, &members));
        }
        let mut classes = [[0; 4]; CLASSES];
        for (&class, members) in list.iter().zip(halving.members) {
            classes[class] = members;
        }
        let consumed = reader.finish()?;

        let table = Self::new(classes, rows);
        let code_space = |length| table.count(length) << (MAX_CODE_LENGTH - length);
        if (1..=MAX_CODE_LENGTH).map(code_space).sum::<usize>() != 1 << MAX_CODE_LENGTH {
            return Err(HuffmanError::IncompleteCode);
        }
        if table.count(8) == 256 {
            return Err(HuffmanError::IdentityTable);
        }
        Ok((table, consumed))
    }
}

/// A list of classes on its way to being cut into parts of one class each.
struct Halving {
    /// Bit `i` is set if a part starts at place `i`. The end of the list counts as a start.
    starts: u32,
    /// The symbols of the part that starts at each place.
    members: [SymbolSet; CLASSES],
}

impl Halving {
    #[inline(always)]
    fn new(len: usize, symbols: SymbolSet) -> Self {
        let mut members = [[0; 4]; CLASSES];
        members[0] = symbols;
        Self {
            starts: 1 | u32::MAX << len,
            members,
        }
    }

    /// The first part that still has several classes, and its symbols.
    #[inline(always)]
    fn next_part(&self) -> Option<(Range<usize>, SymbolSet)> {
        let second = self.starts.trailing_ones() as usize;
        let members = *self.members.get(second - 1)?;
        let end = second + (self.starts >> second).trailing_zeros() as usize;
        Some((second - 1..end, members))
    }

    /// Cuts that part after `cut` classes, and moves the symbols `high` to its second half.
    #[inline(always)]
    fn cut(&mut self, cut: usize, high: SymbolSet) {
        let start = self.starts.trailing_ones() as usize - 1;
        self.members[start] = without(self.members[start], high);
        self.members[start + cut] = high;
        self.starts |= 1 << (start + cut);
    }
}

/// For each of the four bits of a length, the symbols in whose lengths it is set.
#[inline(always)]
fn bit_planes(lengths: &[u8; 256]) -> [SymbolSet; 4] {
    let mut planes = [[0; 4]; 4];
    for (word, lengths) in lengths.as_chunks::<64>().0.iter().enumerate() {
        for (byte, &eight) in lengths.as_chunks().0.iter().enumerate() {
            for (bit, plane) in planes.iter_mut().enumerate() {
                let flags = u64::from_le_bytes(eight) >> bit & 0x0101_0101_0101_0101;
                // The product has the low bit of byte `i` at bit `56 + i`.
                plane[word] |= flags.wrapping_mul(0x0102_0408_1020_4080) >> 56 << (8 * byte);
            }
        }
    }
    planes
}

#[inline(always)]
fn list_classes(used: u16, list: &mut [usize; CLASSES]) -> &[usize] {
    let mut len = 0;
    for class in 0..CLASSES {
        list[len] = class;
        len += usize::from(used >> class & 1);
    }
    &list[..len]
}

/// The bits that it takes to name a place to cut a list of `classes`.
#[inline(always)]
fn cut_width(classes: usize) -> u32 {
    usize::BITS - (classes - 2).leading_zeros()
}

#[inline(always)]
fn symbols_in_rows(rows: u16) -> SymbolSet {
    let mut set = [0; 4];
    for row in 0..16 {
        set[row / 4] |= (u64::from(rows >> row & 1) * 0xffff) << (row % 4 * ROW);
    }
    set
}

#[inline(always)]
fn without(set: SymbolSet, removed: SymbolSet) -> SymbolSet {
    std::array::from_fn(|word| set[word] & !removed[word])
}

/// Writes fields of up to 64 bits, lowest bit first.
struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    pending: u128,
    pending_bits: u32,
}

impl BitWriter<'_> {
    #[inline(always)]
    fn put(&mut self, value: u64, width: u32) {
        self.pending |= u128::from(value) << self.pending_bits;
        self.pending_bits += width;
        let whole_bytes = self.pending_bits / 8;
        let end = self.out.len() + whole_bytes as usize;
        self.out.extend((self.pending as u64).to_le_bytes());
        self.out.truncate(end);
        self.pending >>= whole_bytes * 8;
        self.pending_bits %= 8;
    }

    fn finish(self) {
        if self.pending_bits > 0 {
            self.out.push(self.pending as u8);
        }
    }
}

/// Reads what [`BitWriter`] writes.
struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl BitReader<'_> {
    #[inline(always)]
    fn take(&mut self, width: u32) -> Result<u64, HuffmanError> {
        let rest = &self.bytes[self.position / 8..];
        let skipped = self.position % 8;
        let window = match rest.first_chunk() {
            Some(&window) => window,
            None if skipped + width as usize > rest.len() * 8 => {
                return Err(HuffmanError::Truncated);
            }
            None => zero_extended(rest),
        };
        self.position += width as usize;
        Ok((u128::from_le_bytes(window) >> skipped) as u64 & !u64::MAX.unbounded_shl(width))
    }

    /// Checks the padding, and returns the number of bytes read.
    fn finish(mut self) -> Result<usize, HuffmanError> {
        match self.take((self.position.wrapping_neg() % 8) as u32)? {
            0 => Ok(self.position / 8),
            _ => Err(HuffmanError::NonZeroPadding),
        }
    }
}

#[cold]
fn zero_extended(bytes: &[u8]) -> [u8; 16] {
    let mut extended = [0; 16];
    extended[..bytes.len()].copy_from_slice(bytes);
    extended
}
