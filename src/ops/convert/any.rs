//! An archive of any format that can be read.

use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::ops::RangeBounds;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;

use super::any_stream;
use super::destination::Destination;
use super::detect::{Detected, detect, key_of_stream, plain_compression};
use super::export;
use super::format::Format;
use super::output::Output;
use super::raw_input::RawInput;
use super::source::ForeignSource;
use super::transcode::Transcoder;
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::keys::Keys;
use crate::model::select::{Matcher, Selection};
use crate::ops::cat::byte_range;
use crate::ops::extract::ExtractOptions;
use crate::ops::keys::latest_key;
#[cfg(feature = "search")]
use crate::ops::{
    grep::{Found, GrepOptions},
    hash::HashAlgorithm,
};
use crate::read::archive::Archive;
use crate::runtime::audience::Readers;
use crate::runtime::context::{Context, Settings};
use crate::runtime::monitor::Report;
use crate::store::origin::Origin;
#[cfg(feature = "remote")]
use crate::store::remote::{SizeEstimate, SizeHint};
use crate::sys::access::readers_of;
use crate::write::CreateOptions;

/// A hufpack archive, a tar file or a zip file, open for one operation.
///
/// The tar file may be in gzip, zstd, xz, bzip2, LZ4 or a hufpack stream. `cat`, `grep`, `hash` and
/// `test` take any other content of those formats as a stream. Each method does what
/// [`Archive`]'s of the same name does, under the same rules. If a selected member of a zip file is
/// encrypted or has an unknown method, all but [`list`](Self::list) fail with
/// [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) before they write anything.
///
/// ```no_run
/// use hufpack::{AnyArchive, ExtractOptions, Settings};
///
/// let file = std::fs::File::open("release.tar.gz")?;
/// let archive = AnyArchive::from_file(file, "release.tar.gz", &Settings::new())?;
/// assert!(archive.extract("out", &ExtractOptions::new())?.is_clean());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct AnyArchive {
    content: Detected,
    is_encrypted: bool,
    /// Who may read its file, and so may read a copy.
    readers: Readers,
    label: String,
    /// It hears what is said about a tar or zip file as such.
    context: Arc<Context>,
}

impl AnyArchive {
    /// Tells the format of `file` by its content, from its present position. Messages call it
    /// `label`. A zip file in a pipe is first copied to a temporary file.
    ///
    /// # Errors
    ///
    /// Fails if it cannot be read. If it is of no known format, it is the operation that fails.
    pub fn from_file(file: File, label: impl Display, settings: &Settings) -> Result<Self> {
        let (label, context) = (label.to_string(), crate::sys::context(settings)?);
        let readers = readers_of(file.as_fd());
        let any = Self::new(detect(file, &label, &context)?, label, context)?;
        Ok(Self { readers, ..any })
    }

    /// The same for what is at `url`, as [`Archive::open_url`] reads it. A tar file is read from
    /// start to end, and a zip file is first copied to a temporary file.
    ///
    /// # Errors
    ///
    /// As for [`from_file`](Self::from_file).
    #[cfg(feature = "remote")]
    pub fn open_url(url: &str, settings: &Settings) -> Result<Self> {
        let (label, context) = (
            crate::store::remote::url::label(url),
            crate::sys::context(settings)?,
        );
        Self::new(
            super::detect::detect_url(url, &label, &context)?,
            label,
            context,
        )
    }

    fn new(
        (content, is_encrypted): (Detected, bool),
        label: String,
        context: Arc<Context>,
    ) -> Result<Self> {
        if context.settings.keys.can_decrypt()
            && !is_encrypted
            && matches!(content, Detected::Foreign(_))
        {
            return Err(Origin::new(context, label).not_encrypted());
        }
        let mut any = Self {
            content,
            is_encrypted,
            readers: Readers::Everyone,
            label,
            context,
        };
        // Files may have been appended to the stream, which only a file can tell in advance.
        if let Some(input) = any.outer_archive() {
            let silent = any.context.silent();
            let outer = input.into_archive(&any.label, &silent.settings)?;
            let is_other =
                |entry: Result<Entry>| entry.is_ok_and(|entry| entry.kind != EntryKind::Stream);
            if outer.entries(&Selection::new())?.any(is_other) {
                any.ignore_inner_tar();
            }
        }
        Ok(any)
    }

    /// Sets the code page of the names in a zip file that are not marked as UTF-8. Other formats have
    /// no use for one.
    #[cfg(feature = "zip")]
    #[must_use]
    pub fn name_encoding(mut self, encoding: crate::NameEncoding) -> Self {
        if let Detected::Foreign(ForeignSource::Zip(file)) = &mut self.content {
            file.name_encoding = Some(encoding);
        }
        self
    }

    /// The archive round a tar file, if there is one and it can be read twice.
    fn outer_archive(&self) -> Option<RawInput> {
        match &self.content {
            Detected::Foreign(ForeignSource::TarInStream(input)) => input.again(),
            _ => None,
        }
    }

