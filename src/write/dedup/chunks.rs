//! Cutting content into the chunks that are shared whole, and naming them.

use std::ops::Range;

use fastcdc::v2020::{FastCDC, Normalization};

use crate::format::chunks::ChunkId;
use crate::format::records::Record;
use crate::model::entry::Extent;

/// A shorter file is one chunk. Cutting it would cost more memory than it is likely to save.
const LEAST_CUT: u64 = 1 << 20;
const CHUNK_SIZES: [usize; 3] = [8 << 10, 16 << 10, 64 << 10];
/// A reference to anything shorter is no smaller than what the LZ stage makes of it.
const LEAST_SHARED: u64 = 32;

pub struct Chunk {
    /// The number of its record in the batch.
    pub part: usize,
    /// Where it starts in its file.
    pub position: u64,
    /// Where it lies in the batch's content, unless it is a hole.
    pub extent: Extent,
    /// `None` for holes and scraps.
    pub id: Option<ChunkId>,
    /// The number of its identity, once the batch has had its turn for that.
    pub number: u32,
    /// Whether no earlier chunk has its identity.
    pub is_new: bool,
}

/// The chunks of each [`LEAST_CUT`] bytes of each file.
pub fn sections(chunks: &[Chunk]) -> impl Iterator<Item = &[Chunk]> {
    let section = |chunk: &Chunk| (chunk.part, chunk.position / LEAST_CUT);
    chunks.chunk_by(move |a, b| section(a) == section(b))
}

/// Where the new ones of `chunks` lie in the batch's content, with neighbours joined.
pub fn new_ranges(chunks: &[Chunk]) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    for chunk in chunks.iter().filter(|chunk| chunk.is_new) {
        push_joined(&mut ranges, chunk.extent.range());
    }
    ranges
}

pub fn push_joined(ranges: &mut Vec<Range<usize>>, range: Range<usize>) {
    match ranges.last_mut() {
        Some(last) if last.end == range.start => last.end = range.end,
        _ => ranges.push(range),
    }
}

/// Cuts every extent of `records` into chunks, in order, at places that depend on `seed`.
pub fn cut<'a>(records: impl Iterator<Item = &'a Record>, data: &[u8], seed: u64) -> Vec<Chunk> {
    let mut chunks = Vec::new();
    for (part, record) in records.enumerate() {
        let mut position = record.start;
        let mut push = |extent: Extent| {
            let id = (!extent.is_hole() && extent.len >= LEAST_SHARED).then(|| {
                let hash = blake3::hash(&data[extent.range()]);
                *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
            });
            chunks.push(Chunk {
                part,
                position,
                extent,
                id,
                number: 0,
                is_new: false,
            });
            position += extent.len;
        };
        let is_small = record.is_entire() && record.entry.size < LEAST_CUT;
        for &extent in &record.entry.extents {
            if is_small || extent.is_hole() {
                push(extent);
                continue;
            }
            let [least, usual, most] = CHUNK_SIZES;
            for cut in FastCDC::with_level_and_seed(
                &data[extent.range()],
                least,
                usual,
                most,
                Normalization::Level1,
                seed,
            ) {
                let (offset, len) = (extent.offset + cut.offset as u32, cut.length as u64);
                push(Extent {
                    offset,
                    len,
                    ..extent
                });
            }
        }
    }
    chunks
}

/// A snapshot shares a chunk with an older one only if both cut at the same places. These are the
/// places where 0.2.0 cuts, so they never change, whatever a later `fastcdc` does.
#[cfg(test)]
mod golden {
    use super::*;
    use crate::format::cipher::ArchiveKey;
    use crate::model::entry::Entry;

    /// Noise, then a few letters at random, then zeros, in which only the greatest size ends a chunk.
    fn content() -> Vec<u8> {
        let mut bytes = vec![0; 1_300_000];
        blake3::Hasher::new()
            .finalize_xof()
            .fill(&mut bytes[..1_100_000]);
        for byte in &mut bytes[600_000..1_100_000] {
            *byte = b'a' + *byte % 4;
        }
        bytes
    }

    fn chunks_of(content: &[u8], seed: u64) -> Vec<Chunk> {
        let mut entry = Entry::file("file");
        entry.push_extent(Extent {
            block: 0,
            offset: 0,
            len: content.len() as u64,
        });
        cut([&Record::whole(entry)].into_iter(), content, seed)
    }

    fn places(seed: u64) -> Vec<u64> {
        let chunks = chunks_of(&content(), seed);
        chunks.iter().map(|chunk| chunk.position).collect()
    }

    #[test]
    fn plain_content_is_cut_where_it_always_was() {
        assert_eq!(
            places(0),
            [
                0, 25574, 59111, 81032, 119348, 133710, 165353, 185714, 204682, 225805, 242370,
                257433, 288187, 307314, 325195, 354252, 384097, 394374, 411729, 429001, 451629,
                468965, 487073, 506476, 526034, 538982, 563929, 594513, 608180, 627873, 648602,
                685302, 702272, 734304, 749694, 775296, 785306, 817125, 857937, 899370, 919044,
                937068, 956695, 973527, 1013945, 1033086, 1053636, 1078761, 1144297, 1209833,
                1275369
            ]
        );
    }

    #[test]
    fn encrypted_content_is_cut_where_it_always_was_under_its_key() {
        let key = ArchiveKey::new([7; 32].into(), Vec::new());
        assert_eq!(
            places(key.chunking_seed()),
            [
                0, 28948, 48463, 58142, 94569, 105153, 114579, 125982, 144607, 161208, 183538,
                207674, 230446, 247496, 277024, 317622, 353645, 383409, 404077, 423781, 437965,
                456279, 481435, 522062, 544624, 572975, 587367, 610823, 654319, 670626, 680111,
                706534, 739505, 767966, 792410, 808571, 834980, 847625, 869180, 886197, 901730,
                927850, 955456, 977155, 997469, 1015640, 1032026, 1041246, 1054095, 1083337,
                1096683, 1162219, 1227755, 1293291
            ]
        );
    }

    #[test]
    fn a_file_under_a_mebibyte_is_one_chunk_named_by_its_hash() {
        let content = &content()[..1 << 20];
        assert!(chunks_of(content, 0).len() > 1);
        let [chunk] = &chunks_of(&content[1..], 0)[..] else {
            panic!("it was cut");
        };
        assert_eq!(
            chunk.id.unwrap(),
            blake3::hash(&content[1..]).as_bytes()[..20]
        );
    }
}
