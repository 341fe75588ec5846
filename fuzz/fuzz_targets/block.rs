//! Any bytes as a block of any method: every backend gives the same result, whatever its buffers
//! held, and decoding a prefix gives the start of that.

#![no_main]

use hufpack::internals::Method;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((len, [choice, coded @ ..])) = hufpack_fuzz::length_and_rest(input)
        && let Some(method) = Method::from_id(choice % 16)
    {
        hufpack_fuzz::decode_everywhere(method, coded, len, *choice);
    }
});
