//! Batches through a deduplicator with a short history, and back from the blocks that it keeps.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::allowance::ExtentAllowance;
use super::anchors;
use super::history::History;
use super::new_content::{NewContent, SpareBuffer};
use super::turns::Deduplicator;
use crate::codec::cpu::Backend;
use crate::codec::lz::simd::Isa;
use crate::format::limits::MAX_ENTRY_EXTENTS;
use crate::format::records::Record;
use crate::model::entry::{Entry, Extent};
use crate::model::error::ErrorKind;
use crate::model::remedy::Remedy;
use crate::runtime::budget::Budget;

const HISTORY: usize = 256 << 10;

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    let mut hasher = blake3::Hasher::new();
    (hasher.update(&seed.to_le_bytes()).finalize_xof()).fill(&mut bytes);
    bytes
}

struct Segment {
    deduplicator: Deduplicator,
    blocks: Vec<Vec<u8>>,
}

impl Segment {
    fn new() -> Self {
        let budget = Budget::new(u64::MAX, Remedy::RaiseMemoryLimit);
        let history = |budget: &Budget| History::new(HISTORY, HISTORY, budget);
        Self {
            deduplicator: Deduplicator::new(Backend::fastest(), 0, None, history, &budget).unwrap(),
            blocks: Vec::new(),
        }
    }

    /// Stores `files` as one batch, checks that they come back, and returns the extents of each.
    fn store(&mut self, files: &[Vec<u8>]) -> Vec<Vec<Extent>> {
        let (batch, mut data, mut records) = (self.blocks.len() as u32, Vec::new(), Vec::new());
        for file in files {
            let mut entry = Entry::file("file");
            entry.push_extent(Extent {
                block: batch,
                offset: data.len() as u32,
                len: file.len() as u64,
            });
            data.extend(file);
            records.push(Record::whole(entry));
        }
        let turns = self.deduplicator.next_turns();
        let shared = turns.share(records.iter(), &data).unwrap();
        shared.close_gaps(&mut data);
        data.truncate(shared.len);
        self.blocks.push(data);

        let mut extents = vec![Vec::new(); files.len()];
        for (part, extent) in shared.extents {
            extents[part].push(extent);
        }
        for (file, extents) in files.iter().zip(&extents) {
            let bytes_of = |extent: &Extent| &self.blocks[extent.block as usize][extent.range()];
            assert!(extents.iter().flat_map(bytes_of).eq(file));
        }
        extents
    }

    /// Stores `files` as one batch, and returns the length of its block.
    fn cost_of(&mut self, files: &[Vec<u8>]) -> usize {
        self.store(files);
        self.blocks.last().unwrap().len()
    }
}

fn blocks_of(extents: &[Extent]) -> BTreeSet<u32> {
    extents.iter().map(|extent| extent.block).collect()
}

fn edited(mut bytes: Vec<u8>, at: usize) -> Vec<u8> {
    bytes.splice(at..at, *b"an insertion");
    bytes
}

#[test]
fn an_edited_copy_costs_its_edits_and_a_copy_of_that_nothing() {
    let (mut segment, original) = (Segment::new(), noise(1, 20_000));
    let copy = [edited(edited(original.clone(), 15_001), 4000)];
    segment.store(&[original]);
    assert_eq!(segment.cost_of(&copy), 24);
    assert_eq!(segment.cost_of(&copy), 0);
}

#[test]
fn repeats_reach_as_far_as_the_history_and_chunks_any_distance() {
    const LEN: usize = 50_000;
    for between in 0..12 {
        let mut segment = Segment::new();
        for seed in 0..=2 * between {
            segment.store(&[noise(seed, LEN)]);
        }
        let cost = segment.cost_of(&[edited(noise(between, LEN), 9000)]);
        let is_held = (between as usize + 1) * LEN <= HISTORY;
        assert_eq!(cost, if is_held { 12 } else { LEN + 12 }, "{between}");
        assert_eq!(segment.cost_of(&[noise(0, LEN)]), 0);
    }
}

#[test]
fn a_repeat_leads_through_a_later_copy_to_bytes_that_have_left_the_history() {
    let (mut segment, mut version) = (Segment::new(), noise(1, HISTORY / 2 + 1000));
    segment.store(std::slice::from_ref(&version));
    for edit in 1..=2 {
        version = edited(version, 30_000 * edit);
        let extents = segment.store(std::slice::from_ref(&version));
        assert_eq!(blocks_of(&extents[0]), [0, edit as u32].into());
        assert_eq!(segment.blocks[edit].len(), 12 * edit);
    }
}

#[test]
fn a_long_copy_leaves_its_buffer_to_the_next_that_is_about_as_long() {
    let (spare, data) = (SpareBuffer::default(), noise(1, 4 << 20));
    let copy = |start: usize| {
        let copy = NewContent::copy_of(&data, &[start..start + 7, start + 7..data.len()], &spare);
        assert!(copy.bytes() == &data[start..]);
        copy
    };
    let address = copy(0).bytes().as_ptr();
    let shorter = copy(1 << 20);
    assert_ne!(shorter.bytes().as_ptr(), address);
    assert_eq!(copy(1000).bytes().as_ptr(), address);
}