    /// Treats a stream that holds a tar file as the hufpack archive that it also is.
    fn ignore_inner_tar(&mut self) {
        if let Detected::Foreign(ForeignSource::TarInStream(input)) = &mut self.content {
            let input = std::mem::replace(input, RawInput::Pipe(Box::new(std::io::empty())));
            self.content = Detected::Archive(input);
        }
    }

    /// Treats a compressed file that holds no tar file as a stream, if `selection` takes one.
    fn allowing_stream(mut self, selection: &Selection) -> Result<Self> {
        if selects_stream(selection)?
            && let Detected::Foreign(ForeignSource::Tar(input)) = self.content
        {
            let (input, compression) = plain_compression(input, &self.label, &self.context);
            self.content = Detected::Foreign(match compression {
                Some(compression) => ForeignSource::Compressed(input, compression),
                None => ForeignSource::Tar(input),
            });
        }
        Ok(self)
    }

    /// Runs `operation` on an archive that has at least what `selection` selects.
    fn run(
        self,
        selection: &Selection,
        transcode: fn(Transcoder) -> Result<Archive>,
        operation: impl FnOnce(Archive) -> Result<Report>,
    ) -> Result<Report> {
        let archive = match self.content {
            Detected::Archive(input) => input.into_archive(&self.label, &self.context.settings)?,
            Detected::Foreign(source) => transcode(Transcoder {
                source,
                label: self.label,
                context: Arc::clone(&self.context),
                selection: selection.clone(),
                keys: self.is_encrypted.then(Keys::throwaway),
            })?,
        };
        let (mut report, earlier) = (operation(archive)?, self.context.report());
        report.problems += earlier.problems;
        report.first_problem = earlier.first_problem.or(report.first_problem);
        Ok(report)
    }

    /// Passes the selected entries to `take` in order of path, until it returns false. Of a zip
    /// file, this reads only the directory and the targets of symbolic links.
    ///
    /// # Errors
    ///
    /// Fails, after all the entries, if a pattern has matched nothing.
    pub fn list(
        self,
        selection: &Selection,
        mut take: impl FnMut(Entry) -> bool,
    ) -> Result<Report> {
        #[cfg(feature = "zip")]
        if let Detected::Foreign(source @ ForeignSource::Zip(file)) = &self.content {
            let mut matcher = source.matcher(selection, &self.context, &self.label)?;
            let mut selects = |entry: &Entry| matcher.selects(entry);
            let mut filter =
                MemberFilter::new(&self.context, &self.label, Purpose::Read, &mut selects);
            let mut entries = crate::foreign::zip::list(file, &mut filter)?;
            entries.sort_unstable_by(|a, b| crate::model::name::compare(&a.path, &b.path));
            if entries.into_iter().all(take) {
                matcher.finish(&self.label)?;
            }
            return Ok(self.context.report());
        }
        // With every member passed on, no hard link needs a second reading.
        self.run(&Selection::new(), Transcoder::into_pipe, |archive| {
            for entry in archive.entries(selection)? {
                if !take(entry?) {
                    break;
                }
            }
            Ok(archive.report())
        })
    }

    /// See [`Archive::extract`]. A tar file's own checksum, if it is compressed, is checked only
    /// after the files that it covers have been written.
    ///
    /// # Errors
    ///
    /// As for [`Archive::extract`].
    pub fn extract(self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        self.run(&options.selection, Transcoder::into_pipe, |archive| {
            archive.extract(directory, options)
        })
    }

    /// See [`Archive::cat`]. Of a stream that holds a tar file, this gives the tar file itself
    /// unless members are named.
    ///
    /// # Errors
    ///
    /// As for [`Archive::cat`].
    pub fn cat(
        mut self,
        range: impl RangeBounds<u64>,
        out: impl Write,
        options: &ExtractOptions,
    ) -> Result<Report> {
        if selects_stream(&options.selection)? {
            self.ignore_inner_tar();
        }
        self = self.allowing_stream(&options.selection)?;
        // A transcoder would give nothing until it had reached the end.
        if let Detected::Foreign(ForeignSource::Compressed(input, compression)) = self.content {
            let (input, range) = (input.into_reader(), byte_range(&range));
            return any_stream::cat(compression, input, &self.label, &self.context, range, out);
        }
        self.run(&options.selection, Transcoder::into_seekable, |archive| {
            archive.cat(range, out, options)
        })
    }

    /// See [`Archive::grep`].
    ///
    /// # Errors
    ///
    /// As for [`Archive::grep`].
    #[cfg(feature = "search")]
    pub fn grep(
        self,
        pattern: &str,
        options: &GrepOptions,
        take: impl FnMut(Found) -> std::io::Result<()>,
    ) -> Result<Report> {
        let any = self.allowing_stream(&options.selection)?;
        any.run(&options.selection, Transcoder::into_seekable, |archive| {
            archive.grep(pattern, options, take)
        })
    }

    /// See [`Archive::hash`].
    ///
    /// # Errors
    ///
    /// As for [`Archive::hash`].
    #[cfg(feature = "search")]
    pub fn hash(
        self,
        algorithm: HashAlgorithm,
        selection: &Selection,
        take: impl FnMut(&Entry, &[u8]) -> std::io::Result<()>,
    ) -> Result<Report> {
        let any = self.allowing_stream(selection)?;
        any.run(selection, Transcoder::into_seekable, |archive| {
            archive.hash(algorithm, selection, take)
        })
    }

