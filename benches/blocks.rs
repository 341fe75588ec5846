//! The block codec beside zstd, in memory, on one core.
//!
//!     HUFPACK_CORPUS=DIR cargo bench --bench blocks [-- [--whole] [--level=N] ITEM...]
//!
//! A directory stands for its files' contents, joined in sorted order. Both coders are timed on
//! the same blocks in the same buffers, but zstd's size is that of one frame over all of them, as
//! `tar | zstd` would write it.
//!
//! By default each level takes an evenly spread sample of an item, and a time is the median of
//! five. `--whole` takes every byte once, which gives exact sizes.

mod common;

use std::path::Path;
use std::time::Duration;

use common::{geometric_mean, interleaved_medians, megabytes_per_second, print_table, time};
use hufpack::internals::{Backend, BlockDecoder, BlockEncoder, Method, default_block_size};

const ITEMS: [&str; 6] = ["tree", "html", "text", "binary", "db", "reads"];
/// Arrays of numbers, which have tables of their own.
const NUMERIC_ITEMS: [&str; 5] = ["weights", "floats", "relief", "winds", "sound"];
/// Tables, JSON and a log, which have their own too.
const RECORD_ITEMS: [&str; 4] = ["flights", "weather", "records", "trace"];
const MIB: usize = 1 << 20;
const ROUNDS: usize = 5;
const DEFAULT_LEVEL: u8 = 3;

/// A name and its bytes.
type Item = (String, Vec<u8>);

/// A level, the zstd level it is held against, and how much of an item there is time for.
struct Pairing {
    level: u8,
    zstd_level: i32,
    sample: usize,
}

#[rustfmt::skip]
const PAIRINGS: [Pairing; 4] = [
    Pairing { level: 2, zstd_level: 1, sample: 128 * MIB },
    Pairing { level: 3, zstd_level: 3, sample: 128 * MIB },
    Pairing { level: 6, zstd_level: 9, sample: 24 * MIB },
    Pairing { level: 9, zstd_level: 19, sample: 2 * MIB },
];

/// Keeps the last block it encoded, ready to decode.
trait Coder {
    /// Returns the coded size. May change `block`.
    fn encode(&mut self, block: &mut [u8]) -> usize;
    fn decode(&mut self, out: &mut [u8]);
}

struct Hufpack {
    encoder: BlockEncoder,
    decoder: BlockDecoder,
    method: Method,
    coded: Vec<u8>,
}

fn hufpack(backend: Backend, level: u8) -> Box<dyn Coder> {
    Box::new(Hufpack {
        encoder: BlockEncoder::new(backend, level),
        decoder: BlockDecoder::new(backend),
        method: Method::Stored,
        coded: Vec::new(),
    })
}

impl Coder for Hufpack {
    fn encode(&mut self, block: &mut [u8]) -> usize {
        self.coded.clear();
        self.method = self.encoder.encode(block, &mut self.coded);
        if self.method == Method::Stored {
            self.coded.extend_from_slice(block);
        }
        self.coded.len()
    }

    fn decode(&mut self, out: &mut [u8]) {
        self.decoder
            .decode(self.method, &self.coded, out)
            .expect("the block is well formed");
    }
}

struct Zstd {
    compressor: zstd::bulk::Compressor<'static>,
    decompressor: zstd::bulk::Decompressor<'static>,
    coded: Vec<u8>,
}

fn zstd(level: i32) -> Box<dyn Coder> {
    Box::new(Zstd {
        compressor: zstd::bulk::Compressor::new(level).expect("the level exists"),
        decompressor: zstd::bulk::Decompressor::new().expect("there is memory"),
        coded: Vec::new(),
    })
}

impl Coder for Zstd {
    fn encode(&mut self, block: &mut [u8]) -> usize {
        self.coded.clear();
        self.coded
            .reserve(zstd::zstd_safe::compress_bound(block.len()));
        self.compressor
            .compress_to_buffer(block, &mut self.coded)
            .expect("there is room")
    }

    fn decode(&mut self, out: &mut [u8]) {
        self.decompressor
            .decompress_to_buffer(&self.coded, out)
            .expect("the frame is well formed");
    }
}

/// One coder's totals over some blocks.
#[derive(Clone, Copy, Default)]
struct Totals {
    original: usize,
    coded: usize,
    encoding: Duration,
    decoding: Duration,
}

