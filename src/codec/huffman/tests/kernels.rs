//! Every kernel of every backend against its portable twin, with no more room than it is promised.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Random, backends};
use crate::codec::cpu::Backend;
use crate::codec::huffman::kernels::{
    BLOCK, HISTOGRAM_MARGIN, Job, Kernels, MAX_WIDTH, PAIR, READ_MARGIN, WRITE_MARGIN, dispatch,
};
use crate::codec::huffman::memory::Lookahead;

/// Defines a test that runs its body on each backend, with the same random data for every length,
/// and compares the results.
macro_rules! twin_test {
    ($name:ident, |$kernels:ident, $random:ident, $len:pat_param| $body:block) => {
        #[test]
        fn $name() {
            struct Case(Random, usize);
            impl Job for Case {
                type Output = Vec<u8>;
                fn run(mut self, $kernels: impl Kernels) -> Vec<u8> {
                    let ($random, $len) = (&mut self.0, self.1);
                    $body
                }
            }
            for seed in 0..200 {
                let len = BLOCK * [0, 1, 2, 3, 4, 5, 8, 17, 32, 67][seed as usize % 10];
                let expected = dispatch(Backend::PORTABLE, Case(Random(seed), len));
                for backend in backends() {
                    let actual = dispatch(backend, Case(Random(seed), len));
                    assert!(
                        actual == expected,
                        "{backend:?}, seed {seed}, {len} symbols"
                    );
                }
            }
        }
    };
}

/// Lets `write` fill `len` bytes at an odd address, and checks that their neighbours survive.
fn written(len: usize, write: impl FnOnce(&mut [u8])) -> Vec<u8> {
    const FENCE: [u8; 129] = [0xa5; 129];
    let mut buffer = vec![FENCE[0]; len + 2 * FENCE.len()];
    write(&mut buffer[FENCE.len()..][..len]);
    assert!(buffer.starts_with(&FENCE) && buffer.ends_with(&FENCE));
    buffer[FENCE.len()..][..len].to_vec()
}

/// Bits for `len` symbols and a margin, with anything from no ones to all ones.
fn bitmap(random: &mut Random, len: usize) -> Vec<u8> {
    let density = random.below(5);
    let mut byte = || {
        let [a, b, c, ..] = random.next().to_le_bytes();
        [0, a & b & c, a, a | b | c, 0xff][density]
    };
    (0..len / 8 + READ_MARGIN).map(|_| byte()).collect()
}

/// Ranks, a pivot, and how many of the ranks are below it: often none or all.
fn ranks_and_pivot(random: &mut Random, len: usize) -> (Vec<u8>, u8, usize) {
    let symbols = [3, 100, 256][random.below(3)];
    let ranks = random.skewed(len, symbols, 0);
    let pivot = random.next() as u8;
    let below = ranks.iter().filter(|&&rank| rank < pivot).count();
    (ranks, pivot, below)
}

fn symbol_set(random: &mut Random) -> [u64; 4] {
    [(); 4].map(|()| u64::from_le_bytes(*bitmap(random, 0).first_chunk().unwrap()))
}

twin_test!(count_ones, |kernels, random, len| {
    let len = len + random.below(2) * random.below(BLOCK);
    let bytes = bitmap(random, 8 * len);
    let ones: u32 = bytes[..len].iter().map(|byte| byte.count_ones()).sum();
    for followed_by in [0, 1, BLOCK - 1, BLOCK] {
        assert_eq!(
            kernels.count_ones(&bytes[..len + followed_by], len),
            ones as usize
        );
    }
    ones.to_le_bytes().to_vec()
});

twin_test!(merge, |kernels, random, len| {
    let len = len.next_multiple_of(PAIR);
    let bitmap = bitmap(random, len);
    let [left, right] = [(); 2].map(|()| random.bytes(len + READ_MARGIN));
    written(len, |out| {
        kernels.merge(&bitmap, &left, &right, out, Lookahead::at(&bitmap))
    })
});

twin_test!(merge_with_symbol, |kernels, random, len| {
    let len = len.next_multiple_of(PAIR);
    let (bitmap, symbol) = (bitmap(random, len), random.next() as u8);
    let right = random.bytes(len + READ_MARGIN);
    written(len, |out| {
        kernels.merge_with_symbol(&bitmap, symbol, &right, out, Lookahead::at(&bitmap))
    })
});

twin_test!(unpack, |kernels, random, len| {
    let len = len.next_multiple_of(PAIR);
    let symbols = random.bytes(1 << MAX_WIDTH).try_into().unwrap();
    let unpack = |width| {
        let bits = random.bytes(len / 8 * width + READ_MARGIN);
        written(len, |out| kernels.unpack(&bits, width, &symbols, out))
    };
    (1..=MAX_WIDTH).flat_map(unpack).collect()
});

twin_test!(histogram, |kernels, random, len| {
    let len = len * (1 + random.below(16)) + random.below(2) * random.below(BLOCK);
    let (symbols, skew) = ([1, 4, 30, 256][random.below(4)], random.below(5) as u32);
    let input = random.skewed(len, symbols, skew);
    let mut counts = [0; 256];
    written(2 * len + HISTOGRAM_MARGIN, |scratch| {
        counts = kernels.histogram(&input, scratch)
    });
    counts.map(u32::to_le_bytes).concat()
});

