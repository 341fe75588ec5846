//! Tests of whole blocks.

mod columns;
mod damage;
mod differences;
mod filters;
pub mod inputs;
mod later_methods;
mod planes;
mod records;
mod reference;
mod rejection;
mod round_trips;
mod sorted;

use std::io::Write;
use std::sync::Once;

use super::{BlockError, Decoder, Encoder, Method};
use crate::codec::cpu::Backend;

/// Every backend that can run here. The list goes past the test harness's capture, so that a log
/// shows which vector code a passing run covered.
pub fn backends() -> Vec<Backend> {
    static REPORT: Once = Once::new();
    let backends = Backend::available();
    REPORT.call_once(|| {
        let names: Vec<_> = backends.iter().map(|backend| backend.name()).collect();
        let line = format!("Block backends under test: {}\n", names.join(", "));
        std::io::stderr().write_all(line.as_bytes()).unwrap();
    });
    backends
}

/// A block as an archive holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Coded {
    method: Method,
    bytes: Vec<u8>,
    original_len: usize,
}

/// Encodes `data`, checking what [`Encoder::encode`] promises about its arguments.
fn encode(encoder: &mut Encoder, data: &[u8]) -> Coded {
    const EARLIER: &[u8] = b"earlier output";
    let (mut input, mut out) = (data.to_vec(), EARLIER.to_vec());
    let method = encoder.encode(&mut input, &mut out);
    let mut bytes = out.strip_prefix(EARLIER).expect("appended").to_vec();
    assert!(method == Method::FilteredLz || input == data);
    if method == Method::Stored {
        assert!(bytes.is_empty());
        bytes = input;
    } else {
        assert!(bytes.len() < data.len());
    }
    Coded {
        method,
        bytes,
        original_len: data.len(),
    }
}

/// A decoder for every backend, each kept from block to block.
struct Decoders(Vec<Decoder>);

impl Decoders {
    fn new() -> Self {
        Self(backends().into_iter().map(Decoder::new).collect())
    }

    /// Decodes on every backend into two differently filled buffers. All must agree, with each
    /// other and with the decoder that follows the specification.
    fn decode(&mut self, coded: &Coded) -> Result<Vec<u8>, BlockError> {
        let mut results = Vec::new();
        for decoder in &mut self.0 {
            for filling in [0x00, 0xA5] {
                let mut out = vec![filling; coded.original_len];
                let result = decoder.decode(coded.method, &coded.bytes, &mut out);
                results.push(result.map(|()| out));
            }
        }
        let result = results.pop().unwrap();
        assert!(results.iter().all(|other| *other == result));
        assert!(reference::decode(coded).as_ref() == result.as_ref().ok());
        result
    }
}

/// Round-trips `data` on every backend, which must all write the same bytes.
#[track_caller]
fn round_trip(level: u8, data: &[u8]) -> Coded {
    let on = |backend| encode(&mut Encoder::new(backend, level), data);
    let mut codings: Vec<_> = backends().into_iter().map(on).collect();
    let coded = codings.pop().unwrap();
    let context = format!("level {level}, {} bytes", data.len());
    assert!(codings.iter().all(|other| *other == coded), "{context}");
    let decoded = Decoders::new().decode(&coded).expect(&context);
    assert!(decoded == data, "{context}");
    coded
}
