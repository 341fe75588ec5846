//! The Reed-Solomon code, a stripe of each shard at a time.
//!
//! Every 64 bytes of a shard form codewords of their own. So stripes can go to different threads,
//! and each takes only its share of the working memory.

use reed_solomon_simd::engine::DefaultEngine;
use reed_solomon_simd::rate::{HighRateDecoder, HighRateEncoder, RateDecoder, RateEncoder};

use crate::format::checksum::crc32;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::parity::{Group, SHARD};
use crate::runtime::pool::Pool;

const STRIPE: usize = 256;
const WITHIN_LIMITS: &str = "the format's limits are within the code's";

pub type Shard = [u8; SHARD];

/// Runs `work` on each stripe's number, and joins the stripes of the `count` shards that it gives.
fn by_stripes(
    pool: &Pool,
    count: usize,
    work: impl Fn(usize) -> Vec<u8> + Send + Sync,
) -> Vec<Shard> {
    let mut shards = vec![[0; SHARD]; count];
    for (number, stripes) in pool
        .map((0..SHARD / STRIPE).collect(), work)
        .iter()
        .enumerate()
    {
        for (shard, stripe) in shards.iter_mut().zip(stripes.chunks(STRIPE)) {
            shard[number * STRIPE..][..STRIPE].copy_from_slice(stripe);
        }
    }
    shards
}

fn stripe(shard: &[u8], number: usize) -> &[u8] {
    &shard[number * STRIPE..][..STRIPE]
}

pub fn parity_shards(pool: &Pool, data: &[Shard], count: usize) -> Vec<Shard> {
    by_stripes(pool, count, |number| {
        let mut encoder =
            HighRateEncoder::new(data.len(), count, STRIPE, DefaultEngine::new(), None)
                .expect(WITHIN_LIMITS);
        for shard in data {
            encoder
                .add_original_shard(stripe(shard, number))
                .expect(WITHIN_LIMITS);
        }
        let parity = encoder.encode().expect(WITHIN_LIMITS);
        parity.recovery_iter().collect::<Vec<_>>().concat()
    })
}

/// Rebuilds the shards of `data` that are not `sound`, from as many of the group's parity shards.
pub fn restore(pool: &Pool, data: &mut [Shard], sound: &[bool], parity: &[Option<Vec<u8>>]) {
    let missing = sound.iter().filter(|&&sound| !sound).count();
    if missing == 0 {
        return;
    }
    let restored = by_stripes(pool, missing, |number| {
        let mut decoder =
            HighRateDecoder::new(data.len(), parity.len(), STRIPE, DefaultEngine::new(), None)
                .expect(WITHIN_LIMITS);
        for (index, shard) in data.iter().enumerate().filter(|&(index, _)| sound[index]) {
            decoder
                .add_original_shard(index, stripe(shard, number))
                .expect(WITHIN_LIMITS);
        }
        for (index, shard) in parity.iter().enumerate() {
            if let Some(shard) = shard {
                decoder
                    .add_recovery_shard(index, stripe(shard, number))
                    .expect(WITHIN_LIMITS);
            }
        }
        let restored = decoder.decode().expect("the caller has counted the shards");
        restored
            .restored_original_iter()
            .map(|(_, stripe)| stripe)
            .collect::<Vec<_>>()
            .concat()
    });
    let gaps = data.iter_mut().zip(sound).filter(|&(_, &sound)| !sound);
    gaps.zip(restored)
        .for_each(|((gap, _), shard)| *gap = shard);
}

/// The parity frames of `group`, whose data is padded with zeros to whole shards.
pub fn parity_frames(pool: &Pool, group: &Group, data: &[Shard]) -> Vec<u8> {
    let checksums = pool.map(Vec::from_iter(data), |shard| crc32(shard));
    let mut frames = Vec::new();
    for (index, shard) in parity_shards(pool, data, group.parity_shards)
        .iter()
        .enumerate()
    {
        let mut payload = group.payload(index, &checksums, shard);
        let header = FrameHeader {
            offset: group.frame_offset(index),
            number: index as u32,
            previous: group.previous,
            ..FrameHeader::seal_stored(FrameKind::PARITY, &mut payload)
        };
        frames.extend(header.to_bytes());
        frames.extend(payload);
    }
    frames
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The vectors of `docs/format.md`, which were computed from its formula.
    #[test]
    fn the_crate_computes_what_the_format_specifies() {
        let shard = |value: &u16| std::array::from_fn(|at| value.to_le_bytes()[at % 64 / 32]);
        let shards = |values: &[u16]| values.iter().map(shard).collect::<Vec<Shard>>();
        let pool = Pool::new("worker", 1);
        let vectors: [(&[u16], &[u16]); 3] = [
            (&[1], &[3, 2]),
            (&[0x1234, 0xabcd, 1], &[0xb9f8]),
            (
                &[0x1234, 0xabcd, 1, 0xffff, 0x8000],
                &[0xadfe, 0x52a7, 0xc2c9],
            ),
        ];
        for (data, parity) in vectors {
            assert!(
                parity_shards(&pool, &shards(data), parity.len()) == shards(parity),
                "{data:x?}"
            );
        }
    }
}
