//! Choosing the packs of a folder that are to go, from their notes and without reading them.

use foldhash::{HashMap, HashSet};

use super::live::{DeadBytes, LiveBlocks, stated_length};
use crate::model::error::Result;
use crate::read::index::catalog::Catalog;

/// A pack is repacked if more than one of so many of its stored bytes are dead.
const DEAD_SHARE: u64 = 4;
/// A pack is small if so many of it would fit in a volume.
const SMALL_SHARE: u64 = 4;
/// Fewer small packs than this are not worth gathering.
const LEAST_GATHERED: usize = 12;
/// One pass moves about so many volumes' worth, or one of so many of the folder's bytes if that is more.
const VOLUMES_IN_A_PASS: u64 = 4;
const MOST_PASSES: u64 = 32;

pub struct Repacking {
    /// The packs that go, whether they are dead or their live blocks move.
    pub doomed: HashSet<u32>,
    /// Whether packs with much that is dead have been left for another pass.
    pub has_more: bool,
}

struct Pack {
    number: u32,
    /// Of its blocks as they are stored, with each block's bytes shared out evenly over its content.
    live: u64,
    dead: u64,
    has_dead_content: bool,
}

impl Repacking {
    pub fn choose(
        catalog: &Catalog,
        live: &LiveBlocks,
        dead_bytes: DeadBytes,
        volume_size: u64,
    ) -> Result<Self> {
        let used = HashSet::from_iter(live.blocks.keys().map(|&(holder, _)| holder));
        let (used, unused): (Vec<u32>, Vec<u32>) =
            catalog.packs().partition(|it| used.contains(it));
        let mut packs = Vec::from_iter(used.into_iter().map(|it| measure(catalog, live, it)));
        let mut chosen = Self {
            doomed: HashSet::from_iter(unused),
            has_more: false,
        };
        if dead_bytes == DeadBytes::Purge {
            for pack in packs {
                if pack.has_dead_content || lists_dead_chunk(catalog, live, pack.number)? {
                    chosen.doomed.insert(pack.number);
                }
            }
            return Ok(chosen);
        }
        // A damaged block cannot be moved. Once it is dead, its pack is replaced to be rid of it.
        let damaged = catalog.known_damaged_blocks().into_iter();
        let (stuck, corrupted): (HashMap<_, _>, HashMap<_, _>) =
            damaged.partition(|key| live.blocks.contains_key(key));
        packs.retain(|pack| !stuck.contains_key(&pack.number));

        let total: u64 = packs.iter().map(|pack| pack.live).sum();
        let mut room = (VOLUMES_IN_A_PASS * volume_size).max(total / MOST_PASSES);
        let is_wasteful = |pack: &Pack| {
            pack.dead * DEAD_SHARE > pack.live + pack.dead || corrupted.contains_key(&pack.number)
        };
        let (wasteful, mut small): (Vec<_>, Vec<_>) = packs.into_iter().partition(is_wasteful);
        for pack in wasteful {
            chosen.has_more = room == 0;
            if chosen.has_more {
                return Ok(chosen);
            }
            room = room.saturating_sub(pack.live);
            chosen.doomed.insert(pack.number);
        }
        small.retain(|pack| (pack.live + pack.dead) * SMALL_SHARE <= volume_size);
        small.sort_by_key(|pack| pack.live);
        let gathered = &small[..count_to_gather(&small, room)];
        (chosen.doomed).extend(gathered.iter().map(|pack| pack.number));
        Ok(chosen)
    }
}

fn measure(catalog: &Catalog, live: &LiveBlocks, number: u32) -> Pack {
    let mut pack = Pack {
        number,
        live: 0,
        dead: 0,
        has_dead_content: false,
    };
    for &(block, span) in &catalog.blocks.of(number).spans {
        let stored = span.end.saturating_sub(span.position);
        let len = stated_length(catalog, (number, block)).unwrap_or(0).max(1);
        let needed = live.blocks.get(&(number, block));
        let needed = needed.map_or(0, |it| it.live_len().min(len));
        let share = (u128::from(stored) * needed as u128 / len as u128) as u64;
        (pack.live, pack.dead) = (pack.live + share, pack.dead + stored - share);
        pack.has_dead_content |= needed < len;
    }
    pack
}

/// Whether the pack has the hash of content that is to go, though none of that lies in it.
fn lists_dead_chunk(catalog: &Catalog, live: &LiveBlocks, number: u32) -> Result<bool> {
    let chunks = catalog.chunks(number)?;
    Ok(chunks
        .iter()
        .flat_map(|chunk| &chunk.extents)
        .any(|&extent| {
            let block = live.blocks.get(&catalog.blocks.key(number, extent.block));
            !block.is_some_and(|block| block.covers(extent))
        }))
}

/// How many of the smallest packs to join, within `room`. None is more than a quarter of the result,
/// so that a byte is moved only a few times in its life.
fn count_to_gather(by_size: &[Pack], room: u64) -> usize {
    let (mut sum, mut count) = (0, 0);
    for (index, pack) in by_size.iter().enumerate() {
        sum += pack.live;
        if index + 1 >= LEAST_GATHERED && 4 * pack.live <= sum && sum <= room {
            count = index + 1;
        }
    }
    count
}
