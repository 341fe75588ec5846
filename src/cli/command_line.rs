//! The commands, and which of them a command line asks for.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser, Subcommand};
use hufpack::escape;
use hufpack::program::is_unprintable;

use crate::args::{Access, GlobalArgs};
use crate::failure::{Failure, Outcome};
use crate::key_files::KeyFiles;
use crate::names::is_dash;
use crate::{
    append, backup, bench, cat, compress, convert, create, diff, extract, grep, hash, hints,
    inspect, keygen, list, log, manual, mount, prune, remove, repair, stdio, test,
};

const EXAMPLES: &str = "\
Examples:
  hufpack create photos.hpk photos       Archive a directory
  hufpack extract photos.hpk -C /mnt     Restore it under /mnt
  hufpack list --long photos.hpk         See what is in it
  hufpack dump.sql                       Compress a file, as dump.sql.hpk
  hufpack -d dump.sql.hpk                Get it back
  pg_dump shop | hufpack > shop.hpk      Compress a stream
  hufpack -d < shop.hpk | psql shop      Decompress it
  tar -I hufpack -cf src.tar.hpk src     Compress for tar

An ARCHIVE of - is standard input or output. To create, list, extract, cat, grep, hash and test,
it may also be a tar or zip file. It may be an http://, https:// or s3:// URL to read, and s3:// to
create.

Exit codes: 0 all done; 1 finished, but something was skipped, changed, damaged or
different; 2 could not do the job.";

/// A parallel archiver. With no command, it compresses each FILE, or else standard input.
#[derive(Parser)]
#[command(name = "hufpack", version, after_help = EXAMPLES, max_term_width = 100, args_override_self = true)]
#[command(
    override_usage = "hufpack COMMAND [OPTIONS] ARCHIVE [PATH]...\n       hufpack [-d] [-0..-9] FILE...\n       hufpack [-d] [-0..-9] < INPUT > OUTPUT"
)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    compress: compress::Compress,
    #[command(flatten)]
    global: GlobalArgs,
}

#[derive(Subcommand)]
// To define the arguments of every command would take a third of the time to start.
#[command(defer = true)]
enum Command {
    /// Archive files and directories
    #[command(
        visible_alias = "c",
        after_help = "\
Examples:
  hufpack create src.hpk src --exclude target --exclude '*.o'
  hufpack create -9 --recovery 5 home.hpk -C /home ann
  hufpack create release.tar.gz src --reproducible
  hufpack create - data | ssh host hufpack extract - -C /srv"
    )]
    Create(create::Create),
    /// Restore files from an archive
    #[command(
        visible_alias = "x",
        after_help = "\
Examples:
  hufpack extract src.hpk
  hufpack extract src.hpk -C /tmp/work --strip-components 1 'src/*.rs'"
    )]
    Extract(Reader<extract::Extract>),
    /// Print the paths in an archive
    #[command(
        visible_alias = "ls",
        after_help = "\
Examples:
  hufpack list --long src.hpk
  hufpack list --depth 2 -H src.hpk
  hufpack list --json src.hpk src/docs"
    )]
    List(Reader<list::List>),
    /// Decode and check everything, and write nothing
    Test(Reader<test::Test>),
    /// Print the content of files in an archive
    #[command(after_help = "\
Examples:
  hufpack cat src.hpk src/README.md
  hufpack cat disk.hpk disk.img --offset 1G --length 4K")]
    Cat(Reader<cat::Cat>),
    /// Print the lines that match a pattern, from the files in an archive
    #[command(after_help = "\
Examples:
  hufpack grep -n 'time(d )?out' logs.hpk
  hufpack grep -liw todo src.tar.gz '*.rs'

Exit codes, as for grep: 0 a line matches; 1 none does; 2 something could not be searched.")]
    Grep(Reader<grep::Grep>),
    /// Print the hashes of the files in an archive, for sha256sum -c or b3sum -c
    #[command(after_help = "Example:\n  hufpack hash data.hpk > SHA256SUMS")]
    Hash(Reader<hash::Hash>),
    /// Compare an archive with the files on the disk
    #[command(after_help = "Example:\n  hufpack diff home.hpk -C /home")]
    Diff(Reader<diff::Diff>),
    /// Show an archive as a read-only file system, until it is unmounted
    #[command(after_help = "\
Examples:
  hufpack mount src.hpk /mnt
  hufpack mount --snapshots home.hpk /mnt

