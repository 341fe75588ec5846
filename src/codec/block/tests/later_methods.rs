//! Borrows the later methods from the reference reader of the command tests.

macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

#[path = "../../../../tests/cli/reference/columns.rs"]
mod columns;
#[expect(dead_code, reason = "only archives have some of the fields")]
#[path = "../../../../tests/cli/reference/fields.rs"]
mod fields;
#[path = "../../../../tests/cli/reference/huffman.rs"]
mod huffman;
#[path = "../../../../tests/cli/reference/sorted.rs"]
mod sorted;
#[expect(dead_code, reason = "only the command tests ask what has been met")]
#[path = "../../../../tests/cli/reference/variants.rs"]
mod variants;

use super::{Coded, reference};
use crate::codec::block::Method;

type Result<T> = std::result::Result<T, String>;

pub fn decode(coded: &Coded) -> Result<Vec<u8>> {
    let input = &mut fields::Fields::new(&coded.bytes);
    let block = match coded.method {
        Method::Sorted => sorted::block(input, coded.original_len)?,
        _ => columns::block(input, coded.original_len, decode_stream)?,
    };
    input.end()?;
    Ok(block)
}

fn decode_stream(method: u8, bytes: &[u8], original_len: usize) -> Result<Vec<u8>> {
    let coded = Coded {
        method: Method::from_id(method).ok_or("a method is unknown")?,
        bytes: bytes.to_vec(),
        original_len,
    };
    Ok(reference::decode(&coded).ok_or("a stream is damaged")?)
}
