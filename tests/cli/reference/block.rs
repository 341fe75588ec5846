//! `docs/format-blocks.md`.

use super::fields::Fields;
use super::variants::{Variant, record};
use super::{Result, columns, huffman, planes, sorted};

const PAGE: usize = 16_384;

/// The original bytes, and each page's filter if the method has them.
pub fn decode(method: u8, coded: &[u8], len: usize) -> Result<(Vec<u8>, Vec<u8>)> {
    let (input, mut filters) = (&mut Fields::new(coded), Vec::new());
    let mut block = match method {
        0 => input.take(len as u64)?.to_vec(),
        1 => huffman::stream(input, len)?,
        2 => sections(input, len, false)?,
        3 | 7 => {
            filters = huffman::stream(input, len.div_ceil(PAGE))?;
            sections(input, len, method == 7)?
        }
        4 => planes::block(input, len, stream)?,
        5 => columns::block(input, len, stream)?,
        6 => sorted::block(input, len)?,
        _ => return Err(format!("unknown method {method}")),
    };
    input.end()?;
    for (index, (page, &filter)) in block.chunks_mut(PAGE).zip(&filters).enumerate() {
        match filter {
            0 => {}
            1 => undo_x86(page, index * PAGE),
            2..=5 => undo_arm64(page, index * PAGE, usize::from(filter - 2)),
            _ => return Err(format!("unknown filter {filter}")),
        }
    }
    Ok((block, filters))
}

fn stream(method: u8, coded: &[u8], len: usize) -> Result<Vec<u8>> {
    Ok(decode(method, coded, len)?.0)
}

fn sections(input: &mut Fields, len: usize, may_differ: bool) -> Result<Vec<u8>> {
    let (mut block, mut offsets) = (Vec::new(), vec![1; 8]);
    while block.len() < len {
        let start = block.len();
        section(input, len, may_differ, &mut block, &mut offsets)?;
        let is_long = block.len() - start >= 4096;
        require!(is_long || block.len() == len, "a section is too short");
    }
    Ok(block)
}

fn section(
    input: &mut Fields,
    len: usize,
    may_differ: bool,
    block: &mut Vec<u8>,
    offsets: &mut Vec<usize>,
) -> Result<()> {
    let sequences = input.number_to(65_536, "the count of sequences")? as usize;
    let literals = input.number_to((1 << 28) - 1, "the count of literals")? as usize;
    let form = input.u8()?;
    let differs = may_differ && form >= 128;
    let code = if differs { form - 128 } else { form };
    require!(code == 0 || code == 3, "unknown offset code {code}");
    if differs {
        record(Variant::Differences(code));
    }
    let least = literals + 3 * sequences;
    require!(block.len() + least <= len, "a section passes the end");

    let literals = huffman::stream(input, literals)?;
    let tokens = huffman::stream(input, sequences)?;
    let literal_fields = tokens.iter().map(|token| usize::from(token & 7));
    let literal_lengths = lengths(input, literal_fields.collect(), 7)?;
    let match_fields = tokens.iter().map(|token| usize::from(token >> 3));
    let match_lengths = lengths(input, match_fields.collect(), 31)?;
    let first = offsets.len();
    for class in huffman::stream(input, sequences)? {
        let c = usize::from(class);
        require!(c <= 199, "unknown offset class {c}");
        offsets.push(if c < 8 {
            offsets[offsets.len() - (c + 1)]
        } else {
            let (w, k) = ((c - 8) / 8, c % 8);
            let extra = input.bits(w as u32)?;
            match code {
                0 => ((8 + k) << w) + extra - 7,
                _ => (8 << w) + (extra << 3) + k - 7,
            }
        });
    }
    input.padding()?;

    let mut literals = Fields::new(&literals);
    let append = |block: &mut Vec<u8>, literals: &[u8], last_offset: usize| {
        for &literal in literals {
            let earlier = block.len().checked_sub(last_offset).filter(|_| differs);
            block.push(literal.wrapping_add(earlier.map_or(0, |at| block[at])));
        }
    };
    for index in 0..sequences {
        append(
            block,
            literals.take(literal_lengths[index] as u64)?,
            offsets[first + index - 1],
        );
        let (length, offset) = (match_lengths[index] + 3, offsets[first + index]);
        require!(offset <= block.len(), "a match starts before the block");
        require!(block.len() + length <= len, "a match passes the end");
        for _ in 0..length {
            block.push(block[block.len() - offset]);
        }
    }
    append(block, literals.rest(), offsets[offsets.len() - 1]);
    require!(block.len() <= len, "literals pass the end");
    Ok(())
}

