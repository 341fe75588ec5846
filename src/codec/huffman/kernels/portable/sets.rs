//! Sets of symbols, for reading and writing tables.

use crate::codec::huffman::kernels::interface::SymbolSet;

pub fn extract_bits(set: &SymbolSet, members: &SymbolSet) -> [u64; 4] {
    std::array::from_fn(|word| {
        places(members[word])
            .enumerate()
            .fold(0, |bits, (index, place)| {
                bits | (set[word] >> place & 1) << index
            })
    })
}

pub fn deposit_bits(bits: &[u64; 4], members: &SymbolSet) -> SymbolSet {
    std::array::from_fn(|word| {
        places(members[word])
            .enumerate()
            .fold(0, |set, (index, place)| {
                set | (bits[word] >> index & 1) << place
            })
    })
}

pub fn list_symbols(set: &SymbolSet, out: &mut [u8; 256]) {
    let mut listed = 0;
    for (word, &members) in set.iter().enumerate() {
        for place in places(members) {
            out[listed] = (word * 64) as u8 + place as u8;
            listed += 1;
        }
    }
}

/// The places of the ones in `word`, lowest first.
fn places(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let place = (word != 0).then(|| word.trailing_zeros());
        word &= word.wrapping_sub(1);
        place
    })
}
