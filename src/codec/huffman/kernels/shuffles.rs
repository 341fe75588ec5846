//! Byte-shuffle controls for each value of eight bitmap bits, computed at compile time.

/// A table whose entries do not straddle cache lines.
#[repr(C, align(64))]
pub(super) struct Aligned<T>(pub T);

/// Builds `[[u8; $len]; $entries]` from an expression for byte `$index` of entry `$bits`.
macro_rules! table {
    ($entries:expr, $len:expr, |$bits:ident, $index:ident| $byte:expr) => {{
        let mut table = [[0u8; $len]; $entries];
        let mut position = 0;
        while position < $entries * $len {
            let ($bits, $index) = ((position / $len) as u8, (position % $len) as u8);
            table[position / $len][position % $len] = $byte;
            position += 1;
        }
        Aligned(table)
    }};
}

#[cfg(target_arch = "x86_64")]
pub(super) use table;

const fn is_set(bits: u8, place: u8) -> bool {
    bits >> place & 1 == 1
}

const fn ones_below(bits: u8, place: u8) -> u8 {
    (bits & ((1 << place) - 1)).count_ones() as u8
}

/// The place of the one that has `n` ones below it, or 0 if there is none.
const fn nth_one(bits: u8, n: u8) -> u8 {
    let mut place = 0;
    while place < 8 {
        if is_set(bits, place) && ones_below(bits, place) == n {
            return place;
        }
        place += 1;
    }
    0
}

#[cfg(target_arch = "x86_64")]
pub(super) const ONES_IN_NIBBLE: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

/// The places of the ones, in rising order.
#[cfg(target_arch = "x86_64")]
pub(super) static ONES: Aligned<[[u8; 8]; 256]> = table!(256, 8, |bits, n| nth_one(bits, n));

/// Splits four bytes: the right ones go to the front in order, and the left ones to the back in
/// reverse. The last byte lands between the others whichever it is, so three bits pick the entry.
#[cfg(target_arch = "x86_64")]
pub(super) static SPLIT_FOUR: Aligned<[[u8; 4]; 8]> = table!(8, 4, |bits, place| {
    if place <= bits.count_ones() as u8 {
        nth_one(bits | 8, place)
    } else {
        nth_one(!bits, 3 - place)
    }
});

/// Makes a split of 16 bytes from four splits of four. If the first three have `a`, `b` and `c`
/// right bytes, the entry is `a + 5 * b + 25 * c`. The fourth stays whole, in the middle.
#[cfg(target_arch = "x86_64")]
pub(super) static JOIN_FOURS: Aligned<[[u8; 16]; 125]> = table!(125, 16, |entry, place| {
    let [a, b, c] = [entry % 5, entry / 5 % 5, entry / 25];
    let runs = [
        (0, a),
        (4, 4 + b),
        (8, 8 + c),
        (12, 16),
        (8 + c, 12),
        (4 + b, 8),
        (a, 4),
    ];
    let (mut run, mut skip) = (0, place);
    while runs[run].0 + skip >= runs[run].1 {
        skip -= runs[run].1 - runs[run].0;
        run += 1;
    }
    runs[run].0 + skip
});

/// A split of 16 bytes moves the right ones to the front in order, and the left ones to the back in
/// reverse. The low eight bits pick an entry here, which fills both ends and leaves eight zeros
/// after its right bytes. The high eight pick one of [`SPLIT_SECOND`].
#[cfg(target_arch = "aarch64")]
pub(super) static SPLIT_FIRST: Aligned<[[u8; 16]; 256]> = table!(256, 16, |bits, place| {
    match place < bits.count_ones() as u8 {
        true => nth_one(bits, place),
        false => nth_one(!bits, 15 - place),
    }
});

/// The eight bytes for that hole, between zeros. A load that starts up to eight bytes into the
/// entry slides them into place, and never straddles a cache line.
#[cfg(target_arch = "aarch64")]
pub(super) static SPLIT_SECOND: Aligned<[[u8; 32]; 256]> = table!(256, 32, |bits, place| {
    if place < 8 || place >= 16 {
        0
    } else if place - 8 < bits.count_ones() as u8 {
        8 + nth_one(bits, place - 8)
    } else {
        8 + nth_one(!bits, 15 - place)
    }
});

/// For the bits of three fours, where their entry of [`JOIN_FOURS`] starts. The unit is eight
/// bytes, the most by which an address can scale its index.
#[cfg(target_arch = "x86_64")]
pub(super) static JOIN_STARTS: [u8; 4096] = {
    let mut starts = [0; 4096];
    let mut bits = 0usize;
    while bits < 4096 {
        let [a, b, c] = [bits & 0xf, bits & 0xf0, bits & 0xf00];
        starts[bits] = 2 * (a.count_ones() + 5 * b.count_ones() + 25 * c.count_ones()) as u8;
        bits += 1;
    }
    starts
};
