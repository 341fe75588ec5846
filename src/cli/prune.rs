//! The `prune` command.

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use hufpack::PruneOptions;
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
    /// Keep the last N snapshots
    #[arg(long, value_name = "N", group = "rule")]
    keep_last: Option<usize>,
    /// Keep the last snapshot of each of the last N days that have one
    #[arg(long, value_name = "N", group = "rule")]
    keep_daily: Option<usize>,
    /// The same for weeks
    #[arg(long, value_name = "N", group = "rule")]
    keep_weekly: Option<usize>,
    /// The same for months
    #[arg(long, value_name = "N", group = "rule")]
    keep_monthly: Option<usize>,
    /// Print what would be kept and dropped, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Prune, global: &GlobalArgs) -> Outcome {
    require_archive_file("prune", &args.archive)?;
    let feedback =
        Feedback::for_snapshots(global, args.format, &args.archive).undoing_on_signals()?;
    let options = PruneOptions::new()
        .settings(feedback.settings.clone())
        .keep_last(args.keep_last.unwrap_or(0))
        .keep_daily(args.keep_daily.unwrap_or(0))
        .keep_weekly(args.keep_weekly.unwrap_or(0))
        .keep_monthly(args.keep_monthly.unwrap_or(0))
        .dry_run(args.dry_run);
    let pruned = hufpack::prune(&args.archive, &options)?;
    let mut fates: Vec<_> = pruned
        .kept
        .iter()
        .map(|snapshot| (snapshot, "keep"))
        .collect();
    fates.extend(pruned.dropped.iter().map(|snapshot| (snapshot, "drop")));
    fates.sort_by_key(|(snapshot, _)| snapshot.segment);
    let zone = TimeZone::system();
    for (snapshot, fate) in fates {
        let line = if args.format.json {
            let mut object = snapshots::to_json(snapshot);
            (object["type"], object["kept"]) = ("snapshot".into(), (fate == "keep").into());
            json::line(&object)
        } else if args.dry_run || global.verbose {
            format!("{fate}{}", snapshots::text(snapshot, &zone))
        } else {
            continue;
        };
        stdio::print(line).map_err(Failure::output)?;
    }
    feedback.finish("kept", pruned.report)
}
