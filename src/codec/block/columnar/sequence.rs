//! A sequence of integers: its predictor, and its residuals as layers of bytes.
//!
//! A residual below 192 is one byte of the first layer. A greater one leaves its low six bits
//! there and the rest to the next layer, so each layer has a Huffman code of its own.

use super::fields::{Fields, damage, write_count, write_number, write_stream};
use crate::codec::block::best::Best;
use crate::codec::block::error::BlockError;
use crate::codec::block::level::ColumnEffort;
use crate::codec::block::plain::{PlainDecoder, PlainEncoder};
use crate::codec::columns::{Contexts, Predictor};
use crate::codec::lz::Strategy;
use crate::codec::lz::simd::{Isa, LANES, Simd, dispatch};
use crate::runtime::buffer::Buffer;

/// A byte from this one up says that its residual goes on in the next layer.
pub const CONTINUES: u64 = 192;
pub const LAYER_BITS: u32 = 6;

const MOST_KEYS: u8 = 2;

/// The fields of a sequence's first byte, above its predictor.
const KEYS_SHIFT: u32 = 2;
const IS_SPARSE: u8 = 1 << 4;

/// Streams up to this long are coded both ways. Of a longer one, a piece this long is.
const TRIAL: usize = 2 << 10;

/// A column that others may be predicted from: its number and its integers.
pub type Key<'a> = (u8, &'a [u64]);

/// Subtracts the base from `integers`, replaces them by their residuals, and returns the base.
#[inline(always)]
pub fn to_residuals(
    contexts: &mut Contexts,
    predictor: Predictor,
    keys: &[&[u64]],
    integers: &mut [u64],
) -> u64 {
    let mut base = 0;
    if matches!(predictor, Predictor::Plain | Predictor::Recent) {
        base = integers.iter().map(|&it| it as i64).min().unwrap_or(0) as u64;
    }
    if base != 0 {
        integers
            .iter_mut()
            .for_each(|it| *it = it.wrapping_sub(base));
    }
    contexts.predict(predictor, keys, integers);
    base
}

/// Writes sequences and streams.
pub struct SequenceWriter<'a> {
    isa: Isa,
    pub plain: &'a mut PlainEncoder,
    pub effort: ColumnEffort,
    /// Whether the streams are likely to have repeats that no piece of them shows.
    has_far_repeats: bool,
    contexts: Contexts,
    layer: Vec<u8>,
}

impl<'a> SequenceWriter<'a> {
    pub fn new(
        isa: Isa,
        plain: &'a mut PlainEncoder,
        effort: ColumnEffort,
        has_far_repeats: bool,
    ) -> Self {
        Self {
            isa,
            plain,
            effort,
            has_far_repeats,
            contexts: Contexts::default(),
            layer: Vec::new(),
        }
    }

    /// Appends a sequence, which is not empty, and leaves `integers` meaningless.
    pub fn write(
        &mut self,
        predictor: Predictor,
        keys: &[Key],
        integers: &mut [u64],
        out: &mut Vec<u8>,
    ) {
        let key_integers: Vec<_> = keys.iter().map(|&(_, integers)| integers).collect();
        let (base, nonzero) = dispatch!(self.isa, |_| {
            let base = to_residuals(&mut self.contexts, predictor, &key_integers, integers);
            (
                base,
                integers.iter().filter(|&&residual| residual != 0).count(),
            )
        });
        let residuals = integers;
        // A Huffman code spends a bit on a zero, however likely that is.
        let is_sparse = 3 * nonzero < residuals.len();
        out.push(
            predictor as u8
                | (keys.len() as u8) << KEYS_SHIFT
                | if is_sparse { IS_SPARSE } else { 0 },
        );
        out.extend(keys.iter().map(|&(number, _)| number));
        write_number(base, out);
        if !is_sparse {
            return self.write_layers(residuals, out);
        }
        let mut gaps = Vec::with_capacity(nonzero);
        dispatch!(self.isa, |simd| drop_zeros(simd, residuals, &mut gaps));
        write_count(nonzero, out);
        self.write_layers(&mut gaps, out);
        self.write_layers(&mut residuals[..nonzero], out);
    }

    /// Appends the layers of `residuals`, and leaves those meaningless.
    pub fn write_layers(&mut self, mut residuals: &mut [u64], out: &mut Vec<u8>) {
        let mut layer = std::mem::take(&mut self.layer);
        while !residuals.is_empty() {
            layer.resize(residuals.len(), 0);
            let count = dispatch!(self.isa, |simd| peel_layer(simd, residuals, &mut layer));
            write_stream(&mut layer, out, |layer, best| {
                self.try_on_layer(layer, best)
            });
            residuals = &mut residuals[..count];
        }
        self.layer = layer;
    }

