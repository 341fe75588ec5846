//! What runs without a command: files or standard input to streams and back, as zstd does it.

use std::fs::File;
use std::io::{BufRead, Read, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::program::{
    Blocking, SingleFileOutput, Status, belied_format, keep_as_private, open_path,
    refuse_plain_replacement, remove_path,
};
use hufpack::{
    AnyStreamReader, Codec, CreateOptions, EntryKind, Format, Remedy, Report, StreamWriter,
};

use crate::args::{Access, CodingArgs, EncryptionArgs, GlobalArgs, names_other_format};
use crate::failure::{Failure, Outcome};
use crate::feedback::{Feedback, for_each_input};
use crate::key_files::KeyFiles;
use crate::names::{
    archive_name, as_url, decompressed_name, expanded, has_own_extension, is_dash, quote, shown,
    with_suffix,
};
use crate::open;
use crate::stdio::{self, die_if_closed};

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Options without a command")]
pub struct Compress {
    /// Files to compress, each as FILE.hpk, or with -d to get back
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Decompress, also from gzip, zstd, xz, bzip2 and LZ4
    #[arg(short, long)]
    decompress: bool,
    /// Write to standard output
    #[arg(short = 'c', long, overrides_with = "output")]
    stdout: bool,
    /// Write to this file, as gzip, zstd or xz if it ends in .gz, .zst or .xz
    #[arg(short, long, value_name = "OUTPUT")]
    output: Option<PathBuf>,
    /// Replace the output if it exists
    #[arg(short, long)]
    force: bool,
    /// Remove each FILE once its output is on the disk
    #[arg(long, overrides_with = "keep")]
    rm: bool,
    /// Keep each FILE, which is the default
    #[arg(short, long)]
    keep: bool,
    #[command(flatten)]
    coding: CodingArgs,
    #[command(flatten)]
    encryption: EncryptionArgs,
}

pub fn run(args: &Compress, global: &GlobalArgs, key_files: &KeyFiles) -> Outcome {
    // `tar -I` passes the same options both ways.
    let options = if args.decompress {
        CreateOptions::new()
    } else {
        (args.encryption).apply(args.coding.options(&Default::default()), &global.key_args)?
    };
    match &expanded(&args.files)[..] {
        [] => args.code_file("-".as_ref(), &options, global, key_files),
        [_, _, ..]
            if args
                .output
                .as_deref()
                .is_some_and(|output| !is_dash(output)) =>
        {
            Err(Failure::new(
                "-o takes one FILE; join several with -c, or keep their names with `hufpack create`",
            ))
        }
        files => for_each_input(files, |file| {
            args.code_file(file, &options, global, key_files)
        }),
    }
}

impl Compress {
    pub fn access(&self) -> Access<'_> {
        if self.decompress {
            Access::Decompresses(&self.encryption)
        } else {
            Access::Creates(&self.encryption)
        }
    }

    fn code_file(
        &self,
        source: &Path,
        options: &CreateOptions,
        global: &GlobalArgs,
        key_files: &KeyFiles,
    ) -> Outcome {
        let (input, original) = self.open(source)?;
        let target = self.target(source)?;
        // After `-c * > all.hpk`, reading that file would chase what is being written to it.
        if target.is_none() {
            open::refuse_same_file(shown(source), original, stdio::output_status())?;
        }
        let mut feedback = Feedback::for_stream(global, target.is_none());
        if let Some(original) = original
            .as_ref()
            .filter(|file| file.is(EntryKind::File) && !self.decompress)
        {
            feedback.expect_bytes(original.stamp.size);
        }
        if target.is_none() {
            keep_as_private(std::io::stdout(), &input);
        }
        let report = match target {
            None if self.decompress => {
                self.code(source, input, stdio::output(), options, &feedback)?
            }
            None => self.code(source, input, stdio::binary_output()?, options, &feedback)?,
            Some(target) => {
                open::refuse_same_file(
                    shown(&target),
                    Status::of(&input).ok(),
                    Status::of_path(&target).ok(),
                )?;
                key_files.refuse_to("replace", &target)?;
                if self.rm {
                    key_files.refuse_to("remove", source)?;
                }
                if self.force && !self.decompress {
                    let options = options.clone().settings(feedback.settings.clone());
                    refuse_plain_replacement(&target, &options.replace(true))?;
                }
                feedback = feedback.undoing_on_signals()?;
                let model = original.is_some().then_some(&input);
                let output =
                    SingleFileOutput::create(&target, self.force, model, &feedback.monitor)?
                        .as_private_as(&input);
                let mut report = self.code(source, input, output.writer(), options, &feedback)?;
                let is_a_file = !output.is_in_place();
                if let Some(shortfall) = output.commit()? {
                    stdio::complain(shortfall);
                    report.problems += 1;
                }
                if let Some(original) = original.filter(|file| file.is(EntryKind::File)) {
                    report.problems += u64::from(!remove_if_unchanged(
                        source,
                        &original,
                        self.rm && is_a_file && report.is_clean(),
                    )?);
                }
                report
            }
        };
        let verb = if self.decompress {
            "restored"
        } else {
            "stored"
        };
        if is_dash(source) {
            feedback.finish(verb, report)
        } else {
            feedback.finish(&format!("{}: {verb}", shown(source)), report)
        }
    }

    /// The input and, unless that is standard input, its status.
    fn open(&self, source: &Path) -> Result<(File, Option<Status>), Failure> {
        match is_dash(source) {
            true if self.decompress => return Ok((stdio::binary_input()?, None)),
            true => return Ok((stdio::input_file()?, None)),
            false if as_url(source).is_some() => {
                return Err(Failure::new(format_args!(
                    "{} is a URL; to read what it holds, use `hufpack cat`",
                    shown(source)
                )));
            }
            false => {}
        }
        let failed = |cause| Failure::io(format_args!("cannot read {}", shown(source)), cause);
        let file = open_path(source).map_err(failed)?;
        let status = Status::of(&file).map_err(|cause| failed(cause.into()))?;
        if status.is(EntryKind::Directory) {
            Err(Failure::new(format_args!(
                "{} is a directory; try: hufpack create {} {}",
                shown(source),
                archive_name(source),
                quote(source)
            )))
        } else {
            Ok((file, Some(status)))
        }
    }

    /// The file to make of `source`, or `None` for standard output.
    fn target(&self, source: &Path) -> Result<Option<PathBuf>, Failure> {
        if let Some(output) = &self.output {
            open::refuse_url("-o", output)?;
            if !self.decompress && names_other_format(output) && Codec::of_path(output).is_none() {
                return Err(Failure::new(format_args!(
                    "{} is named as a format that this does not write; end it in .hpk, .gz, .zst or .xz",
                    shown(output)
                )));
            }
            return Ok((!is_dash(output)).then(|| output.clone()));
        } else if self.stdout || is_dash(source) {
            return Ok(None);
        }
        let name = shown(source);
        if self.decompress {
            return match decompressed_name(source) {
                Some(target) => Ok(Some(target)),
                None if names_other_format(source) => Err(Failure::new(format_args!(
                    "{name} is named as a format that -d does not read; for a tar or zip file, try: hufpack extract {}",
                    quote(source)
                ))),
                None => Err(Failure::new(format_args!(
                    "{name} does not end in .hpk, .gz, .zst, .xz, .bz2 or .lz4; name the output with -o, or use -c"
                ))),
            };
        }
        if has_own_extension(source) && !self.force {
            return Err(Failure::new(format_args!(
                "{name} ends in .hpk already; use -d for a compressed file, -f to compress it again, or try: hufpack extract {}",
                quote(source)
            )));
        }
        Ok(Some(with_suffix(source, ".hpk")))
    }

    /// The name from `-o`, unless it has the extension that `-d` would have given the content.
    fn renamed_output(&self, source: &Path) -> Option<&Path> {
        let usual = decompressed_name(source);
        let usual = usual.as_deref().and_then(Path::extension);
        self.output.as_deref().filter(|it| it.extension() != usual)
    }

    fn code(
        &self,
        source: &Path,
        input: File,
        out: impl Write + Send + 'static,
        options: &CreateOptions,
        feedback: &Feedback,
    ) -> Outcome {
        let coded = if self.decompress {
            decompress(source, input, out, self.renamed_output(source), feedback)
        } else {
            let options = options.clone().settings(feedback.settings.clone());
            self.compress(source, input, out, &options)
                .map_err(die_if_closed)
        };
        coded.map_err(|failure| match failure {
            // A stream's messages speak only of the input and the output.
            Failure::Message(message) if !is_dash(source) => {
                let message = message.to_string();
                let message = message.strip_prefix("the input: ").unwrap_or(&message);
                Failure::new(format_args!("{}: {message}", shown(source)))
            }
            failure => failure,
        })
    }

    fn compress(
        &self,
        source: &Path,
        input: File,
        out: impl Write + Send + 'static,
        options: &CreateOptions,
    ) -> Outcome {
        let mut input = Blocking(input);
        let output = self.output.as_deref();
        let Some((output, codec)) = output.zip(output.and_then(Codec::of_path)) else {
            let mut writer = StreamWriter::spawn(out, options)?;
            writer.write_from(input)?;
            return Ok(writer.finish()?.1);
        };
        let mut head = Vec::new();
        let read = (&mut input).take(512).read_to_end(&mut head);
        read.map_err(|cause| Failure::io("cannot read the input", cause))?;
        if Format::of_path(output).is_some() && belied_format("a.tar".as_ref(), &head).is_some() {
            return Err(Failure::new(format_args!(
                "{} is named as a tar file, which the input is not; try: hufpack create {} {}",
                shown(output),
                quote(output),
                quote(source)
            )));
        }
        Ok(hufpack::compress_as(
            codec,
            head.chain(input),
            out,
            options,
        )?)
    }
}