#[test]
fn under_a_small_budget_a_fitted_history_goes_on_and_an_exact_one_stops() {
    let budget = Budget::new(32 << 20, Remedy::RaiseMemoryLimit);
    let block = vec![0; 1 << 20];
    let blocks_taken = |mut history: History| {
        assert!(budget.available() < 24 << 20);
        let whole = Vec::from_iter(std::iter::once(0..block.len()));
        let mut push = || {
            history.push(&NewContent::copy_of(
                &block,
                &whole,
                &SpareBuffer::default(),
            ))
        };
        let failure = (0..40).find_map(|batch| Some((batch, push().err()?)));
        failure.map(|(batch, error)| (batch, error.kind()))
    };
    assert_eq!(blocks_taken(History::fitted_to(&budget).unwrap()), None);
    assert_eq!(
        blocks_taken(History::exact(&budget).unwrap()),
        Some((8, ErrorKind::LimitExceeded))
    );
}

#[test]
fn a_small_file_takes_repeats_from_the_three_blocks_that_give_most() {
    let mut segment = Segment::new();
    let pieces = [2000, 5000, 1000, 4000, 3000, 1500].map(|len| noise(len as u64, len));
    for piece in &pieces {
        segment.store(std::slice::from_ref(piece));
    }
    let extents = segment.store(&[pieces.concat()]);
    assert_eq!(blocks_of(&extents[0]), [1, 3, 4, 6].into());
}

#[test]
fn boilerplate_and_short_repeats_stay_in_the_block() {
    let (mut segment, licence) = (Segment::new(), noise(0, 1000));
    let file = |start: &[u8], seed| [start, &noise(seed, 500)].concat();
    segment.store(&[file(&licence, 1)]);
    let many = Vec::from_iter((2..22).map(|seed| file(&licence, seed)));
    assert_eq!(segment.cost_of(&many), 20 * 1500);
    assert_eq!(segment.cost_of(&[file(&licence[..250], 22)]), 750);
    assert_eq!(segment.cost_of(&[file(&licence, 23)]), 500);
}

#[test]
fn every_backend_finds_the_same_anchors() {
    let data = [
        noise(1, 64_000),
        (0..=255).flat_map(|byte| [byte; 99]).collect(),
    ]
    .concat();
    let ranges = || {
        (0..130)
            .map(|len| len..2 * len)
            .chain(std::iter::once(300..data.len()))
    };
    let expected = anchors::find(Isa::Portable, &data, ranges());
    let in_noise = expected.iter().filter(|anchor| anchor.offset < 64_000);
    assert!((700..1000).contains(&in_noise.count()));
    for backend in Backend::available() {
        assert!(anchors::find(Isa::new(backend), &data, ranges()) == expected);
    }
}

#[test]
fn a_terabyte_of_the_shortest_repeats_stays_within_the_limit_on_extents() {
    const STEP: u64 = 1 << 20;
    for takes_copies in [false, true] {
        let (mut allowance, mut added) = (ExtentAllowance::new(), 0);
        for position in (0..1 << 40).step_by(STEP as usize) {
            let extents = if takes_copies && allowance.allows_copy(8192) {
                8192
            } else {
                1 + 2 * (STEP as usize / allowance.least_repeat())
            };
            allowance.record(position, STEP, extents);
            added += extents - 1;
        }
        assert!((2 << 20..MAX_ENTRY_EXTENTS / 2).contains(&added), "{added}");
        allowance.record(0, 16 << 30, 1);
        assert!(allowance.least_repeat() < 512);
    }
}

/// A file made of stretches of a few sources, one of which is periodic and one constant.
fn patchwork() -> impl Strategy<Value = Vec<u8>> {
    let stretch = (0..8u64, 0..3000usize, 0..3000usize).prop_map(|(source, start, len)| {
        let bytes = match source {
            0 => vec![start as u8; start + len],
            1 => noise(1, 77).repeat(80),
            _ => noise(source, start + len),
        };
        bytes[start..][..len].to_vec()
    });
    prop::collection::vec(stretch, 0..12).prop_map(|stretches| stretches.concat())
}

proptest! {
    #![proptest_config(Config {
        cases: 16,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_patchwork_comes_back_from_four_blocks_as_the_history_wraps(
        batches in prop::collection::vec((prop::collection::vec(patchwork(), 0..4), 0..90_000usize), 1..16),
    ) {
        let mut segment = Segment::new();
        for (mut files, filler) in batches {
            files.push(noise(100 + filler as u64, filler));
            for extents in segment.store(&files) {
                prop_assert!(blocks_of(&extents).len() <= 4);
            }
        }
    }
}
