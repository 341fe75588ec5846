//! The `convert` command, which goes from tar or to tar by what its input holds.

use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::{ErrorKind, Existing, ExtractOptions, Selection};

use crate::args::{Chosen, Coding, Common, Paths, Storing};
use crate::feedback::Feedback;
use crate::hints::quote;
use crate::stdio::{self, die_if_closed, is_dash, shown};
use crate::{Failure, Outcome};

/// The extensions that promise compression, by the program that gives it.
const COMPRESSORS: [(&str, &[&str]); 9] = [
    ("gzip", &["gz", "tgz", "taz"]),
    ("zstd", &["zst", "zstd", "tzst"]),
    ("xz", &["xz", "txz"]),
    ("bzip2", &["bz2", "tbz", "tbz2", "tz2"]),
    ("lz4", &["lz4"]),
    ("lzip", &["lz"]),
    ("lzma", &["lzma", "tlz"]),
    ("lzop", &["lzo"]),
    ("compress", &["z"]),
];

#[derive(Args)]
pub struct Convert {
    /// A tar file (plain, gzip, zstd or xz) or an archive, or - for standard input
    input: PathBuf,
    /// The archive or tar file to make, or - for standard output
    output: PathBuf,
    /// Replace OUTPUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten, next_help_heading = "Options from tar")]
    storing: Storing,
    #[command(flatten, next_help_heading = "Options to tar")]
    choice: Choice,
}

#[derive(Args)]
struct Choice {
    /// Only these paths or globs, with all that they hold
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    more: Paths,
    /// Take the archive as it was after segment N, counted from 1
    #[arg(long, value_name = "N")]
    segment: Option<u32>,
}

impl Choice {
    fn is_everything(&self) -> bool {
        self.paths.is_empty()
            && self.more.exclude.is_empty()
            && self.more.exclude_from.is_empty()
            && self.more.files_from.is_empty()
            && self.segment.is_none()
    }
}

pub fn convert(args: Convert, common: &Common) -> Outcome {
    let (label, input) = match is_dash(&args.input) {
        true => ("standard input".to_owned(), stdio::binary_input()?),
        false => {
            let label = shown(&args.input).to_string();
            let failed = |cause| Failure::io(format_args!("cannot open {label}"), cause);
            let file = File::open(&args.input).map_err(failed)?;
            (label, file)
        }
    };
    let output = match is_dash(&args.output) {
        true => stdio::binary_output().map(|_| PathBuf::from("/dev/stdout"))?,
        false => args.output.clone(),
    };
    let identity = |file: Metadata| file.is_file().then(|| (file.dev(), file.ino()));
    let existing = output.metadata().ok().and_then(identity);
    if existing.is_some() && existing == input.metadata().ok().and_then(identity) {
        return Err(Failure::new(format_args!(
            "{label} is the input; give the output another name"
        )));
    }
    let mut head = Vec::new();
    let read = (&input).take(512).read_to_end(&mut head);
    read.map_err(|cause| Failure::io(format_args!("cannot read {label}"), cause))?;

    let feedback = Feedback::with_progress(common).undoing_on_signals()?;
    let settings = &feedback.settings;
    let report = if hufpack::looks_like_tar(&head) {
        args.check_from_tar(&label)?;
        let options = args.storing.options(settings)?.replace(args.force);
        let converted = hufpack::from_tar(head.chain(input), &label, output, &options);
        converted.map_err(|error| die_if_closed(error.into()))?
    } else {
        let archive = stdio::open_peeked(input, head, &label, settings);
        let archive = archive.map_err(explain)?;
        // A file of no known format is taken for a damaged archive until it has been searched.
        if let Err(mistake) = args.check_to_tar() {
            archive.entries(&Selection::new()).map_err(explain)?;
            return Err(mistake);
        }
        let existing = if args.force {
            Existing::Overwrite
        } else {
            Existing::Report
        };
        let options = ExtractOptions::new()
            .existing(existing)
            .selection(args.selection()?);
        archive.to_tar(output, &options).map_err(explain)?
    };
    feedback.finish("converted", report)
}

/// Adds what `convert` can read to the complaint that the input is not an archive.
fn explain(error: hufpack::Error) -> Failure {
    match error.kind() {
        ErrorKind::NotAnArchive => Failure::new(format_args!(
            "{error}, nor a tar file that is plain or in gzip, zstd or xz"
        )),
        _ => die_if_closed(error.into()),
    }
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let own = path.extension().unwrap_or_default();
    extensions.iter().any(|one| own.eq_ignore_ascii_case(one))
}

fn compressor_for(path: &Path) -> Option<&'static str> {
    let found = COMPRESSORS.iter().find(|one| has_extension(path, one.1));
    found.map(|(program, _)| *program)
}

impl Convert {
    fn check_from_tar(&self, label: &str) -> Result<(), Failure> {
        if has_extension(&self.output, &["tar"]) || compressor_for(&self.output).is_some() {
            return Err(Failure::new(format_args!(
                "{label} converts to a hufpack archive, which {} is no name for; end it in .hpk",
                shown(&self.output)
            )));
        } else if !self.choice.is_everything() {
            return Err(Failure::new(
                "a tar file is converted whole; paths, exclusions and --segment are for going to tar",
            ));
        }
        Ok(())
    }

    fn check_to_tar(&self) -> Result<(), Failure> {
        let Storing {
            coding,
            dedup,
            reproducible,
        } = &self.storing;
        let (input, output) = (quote(&self.input), quote(&self.output));
        let complaint = if let Some(program) = compressor_for(&self.output) {
            format!(
                "convert writes plain tar files; try: hufpack convert {input} - | {program} > {output}"
            )
        } else if has_extension(&self.output, &["hpk", "zip", "7z"]) {
            format!(
                "an archive converts to a tar file, which {output} is no name for; end it in .tar"
            )
        } else if *coding != Coding::default() || *dedup || *reproducible {
            "a level, --block-size, --recovery, --dedup and --reproducible are for coming from tar"
                .to_owned()
        } else {
            return Ok(());
        };
        Err(Failure::Message(complaint))
    }

    fn selection(self) -> Result<Selection, Failure> {
        let chosen = Chosen {
            archive: self.input,
            paths: self.choice.paths,
            more: self.choice.more,
            segment: self.choice.segment,
        };
        chosen.selection()
    }
}
