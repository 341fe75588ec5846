//! Decoding an xz stream or LZMA data, with the dictionary charged before it is allocated.

use std::io::{self, BufRead};

use liblzma::stream::{Action, Error, Status, Stream};

use crate::runtime::budget::Charge;

/// With this limit on its memory, liblzma stops at each header that asks for more than it has.
const NO_MEMORY: u64 = 1;

pub struct LzmaDecoder<R> {
    input: R,
    stream: Stream,
    has_ended: bool,
}

impl<R: BufRead> LzmaDecoder<R> {
    /// For one xz stream.
    pub fn xz(input: R) -> io::Result<Self> {
        Ok(Self::new(input, Stream::new_stream_decoder(NO_MEMORY, 0)?))
    }

    /// For the form of a `.lzma` file.
    #[cfg(feature = "zip")]
    pub fn lzma(input: R) -> io::Result<Self> {
        Ok(Self::new(input, Stream::new_lzma_decoder(NO_MEMORY)?))
    }

    fn new(input: R, stream: Stream) -> Self {
        Self {
            input,
            stream,
            has_ended: false,
        }
    }

    pub fn into_inner(self) -> R {
        self.input
    }

    /// Like [`io::Read::read`]. `charge` stands for the decoder's memory.
    pub fn read(&mut self, out: &mut [u8], charge: &mut Charge) -> io::Result<usize> {
        while !self.has_ended && !out.is_empty() {
            let bytes = self.input.fill_buf()?;
            let is_at_end = bytes.is_empty();
            let before = (self.stream.total_in(), self.stream.total_out());
            let status = self.stream.process(bytes, out, Action::Run);
            let consumed = (self.stream.total_in() - before.0) as usize;
            let len = (self.stream.total_out() - before.1) as usize;
            self.input.consume(consumed);
            match status {
                Ok(Status::StreamEnd) => self.has_ended = true,
                Ok(_) if len == 0 && is_at_end => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(_) if len == 0 && consumed == 0 => return Err(Error::Data.into()),
                Ok(_) => {}
                Err(Error::MemLimit) => self.allow_what_is_needed(charge)?,
                Err(cause) => return Err(cause.into()),
            }
            if len > 0 {
                return Ok(len);
            }
        }
        Ok(0)
    }

    /// The binding does not tell how much memory the stream asks for, but it refuses any lower limit.
    fn allow_what_is_needed(&mut self, charge: &mut Charge) -> io::Result<()> {
        let (mut too_low, mut enough) = (NO_MEMORY, 1 << 40);
        while enough - too_low > 1 {
            let middle = too_low.midpoint(enough);
            if self.stream.set_memlimit(middle).is_ok() {
                enough = middle;
            } else {
                too_low = middle;
            }
        }
        // The charge starts anew, so that a refusal states the size.
        charge.set(0)?;
        charge.set(enough)?;
        Ok(self.stream.set_memlimit(enough)?)
    }
}
