//! Operations on tar, zip and plain compressed files, and between them and archives.
//!
//! Every source of entries (an archive, a tar or zip file, the disk) gives them to a `MemberSink`,
//! and every format has such a sink. To be listed, extracted or checked, a tar or zip file is
//! written as an uncompressed archive into a pipe in memory, which is read like any other.

mod any;
mod any_stream;
mod archive_sink;
mod destination;
mod detect;
mod dry_run;
mod export;
mod foreign_sink;
mod format;
mod order;
mod output;
mod plain;
mod raw_input;
mod source;
mod transcode;
mod unresolved_links;

use std::fmt::Display;
use std::io::{Read, Write};
use std::path::Path;

pub use any::AnyArchive;
pub use any_stream::AnyStreamReader;
pub use destination::Destination;
pub use dry_run::create_dry_run;
pub use format::Format;
#[cfg(feature = "cli")]
pub use format::belied_format;
pub use output::PendingArchive;
pub use plain::compress_as;

use super::extract::{Existing, ExtractOptions};
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::foreign::tar;
use crate::model::error::Result;
use crate::model::member::MemberSink;
use crate::read::archive::Archive;
use crate::runtime::monitor::Report;
use crate::store::origin::Origin;
use crate::sys::access::readers_of_path;
use crate::write::{CreateOptions, Inputs};
#[cfg(feature = "remote")]
use crate::{
    store::remote::{SizeEstimate, SizeHint},
    write::size_bound,
};
use output::{Output, refuse_plaintext};

/// Like [`create`](crate::create), in any format and to any destination.
///
/// What `format` cannot hold is a problem in the [`Report`]. Tar and zip have no mark for a file
/// that was not read whole, so only the report tells of one.
///
/// ```
/// use hufpack::{CreateOptions, Destination, Format};
///
/// let scratch = tempfile::tempdir()?;
/// let output = Destination::path(scratch.path().join("source.tar.gz"));
/// assert!(hufpack::create_as(Format::TarGzip, output, ["src"], &CreateOptions::new())?.is_clean());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// As for [`create`](crate::create), and if `format` cannot have one of the options.
pub fn create_as(
    format: Format,
    destination: Destination,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    options: &CreateOptions,
) -> Result<Report> {
    let (context, inputs) = (
        crate::sys::context(&options.settings)?,
        Inputs::new(paths, options)?,
    );
    #[cfg(feature = "remote")]
    let destination = {
        let (inputs, options, context) = (inputs.clone(), options.clone(), context.clone());
        let bound =
            move || SizeHint::AtMost(size_bound(inputs, format.is_dense(), &options, &context));
        destination.expecting(SizeEstimate::Deferred(Box::new(bound)))
    };
    Output::create(format, destination, &context, options)?.fill_from_disk(inputs)
}

/// Makes a hufpack archive of one file that is called `name` and has all that `content` gives. The
/// file has mode 600 and the present time.
///
/// # Errors
///
/// As for [`create`](crate::create); and if `content` fails, or `name` is not a plain relative path.
pub fn create_from_reader(
    destination: Destination,
    name: impl AsRef<Path>,
    content: impl Read,
    options: &CreateOptions,
) -> Result<Report> {
    let context = crate::sys::context(&options.settings)?;
    let output = Output::create(Format::Hufpack, destination, &context, options)?;
    output.fill_from_reader(name.as_ref(), content)
}

/// Makes the file `archive` from the tar file that `input` gives, plain or in gzip, zstd, xz, bzip2
/// or LZ4. Messages call the input `label`.
///
/// What an archive has no place for is a problem in the [`Report`]. The options that choose and
/// read files on the disk do not apply.
///
/// # Errors
///
/// Fails, leaving nothing behind, if the input is not a tar file, or is cut short or damaged; and
/// as [`create`](crate::create) does.
pub fn from_tar(
    input: impl Read,
    label: impl Display,
    archive: impl AsRef<Path>,
    options: &CreateOptions,
) -> Result<Report> {
    let (context, label) = (crate::sys::context(&options.settings)?, label.to_string());
    let input = tar::open(input, &label, &context)?;
    let destination = Destination::path(archive.as_ref());
    Output::create(Format::Hufpack, destination, &context, options)?.fill(|sink| {
        let mut all = |_: &_| true;
        let mut filter = MemberFilter::new(&context, &label, Purpose::Convert, &mut all);
        tar::read(input, &mut filter, sink).map(drop)
    })
}

/// How the archive that is being read is written as a tar file.
fn tar_options(origin: &Origin, options: &ExtractOptions) -> Result<CreateOptions> {
    let storing = (CreateOptions::new().plain(options.plain))
        .replace(options.existing == Existing::Overwrite);
    let (key, reader) = (origin.key()?.cloned(), &origin.context.settings.keys);
    Ok(storing.for_copy(key, &origin.label, reader))
}

impl Archive {
    /// Writes the selected entries as the pax archive `output`.
    ///
    /// Of `options`, the selection applies, and [`Existing::Overwrite`] lets `output` be replaced.
    /// Entries that are not whole, have unsafe paths or have no name are left out, as problems in
    /// the [`Report`]. So are damaged files, but one of over 16 MiB stays, with zeros in its gaps.
    ///
    /// # Errors
    ///
    /// Fails, leaving nothing behind, if a pattern matches nothing, if the archive holds only a
    /// stream, if it is encrypted and [`ExtractOptions::plain`] is off, or if `output` cannot be written.
    pub fn to_tar(&self, output: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let destination = Destination::path(output.as_ref());
        let reading = self.begin();
        let storing = tar_options(&reading.origin, options)?;
        let input = reading.origin.path().map(readers_of_path);
        (reading.context().audience).narrow(input.unwrap_or_default());
        let output = Output::create(Format::Tar, destination, reading.context(), &storing)?;
        output.fill(|sink| export::export(&reading, &options.selection, Format::Tar, None, sink))
    }

    /// Like [`to_tar`](Self::to_tar), but writes to `out`, and flushes it.
    ///
    /// # Errors
    ///
    /// As for [`to_tar`](Self::to_tar), except that what has been written stays.
    pub fn write_tar(&self, out: impl Write, options: &ExtractOptions) -> Result<Report> {
        let reading = self.begin();
        let storing = tar_options(&reading.origin, options)?;
        refuse_plaintext(Format::Tar.noun(), &storing)?;
        let fill = |sink: &mut dyn MemberSink| {
            export::export(&reading, &options.selection, Format::Tar, None, sink)
        };
        foreign_sink::write_foreign(
            Format::Tar,
            out,
            None,
            "the tar file",
            reading.context(),
            &storing,
            fill,
        )
    }
}
