//! Writing tar, zip and plain compressed files, and copying between any two formats.
//!
//! Every source of entries (an archive, a tar or zip file, the disk) gives them to a `MemberSink`,
//! and every format has such a sink.

mod any_stream;
mod archive_sink;
mod copy;
mod destination;
mod dry_run;
mod export;
mod foreign_sink;
mod format;
mod order;
mod output;
mod plain;

use std::io::Read;
use std::path::Path;

pub use any_stream::{AnyStreamReader, cat_compressed};
pub use destination::Destination;
pub use dry_run::create_dry_run;
pub use format::Format;
#[cfg(feature = "cli")]
pub use format::belied_format;
pub use output::PendingArchive;
pub use plain::compress_as;

use crate::model::error::Result;
use crate::runtime::monitor::Report;
use crate::write::{CreateOptions, Inputs};
#[cfg(feature = "remote")]
use crate::{
    store::remote::{SizeEstimate, SizeHint},
    write::size_bound,
};
use output::Output;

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
