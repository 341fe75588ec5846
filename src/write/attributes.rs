//! Giving an entry its extended attributes. Those that cannot be had cost a warning, not the entry.

use super::options::CreateOptions;
use crate::format::records;
use crate::model::entry::Entry;
use crate::model::remedy::Remedy;
use crate::model::time::OptionalTimestamp;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::attributes::{Omission, Subject, explain};
use crate::sys::handle::AsHandle;
use crate::sys::source::SourceFile;

/// Puts the attributes of `file` in its entry, if they are wanted.
pub fn read(context: &Context, options: &CreateOptions, file: &SourceFile, entry: &mut Entry) {
    if options.xattrs {
        let (attributes, omission) = Subject::Open(file.as_handle()).read_what_can_be();
        entry.set_attributes(attributes);
        options.normalize_mode(entry);
        check(context, entry, omission);
    }
}

/// Drops the attributes of an otherwise valid entry if they are past the format's limits, and
/// warns of that or of the `omission`.
pub fn check(context: &Context, entry: &mut Entry, omission: Option<Omission>) {
    let excess = entry
        .extras
        .as_ref()
        .and_then(|_| records::check(entry).err());
    let why = match (&excess, omission) {
        (None, None) => return,
        (None, Some(Omission::Unkept(what))) => {
            format!("without {what}, which hufpack does not keep")
        }
        (None, Some(Omission::Unreadable(cause))) => {
            format!("without attributes that cannot be read: {}", explain(cause))
        }
        (Some(complaint), _) => {
            entry.set_attributes(Vec::new());
            format!("without attributes: {complaint}")
        }
    };
    // An update takes an entry without a change time as outdated, and so will try again.
    if excess.is_some() || !matches!(omission, Some(Omission::Unkept(_))) {
        entry.changed = OptionalTimestamp::NONE;
    }
    let message = format_args!("{} is stored {why}", entry.label());
    context.advise(
        WarningKind::Skipped,
        Some(&entry.path),
        message,
        Remedy::SkipAttributes,
    );
}
