//! The commands that read archives.

use std::io::{BufRead, BufWriter, Write};
use std::path::Path;

use hufpack::{Archive, Existing, ExtractOptions, Report, Selection, Settings, StreamReader};

use crate::args::{Cat, Chosen, Common, Diff, Extract, Placing};
use crate::feedback::Feedback;
use crate::stdio::{self, is_dash};
use crate::{Failure, Outcome};

impl Chosen {
    pub fn open(self, settings: &Settings) -> Result<(Archive, Selection), Failure> {
        let selection = self.selection()?;
        Ok((stdio::open_archive(&self.archive, settings)?, selection))
    }

    pub fn selection(&self) -> Result<Selection, Failure> {
        if is_dash(&self.archive) && self.more.reads_standard_input() {
            return Err(Failure::new(
                "the archive and a list cannot both be standard input",
            ));
        }
        let included = self.more.included(self.paths.clone())?;
        if included.is_empty() && !self.more.files_from.is_empty() {
            return Err(Failure::new("the list of paths is empty"));
        }
        let mut selection = included.iter().fold(Selection::new(), Selection::include);
        selection = self
            .more
            .excluded()?
            .iter()
            .fold(selection, Selection::exclude);
        if let Some(segment) = self.segment {
            selection = selection.as_of_segment(segment);
        }
        Ok(selection)
    }
}

impl Placing {
    fn options(&self, selection: Selection) -> ExtractOptions {
        ExtractOptions::new()
            .selection(selection)
            .strip_components(self.strip_components)
            .same_owner(!self.no_same_owner)
            .numeric_owner(self.numeric_owner)
    }
}

pub fn extract(args: Extract, common: &Common) -> Outcome {
    let feedback = Feedback::with_progress(common).undoing_on_signals()?;
    let (mut archive, selection) = args.chosen.open(&feedback.settings)?;
    let existing = match (args.overwrite, args.skip_existing) {
        (true, _) => Existing::Overwrite,
        (_, true) => Existing::Skip,
        _ => Existing::Report,
    };
    let options = args
        .placing
        .options(selection)
        .existing(existing)
        .keep_directory_symlink(args.keep_directory_symlink)
        .keep_broken(args.keep_broken);
    let report = archive.extract(
        &args.placing.directory,
        &options.max_size(args.max_size.unwrap_or(u64::MAX)),
    )?;
    feedback.finish("extracted", report)
}

pub fn test(archive: &Path, common: &Common) -> Outcome {
    let feedback = Feedback::with_progress(common);
    let report = stdio::open_archive(archive, &feedback.settings)?.test()?;
    feedback.finish("checked", report)
}

pub fn diff(args: Diff, common: &Common) -> Outcome {
    let feedback = Feedback::with_progress(common);
    let (mut archive, selection) = args.chosen.open(&feedback.settings)?;
    let options = args.placing.options(selection).sparse(!args.no_sparse);
    let report = archive.diff(&args.placing.directory, &options)?;
    feedback.finish("compared", report)
}

pub fn cat(args: Cat, common: &Common) -> Outcome {
    let feedback = Feedback::warnings_only(common);
    let (mut archive, selection) = args.chosen.open(&feedback.settings)?;
    let range = args.offset..args.offset.saturating_add(args.length.unwrap_or(u64::MAX));
    let options = ExtractOptions::new()
        .selection(selection)
        .keep_broken(args.keep_broken);
    Ok(archive.cat(
        range,
        BufWriter::with_capacity(64 << 10, stdio::output()?),
        &options,
    )?)
}

pub fn decompress(common: &Common) -> Outcome {
    let (input, mut out, feedback) = (
        stdio::binary_input()?,
        stdio::output()?,
        Feedback::for_filter(common),
    );
    let mut reader = StreamReader::new(input, &feedback.settings)?;
    let mut report = Report::default();
    loop {
        let bytes = reader
            .fill_buf()
            .map_err(|cause| Failure::io("cannot read the input", cause))?;
        let len = bytes.len();
        if len == 0 {
            report.entries = 1;
            return feedback.finish("restored", report);
        }
        out.write_all(bytes).map_err(Failure::output)?;
        reader.consume(len);
        report.content_bytes += len as u64;
    }
}
