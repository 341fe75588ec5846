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
use crate::read::reading::Reading;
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
        let (reading, destination) = (self.begin(), destination.into());
        let (origin, context) = (&reading.origin, reading.context());
        #[cfg(feature = "remote")]
        let destination = expecting_a_copy(destination, &reading)?;
        let mut key = origin.key()?.cloned();
        if key.is_some() && format == Format::Hufpack && reading.foreign().is_none() {
            key = latest_key(&reading.catalog()?)?;
        }
        let options = options.for_copy(key, &origin.label, &context.settings.keys);
        context.audience.narrow(reading.readers());
        let foreign = match reading.foreign() {
            Some(foreign) => Some((foreign, foreign.matcher(&reading, selection)?)),
            None => None,
        };
        let output = Output::create(format, destination, context, &options)?;
        let first = output.first_member();
        match foreign {
            Some((foreign, matcher)) => {
                output.fill(|sink| copy_members(foreign, &reading, matcher, first, sink))
            }
            None if format == Format::Hufpack => {
                output.fill_from_archive(&reading.catalog()?, selection)
            }
            None => output.fill(|sink| export(&reading, selection, format, first, sink)),
        }
    }
}

/// Tells an upload the length of an archive or a tar file that is not in a pipe.
#[cfg(feature = "remote")]
fn expecting_a_copy(destination: Destination, reading: &Reading) -> Result<Destination> {
    if !reading.is_stored() || reading.foreign().is_some_and(|it| !it.is_sequential()) {
        return Ok(destination);
    }
    Ok(destination.expecting_a_copy_of(reading.storage()?.len))
}

/// Gives the members that `matcher` selects to `sink`, led by `first` if the input can be read twice.
fn copy_members(
    foreign: &Foreign,
    reading: &Reading,
    mut matcher: Matcher,
    first: Option<&[u8]>,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let (label, context) = (&reading.origin.label, reading.context());
    let first = first.filter(|_| reading.can_read_again());
    let is_first = |entry: &Entry| Some(&entry.path[..]) == first;
    if first.is_some() {
        let mut selects = |entry: &Entry| is_first(entry) && matcher.selects(entry);
        // What there is to say about the rest of the input is said in the second reading.
        let silent = context.silent();
        let filter = MemberFilter::new(&silent, label, Purpose::Convert, &mut selects);
        foreign.read(reading, filter, sink)?;
        let problem = silent.report().first_problem;
        if let Some(own) = problem.filter(|it| it.path.as_deref() == first) {
            context.warn(own.kind, first, own.message);
        }
    }
    let mut selects = |entry: &Entry| !is_first(entry) && matcher.selects(entry);
    let filter = MemberFilter::new(context, label, Purpose::Convert, &mut selects);
    foreign.read(reading, filter, sink)?;
    matcher.finish(label)
}
