//! Copying an archive's entries into another archive, of any format.

use super::export::export;
use super::output::Output;
use crate::foreign::filter::{MemberFilter, Purpose};
use crate::format::names::Format;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::member::MemberSink;
use crate::model::select::{Matcher, Selection};
use crate::ops::keys::latest_key;
use crate::read::archive::Archive;
use crate::read::members::Foreign;
use crate::read::operation::Operation;
use crate::runtime::monitor::Report;
use crate::store::destination::Destination;
use crate::write::CreateOptions;

impl Archive {
    /// Writes the selected entries in `format`, whatever the name of `destination`.
    ///
    /// What `format` cannot hold is a problem in the [`Report`]. So are entries that are not whole,
    /// which a tar or zip file leaves out; but a damaged file of over 16 MiB stays, with zeros in its
    /// gaps. From one hufpack archive to another, every snapshot is kept. The copy of an encrypted
    /// archive has the same keys, unless `options` have others or are [`plain`](CreateOptions::plain).
    ///
    /// # Errors
    ///
    /// Fails, leaving no file behind, if a tar or zip file is damaged, if a pattern matches nothing, or
    /// if `format` cannot have one of the options or the input's encryption.
    pub fn convert(
        &self,
        format: Format,
        destination: impl Into<Destination>,
        selection: &Selection,
        options: &CreateOptions,
    ) -> Result<Report> {
        let (operation, destination) = (self.begin(), destination.into());
        let (archive, context) = (&operation.archive, operation.context());
        #[cfg(feature = "remote")]
        let destination = expecting_a_copy(destination, &operation)?;
        let mut key = archive.key()?.cloned();
        if key.is_some() && format == Format::Hufpack && operation.foreign().is_none() {
            key = latest_key(&operation.catalog()?)?;
        }
        let options = options.for_copy(key, &archive.label, &context.settings.keys);
        context.audience.narrow(operation.readers());
        let foreign = match operation.foreign() {
            Some(foreign) => Some((foreign, foreign.matcher(&operation, selection)?)),
            None => None,
        };
        let output = Output::create(format, destination, context, &options)?;
        let first = output.first_member();
        match foreign {
            Some((foreign, matcher)) => {
                output.fill(|sink| copy_members(foreign, &operation, matcher, first, sink))
            }
            None if format == Format::Hufpack => {
                output.fill_from_archive(&operation.catalog_for(selection)?, selection)
            }
            None => output.fill(|sink| export(&operation, selection, format, first, sink)),
        }
    }
}

/// Tells an upload the length of an archive or a tar file that is not in a pipe.
#[cfg(feature = "remote")]
fn expecting_a_copy(destination: Destination, operation: &Operation) -> Result<Destination> {
    if !operation.is_stored() || operation.foreign().is_some_and(|it| !it.is_sequential()) {
        return Ok(destination);
    }
    Ok(destination.expecting_a_copy_of(operation.storage()?.total_len()))
}

/// Gives the members that `matcher` selects to `sink`, led by `first` if the input can be read twice.
fn copy_members(
    foreign: &Foreign,
    operation: &Operation,
    mut matcher: Matcher,
    first: Option<&[u8]>,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let (label, context) = (&operation.archive.label, operation.context());
    let first = first.filter(|_| operation.can_read_again());
    let is_first = |entry: &Entry| Some(&entry.path[..]) == first;
    if first.is_some() {
        let mut selects = |entry: &Entry| is_first(entry) && matcher.selects(entry);
        // What there is to say about the rest of the input is said in the second reading.
        let silent = context.silent();
        let filter = MemberFilter::new(&silent, label, Purpose::Convert, &mut selects);
        foreign.read(operation, filter, sink)?;
        let problem = silent.report().first_problem;
        if let Some(own) = problem.filter(|it| it.path.as_deref() == first) {
            context.warn(own.kind, first, own.message);
        }
    }
    let mut selects = |entry: &Entry| !is_first(entry) && matcher.selects(entry);
    let filter = MemberFilter::new(context, label, Purpose::Convert, &mut selects);
    foreign.read(operation, filter, sink)?;
    matcher.finish(label)
}
