//! A snapshot as a line, for people and for programs.

use std::collections::HashMap;

use hufpack::program::{grouped, plural};
use hufpack::{Snapshot, escape};
use indicatif::DecimalBytes;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

fn time_of(snapshot: &Snapshot) -> Option<Timestamp> {
    Timestamp::from_second(snapshot.time?.seconds()).ok()
}

/// Its number, and its time as `--at` takes it.
pub fn heading(snapshot: &Snapshot, zone: &TimeZone) -> String {
    let time = time_of(snapshot).map(|time| zone.to_datetime(time).strftime("%F %T").to_string());
    format!(
        "{:>4}  {:<19}",
        snapshot.segment,
        time.as_deref().unwrap_or("-")
    )
}

pub fn text(snapshot: &Snapshot, zone: &TimeZone) -> String {
    let mut remarks = String::new();
    if let Some(label) = &snapshot.label {
        remarks += &format!("  {}", escape(label.as_bytes()));
    }
    if snapshot.marked > 0 {
        remarks += &format!(
            "  [{} incomplete or lost]",
            plural(snapshot.marked, "entry")
        );
    }
    if snapshot.has_gap {
        remarks += "  [part of its history is lost]";
    }
    let files = match snapshot.files {
        1 => format!("{} ", plural(1u8, "file")),
        files => format!("{} files", grouped(files)),
    };
    let (size, added) = (
        DecimalBytes(snapshot.content_bytes),
        DecimalBytes(snapshot.archive_bytes),
    );
    let heading = heading(snapshot, zone);
    format!(
        "{heading}  {files:>15}  {:>10}  {:>11}{remarks}",
        size.to_string(),
        format!("+{added}")
    )
}

/// Groups `items` by their snapshots' series, in the order in which those begin. Each group has a
/// heading, unless it is the only one.
pub fn by_series<T>(
    items: impl IntoIterator<Item = T>,
    snapshot_of: impl Fn(&T) -> &Snapshot,
) -> Vec<(Option<String>, Vec<T>)> {
    let (mut groups, mut indices) = (Vec::new(), HashMap::new());
    for item in items {
        let series = &snapshot_of(&item).series;
        let index = *indices.entry(series.clone()).or_insert_with(|| {
            let heading = match series {
                Some(name) => format!("series {}", escape(name.as_bytes())),
                None => "no series".into(),
            };
            groups.push((Some(heading), Vec::new()));
            groups.len() - 1
        });
        groups[index].1.push(item);
    }
    if let [(heading, _)] = &mut groups[..] {
        *heading = None;
    }
    groups
}

pub fn to_json(snapshot: &Snapshot) -> Value {
    json!({
        "segment": snapshot.segment,
        "time": time_of(snapshot).map(|time| time.to_string()),
        "label": snapshot.label,
        "host": snapshot.host,
        "files": snapshot.files,
        "content_bytes": snapshot.content_bytes,
        "archive_bytes": snapshot.archive_bytes,
        "series": snapshot.series,
        "marked": snapshot.marked,
        "has_gap": snapshot.has_gap,
    })
}
