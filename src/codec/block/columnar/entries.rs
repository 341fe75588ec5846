//! A table's entries: for each stored value, its column's prefix and its own bytes, side by side.

use super::arena::Arena;
use super::fields::damage;
use super::merge::{Entry, STRIDE, copy_wide};
use crate::codec::block::error::BlockError;
use crate::codec::columns::{Digits, Pattern};

pub const TOO_MUCH_TEXT: &str = "a table's columns have over twice its bytes";

#[derive(Default)]
pub struct Entries {
    pub list: Arena<Entry>,
    /// At least `STRIDE` bytes follow those that count.
    pub text: Arena<u8>,
    /// The most bytes that the table's entries may have.
    limit: usize,
    /// The prefix of the column being read, followed by `STRIDE` spare bytes.
    prefix: Vec<u8>,
}

impl Entries {
    /// Starts on a table of `len` bytes.
    pub fn restart(&mut self, len: usize) {
        self.list.restart(len);
        self.text.restart(len);
        self.limit = 2 * len;
    }

    pub fn set_prefix(&mut self, prefix: &[u8]) {
        self.prefix = [prefix, &[0; STRIDE]].concat();
    }

    /// The bytes that further entries may have.
    pub fn allowance(&self) -> usize {
        self.limit - self.text.len
    }

    /// Adds up to `count` entries, one for each item. `write` puts an item's value at the start of
    /// a slice and returns its length. All the values and what they overshoot take at most `room`
    /// bytes, and any one of them at most `each`.
    #[inline(always)]
    fn add<T>(
        &mut self,
        (count, items): (usize, impl Iterator<Item = T>),
        (room, each): (usize, usize),
        mut write: impl FnMut(T, &mut [u8]) -> usize,
    ) -> Result<(), BlockError> {
        let (prefix, prefix_len) = (&self.prefix[..], self.prefix.len() - STRIDE);
        let (start, allowance) = (self.text.len, self.allowance());
        let needed = count.saturating_mul(prefix_len).saturating_add(room);
        let needed = needed.min(allowance + prefix_len + each);
        let text = self.text.with_room(needed + STRIDE).1;
        let (mut used, mut added) = (0, 0);
        for (entry, item) in self.list.with_room(count).1.iter_mut().zip(items) {
            let free = &mut text[used..];
            copy_wide(prefix, prefix_len, free);
            let len = prefix_len + write(item, &mut free[prefix_len..]);
            *entry = [(start + used) as u32, len as u32];
            (used, added) = (used + len, added + 1);
            if used > allowance {
                return Err(damage(TOO_MUCH_TEXT));
            }
        }
        self.text.len += used;
        self.list.len += added;
        Ok(())
    }

    #[inline(always)]
    pub fn add_numbers(
        &mut self,
        pattern: &Pattern,
        integers: &[u64],
        digits: &mut [Digits; Digits::BATCH],
    ) -> Result<(), BlockError> {
        for integers in integers.chunks(digits.len()) {
            let count = integers.len();
            Digits::set_all(digits, integers);
            self.add(
                (count, digits.iter()),
                (count * Pattern::ROOM, Pattern::ROOM),
                #[inline(always)]
                |number, free| {
                    pattern.write(number, free.first_chunk_mut().expect("room was asked for"))
                },
            )?;
        }
        Ok(())
    }

    /// Adds an entry for each of up to `count` pieces of `source`, given by start and length, which
    /// do not overlap. `STRIDE` spare bytes follow the last.
    pub fn add_copies(
        &mut self,
        source: &[u8],
        count: usize,
        pieces: impl Iterator<Item = (usize, usize)>,
    ) -> Result<(), BlockError> {
        let room = (source.len(), source.len());
        self.add((count, pieces), room, |(start, len), free| {
            copy_wide(&source[start..], len, free);
            len
        })
    }

    /// Takes the last `count` entries off the list. Their bytes stay.
    pub fn take_last(&mut self, count: usize) -> Vec<Entry> {
        self.list.len -= count;
        self.list.all()[self.list.len..][..count].to_vec()
    }

    pub fn put_back(&mut self, entry: Entry) {
        self.list.with_room(1).1[0] = entry;
        self.list.len += 1;
    }
}
