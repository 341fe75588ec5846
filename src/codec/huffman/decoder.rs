//! Decoding: down the tree to find each node's bits, then back up it merging symbols.

use super::chunk::{ChunkHeader, ChunkKind, MAX_CHUNK};
use super::error::HuffmanError;
use super::kernels::{self, Job, Kernels, PAIR, READ_MARGIN};
use super::memory::{CACHE_LINE, FetchPlan, Scratch};
use super::table::Table;
use super::tree::{MAX_GROUPS, MAX_NODES, Node, Tree};
use crate::codec::cpu::Backend;

/// One level's nodes, each rounded up to a pair of blocks. A merge then wants as many readable
/// bytes from each child as it writes and a margin, though it never touches that many.
const LEVEL_BUFFER: usize = 2 * MAX_CHUNK + (MAX_GROUPS + 1) * PAIR + READ_MARGIN;

/// Decodes streams. It holds only scratch memory: no stream depends on an earlier one.
pub struct Decoder {
    backend: Backend,
    /// The symbols of the nodes at even and at odd depths.
    levels: [Scratch; 2],
    /// A copy of bits that lie too near the end of the input for a kernel to read in place.
    padded_bits: Vec<u8>,
}

/// A position in one stream, for [`Decoder::next_chunk`].
pub(super) struct ChunkStream<'a> {
    coded_len: usize,
    unread: &'a [u8],
    remaining: usize,
    tree: Option<Tree>,
    fetches: FetchPlan,
}

impl<'a> ChunkStream<'a> {
    /// The stream of `symbols` symbols that starts at `coded`. Other bytes may follow it.
    pub fn new(coded: &'a [u8], symbols: usize) -> Self {
        Self {
            coded_len: coded.len(),
            unread: coded,
            remaining: symbols,
            tree: None,
            fetches: FetchPlan::default(),
        }
    }

    /// The symbols not yet decoded.
    pub fn remaining(&self) -> usize {
        self.remaining
    }

    /// The coded bytes read so far: the stream's whole length once no symbols remain.
    pub fn consumed(&self) -> usize {
        self.coded_len - self.unread.len()
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], HuffmanError> {
        self.unread.split_off(..len).ok_or(HuffmanError::Truncated)
    }
}

impl Decoder {
    /// A decoder that runs on `backend`.
    pub fn new(backend: Backend) -> Self {
        Self {
            backend,
            levels: [Scratch::new(LEVEL_BUFFER), Scratch::new(LEVEL_BUFFER)],
            padded_bits: Vec::new(),
        }
    }

    /// Fills `out` from the stream that starts at `coded`, and returns the stream's length.
    pub fn decode(&mut self, coded: &[u8], out: &mut [u8]) -> Result<usize, HuffmanError> {
        let mut stream = ChunkStream::new(coded, out.len());
        while stream.remaining() > 0 {
            let done = out.len() - stream.remaining();
            self.next_chunk(&mut stream, &mut out[done..])?;
        }
        Ok(stream.consumed())
    }

    /// Decodes the next chunk, which must exist and fit, to the start of `out`. Returns its length.
    pub(super) fn next_chunk(
        &mut self,
        stream: &mut ChunkStream,
        out: &mut [u8],
    ) -> Result<usize, HuffmanError> {
        let header = ChunkHeader::parse(stream.take(1)?[0], stream.remaining)?;
        stream.fetches.output.want(out, header.symbols);
        let out = &mut out[..header.symbols];
        match header.kind {
            ChunkKind::Raw => out.copy_from_slice(stream.take(header.symbols)?),
            ChunkKind::Run => out.fill(stream.take(1)?[0]),
            ChunkKind::NewTable | ChunkKind::PreviousTable => {
                let has_table = header.kind == ChunkKind::NewTable;
                kernels::dispatch(
                    self.backend,
                    CodedChunk {
                        decoder: self,
                        stream,
                        has_table,
                        out,
                    },
                )?;
            }
        }
        stream.remaining -= header.symbols;
        Ok(header.symbols)
    }

