//! Making an archive as a new file.

use std::path::Path;
use std::sync::Arc;

use super::inputs::Inputs;
use super::keys::refuse_plain_replacement;
use super::options::CreateOptions;
use super::prior_segments::SegmentPlan;
use super::writer::ArchiveWriter;
use crate::model::error::Result;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::sys::output::{OutputFile, OutputWriter};

/// Archives `paths`, with all that they hold, as the file `archive`.
///
/// The archive is written aside and synced, and only then takes its name. A device or a FIFO is
/// written in place.
///
/// # Errors
///
/// Fails, leaving nothing behind, if one of `paths` does not exist and
/// [`CreateOptions::ignore_missing`] is off, if `archive` exists and [`CreateOptions::replace`] is
/// off, or if it cannot be written. A file that cannot be read is only a problem in the [`Report`].
pub fn create(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    options: &CreateOptions,
) -> Result<Report> {
    let context = crate::sys::context(&options.settings)?;
    let inputs = Inputs::new(paths, options)?;
    write_file(
        archive.as_ref(),
        context,
        options,
        SegmentPlan::default(),
        |writer| writer.add_inputs(inputs, None).map(drop),
    )
}

/// Makes the file `path` an archive of what `fill` adds.
pub(crate) fn write_file(
    path: &Path,
    context: Arc<Context>,
    options: &CreateOptions,
    plan: SegmentPlan,
    fill: impl FnOnce(&mut ArchiveWriter<OutputWriter>) -> Result<()>,
) -> Result<Report> {
    options.check()?;
    refuse_plain_replacement(path, options)?;
    let output = OutputFile::create(path, options.replace, &context.monitor().undo)?;
    let (out, label) = (output.writer(), &output.label);
    let mut writer = ArchiveWriter::start(out, label, Arc::clone(&context), options, plan)?;
    writer.skip_output(&output)?;
    fill(&mut writer)?;
    let (_, report) = writer.finish()?;
    output.commit_for(context.audience.readers())?;
    Ok(report)
}
