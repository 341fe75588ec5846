//! The `list` command.

mod totals;

use std::io::{BufWriter, Write};

use clap::Args;
use hufpack::program::is_plain;
use hufpack::{Archive, Entry, EntryKind, EntryStatus};
use jiff::tz::TimeZone;

use crate::args::{GlobalArgs, SelectionArgs};
use crate::entries::{name_of, to_json, write_long};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::{json, stdio};
use totals::Totals;

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    selected: SelectionArgs,
    /// Show modes, owners, sizes and times
    #[arg(short, long)]
    long: bool,
    /// Print one JSON object a line
    #[arg(long, conflicts_with = "long")]
    json: bool,
    /// Go only N levels down, and show the bytes and entries within each path
    #[arg(long, value_name = "N", conflicts_with = "long")]
    depth: Option<usize>,
    /// Show sizes in kB, MB and GB; without --depth, as with --long
    #[arg(short = 'H', long, conflicts_with = "json")]
    human_readable: bool,
}

pub fn run(args: &List, global: &GlobalArgs) -> Outcome {
    let feedback = Feedback::warnings_only(global);
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    let mut out = BufWriter::with_capacity(64 << 10, stdio::output());
    let is_long = args.long || args.human_readable || global.verbose && !args.json;
    let zone = is_long.then(TimeZone::system);
    let totals = args
        .depth
        .map(|depth| Totals::new(depth, &feedback.settings));
    let mut totals = totals.transpose()?;
    let mut entries = archive.entries(&selection)?;
    for entry in &mut entries {
        let entry = entry?;
        if let Some(totals) = &mut totals {
            totals.add(&entry)?;
            continue;
        }
        match &zone {
            Some(zone) => write_long(&entry, zone, args.human_readable, &mut out),
            None if args.json => writeln!(out, "{}", json::line(&with_checksum(&archive, &entry)?)),
            // Nearly every name is plain, and formatting would take a tenth of the time.
            None if is_plain(entry.path_bytes()) => {
                (out.write_all(entry.path_bytes())).and_then(|()| out.write_all(b"\n"))
            }
            None => writeln!(out, "{}", name_of(&entry)),
        }
        .map_err(Failure::output)?;
    }
    match totals {
        Some(totals) if args.json => totals.write_json(&mut out),
        Some(totals) => totals.write_text(args.human_readable, &mut out),
        None => Ok(()),
    }
    .and_then(|()| out.flush())
    .map_err(Failure::output)?;
    Ok(entries.report())
}

/// The entry as JSON. A plain tar file has no checksums, so there the content is read for one.
fn with_checksum(archive: &Archive, entry: &Entry) -> hufpack::Result<serde_json::Value> {
    let mut object = to_json(entry);
    if !entry.has_checksum()
        && entry.kind() == EntryKind::File
        && entry.status() == EntryStatus::Whole
    {
        object["crc32"] = archive.checksum(entry)?.into();
    }
    Ok(object)
}