    /// Works up from the deepest level, and leaves the root's symbols in `out`.
    #[inline(always)]
    fn merge_up(
        &mut self,
        kernels: impl Kernels,
        tree: &Tree,
        places: &[NodeBits; MAX_NODES],
        payload: &[u8],
        fetches: &mut FetchPlan,
        out: &mut [u8],
    ) {
        // Kernels write whole pairs of blocks, for which a stream's last chunk may have no room.
        let root_in_place = out.len().is_multiple_of(PAIR);
        let [even, odd] = &mut self.levels;
        let (mut own, mut below) = (even.bytes(), odd.bytes());
        let mut starts = [0; MAX_NODES];
        for level in tree.levels().rev() {
            std::mem::swap(&mut own, &mut below);
            let mut start = 0;
            for index in level {
                let NodeBits { offset, count } = places[index];
                let len = (count as usize).next_multiple_of(PAIR);
                let node = tree.nodes()[index];
                let width = node.bits_per_symbol();
                if width == 0 {
                    continue;
                }
                let bits = &payload[offset as usize..];
                let bits = with_margin(bits, len / 8 * width, &mut self.padded_bits);
                let symbols = match index {
                    Tree::ROOT if root_in_place => &mut *out,
                    _ => &mut own[start..start + len],
                };
                starts[index] = start as u32;
                start += len;
                match node {
                    Node::Group { first, .. } => {
                        kernels.unpack(bits, width, tree.symbols_from(first), symbols);
                    }
                    Node::Inner { left } => {
                        // Merges work within the cache, which leaves the memory bus free.
                        let ahead = fetches.take(len / PAIR * CACHE_LINE);
                        let left = usize::from(left);
                        let right = &below[starts[left + 1] as usize..];
                        match tree.lone_symbol(left) {
                            Some(symbol) => {
                                kernels.merge_with_symbol(bits, symbol, right, symbols, ahead)
                            }
                            None => kernels.merge(
                                bits,
                                &below[starts[left] as usize..],
                                right,
                                symbols,
                                ahead,
                            ),
                        }
                    }
                }
            }
        }
        if !root_in_place {
            out.copy_from_slice(&own[..out.len()]);
        }
    }
}

/// Decodes what follows the header of a chunk that has a new or a previous table.
struct CodedChunk<'a, 'coded> {
    decoder: &'a mut Decoder,
    stream: &'a mut ChunkStream<'coded>,
    has_table: bool,
    out: &'a mut [u8],
}

impl Job for CodedChunk<'_, '_> {
    type Output = Result<(), HuffmanError>;

    #[inline(always)]
    fn run(self, kernels: impl Kernels) -> Self::Output {
        let Self {
            decoder,
            stream,
            has_table,
            out,
        } = self;
        if has_table {
            let (table, table_len) = Table::read(stream.unread, kernels)?;
            stream.take(table_len)?;
            stream.tree = Some(Tree::new(&table, kernels));
        }
        let tree = stream.tree.as_ref().ok_or(HuffmanError::NoPreviousTable)?;
        let mut places = [NodeBits::default(); MAX_NODES];
        let payload_len = locate_nodes(kernels, tree, stream.unread, out.len(), &mut places)?;
        // The next chunk is likely to be about as long as this one.
        stream
            .fetches
            .input
            .want(&stream.unread[payload_len..], payload_len);
        decoder.merge_up(
            kernels,
            tree,
            &places,
            stream.unread,
            &mut stream.fetches,
            out,
        );
        stream.take(payload_len).map(drop)
    }
}

/// Where a node's bits are in the payload, and how many symbols pass through it.
#[derive(Clone, Copy, Default)]
struct NodeBits {
    offset: u32,
    count: u32,
}

/// Works down from the root to fill in `places`, and returns the payload's length.
///
/// Children's counts come from their parent's own bitmap. So whatever the bytes, a merge takes
/// exactly the symbols that its children wrote, and never a stale one.
#[inline(always)]
fn locate_nodes(
    kernels: impl Kernels,
    tree: &Tree,
    payload: &[u8],
    symbols: usize,
    places: &mut [NodeBits; MAX_NODES],
) -> Result<usize, HuffmanError> {
    places[Tree::ROOT].count = symbols as u32;
    let mut offset = 0;
    for (index, &node) in tree.nodes().iter().enumerate() {
        let count = places[index].count;
        let bits = count as usize * node.bits_per_symbol();
        let (rest, len) = (&payload[offset..], bits.div_ceil(8));
        if rest.len() < len {
            return Err(HuffmanError::Truncated);
        }
        // Where the bits fill their last byte, this is the byte after it, and none of it is kept.
        let last = rest.get(bits / 8).copied().unwrap_or(0);
        if last & [0, 0xfe, 0xfc, 0xf8, 0xf0, 0xe0, 0xc0, 0x80][bits % 8] != 0 {
            return Err(HuffmanError::NonZeroPadding);
        }
        if let Node::Inner { left } = node {
            let ones = kernels.count_ones(rest, len) as u32;
            places[usize::from(left)].count = count - ones;
            places[usize::from(left) + 1].count = ones;
        }
        places[index].offset = offset as u32;
        offset += len;
    }
    Ok(offset)
}

/// `input`, or a longer copy of it, such that a kernel can read `len` bytes and its margin.
#[inline(always)]
fn with_margin<'a>(input: &'a [u8], len: usize, copy: &'a mut Vec<u8>) -> &'a [u8] {
    if input.len() >= len + READ_MARGIN {
        return input;
    }
    copy.clear();
    copy.extend_from_slice(input);
    copy.resize(len + READ_MARGIN, 0);
    copy
}