/// Fails if the name `output` promises a format that the content does not have.
fn decompress(
    source: &Path,
    input: File,
    mut out: impl Write,
    output: Option<&Path>,
    feedback: &Feedback,
) -> Outcome {
    let failed = |cause: std::io::Error| match cause.downcast::<hufpack::Error>() {
        Ok(error) if error.remedy() == Some(Remedy::Extract) && !is_dash(source) => Failure::new(
            format_args!("{error}; try: hufpack extract {}", quote(source)),
        ),
        Ok(error) => error.into(),
        Err(cause) => Failure::io("cannot read the input", cause),
    };
    let mut reader = AnyStreamReader::new(Blocking(input), &feedback.settings)?;
    let mut head = Vec::new();
    if let Some(output) = output.filter(|it| names_other_format(it) || has_own_extension(it)) {
        (&mut reader)
            .take(512)
            .read_to_end(&mut head)
            .map_err(failed)?;
        if let Some(format) = belied_format(output, &head) {
            return Err(Failure::new(format_args!(
                "{} is named as {format}, which the content is not; choose another name, or see `hufpack convert`",
                shown(output)
            )));
        }
    }
    let mut reader = head.chain(reader);
    let mut report = Report::default();
    report.entries = 1;
    loop {
        let bytes = reader.fill_buf().map_err(failed)?;
        let len = bytes.len();
        if len == 0 {
            return out.flush().map(|()| report).map_err(Failure::output);
        }
        out.write_all(bytes).map_err(Failure::output)?;
        reader.consume(len);
        report.content_bytes += len as u64;
    }
}

/// Says whether `source` is still as it was when it was opened, and if so obeys `remove`.
fn remove_if_unchanged(source: &Path, original: &Status, remove: bool) -> Result<bool, Failure> {
    let is_unchanged = Status::of_path(source).is_ok_and(|now| now.stamp == original.stamp);
    if !is_unchanged {
        stdio::complain(format_args!("{} changed while it was read", shown(source)));
    } else if remove {
        remove_path(source)
            .map_err(|cause| Failure::io(format_args!("cannot remove {}", shown(source)), cause))?;
    }
    Ok(is_unchanged)
}