    fn try_on_layer(&mut self, layer: &[u8], best: &mut Best) {
        self.plain.try_huffman(layer, best);
        if best.len < 16 {
            return;
        }
        let is_quick = self.effort.strategy == Strategy::Greedy;
        // Near the bit for each byte that a Huffman code takes at least, matches are quick and pay.
        let is_dense = best.len > layer.len() / 7;
        if is_quick && is_dense && !self.has_far_repeats && layer.len() > 2 * TRIAL {
            let (piece, mut coded) = (&layer[layer.len() / 2..][..TRIAL], Vec::new());
            let mut trial = Best::stored(TRIAL, &mut coded);
            self.plain.try_huffman(piece, &mut trial);
            let unmatched = trial.len;
            self.plain.try_lz(Strategy::Greedy, piece, &mut trial);
            if trial.len >= unmatched - unmatched / 16 {
                return;
            }
        }
        self.plain.try_lz(self.effort.strategy, layer, best);
    }
}

/// Calls `visit` with the index of each set bit.
#[inline(always)]
pub fn for_each_bit(mut bits: u64, mut visit: impl FnMut(usize)) {
    while bits != 0 {
        visit(bits.trailing_zeros() as usize);
        bits &= bits - 1;
    }
}

/// A bit for each of up to `LANES` items, which says whether the item passes `test`.
#[inline(always)]
fn passing<T: Copy>(simd: impl Simd, items: &[T], test: impl Fn(T) -> bool) -> u64 {
    match items.first_chunk::<LANES>() {
        Some(items) => simd.mask(|lane| test(items[lane])),
        None => (items.iter().rev()).fold(0, |bits, &item| bits << 1 | u64::from(test(item))),
    }
}

/// Moves the residuals that are not zero to the front, each less one, and lists the gaps between them.
#[inline(always)]
fn drop_zeros(simd: impl Simd, residuals: &mut [u64], gaps: &mut Vec<u64>) {
    let mut next = 0;
    for start in (0..residuals.len()).step_by(LANES) {
        for_each_bit(passing(simd, &residuals[start..], |it| it != 0), |lane| {
            residuals[gaps.len()] = residuals[start + lane] - 1;
            gaps.push((start + lane - next) as u64);
            next = start + lane + 1;
        });
    }
}

/// Fills `layer`, moves what is left for the next layer to the front, and returns how much that is.
#[inline(always)]
pub fn peel_layer(simd: impl Simd, residuals: &mut [u64], layer: &mut [u8]) -> usize {
    for (byte, &residual) in layer.iter_mut().zip(&*residuals) {
        *byte = residual as u8
            | if residual >= CONTINUES {
                CONTINUES as u8
            } else {
                0
            };
    }
    let mut count = 0;
    for start in (0..layer.len()).step_by(LANES) {
        for_each_bit(passing(simd, &layer[start..], goes_on), |lane| {
            residuals[count] = (residuals[start + lane] - CONTINUES) >> LAYER_BITS;
            count += 1;
        });
    }
    count
}

#[inline(always)]
fn goes_on(byte: u8) -> bool {
    byte >= CONTINUES as u8
}

/// Sets `residuals` to their first layer, lists those that go on, and returns their number.
#[inline(always)]
fn start_residuals(
    simd: impl Simd,
    layer: &[u8],
    residuals: &mut [u64],
    unfinished: &mut [u32],
) -> usize {
    for (residual, &byte) in residuals.iter_mut().zip(layer) {
        *residual = byte.into();
    }
    let mut count = 0;
    for start in (0..layer.len()).step_by(LANES) {
        let bits = passing(simd, &layer[start..], goes_on);
        if bits != 0 {
            let room = unfinished[count..]
                .first_chunk_mut()
                .expect("there are spare lanes");
            count += simd.list_bits(bits, start as u32, room);
        }
    }
    count
}

