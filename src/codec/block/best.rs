//! Keeps the smallest of several codings of the same bytes.

use super::method::Method;

/// The smallest coding so far. Its bytes, unless it is `Stored`, are at `out[start..]`.
pub struct Best<'a> {
    pub method: Method,
    pub len: usize,
    pub out: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> Best<'a> {
    /// Starts with `len` bytes stored, which appends nothing to `out`.
    pub fn stored(len: usize, out: &'a mut Vec<u8>) -> Self {
        Self {
            method: Method::Stored,
            len,
            start: out.len(),
            out,
        }
    }

    /// The coded bytes. There are none for `Stored`.
    pub fn coded(&self) -> &[u8] {
        &self.out[self.start..]
    }

    /// Goes back to storing the `len` bytes.
    pub fn store(&mut self, len: usize) {
        self.out.truncate(self.start);
        (self.method, self.len) = (Method::Stored, len);
    }

    /// Keeps either the best so far or the rival that was just appended after it.
    pub fn consider(&mut self, rival: Method) {
        let rival_start = self.start
            + if self.method == Method::Stored {
                0
            } else {
                self.len
            };
        let rival_len = self.out.len() - rival_start;
        if rival_len < self.len {
            self.out.drain(self.start..rival_start);
            (self.method, self.len) = (rival, rival_len);
        } else {
            self.out.truncate(rival_start);
        }
    }
}
