//! The `remove` command.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use clap::Args;
use hufpack::program::plural;
use hufpack::{Entry, RemoveOptions};

use crate::args::{GlobalArgs, ReportFormat, require_archive_file};
use crate::entries::{name_of, to_json};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::{json, stdio};

#[derive(Args)]
pub struct Remove {
    /// The archive, which is replaced by one without the PATHs
    archive: PathBuf,
    /// Paths or globs to take out of every snapshot, with all that they hold
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<OsString>,
    /// Print what would be removed, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Remove, global: &GlobalArgs) -> Outcome {
    require_archive_file("remove", &args.archive)?;
    let feedback =
        Feedback::for_snapshots(global, args.format, &args.archive).undoing_on_signals()?;
    let options = RemoveOptions::new().settings(feedback.settings.clone());
    let removed = hufpack::remove(&args.archive, &args.paths, &options.dry_run(args.dry_run))?;
    if args.format.json || args.dry_run || global.verbose {
        print_entries(&removed.entries, args).map_err(Failure::output)?;
    }
    if args.dry_run && !args.format.json {
        return Ok(removed.report);
    }
    feedback.finish("kept", removed.report)
}

fn print_entries(entries: &[Entry], args: &Remove) -> io::Result<()> {
    let mut out = BufWriter::new(stdio::output());
    let verb = if args.dry_run {
        "would remove"
    } else {
        "removed"
    };
    for versions in entries.chunk_by(|a, b| a.path_bytes() == b.path_bytes()) {
        if args.format.json {
            for version in versions {
                writeln!(out, "{}", json::line(&to_json(version)))?;
            }
        } else {
            let count = plural(versions.len() as u64, "segment");
            writeln!(out, "{verb} {} from {count}", name_of(&versions[0]))?;
        }
    }
    out.flush()
}
