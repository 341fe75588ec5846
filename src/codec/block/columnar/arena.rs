//! A list that grows in a [`Buffer`]. In a `Vec`, the page faults of a large table's lists would
//! take as long as decoding it.

use std::marker::PhantomData;

use bytemuck::Pod;

use crate::runtime::buffer::Buffer;

#[derive(Default)]
pub struct Arena<T> {
    buffer: Buffer,
    /// The number of items that count.
    pub len: usize,
    items: PhantomData<T>,
}

impl<T: Pod> Arena<T> {
    /// Empties the list, and makes room for `bytes` bytes of items. More may be added.
    pub fn restart(&mut self, bytes: usize) {
        self.len = 0;
        self.buffer.integers::<T>(bytes / size_of::<T>());
    }

    /// The items that count, and then all the room that there is.
    #[inline(always)]
    pub fn all(&self) -> &[T] {
        bytemuck::pod_align_to(&self.buffer).1
    }

    /// The items that count, and `more` after them, with whatever those held.
    #[inline(always)]
    pub fn with_room(&mut self, more: usize) -> (&mut [T], &mut [T]) {
        if self.all().len() < self.len + more {
            self.grow(more);
        }
        bytemuck::pod_align_to_mut(&mut self.buffer).1[..self.len + more].split_at_mut(self.len)
    }

    #[cold]
    fn grow(&mut self, more: usize) {
        let mut larger = Buffer::default();
        larger.integers(self.len + more.max(self.len))[..self.len]
            .copy_from_slice(&self.all()[..self.len]);
        self.buffer = larger;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_outlast_growth_from_the_heap_to_huge_pages() {
        let (mut arena, mut expected) = (Arena::<u64>::default(), Vec::new());
        arena.restart(100);
        for more in [1, 20, 0, 300_000, 5, 400_000] {
            let (held, room) = arena.with_room(more);
            assert!(held == expected && room.len() == more);
            room.fill(more as u64);
            arena.len += more;
            expected.resize(arena.len, more as u64);
        }
        assert!(arena.all().starts_with(&expected));
    }
}
