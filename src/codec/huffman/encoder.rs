//! Encoding: choose each chunk's form, then split its symbols down the tree.

use super::boundaries::Chunker;
use super::chunk::{ChunkHeader, ChunkKind, MAX_CHUNK};
use super::codebook::{Codebook, Layout, payload_floor};
use super::histogram::Counts;
use super::kernels::{self, BLOCK, HISTOGRAM_MARGIN, Job, Kernels, WRITE_MARGIN};
use super::lengths::code_lengths;
use super::memory::{Lookahead, Scratch};
use super::table::Table;
use super::tree::{MAX_GROUPS, MAX_NODES, Node, Tree};
use crate::codec::cpu::Backend;

/// The room after a node's ranks for what a split writes beyond them: the rest of a block of
/// input, and one more vector.
const NODE_GAP: usize = 2 * BLOCK;

/// One level's nodes with their gaps and alignment. A split then wants room for its whole input at
/// the place of its right child, though it never touches that much.
const LEVEL_BUFFER: usize = 2 * MAX_CHUNK + MAX_GROUPS * (NODE_GAP + BLOCK);

// Counting borrows a level's buffer.
const _: () = assert!(LEVEL_BUFFER >= 2 * MAX_CHUNK + HISTOGRAM_MARGIN);

/// Encodes streams. It holds only scratch memory: no stream depends on an earlier one.
pub struct Encoder {
    backend: Backend,
    /// The ranks that pass through the nodes at even and at odd depths.
    levels: [Scratch; 2],
    stored_table: Vec<u8>,
}

impl Encoder {
    /// An encoder that runs on `backend`.
    pub fn new(backend: Backend) -> Self {
        Self {
            backend,
            levels: [Scratch::new(LEVEL_BUFFER), Scratch::new(LEVEL_BUFFER)],
            stored_table: Vec::new(),
        }
    }

    /// Appends the stream for `input` to `out`. A decoder must be told `input.len()`.
    pub fn encode(&mut self, input: &[u8], out: &mut Vec<u8>) {
        kernels::dispatch(
            self.backend,
            Stream {
                encoder: self,
                input,
                out,
            },
        );
    }

    /// Finds the smallest form of a chunk of `len` symbols that is not a run. Ties go to the form
    /// that is quicker to decode. A new table is left in `stored_table`, and replaces `codebook`.
    #[inline(always)]
    fn choose_form(
        &mut self,
        kernels: impl Kernels,
        len: usize,
        counts: &Counts,
        codebook: &mut Option<Codebook>,
    ) -> Form {
        let mut best = Form::Raw;
        let mut size = len;
        if let Some(previous) = codebook
            && previous.covers(counts)
        {
            let layout = previous.layout(counts);
            if layout.payload_size < size {
                size = layout.payload_size;
                best = Form::Coded(ChunkKind::PreviousTable, layout);
            }
        }

        let lengths = code_lengths(counts);
        let floor = payload_floor(&lengths, counts);
        if floor >= size {
            return best;
        }
        let table = Table::from_lengths(&lengths);
        self.stored_table.clear();
        table.write(kernels, &mut self.stored_table);
        if self.stored_table.len() + floor >= size {
            return best;
        }
        let fresh = Codebook::new(lengths, table.rows(), Tree::new(&table, kernels));
        let layout = fresh.layout(counts);
        if self.stored_table.len() + layout.payload_size >= size {
            return best;
        }
        *codebook = Some(fresh);
        Form::Coded(ChunkKind::NewTable, layout)
    }

