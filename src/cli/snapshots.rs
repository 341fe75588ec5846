//! A snapshot as a line, for people and for programs.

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
    let label = snapshot
        .label
        .iter()
        .map(|label| format!("  {}", escape(label.as_bytes())));
    let files = match snapshot.files {
        1 => format!("{} ", plural(1u8, "file")),
        files => format!("{} files", grouped(files)),
    };
    let (size, added) = (
        DecimalBytes(snapshot.content_bytes),
        DecimalBytes(snapshot.archive_bytes),
    );
    let (heading, label) = (heading(snapshot, zone), label.collect::<String>());
    format!(
        "{heading}  {files:>15}  {:>10}  {:>11}{label}",
        size.to_string(),
        format!("+{added}")
    )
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
    })
}