/// Adds a long length to each field that is `full`.
fn lengths(input: &mut Fields, mut fields: Vec<usize>, full: usize) -> Result<Vec<usize>> {
    let long: Vec<_> = fields.iter_mut().filter(|field| **field == full).collect();
    let symbols = huffman::stream(input, long.len())?;
    for (field, symbol) in long.into_iter().zip(symbols) {
        *field += match usize::from(symbol) {
            s @ 0..=127 => s,
            s @ 128..=203 => {
                let w = 5 + (s - 128) / 4;
                ((4 + s % 4) << w) + input.bits(w as u32)?
            }
            s => return Err(format!("unknown long length {s}")),
        };
    }
    input.padding()?;
    Ok(fields)
}

fn change_word(page: &mut [u8], at: usize, change: impl Fn(u32) -> u32) {
    let word: &mut [u8; 4] = (&mut page[at..at + 4]).try_into().unwrap();
    *word = change(u32::from_le_bytes(*word)).to_le_bytes();
}

fn undo_x86(page: &mut [u8], start: usize) {
    let narrow = |x: u32| (x & 0x0FFF_FFFF) | (((x >> 27) & 1) * 0xF000_0000);
    let mut i = 0;
    while i + 5 <= page.len() {
        let branch = page[i] == 0xE8 || page[i] == 0xE9;
        let load = i > 0 && page[i - 1] & 0xF9 == 0x89 && page[i] & 0xC7 == 0x05;
        if branch || load {
            change_word(page, i + 1, |x| {
                if narrow(x) == x {
                    narrow(x.wrapping_sub((start + i + 1) as u32))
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

fn undo_arm64(page: &mut [u8], start: usize, phase: usize) {
    for n in 0..page.len().saturating_sub(phase) / 4 {
        let position = (start / 4 + n) as u32;
        change_word(page, phase + 4 * n, |x| {
            if x & 0xFC00_0000 == 0x9400_0000 {
                0x9400_0000 | (x.wrapping_sub(position) & 0x03FF_FFFF)
            } else if x & 0x9F00_0000 == 0x9000_0000 {
                let t = (((x >> 3) & 0x1F_FFFC) | ((x >> 29) & 3)).wrapping_sub(position >> 10);
                (x & 0x9F00_001F) | ((t & 0x1F_FFFC) << 3) | ((t & 3) << 29)
            } else {
                x
            }
        });
    }
}

#[test]
fn decodes_the_example() {
    let coded = b"\x02\x05\x00\x00abcX!\x00\x4B\x09\x00\x0A\x12\x01";
    assert_eq!(decode(2, coded, 21).unwrap().0, b"abcabcabcabcabcXcabc!");
}

#[test]
fn decodes_the_example_of_differences() {
    let coded = b"\x00\x00\x01\x06\x80\x00a\x01\x01\x01\x01\x00\x00\x04\x00\x0B";
    assert_eq!(decode(7, coded, 9).unwrap().0, b"abcdabcea");
}

#[test]
fn decodes_the_example_of_planes() {
    let coded = b"\x01\0\0\0\x02\0\0\0\x04\0\0\0\x14\x01\0\x03\0\0\0x=;\
        \0\x04\0\0\0\x68\x83\x7E\x81\0\x04\0\0\0\x84\x80\x80\x80";
    let original = b"x=\x03\xE8\x03\xEB\x03\xE9\x03\xEA;";
    assert_eq!(decode(4, coded, 11).unwrap().0, original);
}