Ctrl-C or `fusermount3 -u DIR` unmounts it.")]
    Mount(Reader<mount::Mount>),
    /// Add files to an archive, without rewriting it
    #[command(after_help = "Example:\n  hufpack append --update --delete home.hpk -C /home ann")]
    Append(append::Append),
    /// Add a snapshot of files and directories to an archive, storing only what is new
    #[command(after_help = "\
Examples:
  hufpack backup /mnt/home.hpk -C /home ann --exclude-caches
  hufpack backup /mnt/etc.hpk /etc --label before-upgrade --identity key.txt
  hufpack backup /mnt/db.hpk --stdin-name shop.sql --from-command 'pg_dump shop'")]
    Backup(backup::Backup),
    /// Print an archive's snapshots, or the versions of some paths
    #[command(after_help = "\
Examples:
  hufpack log home.hpk
  hufpack log home.hpk ann/thesis.tex")]
    Log(Reader<log::Log>),
    /// Drop old snapshots, and give their space back
    #[command(
        after_help = "Example:\n  hufpack prune home.hpk --keep-daily 7 --keep-monthly 12 --dry-run"
    )]
    Prune(prune::Prune),
    /// Take paths out of every snapshot, bytes included
    #[command(after_help = "Example:\n  hufpack remove home.hpk ann/.env --dry-run")]
    Remove(remove::Remove),
    /// Make an identity to decrypt with, and print its public key
    #[command(
        after_help = "Example:\n  hufpack create home.hpk /home --recipient \"$(hufpack keygen key.txt)\""
    )]
    Keygen(keygen::Keygen),
    /// Repair a damaged archive from its parity, or save what can be saved
    #[command(after_help = "Example:\n  hufpack repair damaged.hpk repaired.hpk")]
    Repair(repair::Repair),
    /// Convert between archives, tar files and zip files
    #[command(after_help = "\
Examples:
  hufpack convert src.tar.gz src.hpk
  hufpack convert src.hpk src.zip
  hufpack convert home.hpk smaller.hpk -9 --recovery 5
  hufpack convert src.zip - src/docs --format tar.zst | ssh host 'cat > docs.tar.zst'")]
    Convert(convert::Convert),
    /// Show how data is Huffman coded, or where an archive's bytes went
    #[command(after_help = "\
Examples:
  hufpack inspect --text HUFFMAN --steps
  hufpack inspect --counts a=50,b=10,c=30,d=5,e=3,f=2 --svg tree.svg
  hufpack inspect src.hpk")]
    Inspect(Box<Reader<inspect::Inspect>>),
    /// Measure levels and thread counts on your own data
    #[command(after_help = "Example:\n  hufpack bench --levels 1,3,9 --peers /var/log")]
    Bench(bench::Bench),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(hufpack completions bash)")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = "Example:\n  hufpack man | man -l -")]
    Man,
}

// The arguments of a command that only reads an archive. A doc comment would replace the command's help.
#[derive(Args)]
struct Reader<T: Args> {
    #[command(flatten)]
    args: T,
    /// Accept an input that is not encrypted, though there is a key
    #[arg(long)]
    plain: bool,
}

impl<T: Args> Reader<T> {
    fn run(&self, command: fn(&T, &GlobalArgs) -> Outcome, mut global: GlobalArgs) -> Outcome {
        if self.plain {
            global.key_args.keys = global.key_args.keys.optional();
        }
        command(&self.args, &global)
    }
}

/// `words` starts with the program's name.
pub fn run(words: &[OsString]) -> Outcome {
    let outcome = parse_and_run(words);
    let Err(Failure::Message(stop)) = &outcome else {
        return outcome;
    };
    // Parsing again spares every command the means to report its own failure.
    let matches = Cli::command().try_get_matches_from(words).ok();
    let Some((command, args)) = matches.as_ref().and_then(ArgMatches::subcommand) else {
        return outcome;
    };
    if !matches!(args.try_get_one("json"), Ok(Some(true))) {
        return outcome;
    }
    let path = |id| {
        args.try_get_one::<PathBuf>(id)
            .ok()
            .flatten()
            .map(PathBuf::as_path)
    };
    let archive = path("archive").or_else(|| path("input"));
    let is_dry_run = matches!(args.try_get_one("dry_run"), Ok(Some(true)));
    let output = if command == "create" && !is_dry_run {
        archive
    } else {
        path("output")
    };
    if output.is_some_and(|path| is_dash(path) || stdio::is_output(path)) {
        // Standard error has the objects, and so gets no text.
        stdio::tell(stop.to_json(archive));
        return Err(Failure::Reported);
    }
    _ = stdio::print(stop.to_json(archive));
    outcome
}

