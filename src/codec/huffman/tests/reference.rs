//! A slow decoder that follows `docs/format-huffman.md` and shares no code with the real one.

use crate::codec::huffman::HuffmanError::{self, *};

type Lengths = [Option<usize>; 256];

/// The `len` symbols of the stream that starts at `coded`, and the stream's length.
pub fn decode(coded: &[u8], len: usize) -> Result<(Vec<u8>, usize), HuffmanError> {
    let mut bits = Bits { coded, position: 0 };
    let mut out = Vec::new();
    let mut table = None;
    while out.len() < len {
        let (kind, size) = (bits.field(2)?, bits.field(6)?);
        let (claimed, remaining) = ((size + 1) * 1024, len - out.len());
        if size * 1024 >= remaining {
            return Err(ChunkTooLong { claimed, remaining });
        }
        let n = claimed.min(remaining);
        match kind {
            0 => out.extend(bits.fields(n, 8)?.into_iter().map(|symbol| symbol as u8)),
            1 => out.extend(vec![bits.field(8)? as u8; n]),
            2 => out.extend(payload(table.insert(read_table(&mut bits)?), n, &mut bits)?),
            _ => out.extend(payload(&table.ok_or(NoPreviousTable)?, n, &mut bits)?),
        }
    }
    Ok((out, bits.position / 8))
}

struct Bits<'a> {
    coded: &'a [u8],
    position: usize,
}

impl Bits<'_> {
    fn field(&mut self, width: usize) -> Result<usize, HuffmanError> {
        let mut value = 0;
        for place in 0..width {
            let byte = self.coded.get(self.position / 8).ok_or(Truncated)?;
            value |= usize::from(byte >> (self.position % 8) & 1) << place;
            self.position += 1;
        }
        Ok(value)
    }

    fn fields(&mut self, count: usize, width: usize) -> Result<Vec<usize>, HuffmanError> {
        (0..count).map(|_| self.field(width)).collect()
    }

    fn padding(&mut self) -> Result<(), HuffmanError> {
        match self.field(self.position.next_multiple_of(8) - self.position)? {
            0 => Ok(()),
            _ => Err(NonZeroPadding),
        }
    }
}

fn read_table(bits: &mut Bits) -> Result<Lengths, HuffmanError> {
    let (rows, classes) = (bits.field(16)?, bits.field(16)?);
    let symbols: Vec<_> = (0..256).filter(|s| rows >> (s / 16) & 1 == 1).collect();
    let classes: Vec<_> = (0..16).filter(|c| classes >> c & 1 == 1).collect();
    if classes.is_empty() {
        return Err(MalformedTable);
    }
    let mut lengths = [None; 256];
    divide(&classes, &symbols, bits, &mut lengths)?;
    bits.padding()?;
    let shares = lengths.iter().flatten().map(|length| 1 << (15 - length));
    if shares.sum::<u32>() != 1 << 15 {
        return Err(IncompleteCode);
    }
    if lengths == [Some(8); 256] {
        return Err(IdentityTable);
    }
    Ok(lengths)
}

fn divide(
    classes: &[usize],
    symbols: &[usize],
    bits: &mut Bits,
    lengths: &mut Lengths,
) -> Result<(), HuffmanError> {
    if let [class] = *classes {
        for &symbol in symbols {
            lengths[symbol] = (class < 15).then_some(class + 1);
        }
        return Ok(());
    }
    let cut = 1 + bits.field((classes.len() - 1).next_power_of_two().ilog2() as usize)?;
    if cut >= classes.len() {
        return Err(MalformedTable);
    }
    let mut parts = [Vec::new(), Vec::new()];
    for &symbol in symbols {
        parts[bits.field(1)?].push(symbol);
    }
    divide(&classes[..cut], &parts[0], bits, lengths)?;
    divide(&classes[cut..], &parts[1], bits, lengths)
}

/// The symbols of the group of `width` at `depth`, if there is one.
fn group(lengths: &Lengths, depth: usize, width: usize) -> Option<Vec<u8>> {
    let has_length = |&symbol: &u8| lengths[usize::from(symbol)] == Some(depth + width);
    let symbols: Vec<u8> = (0..=255).filter(has_length).collect();
    let in_wider_groups = symbols.len() >> (width + 1) << (width + 1);
    (symbols.len() >> width & 1 == 1).then(|| symbols[in_wider_groups..][..1 << width].to_vec())
}

fn payload(lengths: &Lengths, n: usize, bits: &mut Bits) -> Result<Vec<u8>, HuffmanError> {
    Ok(sequences(lengths, 0, &[n], bits)?.remove(0))
}

/// The sequence of each node at `depth`, given their counts.
fn sequences(
    lengths: &Lengths,
    depth: usize,
    counts: &[usize],
    bits: &mut Bits,
) -> Result<Vec<Vec<u8>>, HuffmanError> {
    let mut nodes: Vec<Vec<u8>> = Vec::new();
    for width in 0..8 {
        if let Some(symbols) = group(lengths, depth, width) {
            let indexes = bits.fields(counts[nodes.len()], width)?;
            bits.padding()?;
            nodes.push(indexes.into_iter().map(|index| symbols[index]).collect());
        }
    }
    if nodes.len() == counts.len() {
        return Ok(nodes);
    }

    let (mut bitmaps, mut child_counts) = (Vec::new(), Vec::new());
    for &count in &counts[nodes.len()..] {
        let bitmap = bits.fields(count, 1)?;
        bits.padding()?;
        let ones: usize = bitmap.iter().sum();
        child_counts.extend([count - ones, ones]);
        bitmaps.push(bitmap);
    }
    let children = sequences(lengths, depth + 1, &child_counts, bits)?;
    for (bitmap, pair) in bitmaps.into_iter().zip(children.chunks(2)) {
        let mut pair = [pair[0].iter(), pair[1].iter()];
        let merged = bitmap.into_iter().map(|bit| *pair[bit].next().unwrap());
        nodes.push(merged.collect());
    }
    Ok(nodes)
}
