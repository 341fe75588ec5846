//! Numbers and byte strings.

use super::{Fault, require};

const ENDS_EARLY: Fault = Fault::Malformed("it ends inside a field");

/// Writes seven bits a byte, lowest first.
#[inline]
pub fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Writes the way from `before` to `now`, modulo 2^64, so that small steps either way are short.
#[inline]
pub fn put_step(out: &mut Vec<u8>, before: u64, now: u64) {
    let step = now.wrapping_sub(before) as i64;
    put_number(out, (step << 1 ^ step >> 63) as u64);
}

pub fn put_string(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Writes a tag, and what `value` writes behind its length.
#[inline]
pub fn put_field(out: &mut Vec<u8>, tag: u64, value: impl FnOnce(&mut Vec<u8>)) {
    put_number(out, tag);
    out.push(0);
    let start = out.len();
    value(out);
    match out.len() - start {
        len @ ..0x80 => out[start - 1] = len as u8,
        _ => {
            let value = out.split_off(start);
            out.pop();
            put_string(out, &value);
        }
    }
}

/// The bytes not yet read.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn bytes(&mut self, len: u64) -> Result<&'a [u8], Fault> {
        let len = usize::try_from(len).unwrap_or(usize::MAX);
        self.0.split_off(..len).ok_or_else(|| ENDS_EARLY.clone())
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        Ok(self
            .bytes(N as u64)?
            .try_into()
            .expect("N bytes were taken"))
    }

    #[inline]
    pub fn u8(&mut self) -> Result<u8, Fault> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, Fault> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Fault> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline(always)]
    pub fn number(&mut self) -> Result<u64, Fault> {
        let (number, len) = match *self.0 {
            [only @ ..0x80, ..] => (only.into(), 1),
            [low, high @ 1..0x80, ..] => (u64::from(low & 0x7f) | u64::from(high) << 7, 2),
            _ => return self.long_number(),
        };
        self.0 = &self.0[len..];
        Ok(number)
    }

    fn long_number(&mut self) -> Result<u64, Fault> {
        let mut number = u64::from(self.u8()? & 0x7f);
        for shift in (7..64).step_by(7) {
            let byte = self.u8()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                require(
                    byte != 0 && (shift < 63 || byte == 1),
                    "a number is too long",
                )?;
                return Ok(number);
            }
        }
        Err(Fault::Malformed("a number is too long"))
    }

    /// A number that is at most `limit`.
    #[inline]
    pub fn up_to(&mut self, limit: usize, complaint: &'static str) -> Result<usize, Fault> {
        let number = self.number()?;
        require(number <= limit as u64, complaint)?;
        Ok(number as usize)
    }

    pub fn number32(&mut self) -> Result<u32, Fault> {
        Ok(self.up_to(u32::MAX as usize, "a number is over 32 bits")? as u32)
    }

    #[inline]
    pub fn step(&mut self, before: u64) -> Result<u64, Fault> {
        let folded = self.number()?;
        Ok(before.wrapping_add(folded >> 1 ^ (folded & 1).wrapping_neg()))
    }

    #[inline]
    pub fn string(&mut self) -> Result<&'a [u8], Fault> {
        let len = self.number()?;
        self.bytes(len)
    }

    /// The bytes up to a zero, which is skipped.
    #[inline]
    pub fn terminated(&mut self) -> Result<&'a [u8], Fault> {
        let len = memchr::memchr(0, self.0).ok_or_else(|| ENDS_EARLY.clone())?;
        Ok(&self.bytes(len as u64 + 1)?[..len])
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    #[inline]
    pub fn finish(&self) -> Result<(), Fault> {
        require(self.0.is_empty(), "bytes are left over")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_steps_round_trip_at_the_edges() {
        let edges = [0, 1, 127, 128, 1 << 32, i64::MAX as u64, 1 << 63, u64::MAX];
        for (before, now) in edges.iter().flat_map(|&a| edges.map(|b| (a, b))) {
            let mut bytes = Vec::new();
            put_number(&mut bytes, now);
            put_step(&mut bytes, before, now);
            let mut reader = Reader(&bytes);
            assert_eq!((reader.number(), reader.step(before)), (Ok(now), Ok(now)));
            assert_eq!(reader.finish(), Ok(()));
        }
    }

    #[test]
    fn padded_oversized_and_cut_numbers_are_refused() {
        let over = [[0xff; 9].as_slice(), &[2]].concat();
        for bytes in [&[0x80, 0][..], &over, &[0xff; 11], &[0x80]] {
            assert!(Reader(bytes).number().is_err(), "{bytes:?}");
        }
    }
}
