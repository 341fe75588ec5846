//! Starting a new hufpack archive at a destination.

use std::sync::Arc;

use super::keys::refuse_plain_replacement;
use super::options::CreateOptions;
use super::own_files::OwnFiles;
use super::prior_segments::SegmentPlan;
use super::writer::ArchiveWriter;
use crate::format::header::HEADER_LEN;
use crate::format::names::Format;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::store::destination::Destination;
use crate::store::folder::{FolderAddress, FolderWriter, Transaction};
use crate::store::pending::PendingArchive;
use crate::store::read_at::ReadAt;

/// Opens `destination` for an archive of any format, if `options` allow it to be written.
pub fn open_output(
    destination: Destination,
    context: &Arc<Context>,
    options: &CreateOptions,
) -> Result<PendingArchive> {
    options.check()?;
    if let Some(address) = destination.folder() {
        return start_folder(&address, context, options).map(PendingArchive::in_folder);
    } else if let Some(path) = destination.local_path() {
        refuse_plain_replacement(path, options)?;
    }
    options.refuse_volume_size()?;
    destination.open(options.replace, context)
}

/// A writer for the whole of a new archive at `address`, in the place of any that is there.
pub fn start_folder(
    address: &FolderAddress,
    context: &Arc<Context>,
    options: &CreateOptions,
) -> Result<FolderWriter> {
    let transaction = Arc::new(Transaction::open(address, context, true)?);
    let (old, label) = (transaction.folder(), transaction.container.label());
    if !old.is_empty() {
        if !options.replace {
            let message = format_args!("{label} already exists");
            let error = Error::new(ErrorKind::AlreadyExists, message);
            return Err(error.with_remedy(Remedy::ReplaceOutput));
        }
        let mut start = [0; HEADER_LEN];
        if old.read_at(&mut start, 0).is_ok() {
            options.refuse_plain_over(&start, label)?;
        }
    }
    let mut writer = FolderWriter::new(&transaction, options.volume_size)?;
    writer.kept.parts.clear();
    Ok(writer)
}

impl ArchiveWriter<PendingArchive> {
    /// Starts a hufpack archive at `destination`, which a thread of its own writes. Once it is
    /// finished, [`PendingArchive::commit`] makes it appear there.
    ///
    /// # Errors
    ///
    /// Fails if an option is out of range, if `destination` calls for another format, exists while
    /// [`CreateOptions::replace`] is off, or cannot be written.
    pub fn create(destination: impl Into<Destination>, options: &CreateOptions) -> Result<Self> {
        let (destination, context) = (destination.into(), crate::sys::context(&options.settings)?);
        if destination.chosen_format()? != Format::Hufpack {
            return Err(Error::invalid(
                "the destination is a tar or zip file, which only `create` and `convert` write",
            ));
        }
        Self::start_new(destination, &context, options, SegmentPlan::default())
    }

    /// Like [`create`](Self::create), whatever the destination's name. Its paths pass over the archive itself.
    pub(crate) fn start_new(
        destination: Destination,
        context: &Arc<Context>,
        options: &CreateOptions,
        plan: SegmentPlan,
    ) -> Result<Self> {
        let output = open_output(destination, context, options)?;
        let (own_files, label) = (OwnFiles::of_output(&output)?, output.label.clone());
        let mut writer = Self::start(output, &label, Arc::clone(context), options, plan)?;
        writer.skip_files(own_files);
        Ok(writer)
    }

    /// Finishes the archive, and makes it appear.
    pub(crate) fn commit(self) -> Result<Report> {
        let (output, report) = self.finish()?;
        output.commit()?;
        Ok(report)
    }
}
