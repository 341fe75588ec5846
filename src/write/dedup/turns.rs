//! What the workers of a segment share, and the way of one batch through it.

use std::sync::Arc;

use super::chunks::{self, Chunk};
use super::history::History;
use super::known::{ChunkNumbers, KnownChunks};
use super::new_content::{NewContent, SpareBuffer};
use super::placing::{Placer, SharedBatch};
use super::table::{self, SHARDS, Shard};
use super::{anchors, search};
use crate::codec::cpu::Backend;
use crate::codec::lz::simd::Isa;
use crate::format::records::Record;
use crate::model::error::Result;
use crate::runtime::budget::{Budget, Charge};
use crate::runtime::locks::{Ticket, Turnstile};

/// What a segment has stored so far. Each part has a queue of its own.
pub struct Deduplicator {
    isa: Isa,
    chunking_seed: u64,
    spare: SpareBuffer,
    batches: u64,
    numbering: Arc<Turnstile<Numbering>>,
    history: Arc<Turnstile<History>>,
    table: [Arc<Turnstile<Shard>>; SHARDS],
    placer: Arc<Turnstile<Placer>>,
}

struct Numbering {
    numbers: ChunkNumbers,
    charge: Charge,
}

/// A batch's place in each queue.
pub struct Turns {
    isa: Isa,
    chunking_seed: u64,
    spare: SpareBuffer,
    numbering: Ticket<Numbering>,
    history: Ticket<History>,
    table: [Ticket<Shard>; SHARDS],
    placer: Ticket<Placer>,
}

impl Deduplicator {
    /// `known` is what earlier segments hold, if this one is to list its chunks as they did.
    /// `history` is given what that leaves of `budget`.
    pub fn new(
        backend: Backend,
        chunking_seed: u64,
        known: Option<KnownChunks>,
        history: impl FnOnce(&Budget) -> Result<History>,
        budget: &Budget,
    ) -> Result<Self> {
        const WHAT: &str = "the table of the chunks that are stored";
        let lists_chunks = known.is_some();
        let KnownChunks { numbers, places } = known.unwrap_or_default();
        let mut charge = budget.charge(WHAT);
        charge.set(numbers.memory())?;
        let placer = Placer::new(places, lists_chunks, budget.charge(WHAT))?;
        let history = history(budget)?;
        Ok(Self {
            isa: Isa::new(backend),
            chunking_seed,
            spare: SpareBuffer::default(),
            batches: 0,
            numbering: Turnstile::new(Numbering { numbers, charge }),
            table: [(); SHARDS].map(|()| Turnstile::new(Shard::new(history.capacity()))),
            history: Turnstile::new(history),
            placer: Turnstile::new(placer),
        })
    }

    /// The turns of the next batch.
    pub fn next_turns(&mut self) -> Turns {
        let batch = self.batches;
        self.batches += 1;
        Turns {
            isa: self.isa,
            chunking_seed: self.chunking_seed,
            spare: Arc::clone(&self.spare),
            numbering: self.numbering.ticket(batch),
            history: self.history.ticket(batch),
            table: self.table.each_ref().map(|shard| shard.ticket(batch)),
            placer: self.placer.ticket(batch),
        }
    }

    /// Once all batches are done: every chunk that is known.
    pub fn into_known(mut self) -> KnownChunks {
        let last = self.next_turns();
        KnownChunks {
            numbers: (last.numbering).in_turn(|it| std::mem::take(&mut it.numbers)),
            places: (last.placer).in_turn(|it| std::mem::take(&mut it.places)),
        }
    }
}

impl Turns {
    /// Decides which bytes of `data`, the content of `records`, are stored.
    pub fn share<'a>(
        self,
        records: impl Iterator<Item = &'a Record>,
        data: &[u8],
    ) -> Result<SharedBatch> {
        let mut chunks = chunks::cut(records, data, self.chunking_seed);
        (self.numbering).in_turn(|numbering| numbering.number(&mut chunks))?;

        let new_chunks = chunks.iter().filter(|chunk| chunk.is_new);
        let anchors = anchors::find(self.isa, data, new_chunks.map(|it| it.extent.range()));
        let ranges = chunks::new_ranges(&chunks);
        let content = NewContent::copy_of(data, &ranges, &self.spare);
        let window = self.history.in_turn(|history| history.push(&content))?;
        let hints = table::enter(self.table, &anchors, &ranges, window.end, window.capacity);

        let matches = search::find(data, &chunks, &anchors, &hints, &window);
        let batch = self.placer.number() as u32;
        (self.placer).in_turn(|placer| placer.place(batch, &chunks, &matches, &content))
    }
}

impl Numbering {
    #[inline(never)] // A profile shows the turn by this name.
    fn number(&mut self, chunks: &mut [Chunk]) -> Result<()> {
        for chunk in chunks {
            if let Some(id) = chunk.id {
                (chunk.number, chunk.is_new) = self.numbers.get_or_add(id);
            }
        }
        self.charge.set(self.numbers.memory())
    }
}
