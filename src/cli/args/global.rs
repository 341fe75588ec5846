//! Resources, and how much is said.

use clap::Args;

use super::keys::KeyArgs;
use super::values::parse_size;

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct GlobalArgs {
    /// Threads to use [default: the cores this process may use]
    #[arg(short = 'j', long, global = true, value_name = "N", display_order = 900, value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: Option<u16>,
    /// Calls to the file system to keep under way [default: as many as their delay needs]
    #[arg(long, global = true, value_name = "N", display_order = 901, value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub io_threads: Option<u16>,
    /// The most memory to use, such as 256M [default: three quarters of all]
    #[arg(long, global = true, value_name = "SIZE", display_order = 901, value_parser = parse_size)]
    pub memory: Option<u64>,
    /// Give up on a URL after this long without progress [default: 60]
    #[arg(long, global = true, value_name = "SECONDS", display_order = 901, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout: Option<u32>,
    /// Print only problems
    #[arg(short, long, global = true, display_order = 902)]
    pub quiet: bool,
    /// Name each entry, and print a summary even without a terminal
    #[arg(
        short,
        long,
        global = true,
        display_order = 903,
        overrides_with = "quiet"
    )]
    pub verbose: bool,
    #[command(flatten)]
    pub key_args: KeyArgs,
}

#[derive(Args, Clone, Copy, Default)]
pub struct ReportFormat {
    /// Print one JSON object a line: each warning, then the totals
    #[arg(long)]
    pub json: bool,
}
