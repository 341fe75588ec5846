//! `-C`, which may be repeated as in tar: each leads on from the one before it, and is for the PATHs
//! that follow it. A lone one after all PATHs is for all of them.
//!
//! Clap forgets where an argument stood once that has been taken. So these come before the PATHs and
//! the lists in any struct of arguments.

use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

fn with_option(command: Command, help: &'static str) -> Command {
    let option = Arg::new("directory").short('C').long("directory");
    command.arg(
        (option.value_name("DIR").help(help))
            .action(ArgAction::Append)
            .value_parser(clap::value_parser!(PathBuf)),
    )
}

/// Where on the command line each value of the argument `id` stands.
fn places(matches: &ArgMatches, id: &str) -> Vec<usize> {
    matches.indices_of(id).into_iter().flatten().collect()
}

/// Each `-C`'s place, and the directory that it leads to.
fn changes(matches: &ArgMatches) -> Vec<(usize, PathBuf)> {
    let steps = matches
        .get_many::<PathBuf>("directory")
        .into_iter()
        .flatten();
    let mut directory = PathBuf::new();
    let reached = steps.map(|step| {
        directory.push(step);
        directory.clone()
    });
    places(matches, "directory")
        .into_iter()
        .zip(reached)
        .collect()
}

fn refusal(message: &str) -> clap::Error {
    clap::Error::raw(ErrorKind::ArgumentConflict, message)
}

/// The directory that each thing to store is in.
pub struct SourceDirectories {
    /// One for each PATH that is typed.
    pub of_paths: Vec<PathBuf>,
    /// One for each list of paths.
    pub of_lists: Vec<PathBuf>,
}

impl SourceDirectories {
    pub fn first(&self) -> &Path {
        let first = self.of_paths.first().or(self.of_lists.first());
        first.map_or(Path::new(""), PathBuf::as_path)
    }
}

impl FromArgMatches for SourceDirectories {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let changes = changes(matches);
        let [paths, lists] = ["paths", "files_from"].map(|id| places(matches, id));
        let ends_with_change = (changes.last())
            .is_some_and(|(last, _)| paths.iter().chain(&lists).all(|place| place < last));
        if ends_with_change && changes.len() > 1 {
            return Err(refusal(
                "each -C is for the PATHs after it, and the last one has none",
            ));
        }
        let directory_at = |place: usize| {
            let applies = |(change, _): &&(usize, _)| *change < place || ends_with_change;
            let latest = changes.iter().rfind(applies);
            latest.map_or_else(PathBuf::new, |(_, directory)| directory.clone())
        };
        Ok(Self {
            of_paths: paths.into_iter().map(directory_at).collect(),
            of_lists: lists.into_iter().map(directory_at).collect(),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Args for SourceDirectories {
    fn augment_args(command: Command) -> Command {
        with_option(
            command,
            "Look in DIR for the PATHs after this, or for all if none follows. ARCHIVE stays where it is",
        )
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

/// The one directory that an archive's paths are relative to, if any is named.
pub struct TargetDirectory(pub Option<PathBuf>);

impl FromArgMatches for TargetDirectory {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut changes = changes(matches);
        let chosen = ["paths", "files_from"].map(|id| places(matches, id));
        if let [_, .., (last, _)] = &changes[..]
            && chosen.iter().flatten().any(|place| place < last)
        {
            return Err(refusal(
                "all PATHs go to one directory here; run one command for each -C",
            ));
        }
        Ok(Self(changes.pop().map(|(_, directory)| directory)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Args for TargetDirectory {
    fn augment_args(command: Command) -> Command {
        with_option(
            command,
            "The directory that paths are relative to [default: .]",
        )
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}
