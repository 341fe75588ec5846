//! Snapshots as plain Python values.

use hufpack::{Snapshot, Timestamp};

/// The fields of `hufpack.Snapshot` in its order, with the time in seconds.
pub type Fields = (
    u32,
    Option<i64>,
    Option<String>,
    Option<String>,
    u64,
    u64,
    u64,
    Option<String>,
    u64,
    bool,
);

pub fn fields(snapshots: Vec<Snapshot>) -> Vec<Fields> {
    let of_one = |it: Snapshot| {
        let seconds = it.time.map(Timestamp::seconds);
        (
            it.segment,
            seconds,
            it.label,
            it.host,
            it.files,
            it.content_bytes,
            it.archive_bytes,
            it.series,
            it.marked,
            it.has_gap,
        )
    };
    snapshots.into_iter().map(of_one).collect()
}