    /// See [`Archive::test`]. What is labelled as a tar file, such as `a.tar.gz`, must hold one.
    ///
    /// # Errors
    ///
    /// As for [`Archive::test`].
    pub fn test(mut self) -> Result<Report> {
        if !names_compressed_tar(&self.label) {
            self = self.allowing_stream(&Selection::new())?;
        }
        if matches!(
            self.content,
            Detected::Foreign(ForeignSource::Compressed(..))
        ) {
            return self.cat(.., std::io::sink(), &ExtractOptions::new());
        }
        // Only the archive's own check covers all of its frames, and knows what parity can mend.
        let is_sound = |input: RawInput| {
            let outer = input.into_archive(&self.label, &self.context.silent().settings)?;
            outer.test().map(|report| report.is_clean())
        };
        if self.outer_archive().map(is_sound).transpose()? != Some(true) {
            self.ignore_inner_tar();
        }
        self.run(&Selection::new(), Transcoder::into_pipe, |archive| {
            archive.test()
        })
    }

    /// Whether it is a hufpack archive with no tar file in it, or of no known format.
    pub fn is_hufpack(&self) -> bool {
        matches!(self.content, Detected::Archive(_))
    }

    /// Whether it starts as an encrypted hufpack archive does.
    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    /// Writes the selected entries in `format`, as [`from_tar`](crate::from_tar) and
    /// [`Archive::to_tar`] do. What `format` cannot hold is a problem in the [`Report`]. From one
    /// hufpack archive to another, every snapshot is kept. The copy of an encrypted archive has the
    /// same keys, unless `options` have others or are [`plain`](CreateOptions::plain).
    ///
    /// # Errors
    ///
    /// Fails if a tar or zip file is damaged, if a pattern matches nothing, or if `format` cannot have
    /// one of the options or the input's encryption.
    pub fn convert(
        self,
        format: Format,
        destination: Destination,
        selection: &Selection,
        options: &CreateOptions,
    ) -> Result<Report> {
        let (context, label) = (&self.context, &self.label[..]);
        #[cfg(feature = "remote")]
        let destination = match self.content.stored_len() {
            Some(len) => destination.expecting(SizeEstimate::Ready(SizeHint::CopyOf(len))),
            None => destination,
        };
        let for_copy = |key| options.for_copy(key, label, &context.settings.keys);
        let (source, key) = match self.content {
            Detected::Foreign(ForeignSource::TarInStream(input)) if self.is_encrypted => {
                let (input, key) = key_of_stream(input, label, context)?;
                (ForeignSource::TarInStream(input), key)
            }
            Detected::Foreign(source) => (source, None),
            Detected::Archive(input) => {
                let archive = input.into_archive(label, &context.settings)?;
                let reading = archive.begin();
                let mut key = reading.origin.key()?.cloned();
                if key.is_some() && format == Format::Hufpack {
                    key = latest_key(&reading.catalog()?)?;
                }
                let options = for_copy(key);
                reading.context().audience.narrow(self.readers);
                let output = Output::create(format, destination, reading.context(), &options)?;
                if format == Format::Hufpack {
                    return output.fill_from_archive(&reading.catalog()?, selection);
                }
                let first = output.first_member();
                return output
                    .fill(|sink| export::export(&reading, selection, format, first, sink));
            }
        };
        let mut matcher = source.matcher(selection, context, label)?;
        context.audience.narrow(self.readers);
        let options = for_copy(key);
        let output = Output::create(format, destination, context, &options)?;
        let (first, again) = output.first_member().zip(source.again()).unzip();
        output.fill(|sink| {
            let is_first = |entry: &Entry| Some(&entry.path[..]) == first;
            if let Some(source) = again {
                let mut selects = |entry: &Entry| is_first(entry) && matcher.selects(entry);
                // What there is to say about the rest of the input is said in the second reading.
                let silent = context.silent();
                let filter = MemberFilter::new(&silent, label, Purpose::Convert, &mut selects);
                source.read(filter, sink)?;
                let problem = silent.report().first_problem;
                if let Some(own) = problem.filter(|it| it.path.as_deref() == first) {
                    context.warn(own.kind, first, own.message);
                }
            }
            let mut selects = |entry: &Entry| !is_first(entry) && matcher.selects(entry);
            source.read(
                MemberFilter::new(context, label, Purpose::Convert, &mut selects),
                sink,
            )?;
            matcher.finish(label)
        })
    }
}

fn selects_stream(selection: &Selection) -> Result<bool> {
    let stream = Entry::new(Vec::new(), EntryKind::Stream, 0);
    Ok(Matcher::new(selection)?.selects(&stream))
}

fn names_compressed_tar(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    label.rsplit_once('.').is_some_and(|(stem, extension)| {
        stem.ends_with(".tar") || ["tgz", "tzst", "txz", "tbz", "tbz2"].contains(&extension)
    })
}
