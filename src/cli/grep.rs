//! The `grep` command.

use std::io::{self, BufWriter, IsTerminal, Write};

use clap::{ArgAction, Args};
use hufpack::program::is_plain;
use hufpack::{Entry, Found, GrepDetail, GrepOptions};

use crate::args::{GlobalArgs, SelectionArgs};
use crate::entries::name_of;
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::stdio;

#[derive(Args)]
#[command(disable_help_flag = true)]
pub struct Grep {
    /// A regular expression, as for ripgrep or grep -E
    pattern: String,
    #[command(flatten)]
    selected: SelectionArgs,
    /// Let a letter match in either case
    #[arg(short, long)]
    ignore_case: bool,
    /// Take PATTERN as plain text
    #[arg(short = 'F', long)]
    fixed_strings: bool,
    /// Match only whole words
    #[arg(short, long)]
    word_regexp: bool,
    /// Find the lines that do not match
    #[arg(long)]
    invert_match: bool,
    /// Print only the path of each file that matches
    #[arg(short = 'l', long)]
    files_with_matches: bool,
    /// Print only how many lines match in each file
    #[arg(short, long)]
    count: bool,
    /// Print each line's number
    #[arg(short = 'n', long)]
    line_number: bool,
    /// Print lines and counts without their paths
    #[arg(short = 'h', long)]
    no_filename: bool,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
    /// Changes nothing, since paths are printed anyway
    #[arg(short = 'H', long, hide = true, conflicts_with = "no_filename")]
    with_filename: bool,
    /// Changes nothing, since every pattern is extended
    #[arg(short = 'E', long, hide = true, conflicts_with = "fixed_strings")]
    extended_regexp: bool,
    /// Changes nothing, since every search is recursive
    #[arg(short, long, hide = true)]
    recursive: bool,
}

pub fn run(args: &Grep, global: &GlobalArgs) -> Outcome {
    // To take grep's -v for "verbose" would print the very lines that were to be left out.
    if global.verbose {
        return Err(Failure::new(
            "grep takes no -v; for the lines that do not match, use --invert-match",
        ));
    }
    let feedback = Feedback::warnings_only(global);
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    let detail = if args.files_with_matches || global.quiet {
        GrepDetail::Presence
    } else if args.count {
        GrepDetail::Count
    } else {
        GrepDetail::Lines
    };
    let options = GrepOptions::new()
        .selection(selection)
        .ignore_case(args.ignore_case)
        .fixed_strings(args.fixed_strings)
        .whole_words(args.word_regexp)
        .invert(args.invert_match)
        .line_numbers(args.line_number)
        .detail(detail);
    let mut out = BufWriter::with_capacity(64 << 10, stdio::output());
    let (is_watched, mut has_matched) = (io::stdout().is_terminal(), false);
    let mut report = archive.grep(&args.pattern, &options, |found| {
        has_matched |= matches!(found, Found::File { matches: 1.., .. });
        if !global.quiet {
            print(found, detail, !args.no_filename, &mut out)?;
        }
        if is_watched {
            out.flush()?;
        }
        Ok(())
    })?;
    out.flush().map_err(Failure::output)?;
    // The exit codes are grep's: 1 says that nothing matches, which only a clean search can know.
    if !report.is_clean() {
        return Err(Failure::Reported);
    }
    report.problems = u64::from(!has_matched);
    Ok(report)
}

fn print(
    found: Found,
    detail: GrepDetail,
    has_prefix: bool,
    out: &mut impl Write,
) -> io::Result<()> {
    match found {
        Found::Line {
            file, number, text, ..
        } => {
            if has_prefix {
                write_prefix(file, out)?;
            }
            if let Some(number) = number {
                write!(out, "{number}:")?;
            }
            out.write_all(text)?;
            out.write_all(b"\n")
        }
        Found::File {
            file,
            matches,
            has_binary_matches,
            ..
        } => {
            if detail == GrepDetail::Count {
                if has_prefix {
                    write_prefix(file, out)?;
                }
                writeln!(out, "{matches}")?;
            } else if detail == GrepDetail::Presence && matches > 0 {
                writeln!(out, "{}", name_of(file))?;
            } else if has_binary_matches {
                out.flush()?;
                stdio::complain(format_args!("{}: binary file matches", name_of(file)));
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

fn write_prefix(file: &Entry, out: &mut impl Write) -> io::Result<()> {
    if is_plain(file.path_bytes()) {
        out.write_all(file.path_bytes())?;
        return out.write_all(b":");
    }
    write!(out, "{}:", name_of(file))
}