/// An earlier column's integers, as a table's reader keeps them.
pub enum StoredKey<'a> {
    Numbers(&'a [u64]),
    /// The integers are these, less that.
    Picks(&'a [u32], u32),
}

/// Reads sequences, keeping its buffers from one to the next.
pub struct SequenceReader {
    isa: Isa,
    contexts: Contexts,
    layer: Buffer,
    /// The indexes of the residuals that go on in the next layer.
    unfinished: Buffer,
    /// A sparse sequence's gaps and residuals, and after those have served, the integers of keys.
    spare: Buffer,
}

impl SequenceReader {
    pub fn new(isa: Isa) -> Self {
        Self {
            isa,
            contexts: Contexts::default(),
            layer: Buffer::default(),
            unfinished: Buffer::default(),
            spare: Buffer::default(),
        }
    }

    /// Fills `out`, which is not empty. `key` gives a column's integers, if it has as many as `out`.
    pub fn read<'a>(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        key: impl Fn(u8) -> Option<StoredKey<'a>>,
        out: &mut [u64],
    ) -> Result<(), BlockError> {
        let form = fields.byte()?;
        let key_count = form >> KEYS_SHIFT & 3;
        let is_known = |predictor: &Predictor| {
            form < 2 * IS_SPARSE
                && match predictor {
                    Predictor::Plain => key_count == 0,
                    Predictor::Previous | Predictor::Recent => key_count <= MOST_KEYS,
                    Predictor::Key => key_count == 1,
                }
        };
        let predictor = Predictor::from_id(form & 3).filter(is_known);
        let predictor = predictor.ok_or(BlockError::UnknownSequenceForm(form))?;
        let mut keys = Vec::new();
        for _ in 0..key_count {
            let rule = "a key is not an earlier column of as many integers";
            keys.push(key(fields.byte()?).ok_or(damage(rule))?);
        }
        let base = fields.number()?;
        if form & IS_SPARSE == 0 {
            self.read_layers(plain, fields, out)?;
        } else {
            self.read_sparse(plain, fields, out)?;
        }
        let mut rooms = (self.spare.integers(keys.len() * out.len())).chunks_mut(out.len());
        let keys = keys.into_iter().map(|key| match key {
            StoredKey::Numbers(integers) => integers,
            StoredKey::Picks(picks, first) => {
                let room = rooms.next().expect("each key has room");
                for (integer, pick) in room.iter_mut().zip(picks) {
                    *integer = u64::from(pick - first);
                }
                room
            }
        });
        let keys: Vec<_> = keys.collect();
        dispatch!(self.isa, |_| {
            self.contexts.restore(predictor, &keys, out);
            if base != 0 {
                out.iter_mut().for_each(|it| *it = it.wrapping_add(base));
            }
        });
        Ok(())
    }

    fn read_sparse(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        out: &mut [u64],
    ) -> Result<(), BlockError> {
        let count = fields.at_most(out.len(), PAST_LIST)?;
        let mut spare = std::mem::take(&mut self.spare);
        let (places, residuals) = spare.integers(2 * count).split_at_mut(count);
        self.read_places(plain, fields, out.len(), places)?;
        self.read_layers(plain, fields, residuals)?;
        out.fill(0);
        for (&place, residual) in places.iter().zip(residuals) {
            out[place as usize] = residual.wrapping_add(1);
        }
        self.spare = spare;
        Ok(())
    }

    /// Fills `places` with rising indexes below `len`, which are coded as the gaps between them.
    pub fn read_places(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        len: usize,
        places: &mut [u64],
    ) -> Result<(), BlockError> {
        self.read_layers(plain, fields, places)?;
        let mut next = 0;
        for place in places {
            if *place >= len as u64 - next {
                return Err(damage(PAST_LIST));
            }
            *place += next;
            next = *place + 1;
        }
        Ok(())
    }

    fn read_layers(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        out: &mut [u64],
    ) -> Result<(), BlockError> {
        let Self {
            layer, unfinished, ..
        } = self;
        let layer = layer.integers(out.len());
        read_stream(plain, fields, layer)?;
        let unfinished = unfinished.integers(out.len() + LANES);
        let mut count = dispatch!(self.isa, |simd| start_residuals(
            simd, layer, out, unfinished
        ));
        for shift in (LAYER_BITS..u64::BITS).step_by(LAYER_BITS as usize) {
            let layer = &mut layer[..std::mem::take(&mut count)];
            read_stream(plain, fields, layer)?;
            for (position, &byte) in layer.iter().enumerate() {
                let index = unfinished[position];
                let residual = &mut out[index as usize];
                *residual = residual.wrapping_add(u64::from(byte) << shift);
                unfinished[count] = index;
                count += usize::from(goes_on(byte));
            }
            if count == 0 {
                return Ok(());
            }
        }
        Err(damage("a residual has more than 11 layers"))
    }
}

pub const PAST_LIST: &str = "a place passes the end of its list";

/// Fills `out` from a stream.
pub fn read_stream(
    plain: &mut PlainDecoder,
    fields: &mut Fields,
    out: &mut [u8],
) -> Result<(), BlockError> {
    let (method, coded) = fields.stream(out.len())?;
    plain.decode_prefix(method, coded, out, out.len())
}
