//! The files that a command's keys come from, which the command must not destroy or take for data.

use std::path::{Path, PathBuf};

use clap::ArgMatches;
use hufpack::EntryKind;
use hufpack::program::Status;

use crate::args::GlobalArgs;
use crate::failure::Failure;
use crate::names::{is_dash, leads_to, shown};
use crate::stdio;

/// The files of identities, passphrases and recipients.
pub struct KeyFiles(Vec<PathBuf>);

/// The values of the argument `id`, or none if the command lacks that argument.
fn paths<'a>(args: &'a ArgMatches, id: &str) -> impl Iterator<Item = &'a PathBuf> + use<'a> {
    args.try_get_many(id).ok().flatten().into_iter().flatten()
}

fn is_given(args: &ArgMatches, id: &str) -> bool {
    args.try_contains_id(id).unwrap_or(false)
}

impl KeyFiles {
    /// Finds the files, and fails if the command that `matches` holds has another use for one.
    pub fn checked(matches: &ArgMatches, global: &GlobalArgs) -> Result<Self, Failure> {
        let (command, args) = matches.subcommand().unwrap_or(("", matches));
        let recipients = paths(args, "recipients_file").cloned();
        let files = Self(global.key_args.files().chain(recipients).collect());
        if files.0.iter().any(|file| stdio::is_input(file)) && reads_standard_input(command, args) {
            return Err(Failure::new(
                "standard input cannot hold both a key and the data or a list; give the key as a file, or as <(command)",
            ));
        }
        let output = if command == "create" {
            "archive"
        } else {
            "output"
        };
        for path in paths(args, output).chain(paths(args, "svg")) {
            files.refuse_to("replace", path)?;
        }
        Ok(files)
    }

    /// Fails if `path` is one of the files. `verb` says what would be done to it.
    pub fn refuse_to(&self, verb: &str, path: &Path) -> Result<(), Failure> {
        let is_key_file = Status::of_path(path).is_ok_and(|target| {
            target.is(EntryKind::File) && self.0.iter().any(|file| leads_to(file, &target))
        });
        if is_key_file && !is_dash(path) {
            return Err(Failure::new(format_args!(
                "will not {verb} {}, which holds a key for this command",
                shown(path)
            )));
        }
        Ok(())
    }
}

/// Whether `command`, which is empty if there is none, takes data or a list from standard input.
fn reads_standard_input(command: &str, args: &ArgMatches) -> bool {
    let names_it = |id| paths(args, id).any(|path| stdio::is_input(path));
    let reads_data = match command {
        "" => !is_given(args, "files") || names_it("files"),
        "create" | "backup" => is_given(args, "stdin_name") && !is_given(args, "from_command"),
        _ => ["archive", "archives", "input", "file"]
            .into_iter()
            .any(names_it),
    };
    reads_data || names_it("files_from") || names_it("exclude_from")
}
