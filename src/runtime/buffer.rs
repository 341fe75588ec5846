//! Block-sized buffers that are reused without being cleared.

use std::io::{self, Write};
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

pub const HUGE_PAGE: usize = 2 << 20;

/// Bytes that start as zeros, and cost nothing until they are touched.
///
/// A long buffer asks for huge pages. Those spare a fault for every 4 KiB, and the misses in the
/// address cache that matches from all over a block would cause.
pub struct Buffer(Memory);

enum Memory {
    Heap(Vec<u8>),
    /// The buffer is the map from this offset on, which is where its first huge page starts.
    Mapped(MmapMut, usize),
}

impl Buffer {
    /// A buffer of at least `len` bytes.
    pub fn new(len: usize) -> Self {
        let map = (len >= HUGE_PAGE).then(|| MmapMut::map_anon(len + HUGE_PAGE));
        let Some(Ok(map)) = map else {
            return Self(Memory::Heap(vec![0; len]));
        };
        let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        // Small pages do as well where the kernel has no others.
        #[cfg(target_os = "linux")]
        let _ = map.advise_range(memmap2::Advice::HugePage, start, len - len % HUGE_PAGE);
        Self(Memory::Mapped(map, start))
    }

    /// The first `len` bytes, with whatever they held. Growing loses the contents.
    pub fn at_least(&mut self, len: usize) -> &mut [u8] {
        if self.len() < len {
            *self = Self::default();
            // Rounding up spares most of the growth that blocks of nearly equal lengths would cause.
            *self = Self::new(len.next_power_of_two());
        }
        &mut self[..len]
    }

    /// Like [`at_least`](Self::at_least), for `len` integers. It takes no more memory than is asked for.
    pub fn integers<T: Pod>(&mut self, len: usize) -> &mut [T] {
        // One to spare, since the bytes may not be aligned.
        let bytes = (len + 1) * size_of::<T>();
        if self.len() < bytes {
            *self = Self::default();
            *self = Self::new(bytes);
        }
        &mut bytemuck::pod_align_to_mut(self).1[..len]
    }
}

/// Writes `len` zeros from a buffer that is never written to.
pub fn write_zeros(out: &mut impl Write, mut len: u64) -> io::Result<()> {
    static ZEROS: [u8; 64 << 10] = [0; _];
    while len > 0 {
        let zeros = &ZEROS[..len.min(ZEROS.len() as u64) as usize];
        out.write_all(zeros)?;
        len -= zeros.len() as u64;
    }
    Ok(())
}

impl Default for Buffer {
    fn default() -> Self {
        Self::new(0)
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Memory::Heap(bytes) => bytes,
            Memory::Mapped(map, start) => &map[*start..],
        }
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        match &mut self.0 {
            Memory::Heap(bytes) => bytes,
            Memory::Mapped(map, start) => &mut map[*start..],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_grows_to_any_length_and_keeps_its_bytes_until_then() {
        let mut buffer = Buffer::default();
        for len in [1, 4097, HUGE_PAGE, 2 * HUGE_PAGE + 1] {
            let bytes = buffer.at_least(len);
            assert!(bytes.len() == len && bytes.iter().all(|&byte| byte == 0));
            bytes.fill(7);
            assert_eq!(buffer.at_least(1), [7]);
        }
        assert_eq!(buffer.as_ptr().addr() % HUGE_PAGE, 0);
    }
}
