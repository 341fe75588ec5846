//! The `create` command.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::program::Status;
use hufpack::{
    Archive, CreateOptions, Entry, EntryKind, ErrorKind, Format, Selection, Settings, is_folder,
};
use serde_json::Map;

use crate::args::{EncryptionArgs, GlobalArgs, OutputFormat, ReportFormat, SourceArgs, StreamArgs};
use crate::entries::name_of;
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::names::{archive_name, as_url, is_dash, leads_to, quote, quote_all, shown};
use crate::stdio::{self, die_if_closed};
use crate::{json, open};

#[derive(Args)]
pub struct Create {
    /// The file or s3:// URL to make, a folder of volumes if it ends in /, or - for standard output
    archive: PathBuf,
    /// Replace ARCHIVE if it exists
    #[arg(long)]
    force: bool,
    /// Print what would be stored, and write nothing
    #[arg(short = 'n', long, conflicts_with = "stdin_name")]
    dry_run: bool,
    #[command(flatten)]
    output_format: OutputFormat,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    stream: StreamArgs,
    #[command(flatten)]
    pub encryption: EncryptionArgs,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: Create, global: &GlobalArgs) -> Outcome {
    let archive = &args.archive;
    let feedback = match (args.dry_run, args.format.json) {
        (false, _) => {
            Feedback::reporting(global, args.format, archive, Some(archive)).undoing_on_signals()?
        }
        (true, true) => Feedback::reporting(global, args.format, archive, None),
        (true, false) => Feedback::warnings_only(global),
    };
    if let Some(name) = &args.stream.stdin_name {
        if args
            .output_format
            .of(archive)?
            .is_some_and(|it| it != Format::Hufpack)
        {
            return Err(Failure::new(
                "--stdin-name needs a hufpack archive, since tar and zip take a file's size before its content",
            ));
        }
        let options = args.sources.options_for_stream(&feedback.settings)?;
        let options = (args.encryption.apply(options, &global.key_args)?).replace(args.force);
        let (destination, content) = (open::destination(archive)?, args.stream.open()?);
        let created = hufpack::create_from_reader(
            destination.format(Format::Hufpack),
            name,
            content,
            &options,
        );
        return feedback.finish("stored", created.map_err(|it| die_if_closed(it.into()))?);
    }
    let (paths, options) = args
        .sources
        .resolve("create", archive, &feedback.settings)?;
    if !is_dash(archive) {
        refuse_forgotten_name(archive, args.force, &options, &paths)?;
    }
    let format = args.output_format.of(archive)?.unwrap_or(Format::Hufpack);
    let options = options.replace(args.force);
    if args.dry_run {
        let file = Some(archive.as_path()).filter(|it| !is_dash(it) && as_url(it).is_none());
        let report = hufpack::create_dry_run(format, file, &paths, &options, |entry| {
            print_entry(entry, args.format)
        })?;
        return feedback.finish("would store", report);
    }
    let options = args.encryption.apply(options, &global.key_args)?;
    let destination = open::destination(archive)?;
    let created = hufpack::create(destination.format(format), &paths, &options);
    feedback.finish(
        "stored",
        created.map_err(|error| die_if_closed(error.into()))?,
    )
}

/// Prints what a dry run has found, at once, so that it keeps its place among the warnings.
fn print_entry(entry: &Entry, format: ReportFormat) -> io::Result<()> {
    if !format.json {
        return stdio::print(name_of(entry));
    }
    let mut object = Map::new();
    object.insert("type".into(), "entry".into());
    json::put_bytes(&mut object, "path", entry.path_bytes());
    object.insert("size".into(), entry.size().into());
    stdio::print(json::line(&object.into()))
}

/// Fails if `archive` looks like the first of the things to store.
fn refuse_forgotten_name(
    archive: &Path,
    force: bool,
    options: &CreateOptions,
    paths: &[OsString],
) -> Result<(), Failure> {
    let Ok(existing) = Status::of_path(archive) else {
        return Ok(());
    };
    let is_input = |(index, path)| leads_to(&options.directory_of(index).join(path), &existing);
    let is_suspect = if force {
        paths.iter().enumerate().any(is_input)
    } else {
        Format::of_path(archive).is_none()
    };
    let (what, or_force) = if existing.is(EntryKind::Directory) {
        if is_folder(archive) {
            return Ok(());
        }
        ("a directory", "")
    } else if is_suspect
        && existing.is(EntryKind::File)
        && existing.stamp.size > 0
        && holds_other_data(archive)
    {
        (
            "not an archive",
            if force {
                ""
            } else {
                "\nor use --force to replace it"
            },
        )
    } else {
        return Ok(());
    };
    Err(Failure::of_kind(
        ErrorKind::AlreadyExists,
        format_args!(
            "{} already exists, and is {what}; if you forgot the archive's name, try: hufpack create {} {}{}{or_force}",
            shown(archive),
            archive_name(archive),
            quote(archive),
            quote_all(paths.iter().take(8))
        ),
    ))
}

fn holds_other_data(file: &Path) -> bool {
    Archive::open(file, &Settings::new().threads(1))
        .and_then(|archive| archive.entries(&Selection::new()))
        .is_err_and(|error| error.kind() == ErrorKind::NotAnArchive)
}
