//! Every backend against the portable code, and that against the specification's words.

use super::Kernels;
use crate::codec::cpu::Backend;
use crate::codec::planes::layout::Layout;

/// Around the sizes of a vector, a group of vectors and a tile.
const COUNTS: [usize; 14] = [0, 1, 2, 7, 31, 33, 63, 64, 65, 511, 512, 513, 1024, 1100];

fn layouts() -> impl Iterator<Item = Layout> {
    (0..=u16::MAX).filter_map(|id| Layout::from_bytes(id.to_le_bytes()))
}

fn noise(len: usize) -> Vec<u8> {
    let step = |state: &u64| Some(state.wrapping_mul(0x5851_F42D_4C95_7F2D).wrapping_add(1));
    let states = std::iter::successors(Some(len as u64), step).skip(2);
    states.map(|state| (state >> 56) as u8).take(len).collect()
}

/// One value at a time, in arithmetic that is wider than any of them.
fn specified_planes(layout: Layout, bytes: &[u8]) -> Vec<Vec<u8>> {
    let width = layout.width.bytes();
    let modulus = 1u128 << (8 * width);
    let read = |bytes: &[u8]| {
        let append = |value: u128, &byte: &u8| value << 8 | u128::from(byte);
        let value = if layout.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rev().fold(0, append)
        };
        if layout.rotates_sign {
            2 * value % modulus + 2 * value / modulus
        } else {
            value
        }
    };
    let mut values: Vec<u128> = bytes.chunks(width).map(read).collect();
    for _ in 0..layout.order {
        for at in (layout.channels..values.len()).rev() {
            values[at] = (modulus + values[at] - values[at - layout.channels]) % modulus;
        }
    }
    let bias = if layout.order > 0 {
        modulus / 255 * 128
    } else {
        0
    };
    let plane = |byte: usize| {
        values
            .iter()
            .map(move |value| ((value + bias) >> (8 * byte)) as u8)
    };
    (0..width).map(|byte| plane(byte).collect()).collect()
}

#[test]
fn every_layout_has_one_form_in_bytes() {
    assert_eq!(layouts().count(), (16 + 8 + 4) * 2 * 2 * 3);
    assert!(layouts().all(|layout| Layout::from_bytes(layout.to_bytes()) == Some(layout)));
}

#[test]
fn every_backend_splits_and_merges_as_specified_and_writes_nothing_more() {
    const SPARE: [u8; 70] = [0xA5; _];
    for (layout, count) in layouts().flat_map(|layout| COUNTS.map(|count| (layout, count))) {
        let values = noise(count * layout.width.bytes());
        let mut expected = specified_planes(layout, &values);
        expected.iter_mut().for_each(|plane| plane.extend(SPARE));
        for backend in Backend::available() {
            let (kernels, case) = (Kernels::new(backend), (backend, layout, count));
            let mut planes = vec![vec![SPARE[0]; count + SPARE.len()]; expected.len()];
            let mut places: Vec<_> = planes.iter_mut().map(Vec::as_mut_slice).collect();
            kernels.split(layout, &values, &mut places);
            assert!(planes == expected, "{case:?}");

            let planes: Vec<_> = planes.iter().map(Vec::as_slice).collect();
            let mut merged = vec![SPARE[0]; values.len() + SPARE.len()];
            kernels.merge(layout, &planes, &mut merged[..values.len()]);
            assert!(merged == [&values[..], &SPARE].concat(), "{case:?}");
        }
    }
}
