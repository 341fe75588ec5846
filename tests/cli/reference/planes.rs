//! `docs/format-blocks.md`, "Planes".

use std::collections::BTreeMap;

use super::Result;
use super::fields::Fields;

#[derive(Debug)]
pub struct Span {
    pub start: usize,
    pub values: usize,
    pub width: usize,
    /// The low byte of the layout.
    pub form: u8,
    pub channels: usize,
}

/// `decode_stream` is given a stream's method, coded bytes and original length.
pub fn block(
    input: &mut Fields,
    len: usize,
    decode_stream: fn(u8, &[u8], usize) -> Result<Vec<u8>>,
) -> Result<Vec<u8>> {
    if len == 0 {
        return Ok(Vec::new());
    }
    let spans = spans(input, len)?;
    let mut stream = |len: usize| -> Result<_> {
        if len == 0 {
            return Ok(Vec::new().into_iter());
        }
        let (method, coded_len) = (input.u8()?, input.u32()?);
        require!(method <= 3 || method == 7, "a stream has method {method}");
        Ok(decode_stream(method, input.take(coded_len.into())?, len)?.into_iter())
    };
    let in_spans: usize = spans.iter().map(|span| span.values * span.width).sum();
    let (mut other, mut planes) = (stream(len - in_spans)?, BTreeMap::new());
    for width in [2, 4, 8] {
        let of_width = spans.iter().filter(|span| span.width == width);
        let values = of_width.map(|span| span.values).sum();
        for k in 0..width {
            planes.insert((width, k), stream(values)?);
        }
    }

    let mut block = Vec::new();
    for span in spans {
        block.extend(other.by_ref().take(span.start - block.len()));
        let mut x = vec![0u128; span.values];
        for k in 0..span.width {
            let plane = planes.get_mut(&(span.width, k)).unwrap();
            for (x, byte) in x.iter_mut().zip(plane) {
                *x += u128::from(byte) << (8 * k);
            }
        }
        restore(&span, x, &mut block);
    }
    block.extend(other);
    Ok(block)
}

pub fn spans(input: &mut Fields, len: usize) -> Result<Vec<Span>> {
    let (count, mut spans, mut end) = (input.u32()? as usize, Vec::new(), 0);
    require!(count <= len.div_ceil(1024), "there are too many spans");
    for _ in 0..count {
        let (start, values) = (end + input.u32()? as usize, input.u32()? as usize);
        let (form, channels) = (input.u8()?, usize::from(input.u8()?));
        let width = 2 << (form & 3);
        let is_known = width <= 8 && form >> 4 <= 2 && (1..=32).contains(&(channels * width));
        require!(is_known, "unknown layout {form}, {channels}");
        end = start + values * width;
        require!(
            values > 0 && end <= len,
            "a span is empty or passes the end"
        );
        spans.push(Span {
            start,
            values,
            width,
            form,
            channels,
        });
    }
    Ok(spans)
}

fn restore(span: &Span, mut x: Vec<u128>, block: &mut Vec<u8>) {
    let (modulus, order) = (1u128 << (8 * span.width), span.form >> 4);
    if order > 0 {
        let bias = 0x8080_8080_8080_8080 % modulus;
        x.iter_mut()
            .for_each(|x| *x = (*x + modulus - bias) % modulus);
    }
    for _ in 0..order {
        for i in span.channels..x.len() {
            x[i] = (x[i] + x[i - span.channels]) % modulus;
        }
    }
    for mut x in x {
        if span.form & 8 != 0 {
            x = x / 2 + x % 2 * (modulus / 2);
        }
        match span.form & 4 {
            0 => block.extend(&x.to_le_bytes()[..span.width]),
            _ => block.extend(&x.to_be_bytes()[16 - span.width..]),
        }
    }
}
