//! Names for snapshots by their times and labels.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;

use crate::model::name;
use crate::read::index::catalog::Catalog;

/// Names, each with the segment that it stands for.
type Aliases = BTreeMap<Vec<u8>, u32>;

/// The directories of aliases for `segments`, by their names. One that would be empty is left out.
/// As with `--at`, a name that several snapshots have stands for the last.
pub fn aliases(catalog: &Catalog, segments: &[u32]) -> Vec<(&'static str, Aliases)> {
    let (mut by_time, mut by_label, zone) = (Aliases::new(), Aliases::new(), TimeZone::system());
    for &segment in segments {
        let snapshot = &catalog.segments[segment as usize].note.snapshot;
        let time = snapshot
            .time
            .map(|it| jiff::Timestamp::from_second(it.seconds()));
        if let Some(Ok(time)) = time {
            let local = time
                .to_zoned_datetime(zone.clone())
                .strftime("%FT%T%:z")
                .to_string();
            by_time.insert(local.into(), segment);
        }
        let in_a_name = |&byte: &u8| if matches!(byte, b'/' | 0) { b'_' } else { byte };
        let label = Vec::from_iter(snapshot.label.iter().map(in_a_name));
        if name::is_confined(&label) {
            by_label.insert(label, segment);
        }
    }
    let directories = [("by-label", by_label), ("by-time", by_time)].into_iter();
    directories.filter(|(_, it)| !it.is_empty()).collect()
}
