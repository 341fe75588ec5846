//! The right command, for someone who has typed tar's, gzip's or zstd's.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use clap::Command;
use clap::error::{ContextKind, ContextValue};
use hufpack::Format;

use crate::names::{has_own_extension, quote, quote_all};

/// Those of `arguments` that can be options.
fn before_dashes(arguments: &[OsString]) -> impl Iterator<Item = &str> {
    let words = arguments
        .iter()
        .map(|word| word.to_str().unwrap_or_default());
    words.take_while(|&word| word != "--")
}

/// Catches zstd's `-19`, which would parse as `-1 -9`, and `-10`, which would only store.
pub fn for_two_digit_level(arguments: &[OsString]) -> Option<String> {
    // The text that `inspect` codes may start with a hyphen.
    let mut words = before_dashes(arguments).take_while(|&word| word != "inspect");
    words.find_map(|word| {
        let rest = word
            .strip_prefix('-')?
            .trim_start_matches(|c| "cdfkqv".contains(c));
        let level = rest.split(|c: char| !c.is_ascii_digit()).next()?;
        (level.len() > 1).then(|| {
            format!("there is no level {level}; levels go from -0 to -9, and -9 is the smallest")
        })
    })
}

/// What to say instead of clap's complaint about `arguments`, if they are a known habit.
pub fn for_refused(arguments: &[OsString], commands: Command) -> Option<String> {
    let first = arguments.first()?;
    let Some(command) = commands.find_subcommand(first) else {
        return threads_habit(arguments)
            .or_else(|| compressor_habit(arguments))
            .or_else(|| tar_habit(arguments))
            .or_else(|| misspelled_command(first, commands));
    };
    let has = |option: &str| before_dashes(arguments).any(|word| word == option);
    if command.get_name() == "extract" && has("--force") {
        return Some("extract replaces files with --overwrite, not --force".into());
    }
    let rest = quote_all(arguments.iter().filter(|&word| word != "-f"));
    let force = match command.get_name() {
        "create" | "convert" | "repair" => ", and to replace one takes --force",
        _ => "",
    };
    (has("-f").then(|| format!("the archive needs no -f{force}; try: hufpack{rest}")))
        .or_else(|| threads_habit(arguments))
}

/// What to say if `arguments` parse as `files` to compress, but were meant as something else.
pub fn for_files(
    arguments: &[OsString],
    files: &[PathBuf],
    commands: impl Fn() -> Command,
) -> Option<String> {
    let is_no_file = |path: &PathBuf| path.as_os_str() != "-" && (path.is_dir() || !path.exists());
    let first = files.first().filter(|_| files.iter().any(is_no_file))?;
    // Only to tar does `-cf` come before an archive and what goes in it.
    let could_be_tar = files.len() > 1 || arguments[0] == *first;
    if let Some(hint) = could_be_tar.then(|| tar_habit(arguments)).flatten() {
        Some(hint)
    } else if first.as_os_str() == "-" {
        None
    } else if first.exists() {
        // A directory may happen to be named like the command that was meant.
        let names_archive = files.get(1).is_some_and(|it| Format::of_path(it).is_some());
        (first.is_dir() && names_archive).then(|| unknown_command(first))?
    } else if has_own_extension(first)
        && files.len() > 1
        && files[1..].iter().all(|path| !has_own_extension(path))
    {
        let files: Vec<_> = files.iter().map(OsString::from).collect();
        Some(format!(
            "{} does not exist; try: hufpack create{}",
            quote(first),
            quote_all(&files)
        ))
    } else {
        misspelled_command(first.as_os_str(), commands())
            .or_else(|| (files.len() > 1).then(|| unknown_command(first))?)
    }
}

/// What to say if `word`, which is no file, has the form of a command. The words after it are then
/// not meant to be compressed.
fn unknown_command(word: &Path) -> Option<String> {
    let is_bare = !word.to_string_lossy().contains(['.', '/']);
    is_bare.then(|| {
        format!(
            "{} is neither a command nor a file; `hufpack --help` lists the commands",
            quote(word)
        )
    })
}

fn misspelled_command(word: &OsStr, commands: Command) -> Option<String> {
    let meant = match word.to_str() {
        // What other archivers call it.
        Some("restore" | "unpack") => "extract".into(),
        Some("snapshots") => "log".into(),
        Some("check" | "verify") => "test".into(),
        Some("forget") => "prune".into(),
        Some("version") => "--version".into(),
        _ => similar_command(word, commands)?,
    };
    (!Path::new(word).exists()).then(|| {
        format!(
            "{} is neither a command nor a file; did you mean `hufpack {meant}`?",
            quote(word)
        )
    })
}

fn similar_command(word: &OsStr, commands: Command) -> Option<String> {
    let refusal = commands
        .try_get_matches_from(["hufpack".as_ref(), word])
        .err()?;
    match refusal.get(ContextKind::SuggestedSubcommand)? {
        // Clap puts the most similar last.
        ContextValue::Strings(similar) => similar.iter().rfind(|name| name.len() > 2).cloned(),
        _ => None,
    }
}

fn threads_habit(arguments: &[OsString]) -> Option<String> {
    let threads: u16 =
        before_dashes(arguments).find_map(|word| word.strip_prefix("-T")?.parse().ok())?;
    Some(for_threads(threads))
}

/// What to say to zstd's `-T`, which here names a list of paths.
pub fn for_threads(threads: u16) -> String {
    match threads {
        0 => "hufpack uses every core unless -j says otherwise, so leave out -T0".into(),
        _ => format!("for threads, use -j{threads}"),
    }
}

/// To gzip and zstd `-t FILE` is a test, where tar would need `-f` before the name.
fn compressor_habit(arguments: &[OsString]) -> Option<String> {
    let (option, files) = arguments.split_first()?;
    let command = match option.to_str()? {
        "-t" | "--test" => "test",
        "-l" => "list --long",
        _ => return None,
    };
    let is_name = !files.first()?.as_encoded_bytes().starts_with(b"-");
    is_name.then(|| {
        format!(
            "that is a command here; try: hufpack {command}{}",
            quote_all(files)
        )
    })
}

fn tar_habit(arguments: &[OsString]) -> Option<String> {
    let mut letters = String::new();
    let mut rest = arguments;
    while let Some((word, later)) = rest.split_first() {
        let word = word.to_str().unwrap_or_default();
        let bundle = word
            .strip_prefix('-')
            .or(letters.is_empty().then_some(word));
        match bundle.filter(|bundle| {
            !bundle.is_empty() && bundle.chars().all(|c| "cxtrudzjJavfpPkS".contains(c))
        }) {
            Some(bundle) if !letters.contains('f') => letters += bundle,
            _ => break,
        }
        rest = later;
    }
    // To gzip this is decompressing, and to tar it makes no sense.
    if letters.contains('d') && letters.contains('c') {
        return None;
    }
    let verbose = letters.contains('v');
    let command = match letters.chars().find(|&c| "cxtrud".contains(c))? {
        'c' | 'd' | 'r' | 'u' if !letters.contains('f') => return None,
        'c' => "create",
        'x' => "extract",
        't' if verbose => "list --long",
        't' => "list",
        'r' => "append",
        'u' => "append --update",
        _ => "diff",
    };
    let rest = if rest.is_empty() {
        " ARCHIVE".into()
    } else {
        quote_all(rest)
    };
    Some(format!(
        "hufpack has commands where tar has letters; try: hufpack {command}{rest}"
    ))
}