// A sample of the ends says nothing about the middle here, so favourites turn out to be rare.
twin_test!(histogram_with_unlike_ends, |kernels, random, len| {
    let mut input = random.skewed(8 * len + 1024, 4, 0);
    let symbols = [4, 40, 256][random.below(3)];
    input[512..][..8 * len].copy_from_slice(&random.skewed(8 * len, symbols, 1));
    let mut counts = [0; 256];
    written(2 * input.len() + HISTOGRAM_MARGIN, |scratch| {
        counts = kernels.histogram(&input, scratch)
    });
    let mut expected = [0; 256];
    input
        .iter()
        .for_each(|&byte| expected[usize::from(byte)] += 1);
    assert_eq!(counts, expected);
    counts.map(u32::to_le_bytes).concat()
});

twin_test!(translate, |kernels, random, len| {
    let ranks = random.bytes(256).try_into().unwrap();
    let translate = |rows: u16| {
        let alphabet: Vec<u8> = (0..=255)
            .filter(|symbol| rows >> (symbol / 16) & 1 == 1)
            .collect();
        let symbols: Vec<_> = (0..len)
            .map(|_| alphabet[random.below(alphabet.len())])
            .collect();
        written(len, |out| kernels.translate(&symbols, &ranks, rows, out))
    };
    let rows = [
        1, 0x80, 0x12, 0x1c, 0xa5, 0x5d, 0xee, 0xfd, 0x7f, 0xff, 0x100, 0x80fd, 0xffff,
    ];
    rows.into_iter().flat_map(translate).collect()
});

twin_test!(split, |kernels, random, len| {
    let (ranks, pivot, left_len) = ranks_and_pivot(random, len);
    let right_at = left_len + BLOCK;
    let mut children = Vec::new();
    let bitmap = written(len / 8 + WRITE_MARGIN, |bitmap| {
        children = written(right_at + len, |children| {
            kernels.split(
                &ranks,
                pivot,
                bitmap,
                children,
                right_at,
                Lookahead::at(&ranks),
            );
        });
    });
    let right = &children[right_at..][..len - left_len];
    [&bitmap[..len / 8], &children[..left_len], right].concat()
});

twin_test!(split_off_right, |kernels, random, len| {
    let (ranks, pivot, left_len) = ranks_and_pivot(random, len);
    let mut right = Vec::new();
    let bitmap = written(len / 8 + WRITE_MARGIN, |bitmap| {
        right = written(len, |right| {
            kernels.split_off_right(&ranks, pivot, bitmap, right)
        });
    });
    [&bitmap[..len / 8], &right[..len - left_len]].concat()
});

twin_test!(pack, |kernels, random, len| {
    let (ranks, first) = (random.bytes(len), random.next() as u8);
    let pack = |width| {
        let size = len / 8 * width;
        let bits = written(size + WRITE_MARGIN, |bits| {
            kernels.pack(&ranks, first, width, bits)
        });
        bits.into_iter().take(size)
    };
    (1..=MAX_WIDTH).flat_map(pack).collect()
});

twin_test!(extract_bits, |kernels, random, _| {
    let bits = kernels.extract_bits(&symbol_set(random), &symbol_set(random));
    bits.map(u64::to_le_bytes).concat()
});

twin_test!(deposit_bits, |kernels, random, _| {
    let set = kernels.deposit_bits(&symbol_set(random), &symbol_set(random));
    set.map(u64::to_le_bytes).concat()
});

twin_test!(list_symbols, |kernels, random, _| {
    let set = symbol_set(random);
    let list = written(256, |out| {
        kernels.list_symbols(&set, out.try_into().unwrap())
    });
    list[..set.map(u64::count_ones).iter().sum::<u32>() as usize].to_vec()
});

/// The kernels are safe functions, so a short buffer must never reach their pointer arithmetic.
#[test]
fn a_short_buffer_is_a_panic() {
    struct Case(usize);
    impl Job for Case {
        type Output = ();
        fn run(self, kernels: impl Kernels) {
            let (zeros, ones, short) = (&[0; 512], &[0xff; 512], &[0; 8]);
            let (out, bitmap, cramped) = (&mut [0; 256], &mut [0; 256], &mut [0; 8]);
            let ahead = Lookahead::at(zeros);
            match self.0 {
                0 => kernels.merge(short, zeros, zeros, out, ahead),
                1 => kernels.merge(zeros, short, zeros, out, ahead),
                2 => kernels.merge(ones, zeros, short, out, ahead),
                3 => kernels.merge_with_symbol(ones, 0, short, out, ahead),
                4 => kernels.unpack(short, 3, &[0; _], out),
                5 => kernels.translate(zeros, &[0; _], 1, cramped),
                6 => kernels.split(&ones[..256], 1, bitmap, out, 128, ahead),
                7 => kernels.split(&ones[..256], 1, cramped, &mut [0; 512], 128, ahead),
                8 => kernels.split_off_right(ones, 1, bitmap, cramped),
                9 => _ = kernels.count_ones(short, 9),
                _ => kernels.pack(zeros, 0, 3, cramped),
            }
        }
    }
    for backend in backends() {
        for case in 0..11 {
            let outcome = catch_unwind(AssertUnwindSafe(|| dispatch(backend, Case(case))));
            assert!(outcome.is_err(), "{backend:?}, case {case}");
        }
    }
}
