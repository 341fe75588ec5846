//! Optimal code lengths under a length limit.
//!
//! With the symbols sorted lightest first, a code is described by a [`Profile`]. Huffman's
//! algorithm gives one in linear time; package-merge replaces it in the rare case that it is too
//! deep.

use std::ops::Add;

use super::histogram::Counts;

/// No code is longer than this many bits.
pub const MAX_CODE_LENGTH: usize = 15;

/// Entry `d` is the number of symbols whose codes are longer than `d` bits. They are the lightest.
type Profile = [usize; MAX_CODE_LENGTH];

/// A count, or a sum of counts.
pub(super) trait Weight: Copy + Ord + Add<Output = Self> {
    /// Heavier than any real sum, yet safe to add to itself. It stands for an empty queue.
    const INFINITE: Self;
}

impl Weight for u64 {
    const INFINITE: Self = Self::MAX / 2;
}

impl Weight for u128 {
    const INFINITE: Self = Self::MAX / 2;
}

/// The length of each symbol's code in an optimal code for `counts`.
///
/// A symbol that does not occur gets 0, and a lone symbol gets 1.
pub fn code_lengths(counts: &Counts) -> [u8; 256] {
    let mut sorted = [0; 256];
    let symbols = sort_by_count(counts, &mut sorted);
    lengths_of_sorted(
        symbols,
        |symbol| u64::from(counts[usize::from(symbol)]),
        |_| (),
    )
}

/// Code lengths for `symbols`, which are sorted lightest first.
///
/// `on_merge` hears how many leaves (0, 1 or 2) each of Huffman's merges takes. The rest of the
/// pair are the oldest inner nodes not yet taken.
pub(super) fn lengths_of_sorted<W: Weight>(
    symbols: &[u8],
    weight_of: impl Fn(u8) -> W,
    on_merge: impl FnMut(usize),
) -> [u8; 256] {
    let mut lengths = [0; 256];
    if let [] | [_] = symbols {
        symbols
            .iter()
            .for_each(|&lone| lengths[usize::from(lone)] = 1);
        return lengths;
    }
    let mut leaves = [W::INFINITE; 258];
    for (leaf, &symbol) in leaves.iter_mut().zip(symbols) {
        *leaf = weight_of(symbol);
    }
    let profile = huffman(&leaves, symbols.len(), on_merge)
        .unwrap_or_else(|| package_merge(&leaves, symbols.len()));
    // One loop over all symbols, since the end of a loop for each length would be mispredicted.
    let mut shortenings = [0; 256 + 1];
    for longer in profile {
        shortenings[longer] += 1;
    }
    let mut length = MAX_CODE_LENGTH as u8;
    for (&symbol, shortening) in symbols.iter().zip(shortenings) {
        length -= shortening;
        lengths[usize::from(symbol)] = length;
    }
    lengths
}

/// Lists the symbols that occur, by rising count and then by rising value.
fn sort_by_count<'a>(counts: &Counts, sorted: &'a mut [u8; 256]) -> &'a [u8] {
    // Most counts in a chunk are small. One counting pass orders those, and gathers the few large
    // ones in the last bucket for a comparison sort.
    const LAST_BUCKET: usize = 255;
    let bucket = |count: u32| (count as usize).min(LAST_BUCKET);
    let mut present = [0u8; 256];
    let mut total = 0;
    for (symbol, &count) in counts.iter().enumerate() {
        present[total % 256] = symbol as u8;
        total += usize::from(count != 0);
    }
    let present = &present[..total];

    let mut next = [0u16; LAST_BUCKET + 1];
    for &symbol in present {
        next[bucket(counts[usize::from(symbol)])] += 1;
    }
    let mut start = 0;
    for slot in &mut next {
        start += std::mem::replace(slot, start);
    }
    let small = usize::from(next[LAST_BUCKET]);
    let mut keys = [0u64; 256];
    for &symbol in present {
        let count = counts[usize::from(symbol)];
        let slot = &mut next[bucket(count)];
        keys[usize::from(*slot) % 256] = u64::from(count) << 8 | u64::from(symbol);
        *slot += 1;
    }
    keys[small..total].sort_unstable();
    *sorted = keys.map(|key| key as u8);
    &sorted[..total]
}

