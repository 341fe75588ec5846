//! Making a new archive, in any format and at any destination.

use std::io::Read;
use std::path::Path;

use crate::format::names::Format;
use crate::model::error::{Error, Result};
use crate::runtime::monitor::Report;
use crate::store::destination::Destination;
use crate::write::{ArchiveWriter, CreateOptions, Inputs, SegmentPlan};
#[cfg(feature = "remote")]
use crate::{
    store::remote::{SizeEstimate, SizeHint},
    write::size_bound,
};

/// Archives `paths`, with all that they hold, in the format that `destination` calls for.
///
/// A file is written aside and synced, and only then takes its name. What the format cannot hold is a
/// problem in the [`Report`]. Tar and zip have no mark for a file that was not read whole, so only
/// the report tells of one.
///
/// ```
/// use hufpack::CreateOptions;
///
/// let scratch = tempfile::tempdir()?;
/// let archive = scratch.path().join("source.tar.gz");
/// assert!(hufpack::create(archive, ["src"], &CreateOptions::new())?.is_clean());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// Fails, leaving nothing behind, if one of `paths` does not exist and
/// [`CreateOptions::ignore_missing`] is off, if `destination` exists and [`CreateOptions::replace`] is
/// off, if it cannot be written, or if its format cannot have one of the options. A file that cannot
/// be read is only a problem in the [`Report`].
pub fn create(
    destination: impl Into<Destination>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    options: &CreateOptions,
) -> Result<Report> {
    let destination = destination.into();
    let format = destination.chosen_format()?;
    let context = crate::sys::context(&options.settings)?;
    let inputs = Inputs::new(paths, options)?;
    #[cfg(feature = "remote")]
    let destination = {
        let (inputs, options, context) = (inputs.clone(), options.clone(), context.clone());
        let is_dense = !format.holds_links();
        let bound = move || SizeHint::AtMost(size_bound(inputs, is_dense, &options, &context));
        destination.expecting(SizeEstimate::Deferred(Box::new(bound)))
    };
    match format {
        Format::Hufpack => {
            let plan = SegmentPlan::default();
            let mut writer = ArchiveWriter::start_new(destination, &context, options, plan)?;
            writer.add_inputs(inputs, None)?;
            writer.commit()
        }
        #[cfg(feature = "tar")]
        _ => super::convert::Output::create(format, destination, &context, options)?
            .fill_from_disk(inputs),
    }
}

/// Makes a hufpack archive of one file that is called `name` and has all that `content` gives. The
/// file has mode 600 and the present time.
///
/// # Errors
///
/// As for [`create`]; and if `destination` calls for tar or zip, `content` fails, or `name` is not a
/// plain relative path.
pub fn create_from_reader(
    destination: impl Into<Destination>,
    name: impl AsRef<Path>,
    content: impl Read,
    options: &CreateOptions,
) -> Result<Report> {
    let destination = destination.into();
    if destination.chosen_format()? != Format::Hufpack {
        return Err(Error::invalid(
            "a stream needs a hufpack archive, since tar and zip take a file's size before its content",
        ));
    }
    let mut writer = ArchiveWriter::create(destination, options)?;
    writer.add_stream_as_file(name.as_ref(), content)?;
    writer.commit()
}
