//! The `log` command.

use std::io::{self, BufWriter, Write};

use clap::Args;
use hufpack::{Entry, EntryKind, Snapshot};
use jiff::tz::TimeZone;

use crate::args::{GlobalArgs, SelectionArgs};
use crate::entries::{name_of, to_json, write_long};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::{json, snapshots, stdio};

#[derive(Args)]
pub struct Log {
    #[command(flatten)]
    selected: SelectionArgs,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Log, global: &GlobalArgs) -> Outcome {
    let feedback = Feedback::warnings_only(global);
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    let (all, zone) = (archive.snapshots_until(&selection)?, TimeZone::system());
    let mut out = BufWriter::new(stdio::output());
    let written = if args.selected.paths.is_empty() && args.selected.lists.files_from.is_empty() {
        write_snapshots(&all, (!args.json).then_some(&zone), &mut out)
    } else {
        archive.versions(&selection)?.iter().try_for_each(|entry| {
            let snapshot = &all[all.partition_point(|it| it.segment < entry.segment())];
            write_version(entry, snapshot, (!args.json).then_some(&zone), &mut out)
        })
    };
    (written.and_then(|()| out.flush())).map_err(Failure::output)?;
    Ok(feedback.problems_so_far())
}

/// As JSON, unless there is a `zone` to show times in.
fn write_snapshots(
    all: &[Snapshot],
    zone: Option<&TimeZone>,
    out: &mut impl Write,
) -> io::Result<()> {
    let Some(zone) = zone else {
        let mut lines = all.iter().map(|it| json::line(&snapshots::to_json(it)));
        return lines.try_for_each(|line| writeln!(out, "{line}"));
    };
    for (heading, members) in snapshots::by_series(all, |snapshot| snapshot) {
        if let Some(heading) = heading {
            writeln!(out, "{heading}")?;
        }
        for snapshot in members {
            writeln!(out, "{}", snapshots::text(snapshot, zone))?;
        }
    }
    Ok(())
}

/// As JSON, unless there is a `zone` to show times in.
fn write_version(
    entry: &Entry,
    snapshot: &Snapshot,
    zone: Option<&TimeZone>,
    out: &mut impl Write,
) -> io::Result<()> {
    let Some(zone) = zone else {
        let (mut object, of_snapshot) = (to_json(entry), snapshots::to_json(snapshot));
        for field in ["segment", "time", "label", "series"] {
            object[field] = of_snapshot[field].clone();
        }
        return writeln!(out, "{}", json::line(&object));
    };
    write!(out, "{}  ", snapshots::heading(snapshot, zone))?;
    match entry.kind() {
        EntryKind::Deleted => writeln!(out, "{} [deleted]", name_of(entry)),
        _ => write_long(entry, zone, false, out),
    }
}
