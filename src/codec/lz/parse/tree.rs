//! Finds the nearest match of every length, with a binary search tree for each hash bucket.
//!
//! Each position becomes the root of its tree, which is split beneath it on the way down, as in
//! LZMA's finder. Nodes are therefore older the deeper they lie.

use super::optimal::{Match, MatchSource};
use super::table::{Table, hash};
use crate::codec::lz::layout::MIN_MATCH;
use crate::codec::lz::simd::Simd;
use crate::codec::lz::window::Window;
use crate::runtime::buffer::Buffer;

const MAX_ROOTS: usize = 1 << 22;
const ROOT_KEY: u32 = 5;
const SHORT_SLOTS: usize = 1 << 16;
/// Position 0 is never inserted, so it can mean "no node".
const NONE: u32 = 0;

#[derive(Default)]
pub struct Storage {
    roots: Buffer,
    /// For each position, the subtree of lesser strings, then that of greater ones.
    links: Buffer,
}

fn root_count(block_len: usize) -> usize {
    block_len.next_power_of_two().min(MAX_ROOTS)
}

pub fn memory(block_len: usize) -> usize {
    4 * (root_count(block_len) + 2 * block_len + SHORT_SLOTS)
}

pub struct Tree<'a> {
    window: Window<'a>,
    /// Strings that agree for this long count as equal.
    enough: usize,
    depth: usize,
    roots: &'a mut [u32],
    links: &'a mut [u32],
    /// The latest position of each key shorter than the trees'.
    short: Table<'a, SHORT_SLOTS>,
}

impl<'a> Tree<'a> {
    pub fn new(
        window: Window<'a>,
        storage: &'a mut Storage,
        short: &'a mut Vec<u32>,
        depth: usize,
        enough: usize,
    ) -> Self {
        let len = window.bytes().len();
        let roots = storage.roots.integers(root_count(len));
        roots.fill(NONE);
        Self {
            window,
            enough,
            depth,
            roots,
            // Links need no clearing: a node's are written when it is inserted.
            links: storage.links.integers(2 * len),
            short: Table::new(short, len),
        }
    }

    #[inline(always)]
    fn bucket(&self, at: usize) -> usize {
        (hash(self.window.u64(at), ROOT_KEY) >> (64 - MAX_ROOTS.ilog2())) as usize
            & (self.roots.len() - 1)
    }

    #[inline(always)]
    fn prefetch_node(&self, simd: impl Simd, node: usize) {
        simd.prefetch(self.links.as_ptr().wrapping_add(2 * node));
        simd.prefetch(self.window.bytes().as_ptr().wrapping_add(node));
    }
}

impl<'a> MatchSource<'a> for Tree<'a> {
    fn window(&self) -> Window<'a> {
        self.window
    }

    fn enough(&self) -> usize {
        self.enough
    }

    #[inline(always)]
    fn insert(&mut self, simd: impl Simd, at: usize, mut report: impl FnMut(Match)) {
        let (window, bytes) = (self.window, self.window.bytes());
        simd.prefetch(&raw const self.roots[self.bucket(at + 8)]);
        self.prefetch_node(simd, self.roots[self.bucket(at + 3)] as usize);

        let mut longest = MIN_MATCH - 1;
        for key_len in MIN_MATCH as u32..ROOT_KEY {
            let offset = self.short.distance(hash(window.u64(at), key_len), at);
            if let Some(source) = at.checked_sub(offset as usize)
                && source < at
            {
                let len = window.short_match(simd, source, at);
                if len > longest {
                    longest = len;
                    report(Match {
                        len: len as u32,
                        offset,
                    });
                }
            }
        }

        let bucket = self.bucket(at);
        let mut node = std::mem::replace(&mut self.roots[bucket], at as u32) as usize;
        // Where to hang the next node that is less than the new string, and the next that is greater.
        let mut hooks = [2 * at, 2 * at + 1];
        let mut orphans = [NONE; 2];
        for _ in 0..self.depth {
            if node == NONE as usize {
                break;
            }
            let children = [self.links[2 * node], self.links[2 * node + 1]];
            self.prefetch_node(simd, children[0] as usize);
            self.prefetch_node(simd, children[1] as usize);
            let len = window.match_up_to(simd, node, at, self.enough);
            if len > longest {
                longest = len;
                report(Match {
                    len: len as u32,
                    offset: (at - node) as u32,
                });
            }
            if len >= self.enough || at + len == bytes.len() {
                orphans = children;
                break;
            }
            let side = usize::from(bytes[node + len] > bytes[at + len]);
            self.links[hooks[side]] = node as u32;
            hooks[side] = 2 * node + 1 - side;
            node = children[1 - side] as usize;
        }
        self.links[hooks[0]] = orphans[0];
        self.links[hooks[1]] = orphans[1];
    }
}
