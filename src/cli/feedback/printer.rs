//! Whole lines from any thread, above the progress bar if there is one.

use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hufpack::{Warning, WarningKind};
use indicatif::ProgressBar;
use serde_json::{Map, Value};

use super::folding::Tally;
use crate::json::{self, put_bytes};
use crate::process::lock;
use crate::remedies::{advice, with_advice};
use crate::stdio;

/// How a command reports as JSON.
pub struct JsonReport {
    /// Every object names it.
    pub archive: PathBuf,
    /// Standard output carries an archive, so the objects go to standard error.
    pub is_output_taken: bool,
}

#[derive(Default)]
pub struct Printer {
    pub bar: Option<ProgressBar>,
    pub json: Option<JsonReport>,
    pub hides_notices: bool,
    /// `None` if every warning is asked for, so that none is folded or left out.
    pub tally: Option<Mutex<Tally>>,
    /// The number of warnings so far, apart from notices.
    pub problems: AtomicU64,
    /// The first failure to write to standard output.
    pub failure: Mutex<Option<io::Error>>,
}

impl Printer {
    fn above_bar<T>(&self, write: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    pub fn tell(&self, line: impl Display) {
        self.above_bar(|| stdio::tell(line));
    }

    fn print(&self, line: impl Display) {
        // A reader that has had enough must not change what the exit code says of the work.
        if let Err(cause) = self.above_bar(|| stdio::print(line))
            && cause.kind() != io::ErrorKind::BrokenPipe
        {
            lock(&self.failure).get_or_insert(cause);
        }
    }

    pub fn print_json(&self, report: &JsonReport, mut object: Value) {
        if let Some(fields) = object.as_object_mut() {
            put_bytes(
                fields,
                "archive",
                report.archive.as_os_str().as_encoded_bytes(),
            );
        }
        if report.is_output_taken {
            self.tell(json::line(&object))
        } else {
            self.print(json::line(&object))
        }
    }

    /// Whether nobody is watching, as under cron, which mails whatever is printed.
    fn is_unattended(&self) -> bool {
        self.tally.is_some() && !io::stderr().is_terminal()
    }

    pub fn warn(&self, warning: &Warning) {
        self.problems
            .fetch_add(u64::from(warning.kind() != WarningKind::Notice), Relaxed);
        match (&self.json, warning.kind()) {
            (_, WarningKind::Notice) if self.hides_notices => {}
            (Some(report), _) => self.print_json(report, to_json(warning)),
            _ if warning.is_routine() && self.is_unattended() => {}
            // They are what `diff` is run for.
            (_, WarningKind::Different) => self.print(warning),
            _ if self.tally.iter().all(|tally| lock(tally).admits(warning)) => {
                self.above_bar(|| stdio::complain(with_advice(warning, warning.remedy())));
            }
            _ => {}
        }
    }

    /// Says how many warnings were held back.
    pub fn close_tally(&self) {
        if let Some(tally) = &self.tally {
            let tally = std::mem::take(&mut *lock(tally));
            tally.into_lines().for_each(stdio::complain);
        }
    }

    pub fn check_output(&self) -> io::Result<()> {
        lock(&self.failure).take().map_or(Ok(()), Err)
    }
}

fn to_json(warning: &Warning) -> Value {
    let kind = match warning.kind() {
        WarningKind::Notice => "notice",
        WarningKind::Unreadable => "unreadable",
        WarningKind::Skipped => "skipped",
        WarningKind::Damaged => "damaged",
        WarningKind::Lost => "lost",
        WarningKind::Different => "different",
        _ => "other",
    };
    let mut object = Map::new();
    object.insert("type".into(), "warning".into());
    object.insert("kind".into(), kind.into());
    if let Some(path) = warning.path() {
        put_bytes(&mut object, "path", path);
    }
    object.insert("message".into(), warning.to_string().into());
    if let Some(advice) = warning.remedy().and_then(advice) {
        object.insert("advice".into(), advice.into());
    }
    object.into()
}
