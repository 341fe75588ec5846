//! The `prune` command.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args};
use hufpack::{KeepReason, PruneOptions, Pruned, Snapshot};
use jiff::tz::TimeZone;

use crate::args::{GlobalArgs, ReportFormat, require_archive_file};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::{json, snapshots, stdio};

#[derive(Args)]
#[command(group = ArgGroup::new("rule").required(true).multiple(true))]
pub struct Prune {
    /// The archive, which is replaced by one without the snapshots that no rule keeps
    archive: PathBuf,
    /// Keep the last N snapshots of each series
    #[arg(long, value_name = "N", group = "rule")]
    keep_last: Option<usize>,
    /// Keep the latest snapshot of each of the latest N hours that have one, in each series
    #[arg(long, value_name = "N", group = "rule")]
    keep_hourly: Option<usize>,
    /// The same for days
    #[arg(long, value_name = "N", group = "rule")]
    keep_daily: Option<usize>,
    /// The same for weeks
    #[arg(long, value_name = "N", group = "rule")]
    keep_weekly: Option<usize>,
    /// The same for months
    #[arg(long, value_name = "N", group = "rule")]
    keep_monthly: Option<usize>,
    /// The same for years
    #[arg(long, value_name = "N", group = "rule")]
    keep_yearly: Option<usize>,
    /// Keep every snapshot within AGE of the latest of its series, as in 36h, 30d, 2w, 6mo or 1y
    #[arg(long, value_name = "AGE", group = "rule", value_parser = parse_age)]
    keep_within: Option<Duration>,
    /// Keep every snapshot whose label matches GLOB; may be repeated
    #[arg(long, value_name = "GLOB", group = "rule")]
    keep_label: Vec<String>,
    /// Drop snapshot N, whatever the rules say; may be repeated
    #[arg(long, value_name = "N", group = "rule")]
    drop: Vec<u32>,
    /// Print what would be kept and dropped, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    format: ReportFormat,
}

/// A month and a year have their greatest lengths. There is no `m`, which other programs take for
/// minutes or for months.
fn parse_age(text: &str) -> Result<Duration, &'static str> {
    const EXPECTED: &str = "expected numbers with the units h, d, w, mo or y, as in 30d or 1y6mo";
    let (mut rest, mut hours) = (text.trim(), 0u64);
    loop {
        let digits = rest.find(|it: char| !it.is_ascii_digit()).ok_or(EXPECTED)?;
        let count: u32 = rest[..digits].parse().map_err(|_| EXPECTED)?;
        let end = rest[digits..].find(|it: char| it.is_ascii_digit());
        let end = end.map_or(rest.len(), |len| digits + len);
        let unit = match &rest[digits..end].trim().to_ascii_lowercase()[..] {
            "h" => 1,
            "d" => 24,
            "w" => 7 * 24,
            "mo" => 31 * 24,
            "y" => 366 * 24,
            _ => return Err(EXPECTED),
        };
        (rest, hours) = (&rest[end..], hours.saturating_add(u64::from(count) * unit));
        if rest.is_empty() {
            return Ok(Duration::from_secs(hours.saturating_mul(3600)));
        }
    }
}

pub fn run(args: &Prune, global: &GlobalArgs) -> Outcome {
    require_archive_file("prune", &args.archive)?;
    let feedback =
        Feedback::for_snapshots(global, args.format, &args.archive).undoing_on_signals()?;
    let mut options = PruneOptions::new()
        .settings(feedback.settings.clone())
        .keep_last(args.keep_last.unwrap_or(0))
        .keep_hourly(args.keep_hourly.unwrap_or(0))
        .keep_daily(args.keep_daily.unwrap_or(0))
        .keep_weekly(args.keep_weekly.unwrap_or(0))
        .keep_monthly(args.keep_monthly.unwrap_or(0))
        .keep_yearly(args.keep_yearly.unwrap_or(0))
        .dry_run(args.dry_run);
    if let Some(age) = args.keep_within {
        options = options.keep_within(age);
    }
    options = (args.keep_label.iter()).fold(options, PruneOptions::keep_label);
    options = (args.drop.iter().copied()).fold(options, PruneOptions::drop_snapshot);
    let pruned = hufpack::prune(&args.archive, &options)?;
    // A sound run from cron prints nothing.
    let is_watched = global.verbose || !global.quiet && io::stdout().is_terminal();
    if args.format.json || args.dry_run || is_watched {
        print_fates(&pruned, args.format.json).map_err(Failure::output)?;
    }
    // With nothing written, a summary would say that nothing was kept.
    if (pruned.dropped.is_empty() || args.dry_run) && !args.format.json {
        return Ok(pruned.report);
    }
    feedback.finish("kept", pruned.report)
}

fn print_fates(pruned: &Pruned, as_json: bool) -> io::Result<()> {
    let kept = pruned
        .kept
        .iter()
        .zip(pruned.reasons.iter().map(Vec::as_slice));
    let dropped = pruned.dropped.iter().map(|snapshot| (snapshot, &[][..]));
    let mut fates: Vec<(&Snapshot, &[KeepReason])> = kept.chain(dropped).collect();
    fates.sort_by_key(|(snapshot, _)| snapshot.segment);
    let words = |reasons: &[KeepReason]| Vec::from_iter(reasons.iter().map(|it| it.to_string()));
    let (mut out, zone) = (BufWriter::new(stdio::output()), TimeZone::system());
    if as_json {
        for (snapshot, reasons) in fates {
            let mut object = snapshots::to_json(snapshot);
            object["type"] = "snapshot".into();
            object["kept"] = (!reasons.is_empty()).into();
            object["reasons"] = words(reasons).into();
            writeln!(out, "{}", json::line(&object))?;
        }
        return out.flush();
    }
    for (heading, members) in snapshots::by_series(fates, |(snapshot, _)| snapshot) {
        if let Some(heading) = heading {
            writeln!(out, "{heading}")?;
        }
        for (snapshot, reasons) in members {
            let line = snapshots::text(snapshot, &zone);
            if reasons.is_empty() {
                writeln!(out, "drop{line}")?;
            } else {
                writeln!(out, "keep{line}  ({})", words(reasons).join(", "))?;
            }
        }
    }
    out.flush()
}

#[cfg(test)]
#[test]
fn ages_add_up_their_parts_and_take_no_doubtful_unit() {
    for (text, hours) in [
        ("36h", 36),
        ("30d", 720),
        ("1W 2d", 216),
        ("1y6mo", 552 * 24),
    ] {
        assert_eq!(parse_age(text), Ok(Duration::from_secs(hours * 3600)));
    }
    for text in ["", "30", "6m", "d", "-1d", "1d2", "1.5d"] {
        assert!(parse_age(text).is_err(), "{text}");
    }
}
