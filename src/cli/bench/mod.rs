//! The `bench` command: how levels and threads do on the user's own data.

mod memory;
mod peers;
mod sample;
mod timing;

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;
use indicatif::DecimalBytes;
use serde_json::{Value, json};

use crate::args::{GlobalArgs, parse_size};
use crate::failure::{Failure, Outcome};
use crate::names::shown;
use crate::stdio;
use timing::interleaved;

#[derive(Args)]
pub struct Bench {
    /// A file, or a directory whose files are joined
    path: PathBuf,
    /// The levels to try
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1,2,3,6", value_parser = clap::value_parser!(u8).range(..=9))]
    levels: Vec<u8>,
    /// Take at most SIZE bytes into memory, from all over PATH [default: 32M a thread]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    limit: Option<u64>,
    /// Report the median of N runs
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Also time whole commands on all of PATH, in TMPDIR: hufpack, zstd, lz4 and pigz
    #[arg(long)]
    peers: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Bench, global: &GlobalArgs) -> Outcome {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let most = global
        .threads
        .filter(|&threads| threads > 0)
        .map_or(cores, usize::from);
    let data = sample::read(&args.path, args.limit.unwrap_or((32 << 20) * most as u64))?;
    let thread_counts: Vec<_> = (0..)
        .map(|power| 1 << power)
        .take_while(|&threads| threads < most)
        .chain([most])
        .collect();
    let trials: Vec<_> = (args.levels.iter())
        .flat_map(|&level| thread_counts.iter().map(move |&threads| (level, threads)))
        .collect();
    let measured = interleaved(&trials, args.runs, |&(level, threads)| {
        memory::round_trip(&data, level, threads, global.memory)
    })?;

    let speed = |seconds: f64| data.len() as f64 / 1e6 / seconds;
    let results =
        trials
            .iter()
            .zip(&measured)
            .enumerate()
            .map(|(index, ((level, threads), own))| {
                let alone = &measured[index - index % thread_counts.len()];
                json!({
                    "level": level,
                    "threads": threads,
                    "coded_bytes": own.coded,
                    "ratio": data.len() as f64 / own.coded as f64,
                    "encode_mb_per_s": speed(own.encode),
                    "decode_mb_per_s": speed(own.decode),
                    "encode_scaling": alone.encode / own.encode,
                    "decode_scaling": alone.decode / own.decode,
                })
            });
    let mut report = json!({
        "backend": hufpack::backend_name()?,
        "bytes": data.len(),
        "runs": args.runs,
        "copy_mb_per_s": speed(memory::copy_time(&data, args.runs)),
        "results": results.collect::<Value>(),
    });
    if args.peers {
        report["peers"] = peers::measure(&args.path, most, args.runs)?;
    }
    let out = &mut stdio::output();
    if args.json {
        writeln!(out, "{}", crate::json::line(&report))
    } else {
        write_text(args, &report, out)
    }
    .map_err(Failure::output)?;
    Ok(Default::default())
}

fn write_text(args: &Bench, report: &Value, out: &mut impl Write) -> io::Result<()> {
    let number = |value: &Value| value.as_f64().unwrap_or_default();
    let bytes = DecimalBytes(number(&report["bytes"]) as u64);
    let backend = report["backend"].as_str().unwrap_or_default();
    writeln!(
        out,
        "{bytes} of {} in memory, backend {backend}, median of {}; every round trip verified",
        shown(&args.path),
        args.runs
    )?;
    writeln!(
        out,
        "Memory copy on one core: {:.0} MB/s\n",
        number(&report["copy_mb_per_s"])
    )?;
    writeln!(
        out,
        "Level  Threads    Ratio  Encode MB/s  Scaling  Decode MB/s  Scaling"
    )?;
    for row in report["results"].as_array().into_iter().flatten() {
        let keys = [
            "level",
            "threads",
            "ratio",
            "encode_mb_per_s",
            "encode_scaling",
            "decode_mb_per_s",
            "decode_scaling",
        ];
        let [
            level,
            threads,
            ratio,
            encode,
            encode_scaling,
            decode,
            decode_scaling,
        ] = keys.map(|key| number(&row[key]));
        writeln!(
            out,
            "{level:>5} {threads:>8} {ratio:>8.3} {encode:>12.0} {encode_scaling:>6.2} × {decode:>12.0} {decode_scaling:>6.2} ×"
        )?;
    }
    let Some(peers) = report["peers"].as_array() else {
        return Ok(());
    };
    writeln!(
        out,
        "\n{:<24} {:>14} {:>8} {:>10} {:>8} {:>10} {:>8}",
        "Whole command", "Bytes", "× ours", "Create s", "× ours", "Restore s", "× ours"
    )?;
    for peer in peers {
        let name = peer["command"].as_str().unwrap_or_default();
        let [bytes, create, restore] =
            ["coded_bytes", "create_seconds", "restore_seconds"].map(|key| number(&peer[key]));
        let [size_ratio, create_ratio, restore_ratio] =
            ["size_ratio", "create_ratio", "restore_ratio"].map(|key| number(&peer[key]));
        if peer["installed"] == true {
            writeln!(
                out,
                "{name:<24} {bytes:>14} {size_ratio:>8.2} {create:>10.3} {create_ratio:>8.2} {restore:>10.3} {restore_ratio:>8.2}"
            )?
        } else {
            writeln!(out, "{name:<24} {:>14}", "not installed")?
        }
    }
    Ok(())
}
