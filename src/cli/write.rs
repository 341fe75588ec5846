//! The commands that write archives.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use hufpack::{
    AppendMode, ArchiveWriter, CreateOptions, ErrorKind, Settings, StreamWriter, Timestamp,
};

use crate::args::{Append, Coding, Common, Create, Repair, Sources, Storing};
use crate::feedback::Feedback;
use crate::hints::{archive_name, quote, quote_all};
use crate::stdio::{self, die_if_closed, is_dash, shown};
use crate::{Failure, Outcome};

impl Coding {
    pub fn options(&self, settings: &Settings) -> CreateOptions {
        let mut options = CreateOptions::new()
            .settings(settings.clone())
            .recovery(self.recovery.unwrap_or(0));
        if let Some(level) = self.level.0 {
            options = options.level(level);
        }
        if let Some(size) = self.block_size {
            options = options.block_size(size.try_into().unwrap_or(usize::MAX));
        }
        options
    }
}

impl Storing {
    pub fn options(&self, settings: &Settings) -> Result<CreateOptions, Failure> {
        let options = self.coding.options(settings).dedup(self.dedup);
        if !self.reproducible {
            return Ok(options);
        }
        let epoch = std::env::var_os("SOURCE_DATE_EPOCH")
            .filter(|epoch| !epoch.is_empty())
            .unwrap_or("0".into());
        match epoch.to_str().and_then(|epoch| epoch.parse().ok()) {
            Some(seconds) => Ok(options.reproducible(Timestamp::new(seconds, 0))),
            None => Err(Failure::new(format_args!(
                "SOURCE_DATE_EPOCH is {}, not a number of seconds",
                quote(epoch)
            ))),
        }
    }
}

impl Sources {
    /// `command` and `archive` are for the hint if there is nothing to store.
    fn resolve(
        self,
        command: &str,
        archive: &Path,
        settings: &Settings,
    ) -> Result<(Vec<OsString>, CreateOptions), Failure> {
        if self.paths.is_empty() && self.more.files_from.is_empty() {
            let is_input = archive.exists()
                && archive
                    .extension()
                    .is_none_or(|extension| extension != "hpk");
            let words = if is_input {
                format!("{} {}", archive_name(archive), quote(archive))
            } else {
                format!("{} PATH...", quote(archive))
            };
            return Err(Failure::new(format_args!(
                "name the archive first, then what goes in it; try: hufpack {command} {words}"
            )));
        }
        let settings = settings
            .clone()
            .io_threads(self.io_threads.unwrap_or(0).into());
        let directory = self.directory.unwrap_or_default();
        let options = (self.storing.options(&settings)?)
            .directory(&directory)
            .gitignore(self.gitignore)
            .recursive(!self.no_recursion)
            .dereference(self.dereference)
            .one_file_system(self.one_file_system)
            .sparse(!self.no_sparse)
            .xattrs(!self.no_xattrs)
            .mmap(!self.no_mmap);
        let options = self
            .more
            .excluded()?
            .iter()
            .fold(options, CreateOptions::exclude);
        let (typed, mut paths) = (self.paths.len(), self.more.included(self.paths)?);
        // A name may end in a space, so a list's spaces count as stray only if no such name exists.
        for path in paths.iter_mut().skip(typed).filter(|_| !self.more.null) {
            let trimmed = OsStr::from_bytes(path.as_bytes().trim_ascii_end());
            if trimmed != path && directory.join(&*path).symlink_metadata().is_err() {
                *path = trimmed.to_owned();
            }
        }
        Ok((paths, options))
    }
}

/// Whether `path` is a directory, or a file with something other than an archive in it.
fn holds_other_data(path: &Path) -> bool {
    let is_archive = || {
        hufpack::Archive::open(path, &Settings::new().threads(1))
            .and_then(|mut archive| archive.entries(&Default::default()))
    };
    path.is_dir()
        || path
            .metadata()
            .is_ok_and(|file| file.is_file() && file.len() > 0)
            && is_archive().is_err_and(|error| error.kind() == ErrorKind::NotAnArchive)
}

pub fn create(args: Create, common: &Common) -> Outcome {
    let feedback = Feedback::with_progress(common).undoing_on_signals()?;
    let (archive, directory) = (
        &args.archive,
        args.sources.directory.clone().unwrap_or_default(),
    );
    let (paths, options) = args
        .sources
        .resolve("create", archive, &feedback.settings)?;
    if is_dash(archive) {
        let out = stdio::binary_output()?;
        let written = ArchiveWriter::new(out, &options).and_then(|mut writer| {
            writer.skip_file(std::io::stdout())?;
            writer.add_paths(&paths)?;
            writer.finish()
        });
        let (_, report) = written.map_err(|error| die_if_closed(error.into()))?;
        return feedback.finish("stored", report);
    }

    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    let is_an_input = || {
        paths
            .iter()
            .any(|path| identity(&directory.join(path)) == identity(archive))
    };
    let has_its_extension = archive
        .extension()
        .is_some_and(|extension| extension == "hpk");
    if archive.exists()
        && (archive.is_dir()
            || if args.force {
                is_an_input()
            } else {
                !has_its_extension
            })
        && holds_other_data(archive)
    {
        let words = format!(
            "{} {}{}",
            archive_name(archive),
            quote(archive),
            quote_all(paths.iter().take(8))
        );
        let or_force = if args.force || archive.is_dir() {
            ""
        } else {
            "\nor use --force to replace it"
        };
        let what = if archive.is_dir() {
            "a directory"
        } else {
            "not an archive"
        };
        return Err(Failure::new(format_args!(
            "{} already exists, and is {what}; if you forgot the archive's name, try: hufpack create {words}{or_force}",
            shown(archive)
        )));
    }
    let report = hufpack::create(archive, &paths, &options.replace(args.force))
        .map_err(|error| die_if_closed(error.into()))?;
    feedback.finish("stored", report)
}

pub fn append(args: Append, common: &Common) -> Outcome {
    if is_dash(&args.archive) {
        return Err(Failure::new(
            "append needs a file; to add to a stream, use: hufpack create - PATH...",
        ));
    }
    let feedback = Feedback::with_progress(common).undoing_on_signals()?;
    let mode = match (args.update, args.delete) {
        (_, true) => AppendMode::UpdateAndDelete,
        (true, false) => AppendMode::Update,
        (false, false) => AppendMode::All,
    };
    let (paths, options) = args
        .sources
        .resolve("append", &args.archive, &feedback.settings)?;
    let report = hufpack::append(&args.archive, &paths, mode, &options)?;
    feedback.finish("appended", report)
}

pub fn repair(args: &Repair, common: &Common) -> Outcome {
    let feedback = Feedback::with_progress(common).undoing_on_signals()?;
    let output = match is_dash(&args.output) {
        true => stdio::binary_output().map(|_| Path::new("/dev/stdout"))?,
        false => &args.output,
    };
    let mut archive = stdio::open_archive(&args.archive, &feedback.settings)?;
    let repaired = archive.repair(output, &CreateOptions::new().replace(args.force));
    feedback.finish(
        "saved",
        repaired.map_err(|error| die_if_closed(error.into()))?,
    )
}

pub fn compress(coding: &Coding, common: &Common) -> Outcome {
    let (input, out, feedback) = (
        stdio::input()?,
        stdio::binary_output()?,
        Feedback::for_filter(common),
    );
    let written =
        StreamWriter::new(out, &coding.options(&feedback.settings)).and_then(|mut writer| {
            writer.write_from(input)?;
            writer.finish()
        });
    let (_, report) = written.map_err(|error| die_if_closed(error.into()))?;
    feedback.finish("stored", report)
}
