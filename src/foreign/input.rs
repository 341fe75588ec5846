//! Reading an input from front to back, and telling its failures from damage.

use std::fmt::Display;
use std::io::{self, BufRead, Chain, Cursor, Read};

use crate::format::foreign::TELLTALE_LEN;
use crate::model::error::{Error, ErrorKind};
use crate::runtime::context::Context;

/// Small enough to stay in the cache between a decoder and what copies from it.
pub const BUFFER: usize = 128 << 10;

/// The error says what is wrong with the bytes, as a clause.
pub type Parsed<T> = Result<T, &'static str>;

pub type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

/// The first bytes of `input`, and a reader that gives them again.
pub fn peek<R: Read>(mut input: R) -> io::Result<(Vec<u8>, Peeked<R>)> {
    let mut head = Vec::with_capacity(TELLTALE_LEN);
    (input.by_ref().take(TELLTALE_LEN as u64)).read_to_end(&mut head)?;
    Ok((head.clone(), Cursor::new(head).chain(input)))
}

/// Returns the number of zeros, and the byte that follows them.
pub fn skip_zeros(input: &mut impl BufRead) -> io::Result<(u64, Option<u8>)> {
    let mut total = 0;
    loop {
        let bytes = input.fill_buf()?;
        let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok((total, bytes.first().copied()));
        }
        input.consume(zeros);
        total += zeros as u64;
    }
}

/// What a failure to read through a decoder means. `place` is a clause, or empty.
pub fn failure(label: &str, place: impl Display, cause: io::Error) -> Error {
    let message = match cause.downcast::<Error>() {
        Ok(error) => return error,
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
            format!("{label} is cut short{place}")
        }
        Err(cause) => format!("cannot read {label}{place}: {cause}"),
    };
    Error::new(ErrorKind::Damaged, message)
}

/// Fails with an [`Error`], which a decoder passes on, if the input does or on cancellation.
pub struct Watched<'a, R> {
    pub input: R,
    pub label: &'a str,
    pub context: &'a Context,
}

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            self.context.check_cancelled()?;
            match self.input.read(out) {
                Ok(len) => return Ok(len),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => {
                    return Err(Error::io(format_args!("cannot read {}", self.label), cause).into());
                }
            }
        }
    }
}
