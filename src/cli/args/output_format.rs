//! Which format to write.

use std::path::Path;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use hufpack::{Format, is_folder};

use crate::failure::Failure;
use crate::names::{as_url, is_dash, shown};

const NAMES: [&str; 6] = ["hpk", "tar", "tar.gz", "tar.zst", "tar.xz", "zip"];

#[derive(Args)]
pub struct OutputFormat {
    /// What to write [default: by the output's name]
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(NAMES).map(named))]
    format: Option<Format>,
}

fn named(name: String) -> Format {
    Format::of_path(format!("a.{name}")).expect("each name is an extension")
}

impl OutputFormat {
    /// The format that is asked for, or that the name `output` promises, if any.
    pub fn of(&self, output: &Path) -> Result<Option<Format>, Failure> {
        if is_folder(output) {
            return Ok(self.format.or(Some(Format::Hufpack)));
        }
        match self.format.or_else(|| Format::of_path(output)) {
            None if Format::is_unwritable(output) => Err(Failure::new(format_args!(
                "{} is named as a format that hufpack does not write; end it in .{}, or use --format",
                shown(output),
                NAMES.join(" or .")
            ))),
            format => Ok(format),
        }
    }
}

/// Whether the name `path` promises something other than a hufpack archive.
pub fn names_other_format(path: &Path) -> bool {
    !is_folder(path)
        && Format::of_path(path).map_or(Format::is_unwritable(path), |format| {
            format != Format::Hufpack
        })
}

/// Fails unless `archive` can name a hufpack archive that `command` changes where it is.
pub fn require_archive_file(command: &str, archive: &Path) -> Result<(), Failure> {
    if as_url(archive).is_some() && !is_folder(archive) {
        return Err(Failure::new(format_args!(
            "{command} cannot write to a URL, which {} is, unless that is a folder in S3; end it in a slash, or give a local path",
            shown(archive)
        )));
    } else if is_dash(archive) {
        return Err(Failure::new(format_args!(
            "{command} needs a file; to add to a stream, use: hufpack create - PATH..."
        )));
    } else if names_other_format(archive) && !archive.exists() {
        return Err(Failure::new(format_args!(
            "{command} makes only hufpack archives, which {} is no name for; end it in .hpk",
            shown(archive)
        )));
    }
    Ok(())
}
