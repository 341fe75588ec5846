//! A slow decoder shaped like `docs/format-blocks.md`. It shares only the Huffman decoder with the
//! real one, and spells out every constant again.

use super::{Coded, later_methods};
use crate::codec::block::Method;
use crate::codec::cpu::Backend;
use crate::codec::huffman;

/// `None` if the block breaks a rule.
pub fn decode(coded: &Coded) -> Option<Vec<u8>> {
    let len = coded.original_len;
    let mut input = Input {
        bytes: &coded.bytes,
        huffman: huffman::Decoder::new(Backend::PORTABLE),
    };
    let block = match coded.method {
        Method::Stored => input.bytes.split_off(..len)?.to_vec(),
        Method::Huffman => input.stream(len)?,
        Method::Lz => sections(&mut input, len, false)?,
        Method::FilteredLz | Method::DifferenceLz => {
            let filters = input.stream(len.div_ceil(16_384))?;
            let mut block = sections(&mut input, len, coded.method == Method::DifferenceLz)?;
            undo_filters(&filters, &mut block)?;
            block
        }
        Method::Planes if len == 0 => Vec::new(),
        Method::Planes => planes(&mut input, len)?,
        Method::Columns | Method::Sorted => return later_methods::decode(coded).ok(),
    };
    input.bytes.is_empty().then_some(block)
}

/// Gives each byte of the block its stream, then fills the streams in, then restores the values.
fn planes(input: &mut Input, len: usize) -> Option<Vec<u8>> {
    let (mut spans, mut streams, mut end) = (Vec::new(), vec![(0, 0); len], 0);
    let count = input.u32()?;
    require(count <= len.div_ceil(1024))?;
    for _ in 0..count {
        let (start, values) = (end + input.u32()?, input.u32()?);
        let (form, channels) = (input.byte()?, input.byte()?);
        let width = *[2, 4, 8].get(form % 4)?;
        require(values > 0 && form / 16 <= 2 && (1..=32).contains(&(channels * width)))?;
        end = start + values * width;
        for (at, stream) in streams.get_mut(start..end)?.iter_mut().enumerate() {
            *stream = (width, at % width);
        }
        spans.push((start..end, width, form, channels * width));
    }
    let mut places: Vec<usize> = (0..len).collect();
    places.sort_by_key(|&at| streams[at]);
    let mut block = vec![0; len];
    for places in places.chunk_by(|&a, &b| streams[a] == streams[b]) {
        let method = Method::from_id(input.byte()? as u8)
            .filter(|method| matches!(method.id(), 0..=3 | 7))?;
        let coded_len = input.u32()?;
        let stream = decode(&Coded {
            method,
            bytes: input.bytes.split_off(..coded_len)?.to_vec(),
            original_len: places.len(),
        })?;
        places
            .iter()
            .zip(stream)
            .for_each(|(&at, byte)| block[at] = byte);
    }
    for (range, width, form, stride) in spans {
        restore_values(&mut block[range], width, form, stride);
    }
    Some(block)
}

fn restore_values(span: &mut [u8], width: usize, form: usize, stride: usize) {
    let get = |bytes: &[u8]| {
        bytes[..width]
            .iter()
            .rfold(0, |x, &byte| x << 8 | u64::from(byte))
    };
    let set = |bytes: &mut [u8], x: u64| bytes[..width].copy_from_slice(&x.to_le_bytes()[..width]);
    for round in 0..form / 16 {
        let bias = if round == 0 { 0x8080_8080_8080_8080 } else { 0 };
        for at in (0..span.len()).step_by(width) {
            let earlier = at.checked_sub(stride).map_or(0, |at| get(&span[at..]));
            let x = get(&span[at..]).wrapping_sub(bias).wrapping_add(earlier);
            set(&mut span[at..], x);
        }
    }
    for value in span.chunks_mut(width) {
        if form & 8 != 0 {
            set(value, get(value) >> 1 | get(value) << (8 * width - 1));
        }
        if form & 4 != 0 {
            value.reverse();
        }
    }
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}

struct Input<'a> {
    bytes: &'a [u8],
    huffman: huffman::Decoder,
}

impl Input<'_> {
    fn byte(&mut self) -> Option<usize> {
        self.bytes.split_off_first().map(|&byte| byte.into())
    }

    fn u32(&mut self) -> Option<usize> {
        (0..4).map(|index| Some(self.byte()? << (8 * index))).sum()
    }

    fn count(&mut self) -> Option<usize> {
        let mut count = 0;
        for index in 0..4 {
            let byte = self.byte()?;
            count += (byte % 128) << (7 * index);
            if byte < 128 {
                return (byte != 0 || index == 0).then_some(count);
            }
        }
        None
    }

    fn stream(&mut self, symbols: usize) -> Option<Vec<u8>> {
        let mut out = vec![0; symbols];
        let used = self.huffman.decode(self.bytes, &mut out).ok()?;
        self.bytes = &self.bytes[used..];
        Some(out)
    }

    /// A stream of symbols below `limit`, each with the extra bits that `width` asks for.
    fn with_extra_bits(
        &mut self,
        symbols: usize,
        limit: usize,
        width: fn(usize) -> usize,
    ) -> Option<Vec<(usize, usize)>> {
        let (mut pairs, mut byte, mut bits_left) = (Vec::new(), 0, 0);
        for symbol in self.stream(symbols)?.into_iter().map(usize::from) {
            require(symbol < limit)?;
            let mut extra = 0;
            for bit in 0..width(symbol) {
                if bits_left == 0 {
                    (byte, bits_left) = (self.byte()?, 8);
                }
                extra |= (byte & 1) << bit;
                (byte, bits_left) = (byte >> 1, bits_left - 1);
            }
            pairs.push((symbol, extra));
        }
        (byte == 0).then_some(pairs)
    }

    /// Adds a long length to each field that equals `escape`.
    fn lengths(&mut self, mut fields: Vec<usize>, escape: usize) -> Option<Vec<usize>> {
        let width = |s| if s < 128 { 0 } else { 5 + (s - 128) / 4 };
        let escaped: Vec<_> = fields.iter_mut().filter(|f| **f == escape).collect();
        let long = self.with_extra_bits(escaped.len(), 204, width)?;
        for (field, (s, extra)) in escaped.into_iter().zip(long) {
            *field += match s {
                0..128 => s,
                _ => ((4 + s % 4) << width(s)) + extra,
            };
        }
        Some(fields)
    }
}

