//! Which entries of an archive to read, and where on the disk they belong.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::{Archive, ExtractOptions, Moment, NameEncoding, Selection, Settings};

use super::directories::TargetDirectory;
use super::path_lists::PathListArgs;
use crate::failure::Failure;
use crate::names::is_dash;
use crate::open;

#[derive(Args)]
pub struct SelectionArgs {
    /// The archive's path or URL, or - for standard input
    pub archive: PathBuf,
    /// Only these paths or globs, with all that they hold
    #[arg(value_name = "PATH")]
    pub paths: Vec<OsString>,
    #[command(flatten)]
    pub lists: PathListArgs,
    #[command(flatten)]
    pub as_of: AsOf,
    #[command(flatten)]
    pub names: NameArgs,
}

#[derive(Args)]
pub struct AsOf {
    /// Take the archive as it was after segment N, counted from 1
    #[arg(long, value_name = "N")]
    segment: Option<u32>,
    /// Take the last snapshot with this label, or up to this date or time, as in 2026-03-04T17:30
    #[arg(long, value_name = "LABEL|DATE", conflicts_with = "segment")]
    at: Option<Moment>,
    /// Take a snapshot of this series, without what other series hold
    #[arg(long, value_name = "NAME")]
    series: Option<String>,
}

impl AsOf {
    pub fn apply(&self, mut selection: Selection) -> Selection {
        if let Some(series) = &self.series {
            selection = selection.series(series);
        }
        match (self.segment, &self.at) {
            (Some(segment), _) => selection.as_of_segment(segment),
            (_, Some(Moment::Label(label))) => selection.as_of_label(label),
            (_, &Some(Moment::Time(time))) => selection.as_of_time(time),
            (None, None) => selection,
        }
    }
}

#[derive(Args)]
pub struct NameArgs {
    /// The code page of a zip file's names that are not marked as UTF-8, such as shift_jis or cp866
    #[arg(long, value_name = "NAME")]
    name_encoding: Option<NameEncoding>,
}

impl NameArgs {
    /// Opens an archive of any format, with its names in the given code page.
    pub fn open(&self, path: &Path, settings: &Settings) -> Result<Archive, Failure> {
        let mut archive = open::archive(path, settings)?;
        if let Some(encoding) = self.name_encoding {
            archive = archive.name_encoding(encoding);
        }
        Ok(archive)
    }
}

impl SelectionArgs {
    pub fn open(&self, settings: &Settings) -> Result<(Archive, Selection), Failure> {
        let selection = self.selection()?;
        Ok((self.names.open(&self.archive, settings)?, selection))
    }

    pub fn selection(&self) -> Result<Selection, Failure> {
        if is_dash(&self.archive) && self.lists.reads_standard_input() {
            return Err(Failure::new(
                "the archive and a list cannot both be standard input",
            ));
        }
        let included = self.lists.included(self.paths.clone())?;
        if included.is_empty() && !self.lists.files_from.is_empty() {
            return Err(Failure::new("the list of paths is empty"));
        }
        let mut selection = included.iter().fold(Selection::new(), Selection::include);
        selection = self
            .lists
            .excluded()?
            .iter()
            .fold(selection, Selection::exclude);
        Ok(self.as_of.apply(selection))
    }
}

#[derive(Args)]
pub struct TargetArgs {
    #[command(flatten)]
    pub directory: TargetDirectory,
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

impl TargetArgs {
    pub fn directory(&self) -> &Path {
        self.directory.0.as_deref().unwrap_or(".".as_ref())
    }

    pub fn options(&self, selection: Selection) -> ExtractOptions {
        ExtractOptions::new()
            .selection(selection)
            .strip_components(self.strip_components)
            .same_owner(!self.no_same_owner)
            .numeric_owner(self.numeric_owner)
    }
}
