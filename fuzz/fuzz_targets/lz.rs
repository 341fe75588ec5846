//! Any bytes as an LZ block: every backend gives the same result, whatever its buffer held, and
//! decoding a prefix gives the start of that.

#![no_main]

use hufpack::internals::Method;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((len, [choice, coded @ ..])) = hufpack_fuzz::length_and_rest(input) else {
        return;
    };
    let method = [Method::Lz, Method::FilteredLz][usize::from(choice & 1)];
    hufpack_fuzz::decode_everywhere(method, coded, len, *choice);
});
