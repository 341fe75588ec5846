//! The `repair` command.

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::path::PathBuf;

use clap::Args;
use hufpack::program::{Status, create_private_directory};
use hufpack::{Archive, CreateOptions};

use crate::args::{GlobalArgs, ReportFormat, names_other_format};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::names::{is_dash, shown};
use crate::open;
use crate::stdio::{self, die_if_closed};

#[derive(Args)]
pub struct Repair {
    /// The damaged archive, which is only read
    archive: PathBuf,
    /// The archive to make, or - for standard output
    output: PathBuf,
    /// Replace OUTPUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Repair, global: &GlobalArgs) -> Outcome {
    open::refuse_url("repair", &args.output)?;
    if names_other_format(&args.output) {
        return Err(Failure::new(format_args!(
            "repair makes only hufpack archives, which {} is no name for; end it in .hpk",
            shown(&args.output)
        )));
    }
    let feedback = Feedback::reporting(global, args.format, &args.archive, Some(&args.output))
        .undoing_on_signals()?;
    let archive = open::archive(&args.archive, &feedback.settings)?;
    let report = if is_dash(&args.output) {
        let input = Status::of_path(&args.archive).ok();
        open::refuse_same_file(shown(&args.archive), input, stdio::output_status())?;
        repair_into(&archive, stdio::binary_output()?)
    } else {
        let options = CreateOptions::new().replace(args.force);
        archive
            .repair(&args.output, &options)
            .map_err(Failure::from)
    };
    feedback.finish("saved", report.map_err(die_if_closed)?)
}

/// A repair is read back before it is trusted, so it is made in `TMPDIR` and then copied.
fn repair_into(archive: &Archive, mut out: impl Write) -> Outcome {
    // Messages name the output by its path, so that is relative to the working directory.
    const DRAFT: &str = "standard output";
    let failed = |cause| Failure::io("cannot use a temporary file", cause);
    let directory = create_private_directory()
        .and_then(|directory| std::env::set_current_dir(&directory).map(|()| directory));
    let directory = directory.map_err(failed)?;
    let report = archive.repair(DRAFT, &CreateOptions::new())?;
    let mut draft = BufReader::with_capacity(1 << 20, File::open(DRAFT).map_err(failed)?);
    // Removed before the copy, which may wait for ever or end in SIGPIPE.
    drop(directory);
    io::copy(&mut draft, &mut out).map_err(Failure::output)?;
    Ok(report)
}
