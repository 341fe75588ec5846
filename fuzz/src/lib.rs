//! What the fuzz targets share.

pub mod reseal;

use std::io::{Cursor, Seek, Write};

use hufpack::internals::{Backend, BlockDecoder, BlockEncoder, Method};
use hufpack::{Archive, Settings};

/// The most content that one input may make a target produce.
pub const MOST_OUTPUT: u64 = 1 << 20;

/// An input of the `archive` and `extract` targets: an archive, then two bytes of choices.
pub struct Case {
    pub archive: Vec<u8>,
    pub is_piped: bool,
    /// For the target to interpret.
    pub choices: u8,
}

impl Case {
    pub fn new(input: &[u8]) -> Option<Self> {
        let (bytes, &[form, choices]) = input.split_last_chunk()?;
        Some(Self {
            archive: match form & 3 {
                0 => bytes.to_vec(),
                level => reseal::reseal(bytes, level > 1),
            },
            is_piped: form & 4 != 0,
            choices,
        })
    }

    pub fn open(&self) -> hufpack::Result<Archive> {
        open(&self.archive, self.is_piped, &settings())
    }
}

/// The mutator for a [`Case`]. It sometimes stores the frames of records first.
pub fn mutate(input: &mut [u8], mut len: usize, most: usize, seed: u32) -> usize {
    if let Some((archive, &[form, choices])) = input[..len].split_last_chunk()
        && seed.is_multiple_of(4)
    {
        let exposed = [reseal::expose_records(archive), vec![form | 2, choices]].concat();
        if exposed.len() <= most {
            len = exposed.len();
            input[..len].copy_from_slice(&exposed);
        }
    }
    libfuzzer_sys::fuzzer_mutate(input, len, most)
}

pub fn settings() -> Settings {
    Settings::new().threads(2).memory(256 << 20)
}

pub fn open(archive: &[u8], is_piped: bool, settings: &Settings) -> hufpack::Result<Archive> {
    if is_piped {
        return Archive::from_reader(Cursor::new(archive.to_vec()), "pipe", settings);
    }
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(archive).unwrap();
    file.rewind().unwrap();
    Archive::from_file(file, "file", settings)
}

/// An input of the block decoders' targets: a length of 18 bits in three bytes, then the rest.
pub fn length_and_rest(input: &[u8]) -> Option<(usize, &[u8])> {
    let (&[low, middle, high], rest) = input.split_first_chunk()?;
    Some((
        u32::from_le_bytes([low, middle, high & 3, 0]) as usize,
        rest,
    ))
}

/// Decodes a block on every backend, whole and up to `share` 256ths of it, and compares the results.
pub fn decode_everywhere(method: Method, coded: &[u8], len: usize, share: u8) {
    let wanted = len * usize::from(share) / 256;
    let mut first = None;
    for backend in Backend::available() {
        let mut decoder = BlockDecoder::new(backend);
        // The prefix comes first, while the decoder's own buffers hold nothing of the block.
        let mut start = vec![0x55; len];
        let prefix = decoder.decode_prefix(method, coded, &mut start, wanted);
        for fill in [0x00, 0xFF] {
            let mut out = vec![fill; len];
            let result = decoder.decode(method, coded, &mut out).ok().map(|()| out);
            let agrees = *first.get_or_insert_with(|| result.clone()) == result;
            assert!(agrees, "{} differs with fill {fill}", backend.name());
        }
        if let Some(Some(whole)) = &first {
            assert!(prefix.is_ok() && start[..wanted] == whole[..wanted]);
        }
    }
}

/// Requires that every backend codes `block` to the same bytes, which decode to it.
pub fn encode_everywhere(level: u8, block: &[u8]) {
    let mut first = None;
    for backend in Backend::available() {
        let (mut data, mut coded) = (block.to_vec(), Vec::new());
        let method = BlockEncoder::new(backend, level).encode(&mut data, &mut coded);
        assert!(method == Method::FilteredLz || data == block);
        if method != Method::Stored {
            data.fill(0xA5);
            let decoded = BlockDecoder::new(backend).decode(method, &coded, &mut data);
            assert!(decoded.is_ok() && data == block && coded.len() < block.len());
        }
        let agrees = *first.get_or_insert_with(|| (method, coded.clone())) == (method, coded);
        assert!(agrees, "{} writes other bytes", backend.name());
    }
}
