//! Finding out what a new archive would hold.

use std::io;
use std::path::Path;

use super::foreign_sink::write_failure;
use crate::format::names::Format;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::output::{ReplacedFile, already_exists};
use crate::sys::status::Status;
use crate::write::{CreateOptions, Inputs, OwnFiles, preview_paths};

/// Passes to `take`, in order of path, each entry that [`create`](crate::create) would store.
/// Files are opened but not read, so the entries have no checksums. Nothing is written.
///
/// `archive` is the file that would be made, if the destination is one. The [`Report`] counts the
/// entries and their sizes. What cannot be opened, or has no place in `format`, is a problem in it.
///
/// # Errors
///
/// Fails if one of `paths` does not exist and [`CreateOptions::ignore_missing`] is off, if `archive`
/// exists and [`CreateOptions::replace`] is off, if `format` cannot have one of the options, or if
/// `take` fails.
pub fn create_dry_run(
    format: Format,
    archive: Option<&Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    options: &CreateOptions,
    mut take: impl FnMut(&Entry) -> io::Result<()>,
) -> Result<Report> {
    let context = crate::sys::context(&options.settings)?;
    let inputs = Inputs::new(paths, options)?;
    format.check(options)?;
    let mut own_files = OwnFiles::default();
    if let Some(archive) = archive {
        own_files.add_folder(Some(archive).filter(|it| it.is_dir()));
        own_files.replaced = existing_file(archive);
        if own_files.replaced.is_some() && !options.replace {
            return Err(already_exists(archive));
        }
    }
    // The writer is only asked what it would refuse.
    let writer = (format != Format::Hufpack)
        .then(|| format.writer(io::sink(), None, &context, options))
        .transpose()
        .map_err(write_failure("the archive"))?;
    preview_paths(inputs, own_files, &context, options, |entry| {
        if let Some(why) = writer.as_ref().and_then(|writer| writer.refusal(entry)) {
            let message = format_args!("{} is left out: {why}", entry.label());
            context.warn(WarningKind::Skipped, Some(&entry.path), message);
            return Ok(());
        }
        context.count_entry(entry);
        take(entry).map_err(Error::output)
    })?;
    Ok(context.report())
}

/// The regular file that `path` leads to, if there is one.
fn existing_file(path: &Path) -> Option<ReplacedFile> {
    let path = path.canonicalize().ok()?;
    let status = Status::of_path(&path).ok();
    Some(ReplacedFile {
        stamp: status.filter(|status| status.is(EntryKind::File))?.stamp,
        directory: Status::of_path(path.parent()?).ok()?.stamp.identity,
        name: name::of_path(path.file_name()?.as_ref()).to_vec(),
    })
}
