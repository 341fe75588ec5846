//! The command line, as clap parses it.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgAction, Args, Parser, Subcommand};

use crate::values::{Level, parse_percent, parse_size};

const EXAMPLES: &str = "\
Examples:
  hufpack create photos.hpk photos       Archive a directory
  hufpack extract photos.hpk -C /mnt     Restore it under /mnt
  hufpack list --long photos.hpk         See what is in it
  pg_dump shop | hufpack > shop.hpk      Compress a stream
  hufpack -d < shop.hpk | psql shop      Decompress it
  tar -I hufpack -cf src.tar.hpk src     Compress for tar

An ARCHIVE of - is standard input or output.

Exit codes: 0 all done; 1 finished, but something was skipped, changed, damaged or
different; 2 could not do the job.";

/// A parallel archiver. With no command, it compresses standard input to standard output.
#[derive(Parser)]
#[command(name = "hufpack", version, after_help = EXAMPLES, max_term_width = 100)]
#[command(
    override_usage = "hufpack COMMAND [OPTIONS] ARCHIVE [PATH]...\n       hufpack [-d] [-0..-9] < INPUT > OUTPUT"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub filter: Filter,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Archive files and directories
    #[command(
        visible_alias = "c",
        after_help = "\
Examples:
  hufpack create src.hpk src --exclude target --exclude '*.o'
  hufpack create -9 --recovery 5 home.hpk -C /home ann
  hufpack create - data | ssh host hufpack extract - -C /srv"
    )]
    Create(Create),
    /// Restore files from an archive
    #[command(
        visible_alias = "x",
        after_help = "\
Examples:
  hufpack extract src.hpk
  hufpack extract src.hpk -C /tmp/work --strip-components 1 'src/*.rs'"
    )]
    Extract(Extract),
    /// Print the paths in an archive
    #[command(
        visible_alias = "ls",
        after_help = "\
Examples:
  hufpack list --long src.hpk
  hufpack list --json src.hpk src/docs"
    )]
    List(List),
    /// Decode and check everything, and write nothing
    Test {
        /// The archive, or - for standard input
        archive: PathBuf,
    },
    /// Print the content of files in an archive
    #[command(after_help = "\
Examples:
  hufpack cat src.hpk src/README.md
  hufpack cat disk.hpk disk.img --offset 1G --length 4K")]
    Cat(Cat),
    /// Compare an archive with the files on the disk
    #[command(after_help = "Example:\n  hufpack diff home.hpk -C /home")]
    Diff(Diff),
    /// Add files to an archive, without rewriting it
    #[command(after_help = "Example:\n  hufpack append --update --delete home.hpk -C /home ann")]
    Append(Append),
    /// Mend a damaged archive from its parity, or save what can be saved
    #[command(after_help = "Example:\n  hufpack repair damaged.hpk mended.hpk")]
    Repair(Repair),
    /// Make an archive from a tar file, or a tar file from an archive
    #[command(after_help = "\
Examples:
  hufpack convert src.tar.gz src.hpk
  hufpack convert src.hpk src.tar
  hufpack convert src.hpk - src/docs | gzip > docs.tar.gz")]
    Convert(crate::convert::Convert),
    /// Show how data is Huffman coded, or where an archive's bytes went
    #[command(after_help = "\
Examples:
  hufpack inspect --text HUFFMAN --steps
  hufpack inspect --counts a=50,b=10,c=30,d=5,e=3,f=2 --svg tree.svg
  hufpack inspect src.hpk")]
    Inspect(Box<crate::inspect::Inspect>),
    /// Measure levels and thread counts on your own data
    #[command(after_help = "Example:\n  hufpack bench --levels 1,3,9 --peers /var/log")]
    Bench(crate::bench::Bench),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(hufpack completions bash)")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = "Example:\n  hufpack man | man -l -")]
    Man,
}

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct Common {
    /// Threads to use [default: the cores this process may use]
    #[arg(short = 'j', long, global = true, value_name = "N", display_order = 900, value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: Option<u16>,
    /// Memory for blocks in progress, such as 256M [default: a quarter of all]
    #[arg(long, global = true, value_name = "SIZE", display_order = 901, value_parser = parse_size)]
    pub memory: Option<u64>,
    /// Print only problems
    #[arg(short, long, global = true, display_order = 902)]
    pub quiet: bool,
    /// Name each entry, and print a summary even without a terminal
    #[arg(
        short,
        long,
        global = true,
        display_order = 903,
        conflicts_with = "quiet"
    )]
    pub verbose: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Options without a command")]
pub struct Filter {
    /// Decompress
    #[arg(short, long)]
    pub decompress: bool,
    /// Accepted as in gzip; the output is standard output anyway
    #[arg(short = 'c', hide = true)]
    pub to_stdout: bool,
    #[command(flatten)]
    pub coding: Coding,
}

#[derive(Args, Clone, Default, PartialEq)]
pub struct Coding {
    #[command(flatten)]
    pub level: Level,
    /// Content in a block, from 4K to 64M [default: by level]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub block_size: Option<u64>,
    /// Add this much parity, with which `repair` can mend damage
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
}

#[derive(Args)]
pub struct Storing {
    #[command(flatten)]
    pub coding: Coding,
    /// Store repeated content once
    #[arg(long)]
    pub dedup: bool,
    /// Drop owners, and clamp times to SOURCE_DATE_EPOCH (or to 1970 if it is unset)
    #[arg(long)]
    pub reproducible: bool,
}

