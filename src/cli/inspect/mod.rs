//! The `inspect` command: the Huffman code of some data, or the layout of an archive.

mod archive;
mod code;
mod xml;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use hufpack::program::{Blocking, SingleFileOutput};
use hufpack::{Archive, Monitor, Report};

use crate::args::GlobalArgs;
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::names::{as_url, is_dash, shown};
use crate::open;
use crate::stdio;
use archive::Space;
use code::Subject;

/// Longer text is counted, but its bits are not shown.
const SHORT_TEXT: usize = 200;
const ARCHIVE_MAGIC: &[u8] = b"\x89HPK\0";

#[derive(Args)]
#[command(group = ArgGroup::new("subject").required(true))]
pub struct Inspect {
    /// A file to count the bytes of, or an archive; - for standard input
    #[arg(group = "subject")]
    file: Option<PathBuf>,
    /// Code this text
    #[arg(
        long,
        group = "subject",
        value_name = "STRING",
        allow_hyphen_values = true
    )]
    text: Option<OsString>,
    /// Code symbols with these counts, such as a=50,b=10,0x0a=3
    #[arg(long, group = "subject", value_name = "LIST", value_parser = code::parse_counts, allow_hyphen_values = true)]
    counts: Option<[u64; 256]>,
    /// Show each merge of the two lightest nodes
    #[arg(long)]
    steps: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw the tree, or the ratio along an archive, in FILE
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

pub fn run(args: &Inspect, global: &GlobalArgs) -> Outcome {
    if args.json && args.svg.as_deref().is_some_and(is_dash) {
        return Err(Failure::new(
            "--json and --svg - cannot share the output; name a file for the picture",
        ));
    }
    let subject = match (&args.file, &args.text, args.counts) {
        (Some(path), ..) if as_url(path).is_some() || path.is_dir() => {
            let feedback = Feedback::warnings_only(global);
            let archive = open::archive(path, &feedback.settings)?;
            return inspect_archive(args, archive.into_hufpack()?, &feedback);
        }
        (Some(path), ..) => {
            let failed = |cause| Failure::io(format_args!("cannot read {}", shown(path)), cause);
            let file = if is_dash(path) {
                stdio::input_file()?
            } else {
                File::open(path).map_err(failed)?
            };
            let mut head = Vec::new();
            Blocking(&file)
                .take(ARCHIVE_MAGIC.len() as u64)
                .read_to_end(&mut head)
                .map_err(failed)?;
            if head == ARCHIVE_MAGIC {
                let feedback = Feedback::warnings_only(global);
                let archive = open::peeked_archive(file, head, shown(path), &feedback.settings)?;
                return inspect_archive(args, archive.into_hufpack()?, &feedback);
            }
            count(path.to_string_lossy().into(), head.chain(Blocking(file))).map_err(failed)?
        }
        (_, Some(text), _) => {
            count("text".into(), text.as_encoded_bytes()).map_err(Failure::output)?
        }
        (_, _, counts) => Subject {
            name: "counts".into(),
            counts: counts.expect("clap requires one subject"),
            text: None,
        },
    };
    present(
        args,
        || code::svg(&subject),
        || code::json(&subject, args.steps),
        |out| code::write_text(&subject, args.steps, out),
    )?;
    Ok(Report::default())
}

fn inspect_archive(args: &Inspect, archive: Archive, feedback: &Feedback) -> Outcome {
    if args.steps {
        return Err(Failure::new(
            "--steps is for text, counts and files that are not archives",
        ));
    }
    let regions = archive.layout()?;
    let space = Space::new(&archive, &regions, &feedback.settings)?;
    present(
        args,
        || archive::svg(&regions, &space),
        || archive::json(&regions, &space),
        |out| archive::write_text(&regions, &space, out),
    )?;
    Ok(feedback.problems_so_far())
}

fn count(name: String, mut input: impl Read) -> io::Result<Subject> {
    let (mut counts, mut text, mut piece) = ([0; 256], Vec::new(), Vec::new());
    while input.by_ref().take(1 << 20).read_to_end(&mut piece)? > 0 {
        text.extend(piece.iter().take(SHORT_TEXT + 1 - text.len()));
        piece
            .drain(..)
            .for_each(|byte| counts[usize::from(byte)] += 1);
    }
    let text = (text.len() <= SHORT_TEXT).then_some(text);
    Ok(Subject { name, counts, text })
}

fn present(
    args: &Inspect,
    svg: impl Fn() -> String,
    json: impl Fn() -> serde_json::Value,
    text: impl Fn(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    let mut out = BufWriter::new(stdio::output());
    match args.svg.as_deref() {
        Some(path) if is_dash(path) => out.write_all(svg().as_bytes()),
        path => {
            path.map(|path| save_picture(path, &svg())).transpose()?;
            if args.json {
                writeln!(out, "{}", crate::json::line(&json()))
            } else {
                text(&mut out)
            }
        }
    }
    .and_then(|()| out.flush())
    .map_err(Failure::output)
}

/// Replaces only an earlier picture, since `--svg FILE` is easily typed with the input as FILE.
fn save_picture(path: &Path, picture: &str) -> Result<(), Failure> {
    let holds_data = path
        .metadata()
        .is_ok_and(|file| file.is_file() && file.len() > 0);
    if holds_data && path.extension().is_none_or(|extension| extension != "svg") {
        return Err(Failure::new(format_args!(
            "{} already exists, and is not named .svg",
            shown(path)
        )));
    }
    let output = SingleFileOutput::create(path, true, None, &Monitor::new())?;
    let written = output.writer().write_all(picture.as_bytes());
    written.map_err(|cause| Failure::io(format_args!("cannot write {}", shown(path)), cause))?;
    output.commit()?;
    Ok(())
}
