//! The `cat` command.

use std::io::BufWriter;

use clap::Args;
use hufpack::ExtractOptions;

use crate::args::{GlobalArgs, SelectionArgs, parse_size};
use crate::failure::Outcome;
use crate::feedback::Feedback;
use crate::stdio;

#[derive(Args)]
pub struct Cat {
    #[command(flatten)]
    selected: SelectionArgs,
    /// Skip the first N bytes
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true, value_parser = parse_size)]
    offset: u64,
    /// Print at most N bytes
    #[arg(long, value_name = "N", value_parser = parse_size)]
    length: Option<u64>,
    /// Print zeros for what is lost, instead of stopping there
    #[arg(long)]
    keep_broken: bool,
}

pub fn run(args: &Cat, global: &GlobalArgs) -> Outcome {
    let feedback = Feedback::warnings_only(global);
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    let range = args.offset..args.offset.saturating_add(args.length.unwrap_or(u64::MAX));
    let options = ExtractOptions::new()
        .selection(selection)
        .keep_broken(args.keep_broken);
    Ok(archive.cat(
        range,
        BufWriter::with_capacity(64 << 10, stdio::output()),
        &options,
    )?)
}
