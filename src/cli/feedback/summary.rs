//! What a command did, in one line.

use hufpack::Report;
use hufpack::program::{grouped, plural};
use indicatif::DecimalBytes;
use serde_json::{Value, json};

pub fn text(verb: &str, report: &Report, seconds: f64) -> String {
    let mut line = format!(
        "{verb} {}, {}",
        plural(report.entries, "entry"),
        DecimalBytes(report.content_bytes)
    );
    if report.archive_bytes > 0 {
        line += &format!(" as {}", DecimalBytes(report.archive_bytes));
    }
    if (1..10 * report.content_bytes.min(1 << 60)).contains(&report.archive_bytes) {
        line += &format!(
            " ({:.1} %)",
            100.0 * report.archive_bytes as f64 / report.content_bytes as f64
        );
    }
    line += &format!(
        ", in {seconds:.2} s at {}/s",
        DecimalBytes((report.content_bytes as f64 / seconds) as u64)
    );
    if let Some(snapshot) = report.snapshot {
        let [new, changed, deleted] = [
            snapshot.files.new,
            snapshot.files.changed,
            snapshot.files.deleted,
        ]
        .map(grouped);
        let number = snapshot.segment;
        line += &format!("; snapshot {number}: {new} new, {changed} changed, {deleted} deleted");
    }
    if !report.is_clean() {
        line += &format!("; {}", plural(report.problems, "problem"));
    }
    line
}

pub fn json(report: &Report, seconds: f64) -> Value {
    let mut totals = json!({
        "type": "totals",
        "entries": report.entries,
        "content_bytes": report.content_bytes,
        "archive_bytes": report.archive_bytes,
        "problems": report.problems,
        "seconds": seconds,
    });
    if let Some(snapshot) = report.snapshot {
        totals["segment"] = snapshot.segment.into();
        totals["files_new"] = snapshot.files.new.into();
        totals["files_changed"] = snapshot.files.changed.into();
        totals["files_deleted"] = snapshot.files.deleted.into();
    }
    totals
}