impl Totals {
    fn encode_speed(self) -> f64 {
        megabytes_per_second(self.original, self.encoding)
    }

    fn decode_speed(self) -> f64 {
        megabytes_per_second(self.original, self.decoding)
    }
}

/// Runs the coders in turn on each block, and checks what they restore.
fn race(coders: &mut [Box<dyn Coder>], blocks: &[&[u8]], rounds: usize) -> Vec<Totals> {
    let mut entrants: Vec<_> = coders.iter_mut().map(|coder| (coder, 0)).collect();
    let mut totals = vec![Totals::default(); entrants.len()];
    let mut buffer = Vec::new();
    for &block in blocks {
        buffer.resize(block.len(), 0);
        let encoding = interleaved_medians(&mut entrants, rounds, |(coder, size)| {
            buffer.copy_from_slice(block);
            time(|| *size = coder.encode(&mut buffer))
        });
        let decoding = interleaved_medians(&mut entrants, rounds, |(coder, _)| {
            buffer.fill(0);
            let elapsed = time(|| coder.decode(&mut buffer));
            assert!(buffer == block, "a block did not survive the round trip");
            elapsed
        });
        for (index, totals) in totals.iter_mut().enumerate() {
            totals.original += block.len();
            totals.coded += entrants[index].1;
            totals.encoding += encoding[index];
            totals.decoding += decoding[index];
        }
    }
    totals
}

/// Evenly spread blocks of `data`, `budget` bytes at most.
fn sample(data: &[u8], level: u8, budget: usize) -> Vec<&[u8]> {
    let blocks: Vec<_> = data.chunks(default_block_size(level).min(budget)).collect();
    let count = blocks.len().min(budget / blocks[0].len());
    (0..count)
        .map(|index| blocks[(2 * index + 1) * blocks.len() / (2 * count)])
        .collect()
}

fn append_contents(path: &Path, data: &mut Vec<u8>) -> std::io::Result<()> {
    let mut entries = std::fs::read_dir(path)?.collect::<Result<Vec<_>, _>>()?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let kind = entry.file_type()?;
        if kind.is_dir() {
            append_contents(&entry.path(), data)?;
        } else if kind.is_file() {
            data.extend(std::fs::read(entry.path())?);
        }
    }
    Ok(())
}

fn load(name: &str) -> Vec<u8> {
    let path = common::corpus_dir().join(name);
    if !path.is_dir() {
        return common::read_item(name);
    }
    let mut data = Vec::new();
    append_contents(&path, &mut data).expect("the corpus can be read");
    data
}

fn print(title: &str, header: &[&str], rows: &[Vec<String>]) {
    println!("### {title}\n");
    let header: Vec<_> = header.iter().map(|&name| name.to_owned()).collect();
    print_table(&header, rows);
}

fn against_zstd(kind: &str, items: &[Item], pairing: &Pairing, backend: Backend, whole: bool) {
    let &Pairing {
        level, zstd_level, ..
    } = pairing;
    let (budget, rounds) = if whole {
        (usize::MAX, 1)
    } else {
        (pairing.sample, ROUNDS)
    };
    let mut coders = [hufpack(backend, level), zstd(zstd_level)];
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for (name, data) in items {
        let blocks = sample(data, level, budget);
        let totals = race(&mut coders, &blocks, rounds);
        let (ours, peer) = (totals[0], totals[1]);
        let peer_size = match blocks.len() {
            1 => peer.coded,
            _ => zstd(zstd_level).encode(&mut blocks.concat()),
        };
        let [size, encode, decode] = [
            ours.coded as f64 / peer_size as f64,
            ours.encode_speed() / peer.encode_speed(),
            ours.decode_speed() / peer.decode_speed(),
        ];
        ratios.push([size, encode, decode]);
        rows.push(vec![
            format!("`{name}`"),
            format!("{:.1}", ours.original as f64 / 1e6),
            format!("{:.3}", ours.coded as f64 / 1e6),
            format!("{:.3}", ours.coded as f64 / ours.original as f64),
            format!("{size:.3}"),
            format!("{:.1}", ours.encode_speed()),
            format!("{encode:.2}"),
            format!("{:.0}", ours.decode_speed()),
            format!("{decode:.2}"),
        ]);
    }
    let mean = |column: usize| geometric_mean(ratios.iter().map(|row| row[column]));
    rows.push(vec![
        "Geometric mean".to_owned(),
        String::new(),
        String::new(),
        String::new(),
        format!("{:.3}", mean(0)),
        String::new(),
        format!("{:.2}", mean(1)),
        String::new(),
        format!("{:.2}", mean(2)),
    ]);
    print(
        &format!(
            "Level {level} ({}) against zstd -{zstd_level}, {kind}",
            backend.name()
        ),
        &[
            "Item",
            "Input MB",
            "Coded MB",
            "× input",
            "× zstd",
            "Encode MB/s",
            "× zstd",
            "Decode MB/s",
            "× zstd",
        ],
        &rows,
    );
}