fn parse(words: &[OsString]) -> Result<(Cli, ArgMatches), clap::Error> {
    let matches = Cli::command().try_get_matches_from(words)?;
    let cli = Cli::from_arg_matches(&matches).map_err(|error| error.format(&mut Cli::command()))?;
    Ok((cli, matches))
}

fn parse_and_run(words: &[OsString]) -> Outcome {
    let arguments = words.get(1..).unwrap_or_default();
    let commands = || Command::augment_subcommands(clap::Command::new("hufpack"));
    if let Some(hint) = hints::for_two_digit_level(arguments) {
        return Err(Failure::new(hint));
    }
    let (cli, matches) = match parse(words) {
        Ok(parsed) => parsed,
        Err(error) => {
            let hint = error
                .use_stderr()
                .then(|| hints::for_refused(arguments, commands()));
            return hint.flatten().map_or_else(
                || show(&made_safe(error, words)),
                |hint| Err(Failure::new(hint)),
            );
        }
    };
    let Cli {
        command,
        compress,
        mut global,
    } = cli;
    hufpack::backend_name()?;
    let key_files = KeyFiles::checked(&matches, &global)?;
    global.key_args.load(match &command {
        None => compress.access(),
        Some(Command::Create(args)) => Access::Creates(&args.encryption),
        Some(Command::Append(args)) => Access::Adds(&args.keys.encryption),
        Some(Command::Backup(args)) => Access::Adds(&args.keys.encryption),
        Some(Command::Convert(args)) => Access::Converts(&args.encryption),
        Some(Command::Keygen(_) | Command::Bench(_)) => Access::None,
        Some(Command::Completions { .. } | Command::Man) => Access::None,
        Some(_) => Access::Reads,
    })?;
    let Some(command) = command else {
        return match hints::for_files(arguments, &compress.files, commands) {
            Some(hint) => Err(Failure::new(hint)),
            None => compress::run(&compress, &global, &key_files),
        };
    };
    if compress != compress::Compress::default() {
        return Err(Failure::new(
            "put options after the command, as in: hufpack create -9 ARCHIVE PATH",
        ));
    }
    match command {
        Command::Create(args) => create::run(args, &global),
        Command::Append(args) => append::run(args, &global),
        Command::Backup(args) => backup::run(args, &global),
        Command::Log(reader) => reader.run(log::run, global),
        Command::Prune(args) => prune::run(&args, &global),
        Command::Remove(args) => remove::run(&args, &global),
        Command::Keygen(args) => keygen::run(&args),
        Command::Repair(args) => repair::run(&args, &global),
        Command::Convert(args) => convert::run(args, &global),
        Command::Extract(reader) => reader.run(extract::run, global),
        Command::Test(reader) => reader.run(test::run, global),
        Command::Cat(reader) => reader.run(cat::run, global),
        Command::Grep(reader) => reader.run(grep::run, global),
        Command::Hash(reader) => reader.run(hash::run, global),
        Command::Diff(reader) => reader.run(diff::run, global),
        Command::Mount(reader) => reader.run(mount::run, global),
        Command::List(reader) => reader.run(list::run, global),
        Command::Inspect(reader) => reader.run(inspect::run, global),
        Command::Bench(args) => bench::run(&args, &global),
        Command::Completions { shell } => manual::completions(Cli::command(), shell),
        Command::Man => manual::man_page(Cli::command()),
    }
}

/// Clap quotes words as they are, and a shell's glob can put any name among them. So if some would
/// steer a terminal, this has it complain of their escaped forms instead.
fn made_safe(error: clap::Error, words: &[OsString]) -> clap::Error {
    let escaped = |word: &OsString| {
        if word.to_string_lossy().contains(is_unprintable) {
            escape(word.as_encoded_bytes()).to_string().into()
        } else {
            word.clone()
        }
    };
    let again = Cli::try_parse_from(words.iter().map(escaped)).err();
    again.filter(|_| error.use_stderr()).unwrap_or(error)
}

/// Prints help, the version or a complaint. Clap does so only on a terminal, where it adds colours.
fn show(message: &clap::Error) -> Outcome {
    if message.use_stderr() {
        if io::stderr().is_terminal() {
            _ = message.print();
        } else {
            stdio::tell(message.to_string().trim_end())
        }
        return Err(Failure::Reported);
    }
    if io::stdout().is_terminal() {
        message.print()
    } else {
        stdio::print(message.to_string().trim_end())
    }
    .map_err(Failure::output)?;
    Ok(Default::default())
}

#[cfg(test)]
#[test]
fn the_definitions_are_consistent() {
    Cli::command().debug_assert();
}
