//! What to store in an archive, and how to code it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use clap::Args;
use hufpack::{CreateOptions, Settings, Timestamp};

use super::directories::SourceDirectories;
use super::path_lists::PathListArgs;
use super::values::{Level, parse_percent, parse_size};
use crate::failure::Failure;
use crate::names::{archive_name, has_own_extension, quote};
use crate::wildcards::expand_wildcards;

#[derive(Args, Clone, Default, PartialEq)]
pub struct CodingArgs {
    #[command(flatten)]
    pub level: Level,
    /// Content in a block, from 4K to 64M [default: by level]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub block_size: Option<u64>,
    /// Add this much parity, with which `repair` can undo damage
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    pub recovery: Option<u8>,
}

impl CodingArgs {
    pub fn options(&self, settings: &Settings) -> CreateOptions {
        let mut options = CreateOptions::new().settings(settings.clone());
        if let Some(percent) = self.recovery {
            options = options.recovery(percent);
        }
        if let Some(level) = self.level.0 {
            options = options.level(level);
        }
        if let Some(size) = self.block_size {
            options = options.block_size(size.try_into().unwrap_or(usize::MAX));
        }
        options
    }
}

#[derive(Args)]
pub struct StorageArgs {
    #[command(flatten)]
    pub coding: CodingArgs,
    /// Store repeated content once [default: from level 7]
    #[arg(long)]
    pub dedup: bool,
    /// Turn off the --dedup that levels 7 to 9 imply
    #[arg(long, conflicts_with = "dedup")]
    pub no_dedup: bool,
    /// Drop owners, and clamp times to SOURCE_DATE_EPOCH (or to 1970 if it is unset)
    #[arg(long)]
    pub reproducible: bool,
    /// Store the modes 755 and 644 and no ACLs, so that the umask does not change the archive
    #[arg(long)]
    pub normalize_modes: bool,
    /// Leave out extended attributes, and with them ACLs and capabilities
    #[arg(long)]
    pub no_xattrs: bool,
    /// For a folder: the most that a volume takes [default: as before, or 64M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub volume_size: Option<u64>,
}

impl StorageArgs {
    pub fn options(&self, settings: &Settings) -> Result<CreateOptions, Failure> {
        let mut options = (self.coding.options(settings))
            .normalize_modes(self.normalize_modes)
            .xattrs(!self.no_xattrs);
        if self.dedup || self.no_dedup {
            options = options.dedup(self.dedup);
        }
        if let Some(size) = self.volume_size {
            options = options.volume_size(size);
        }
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

#[derive(Args)]
pub struct SourceArgs {
    // First, since -C must see where the PATHs stand.
    #[command(flatten)]
    directories: SourceDirectories,
    /// Files and directories to store
    #[arg(value_name = "PATH")]
    pub paths: Vec<OsString>,
    #[command(flatten)]
    pub storage: StorageArgs,
    #[command(flatten)]
    pub lists: PathListArgs,
    /// Leave out what .gitignore files name
    #[arg(long)]
    pub gitignore: bool,
    /// Leave out what directories with a CACHEDIR.TAG hold, apart from that file
    #[arg(long)]
    pub exclude_caches: bool,
    /// Give only a notice for a PATH that does not exist, or a file that vanishes
    #[arg(long)]
    pub ignore_missing: bool,
    /// Store all paths within DIR
    #[arg(long, value_name = "DIR")]
    pub prefix: Option<PathBuf>,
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
    /// Read large files instead of mapping them
    #[arg(long)]
    pub no_mmap: bool,
}

impl SourceArgs {
    /// The options that also apply to what is stored from a pipe.
    pub fn options_for_stream(self, settings: &Settings) -> Result<CreateOptions, Failure> {
        Ok((self.storage.options(settings)?).prefix(self.prefix.unwrap_or_default()))
    }

    /// `command` and `archive` are for the hint if there is nothing to store.
    pub fn resolve(
        self,
        command: &str,
        archive: &Path,
        settings: &Settings,
    ) -> Result<(Vec<OsString>, CreateOptions), Failure> {
        if self.paths.is_empty() && self.lists.files_from.is_empty() {
            let is_input = archive.exists() && !has_own_extension(archive);
            let words = if is_input {
                format!("{} {}", archive_name(archive), quote(archive))
            } else {
                format!("{} PATH...", quote(archive))
            };
            return Err(Failure::new(format_args!(
                "name the archive first, then what goes in it; try: hufpack {command} {words}"
            )));
        }
        let options = (self.storage.options(settings)?)
            .directory(self.directories.first())
            .paths_are_listed(self.paths.is_empty())
            .gitignore(self.gitignore)
            .exclude_caches(self.exclude_caches)
            .ignore_missing(self.ignore_missing)
            .prefix(self.prefix.unwrap_or_default())
            .recursive(!self.no_recursion)
            .dereference(self.dereference)
            .one_file_system(self.one_file_system)
            .sparse(!self.no_sparse)
            .mmap(!self.no_mmap);
        let mut options = (self.lists.excluded()?.iter()).fold(options, CreateOptions::exclude);
        let mut paths = Vec::new();
        for (typed, directory) in self.paths.into_iter().zip(&self.directories.of_paths) {
            options = options.change_directory(paths.len(), directory);
            paths.extend(
                expand_wildcards(directory, typed.into())
                    .into_iter()
                    .map(OsString::from),
            );
        }
        for (list, directory) in self.lists.files_from.iter().zip(&self.directories.of_lists) {
            options = options.change_directory(paths.len(), directory);
            for mut path in self.lists.paths_in(list)? {
                // A name may end in a space, so spaces count as stray only if no such name exists.
                let trimmed = path.as_encoded_bytes().trim_ascii_end().to_os_str_lossy();
                if !self.lists.null
                    && trimmed != path
                    && directory.join(&path).symlink_metadata().is_err()
                {
                    path = trimmed.into_owned();
                }
                paths.push(path);
            }
        }
        Ok((paths, options))
    }
}
