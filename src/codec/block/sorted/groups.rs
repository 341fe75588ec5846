//! Chooses which streams share a Huffman table.
//!
//! A short block spreads few symbols over hundreds of streams, and a table for each would take a
//! tenth of its size. The idea is that of Brotli's context maps.

use std::cmp::Reverse;

use crate::codec::block::entropy::{BIT, times_log2};
use crate::codec::huffman::histogram;

/// A byte names a group.
const MOST_GROUPS: usize = 256;

/// About what a Huffman table and its padding cost: a fixed part, and a part for each symbol.
const TABLE_PRICE: u64 = 40 * BIT;
const SYMBOL_PRICE: u64 = 4 * BIT;

/// Some symbols, counted.
struct Tally {
    counts: [u32; 256],
    total: u32,
}

/// The group of each stream. The longest streams choose first, and each joins the group that suits
/// it best, unless a table of its own is cheaper.
pub fn choose(streams: &[Vec<u8>]) -> Vec<u8> {
    let mut order: Vec<_> = (0..streams.len())
        .filter(|&it| !streams[it].is_empty())
        .collect();
    order.sort_by_key(|&it| Reverse(streams[it].len()));
    let (mut groups, mut chosen) = (Vec::<Tally>::new(), vec![0; streams.len()]);
    for number in order {
        let own = Tally {
            counts: histogram(&streams[number]),
            total: streams[number].len() as u32,
        };
        let used: Vec<_> = (0..256).filter(|&symbol| own.counts[symbol] > 0).collect();
        let savings = groups.iter().map(|group| saving(group, &own, &used));
        let index = match savings.zip(0..).max() {
            Some((saving, index)) if saving > 0 || groups.len() == MOST_GROUPS => {
                let group: &mut Tally = &mut groups[index];
                for &symbol in &used {
                    group.counts[symbol] += own.counts[symbol];
                }
                group.total += own.total;
                index
            }
            _ => {
                groups.push(own);
                groups.len() - 1
            }
        };
        chosen[number] = index as u8;
    }
    chosen
}

/// What a stream saves by joining `group`. `used` lists the stream's symbols.
fn saving(group: &Tally, own: &Tally, used: &[usize]) -> i64 {
    let growth = |a: u32, b: u32| times_log2(a + b) as i64 - (times_log2(a) + times_log2(b)) as i64;
    let mut saving = TABLE_PRICE as i64 - growth(group.total, own.total);
    for &symbol in used.iter().filter(|&&symbol| group.counts[symbol] > 0) {
        saving += SYMBOL_PRICE as i64 + growth(group.counts[symbol], own.counts[symbol]);
    }
    saving
}