    /// Works down from the root a level at a time, appending each node's bits.
    #[inline(always)]
    fn write_payload(
        &mut self,
        kernels: impl Kernels,
        chunk: &[u8],
        codebook: &Codebook,
        layout: &Layout,
        out: &mut Vec<u8>,
    ) {
        let Codebook {
            tree, first_ranks, ..
        } = codebook;
        let [even, odd] = &mut self.levels;
        let (mut own, mut below) = (even.bytes(), odd.bytes());
        let mut position = out.len();
        let room = layout.payload_size + BLOCK + WRITE_MARGIN;
        translate(kernels, chunk, codebook, own);
        out.resize(position + room, 0);

        // Splits work within the cache, so they fetch the memory that the next chunk will clear.
        let next_payload = Lookahead::at(out.spare_capacity_mut());
        let mut fetched = 0;
        let count_of = |index: usize| layout.counts[index] as usize;
        let room_for = |index: usize| count_of(index).next_multiple_of(BLOCK) + NODE_GAP;
        let mut starts = [0; MAX_NODES];
        for level in tree.levels() {
            let mut free = 0;
            for index in level {
                let node = tree.nodes()[index];
                let ranks = &own[starts[index]..][..count_of(index).next_multiple_of(BLOCK)];
                let bits = &mut out[position..];
                match node {
                    Node::Group { width: 0, .. } => {}
                    Node::Group { width, .. } => {
                        kernels.pack(ranks, first_ranks[index], width.into(), bits);
                    }
                    Node::Inner { left } => {
                        let (left, right) = (usize::from(left), usize::from(left) + 1);
                        let (pivot, children) = (first_ranks[right], &mut below[free..]);
                        if tree.lone_symbol(left).is_some() {
                            kernels.split_off_right(ranks, pivot, bits, children);
                        } else {
                            let ahead = next_payload.skip(fetched.min(room));
                            kernels.split(ranks, pivot, bits, children, room_for(left), ahead);
                            fetched += ranks.len() / 4;
                            starts[left] = free;
                            free += room_for(left);
                        }
                        starts[right] = free;
                        free += room_for(right);
                    }
                }
                // The kernels also made bits from whatever filled up the last block.
                let bit_count = count_of(index) * node.bits_per_symbol();
                bits[bit_count / 8] &= (1 << (bit_count % 8)) - 1;
                position += bit_count.div_ceil(8);
            }
            std::mem::swap(&mut own, &mut below);
        }
        out.truncate(position);
    }
}

/// Writes the rank of each symbol of `chunk` to `ranks`.
#[inline(always)]
fn translate(kernels: impl Kernels, chunk: &[u8], codebook: &Codebook, ranks: &mut [u8]) {
    let (blocks, tail) = chunk.split_at(chunk.len() / BLOCK * BLOCK);
    kernels.translate(blocks, &codebook.ranks, codebook.rows, ranks);
    for (rank, &symbol) in ranks[blocks.len()..].iter_mut().zip(tail) {
        *rank = codebook.ranks[usize::from(symbol)];
    }
}

// One of these exists at a time, on the stack.
#[expect(clippy::large_enum_variant)]
enum Form {
    Raw,
    Coded(ChunkKind, Layout),
}

struct Stream<'a> {
    encoder: &'a mut Encoder,
    input: &'a [u8],
    out: &'a mut Vec<u8>,
}

impl Job for Stream<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self, kernels: impl Kernels) {
        let Self {
            encoder,
            mut input,
            out,
        } = self;
        let mut chunker = Chunker::new(input);
        let mut codebook = None;
        while let Some(counted) = chunker.next_chunk(kernels, encoder.levels[0].bytes()) {
            let chunk;
            (chunk, input) = input.split_at(counted.len);
            let header = |kind| {
                ChunkHeader {
                    kind,
                    symbols: chunk.len(),
                }
                .to_byte()
            };
            if counted.counts[usize::from(chunk[0])] as usize == chunk.len() {
                out.extend([header(ChunkKind::Run), chunk[0]]);
                continue;
            }
            match encoder.choose_form(kernels, chunk.len(), &counted.counts, &mut codebook) {
                Form::Raw => {
                    out.push(header(ChunkKind::Raw));
                    out.extend_from_slice(chunk);
                }
                Form::Coded(kind, layout) => {
                    out.push(header(kind));
                    if kind == ChunkKind::NewTable {
                        out.extend_from_slice(&encoder.stored_table);
                    }
                    let codebook = codebook.as_ref().expect("a coded form has a codebook");
                    encoder.write_payload(kernels, chunk, codebook, &layout, out);
                }
            }
        }
    }
}