fn sections(input: &mut Input, len: usize, may_differ: bool) -> Option<Vec<u8>> {
    let (mut block, mut offsets) = (Vec::new(), vec![1; 8]);
    while block.len() < len {
        let start = block.len();
        let (sequences, literals, form) = (input.count()?, input.count()?, input.byte()?);
        let (differs, code) = (form >= 128, form % 128);
        require(may_differ || !differs)?;
        require(sequences <= 65_536 && (code == 0 || code == 3))?;
        require(start + literals + 3 * sequences <= len)?;
        let literals = input.stream(literals)?;
        let tokens = input.stream(sequences)?.into_iter().map(usize::from);
        let literal_lens = input.lengths(tokens.clone().map(|token| token % 8).collect(), 7)?;
        let match_fields = input.lengths(tokens.map(|token| token / 8).collect(), 31)?;
        let width = |class: usize| class.saturating_sub(8) / 8;
        let classes = input.with_extra_bits(sequences, 200, width)?;

        let mut literals = &literals[..];
        let append = |block: &mut Vec<u8>, literals: &[u8], offsets: &[usize]| {
            let back = offsets[offsets.len() - 1];
            for &literal in literals {
                let has_base = differs && back <= block.len();
                let base = if has_base {
                    block[block.len() - back]
                } else {
                    0
                };
                block.push(base.wrapping_add(literal));
            }
        };
        for (index, (class, extra)) in classes.into_iter().enumerate() {
            let offset = match (class, code) {
                (0..8, _) => offsets[offsets.len() - 1 - class],
                (_, 0) => ((8 + class % 8) << width(class)) + extra - 7,
                _ => (8 << width(class)) + (extra << 3) + class % 8 - 7,
            };
            append(
                &mut block,
                literals.split_off(..literal_lens[index])?,
                &offsets,
            );
            offsets.push(offset);
            let match_len = match_fields[index] + 3;
            require(offset <= block.len() && block.len() + match_len <= len)?;
            for _ in 0..match_len {
                block.push(block[block.len() - offset]);
            }
        }
        append(&mut block, literals, &offsets);
        require(block.len() == len || (start + 4096..len).contains(&block.len()))?;
    }
    Some(block)
}

pub fn undo_filters(filters: &[u8], block: &mut [u8]) -> Option<()> {
    for (index, (page, &filter)) in block.chunks_mut(16_384).zip(filters).enumerate() {
        let start = 16_384 * index as u32;
        match filter {
            0 => {}
            1 => undo_x86(page, start),
            2..=5 => undo_arm64(page, start, usize::from(filter - 2)),
            _ => return None,
        }
    }
    Some(())
}

fn change_word(bytes: &mut [u8], change: impl Fn(u32) -> u32) {
    let word = bytes.first_chunk_mut().unwrap();
    *word = change(u32::from_le_bytes(*word)).to_le_bytes();
}

fn undo_x86(page: &mut [u8], start: u32) {
    let narrow = |x: u32| (x & 0x0FFF_FFFF) | ((x >> 27 & 1) * 0xF000_0000);
    let mut i = 0;
    while i + 5 <= page.len() {
        let branch = page[i] == 0xE8 || page[i] == 0xE9;
        let load = i > 0 && page[i - 1] & 0xF9 == 0x89 && page[i] & 0xC7 == 0x05;
        if branch || load {
            change_word(&mut page[i + 1..], |x| {
                if narrow(x) == x {
                    narrow(x.wrapping_sub(start + i as u32 + 1))
                } else {
                    x
                }
            });
            i += 5;
        } else {
            i += 1;
        }
    }
}

fn undo_arm64(page: &mut [u8], start: u32, phase: usize) {
    for n in 0..page.len().saturating_sub(phase) / 4 {
        let position = start / 4 + n as u32;
        change_word(&mut page[phase + 4 * n..], |x| {
            if x & 0xFC00_0000 == 0x9400_0000 {
                0x9400_0000 | (x.wrapping_sub(position) & 0x03FF_FFFF)
            } else if x & 0x9F00_0000 == 0x9000_0000 {
                let t = ((x >> 3 & 0x1F_FFFC) | (x >> 29 & 3)).wrapping_sub(position >> 10);
                (x & 0x9F00_001F) | (t & 0x1F_FFFC) << 3 | (t & 3) << 29
            } else {
                x
            }
        });
    }
}
