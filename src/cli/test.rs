//! The `test` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::program::plural;

use crate::args::{GlobalArgs, NameArgs, ReportFormat};
use crate::failure::{Failure, Outcome};
use crate::feedback::{Feedback, for_each_input};
use crate::names::expanded;
use crate::names::shown;
use crate::stdio;

#[derive(Args)]
pub struct Test {
    /// The archives' paths or URLs, or - for standard input
    #[arg(value_name = "ARCHIVE", required = true)]
    archives: Vec<PathBuf>,
    #[command(flatten)]
    names: NameArgs,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Test, global: &GlobalArgs) -> Outcome {
    for_each_input(&expanded(&args.archives), |archive| {
        let feedback = Feedback::reporting(global, args.format, archive, None);
        let opened = args.names.open(archive, &feedback.settings);
        let tested = opened.and_then(|opened| Ok(opened.test()?));
        if args.format.json
            && let Err(Failure::Message(stop)) = &tested
        {
            _ = stdio::print(stop.to_json(Some(archive)));
        }
        let report = tested?;
        if args.archives.len() == 1 {
            return feedback.finish("checked", report);
        }
        let name = shown(archive);
        let report = feedback.finish(&format!("{name}: checked"), report)?;
        // A warning about a file does not say which archive that is in.
        if !report.is_clean() && !args.format.json {
            stdio::complain(format_args!(
                "{name} has {}",
                plural(report.problems, "problem")
            ));
        }
        Ok(report)
    })
}