fn backends(kind: &str, items: &[Item]) {
    let backends = Backend::available();
    let mut coders: Vec<_> = backends
        .iter()
        .map(|&backend| hufpack(backend, DEFAULT_LEVEL))
        .collect();
    let races: Vec<_> = items
        .iter()
        .map(|(_, data)| race(&mut coders, &sample(data, DEFAULT_LEVEL, 32 * MIB), ROUNDS))
        .collect();
    let rows: Vec<_> = backends
        .iter()
        .enumerate()
        .map(|(index, backend)| {
            let mean = |speed: fn(Totals) -> f64| {
                let speeds = races.iter().map(|totals| speed(totals[index]));
                format!("{:.0}", geometric_mean(speeds))
            };
            vec![
                backend.name().to_owned(),
                mean(Totals::encode_speed),
                mean(Totals::decode_speed),
            ]
        })
        .collect();
    print(
        &format!("Level {DEFAULT_LEVEL} by backend, {kind}, geometric means"),
        &["Backend", "Encode MB/s", "Decode MB/s"],
        &rows,
    );
}

/// A stored block's time is that of copying it to the output.
fn random_bytes(backend: Backend) {
    let mut state = 1952u64;
    let xorshift = || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state.to_le_bytes()
    };
    let words = std::iter::repeat_with(xorshift);
    let data: Vec<u8> = words.flatten().take(64 * MIB).collect();
    let levels = [0, DEFAULT_LEVEL];
    let totals = race(
        &mut levels.map(|level| hufpack(backend, level)),
        &sample(&data, DEFAULT_LEVEL, data.len()),
        ROUNDS,
    );
    let row = |(level, own): (&u8, &Totals)| {
        vec![
            level.to_string(),
            (own.coded as isize - own.original as isize).to_string(),
            format!("{:.0}", own.encode_speed()),
            format!("{:.2}", own.encode_speed() / totals[0].encode_speed()),
        ]
    };
    let rows: Vec<_> = levels.iter().zip(&totals).map(row).collect();
    print(
        "Random bytes",
        &["Level", "Growth in bytes", "Encode MB/s", "× level 0"],
        &rows,
    );
}

fn main() {
    let backend = Backend::detect().expect("HUFPACK_BACKEND names a backend that runs here");
    let whole = std::env::args().any(|arg| arg == "--whole");
    let only: Option<u8> = std::env::args().find_map(|arg| {
        let level = arg.strip_prefix("--level=")?;
        Some(level.parse().expect("--level takes a number"))
    });
    let kinds = [
        ("general data", &ITEMS[..]),
        ("numeric data", &NUMERIC_ITEMS),
        ("records", &RECORD_ITEMS),
    ];
    let selected = common::selected_items(&kinds.map(|(_, members)| members).concat());
    let runs = |level: u8| only.is_none_or(|only| only == level);

    println!("zstd {}\n", zstd::zstd_safe::version_string());
    for (kind, members) in kinds {
        let names: Vec<_> = selected
            .iter()
            .filter(|name| members.contains(&name.as_str()))
            .collect();
        if names.is_empty() {
            continue;
        }
        let items: Vec<Item> = names
            .iter()
            .map(|&name| (name.clone(), load(name)))
            .collect();
        for pairing in PAIRINGS.iter().filter(|pairing| runs(pairing.level)) {
            against_zstd(kind, &items, pairing, backend, whole);
        }
        if runs(DEFAULT_LEVEL) {
            backends(kind, &items);
        }
    }
    if runs(DEFAULT_LEVEL) {
        random_bytes(backend);
    }
}