/// Huffman's algorithm on two queues, or `None` if its tree is too deep.
///
/// `leaves` holds `count` sorted weights, then infinite ones. Ties go to leaves, which gives the
/// shallowest of the optimal trees.
fn huffman<W: Weight>(
    leaves: &[W; 258],
    count: usize,
    mut on_merge: impl FnMut(usize),
) -> Option<Profile> {
    let mut inner = [W::INFINITE; 258];
    let mut leaves_before = [0u16; 256];
    let mut leaf = 0;
    for merge in 0..count - 1 {
        let node = 2 * merge - leaf;
        let (first_leaf, second_leaf) = (leaves[leaf], leaves[leaf + 1]);
        let (first_node, second_node) = (inner[node], inner[node + 1]);
        // Comparing across the queues picks both of the pair at once, without a branch.
        let taken = usize::from(first_leaf <= second_node) + usize::from(second_leaf <= first_node);
        inner[merge] = first_leaf.min(second_node) + second_leaf.min(first_node);
        leaves_before[merge] = leaf as u16;
        leaf += taken;
        on_merge(taken);
    }

    // Later merges are nearer the root. Whatever the merges before `first_merge` took lies deeper
    // than the children of `first_merge` and its successors.
    let mut profile = [0; MAX_CODE_LENGTH];
    let mut first_merge = count - 2;
    let mut deeper = count;
    for entry in &mut profile {
        *entry = deeper;
        deeper = usize::from(leaves_before[first_merge]);
        first_merge = 2 * first_merge - deeper;
    }
    (deeper == 0).then_some(profile)
}

/// Larmore and Hirschberg's package-merge: the cheapest profile that keeps to the limit.
fn package_merge<W: Weight>(leaves: &[W; 258], count: usize) -> Profile {
    // Each depth has a sorted list of the leaves and of pairs from the list one deeper. For each
    // even prefix of a list, it is enough to remember how many of its items are leaves.
    let mut leaves_in_prefix = [[0u16; 256]; MAX_CODE_LENGTH];
    let mut packages = [W::INFINITE; 258];
    let mut prefixes = [0; 256];
    let mut package_count = 0;
    // From one depth to the next, ever more of the light end stays the same, and is not redone.
    let (mut same_packages, mut same_pairs) = (0, 0);
    for kept in leaves_in_prefix.iter_mut().rev() {
        let deeper = packages;
        package_count = (count + package_count) / 2;
        let mut leaf = usize::from(prefixes[same_pairs]);
        for pair in same_pairs..package_count {
            let package = 2 * pair - leaf;
            let (first_leaf, second_leaf) = (leaves[leaf], leaves[leaf + 1]);
            let (first_package, second_package) = (deeper[package], deeper[package + 1]);
            packages[pair] = first_leaf.min(second_package) + second_leaf.min(first_package);
            leaf += usize::from(first_leaf <= second_package);
            leaf += usize::from(second_leaf <= first_package);
            prefixes[pair + 1] = leaf as u16;
        }
        *kept = prefixes;

        while same_packages < package_count && packages[same_packages] == deeper[same_packages] {
            same_packages += 1;
        }
        let last_package_seen = |pair: usize| 2 * pair - usize::from(prefixes[pair]) + 1;
        while same_pairs < package_count && last_package_seen(same_pairs) < same_packages {
            same_pairs += 1;
        }
    }

    let mut pairs = count - 1;
    leaves_in_prefix.each_ref().map(|prefixes| {
        let leaves = usize::from(prefixes[pairs]);
        pairs = 2 * pairs - leaves;
        leaves
    })
}