#[derive(Args)]
pub struct Paths {
    /// Leave out what matches GLOB at any depth
    #[arg(long, value_name = "GLOB", action = ArgAction::Append)]
    pub exclude: Vec<OsString>,
    /// Leave out what matches a line of FILE
    #[arg(short = 'X', long, value_name = "FILE")]
    pub exclude_from: Vec<PathBuf>,
    /// Take more PATHs from the lines of LIST, or of standard input for -
    #[arg(short = 'T', long, value_name = "LIST")]
    pub files_from: Vec<PathBuf>,
    /// Names in LIST end with a zero byte, as from `find -print0`
    #[arg(long, requires = "files_from")]
    pub null: bool,
}

#[derive(Args)]
pub struct Sources {
    /// Files and directories to store
    #[arg(value_name = "PATH")]
    pub paths: Vec<OsString>,
    /// Look for the PATHs in DIR; ARCHIVE stays where it is
    #[arg(short = 'C', long, value_name = "DIR")]
    pub directory: Option<PathBuf>,
    #[command(flatten)]
    pub storing: Storing,
    #[command(flatten)]
    pub more: Paths,
    /// Leave out what .gitignore files name
    #[arg(long)]
    pub gitignore: bool,
    /// Store directories without what they hold
    #[arg(long)]
    pub no_recursion: bool,
    /// Store what symbolic links point to
    #[arg(long)]
    pub dereference: bool,
    /// Do not enter other file systems
    #[arg(long)]
    pub one_file_system: bool,
    /// Read every byte, for file systems that misreport holes
    #[arg(long)]
    pub no_sparse: bool,
    /// Leave out extended attributes, and with them ACLs and capabilities
    #[arg(long)]
    pub no_xattrs: bool,
    /// Read large files instead of mapping them
    #[arg(long)]
    pub no_mmap: bool,
    /// Files to read at once: 1 for a spinning disk, many for a network [default: one a thread,
    /// with read-ahead]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub io_threads: Option<u16>,
}

#[derive(Args)]
pub struct Create {
    /// The archive to make, or - for standard output
    pub archive: PathBuf,
    /// Replace ARCHIVE if it exists
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub sources: Sources,
}

#[derive(Args)]
pub struct Append {
    /// The archive to add to; it is made if there is none
    pub archive: PathBuf,
    /// Add only what is new or has changed
    #[arg(short, long)]
    pub update: bool,
    /// Like --update, and record what has gone from the PATHs
    #[arg(long)]
    pub delete: bool,
    #[command(flatten)]
    pub sources: Sources,
}

#[derive(Args)]
pub struct Chosen {
    /// The archive, or - for standard input
    pub archive: PathBuf,
    /// Only these paths or globs, with all that they hold
    #[arg(value_name = "PATH")]
    pub paths: Vec<OsString>,
    #[command(flatten)]
    pub more: Paths,
    /// Take the archive as it was after segment N, counted from 1
    #[arg(long, value_name = "N")]
    pub segment: Option<u32>,
}

#[derive(Args)]
pub struct Placing {
    /// The directory that paths are relative to
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".")]
    pub directory: PathBuf,
    /// Drop N leading components from each path
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub strip_components: usize,
    /// Ignore the stored owners, even as root
    #[arg(long)]
    pub no_same_owner: bool,
    /// Go by the owners' numbers, not their names
    #[arg(long)]
    pub numeric_owner: bool,
}

#[derive(Args)]
pub struct Extract {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Replace existing files, each whole or not at all
    #[arg(long)]
    pub overwrite: bool,
    /// Keep existing files without complaint
    #[arg(long, conflicts_with = "overwrite")]
    pub skip_existing: bool,
    /// Follow a symbolic link that stands where a directory belongs, if it stays inside DIR
    #[arg(long)]
    pub keep_directory_symlink: bool,
    /// Keep what there is of a damaged or incomplete file, as NAME.broken
    #[arg(long)]
    pub keep_broken: bool,
    /// Stop before the files' sizes add up to more than SIZE
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max_size: Option<u64>,
    #[command(flatten)]
    pub placing: Placing,
}

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Show modes, owners, sizes and times
    #[arg(short, long)]
    pub long: bool,
    /// Print one JSON object a line
    #[arg(long, conflicts_with = "long")]
    pub json: bool,
}

#[derive(Args)]
pub struct Cat {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Skip the first N bytes
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true, value_parser = parse_size)]
    pub offset: u64,
    /// Print at most N bytes
    #[arg(long, value_name = "N", value_parser = parse_size)]
    pub length: Option<u64>,
    /// Print zeros for what is lost, instead of stopping there
    #[arg(long)]
    pub keep_broken: bool,
}

#[derive(Args)]
pub struct Diff {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Read every byte, for file systems that misreport holes
    #[arg(long)]
    pub no_sparse: bool,
    #[command(flatten)]
    pub placing: Placing,
}

#[derive(Args)]
pub struct Repair {
    /// The damaged archive, which is only read
    pub archive: PathBuf,
    /// The archive to make, or - for standard output
    pub output: PathBuf,
    /// Replace OUTPUT if it exists
    #[arg(long)]
    pub force: bool,
}

#[cfg(test)]
#[test]
fn the_definitions_are_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
