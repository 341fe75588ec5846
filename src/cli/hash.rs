//! The `hash` command.

use std::io::{self, BufWriter, IsTerminal, Write};

use clap::{Args, ValueEnum};
use hufpack::{Entry, EntryKind, HashAlgorithm};

use crate::args::{GlobalArgs, SelectionArgs};
use crate::entries::name_of;
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::json::hex;
use crate::stdio;

#[derive(Args)]
pub struct Hash {
    #[command(flatten)]
    selected: SelectionArgs,
    /// The hash function
    #[arg(long, value_name = "NAME", value_enum, default_value_t = Algorithm::Sha256)]
    algorithm: Algorithm,
}

#[derive(Clone, Copy, ValueEnum)]
enum Algorithm {
    Sha256,
    Blake3,
}

pub fn run(args: &Hash, global: &GlobalArgs) -> Outcome {
    let feedback = Feedback::warnings_only(global);
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    let algorithm = match args.algorithm {
        Algorithm::Sha256 => HashAlgorithm::Sha256,
        Algorithm::Blake3 => HashAlgorithm::Blake3,
    };
    let mut out = BufWriter::with_capacity(64 << 10, stdio::output());
    let is_watched = io::stdout().is_terminal();
    let report = archive.hash(algorithm, &selection, |file, digest| {
        if !is_watched {
            return write_manifest_line(file, digest, algorithm, &mut out);
        }
        // A manifest has names as they are, and some would steer a terminal.
        writeln!(out, "{}  {}", hex(digest), name_of(file))?;
        out.flush()
    })?;
    out.flush().map_err(Failure::output)?;
    Ok(report)
}

/// Writes the line that GNU's `sha256sum` would. A backslash at its start says that the name has
/// escapes, and the name `-` stands for standard input.
fn write_manifest_line(
    file: &Entry,
    digest: &[u8],
    algorithm: HashAlgorithm,
    out: &mut impl Write,
) -> io::Result<()> {
    let name: &[u8] = match (file.kind(), file.path_bytes()) {
        (EntryKind::Stream, _) => b"-",
        (_, b"-") => b"./-",
        (_, path) => path,
    };
    // An older `b3sum` knows no `\r`, and a newer one needs it only at the end of a line.
    let escapes_return = algorithm == HashAlgorithm::Sha256 || name.ends_with(b"\r");
    let mut escaped = Vec::with_capacity(name.len());
    for &byte in name {
        match byte {
            b'\\' => escaped.extend(br"\\"),
            b'\n' => escaped.extend(br"\n"),
            b'\r' if escapes_return => escaped.extend(br"\r"),
            _ => escaped.push(byte),
        }
    }
    let mark = if escaped == name { "" } else { "\\" };
    write!(out, "{mark}{}  ", hex(digest))?;
    out.write_all(&escaped)?;
    out.write_all(b"\n")
}
