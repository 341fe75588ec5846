//! The branch filters: chosen for the right pages, worth their while, and undone exactly.

use proptest::prelude::*;

use super::inputs::{Inputs, seeded};
use super::{backends, reference, round_trip};
use crate::codec::block::Method;
use crate::codec::block::branches::{self, PAGE, PageFilter};
use crate::codec::cpu::Backend;
use crate::codec::lz::{self, Strategy, simd::Isa};

fn chosen(data: &[u8]) -> Vec<PageFilter> {
    let mut filters = Vec::new();
    branches::choose(Isa::new(Backend::fastest()), data, &mut filters);
    filters
}

fn assert_filter_pays(data: &[u8]) {
    let mut unfiltered = Vec::new();
    lz::Encoder::new(Backend::fastest()).encode(
        Strategy::Greedy,
        lz::Literals::Plain,
        data,
        &mut unfiltered,
    );
    let coded = round_trip(3, data);
    assert_eq!(coded.method, Method::FilteredLz);
    assert!(coded.bytes.len() < unfiltered.len() * 8 / 10);
}

#[test]
fn x86_code_is_filtered_and_smaller_for_it() {
    let data = Inputs::new(1).x86(5 * PAGE, true);
    assert_eq!(chosen(&data), [PageFilter::X86; 5]);
    assert_filter_pays(&data);
}

#[test]
fn arm64_code_is_filtered_and_smaller_for_it_in_every_phase() {
    for phase in 0..4 {
        let data = Inputs::new(2).arm64(4 * PAGE + 1003, phase.into());
        assert_eq!(chosen(&data), [PageFilter::Arm64 { phase }; 5]);
        assert_filter_pays(&data);
    }
}

#[test]
fn only_the_pages_of_linked_code_are_filtered() {
    let mut inputs = Inputs::new(3);
    let pages = [
        (inputs.prose(PAGE), PageFilter::None),
        (inputs.x86(PAGE, true), PageFilter::X86),
        (inputs.noise(PAGE), PageFilter::None),
        (inputs.arm64(PAGE, 0), PageFilter::Arm64 { phase: 0 }),
        (inputs.x86(PAGE, false), PageFilter::None),
        (inputs.records(PAGE), PageFilter::None),
        ([1, 2, 3, 0x97].repeat(PAGE / 4), PageFilter::None),
        (
            [0x48, 0x89, 0xC0, 0xE8, 9, 0, 0, 0].repeat(PAGE / 8),
            PageFilter::None,
        ),
    ];
    let (pages, filters): (Vec<_>, Vec<_>) = pages.into_iter().unzip();
    assert_eq!(chosen(&pages.concat()), filters);
    round_trip(3, &pages.concat());
}

#[test]
fn a_block_that_is_stored_after_all_is_left_unfiltered() {
    let mut inputs = Inputs::new(4);
    let mut data = inputs.noise(4 * PAGE);
    for at in (PAGE / 2..).step_by(16).take(8) {
        data[at..at + 2].copy_from_slice(&[0x48, 0x89]);
    }
    assert_eq!(chosen(&data)[0], PageFilter::X86);
    assert_eq!(round_trip(3, &data).method, Method::Stored);
}

proptest! {
    #![proptest_config(seeded(200))]

    /// The bytes are opcodes and the ends of operands, so that instructions overlap all the time.
    #[test]
    fn any_bytes_are_restored_as_specified(
        seed: u64,
        ids in prop::array::uniform3(prop_oneof![Just(1), 0..6u8]),
        kinds in 1..=12usize,
        len in prop_oneof![0..200usize, PAGE - 8..PAGE + 8, 0..3 * PAGE],
    ) {
        let alphabet = [0xE8, 0x00, 0xFF, 0x8B, 0x05, 0xE9, 0x07, 0xF8, 0x94, 0x90, 0x97, 0xF0];
        let data = Inputs::new(seed).letters(&alphabet[..kinds], len);
        let filters = ids.map(|id| PageFilter::from_id(id).unwrap());
        for isa in backends().into_iter().map(Isa::new) {
            let mut filtered = data.clone();
            branches::apply(isa, &filters, &mut filtered);
            let mut by_specification = filtered.clone();
            reference::undo_filters(&ids, &mut by_specification).unwrap();
            branches::undo(isa, &filters, &mut filtered);
            prop_assert!(filtered == data && by_specification == data);
        }
    }
}
