//! What a command says while it runs, and what a signal does to it.

mod folding;
mod printer;
mod progress;
mod summary;

use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use hufpack::program::{on_termination, url_label};
use hufpack::{Entry, EntryKind, Monitor, Report, Settings, escape};
use indicatif::ProgressBar;

use crate::args::{Common, ReportFormat};
use crate::failure::{Failure, Outcome};
use crate::stdio::{self, is_dash};
use printer::{JsonReport, Printer};
use progress::Ticker;

/// What is shown besides warnings.
#[derive(Default)]
struct Extras {
    bar: bool,
    entries: bool,
    summary: bool,
    json: Option<JsonReport>,
}

pub struct Feedback {
    pub settings: Settings,
    pub monitor: Monitor,
    printer: Arc<Printer>,
    ticker: Option<Ticker>,
    wants_summary: bool,
    started: Instant,
}

impl Feedback {
    /// For a command whose output is what the user came for: only warnings.
    pub fn warnings_only(common: &Common) -> Self {
        Self::new(common, Extras::default())
    }

    /// For a command that takes a while: on a terminal, a bar and a summary.
    pub fn with_progress(common: &Common) -> Self {
        let bar = !common.quiet && io::stderr().is_terminal();
        let extras = Extras {
            bar,
            entries: common.verbose,
            summary: bar || common.verbose,
            json: None,
        };
        Self::new(common, extras)
    }

    /// Like [`with_progress`](Self::with_progress), unless `format` asks for JSON about `archive`.
    /// `output` is the archive that the command writes, if it writes one.
    pub fn reporting(
        common: &Common,
        format: ReportFormat,
        archive: &Path,
        output: Option<&Path>,
    ) -> Self {
        if !format.json {
            return Self::with_progress(common);
        }
        let is_output_taken = output.is_some_and(|path| is_dash(path) || stdio::is_output(path));
        let json = Some(JsonReport {
            archive: stdio::as_url(archive).map_or(archive.into(), |url| url_label(url).into()),
            is_output_taken,
        });
        Self::new(
            common,
            Extras {
                json,
                ..Extras::default()
            },
        )
    }

    /// Like [`reporting`](Self::reporting), for a command that names snapshots and not entries.
    pub fn for_snapshots(common: &Common, format: ReportFormat, archive: &Path) -> Self {
        match format.json {
            true => Self::reporting(common, format, archive, None),
            false => Self::for_stream(common, false),
        }
    }

    /// For one stream. A filter often runs under another program, so it is quiet unless asked.
    pub fn for_stream(common: &Common, is_filter: bool) -> Self {
        let bar = (common.verbose || !is_filter && !common.quiet) && io::stderr().is_terminal();
        Self::new(
            common,
            Extras {
                bar,
                summary: bar || common.verbose,
                ..Extras::default()
            },
        )
    }

    fn new(common: &Common, extras: Extras) -> Self {
        let printer = Arc::new(Printer {
            bar: extras.bar.then(progress::new_bar),
            json: extras.json,
            hides_notices: common.quiet,
            tally: (!common.verbose).then(Mutex::default),
            ..Printer::default()
        });
        let own = Arc::clone(&printer);
        let mut monitor = Monitor::new().on_warning(move |warning| own.warn(warning));
        if extras.entries {
            let own = Arc::clone(&printer);
            monitor = monitor.on_entry(move |entry| match entry.kind() {
                EntryKind::Deleted => own.tell(format_args!("{} [deleted]", name_of(entry))),
                _ => own.tell(name_of(entry)),
            });
        }
        if extras.bar {
            monitor = monitor.with_total();
        }
        let mut settings = Settings::new()
            .monitor(monitor.clone())
            .keys(common.unlocking.keys.clone())
            .threads(common.threads.unwrap_or(0).into());
        if let Some(seconds) = common.timeout {
            settings = settings.network_timeout(Duration::from_secs(seconds.into()));
        }
        if let Some(memory) = common.memory {
            settings = settings.memory(memory);
        }
        Self {
            settings,
            ticker: (printer.bar.clone()).and_then(|bar| Ticker::start(bar, monitor.clone())),
            monitor,
            printer,
            wants_summary: extras.summary,
            started: Instant::now(),
        }
    }

    /// Gives the bar a total that the library cannot know.
    pub fn expect_bytes(&self, total: u64) {
        if let Some(bar) = &self.printer.bar {
            progress::set_total(bar, total);
        }
    }

    /// Makes a signal remove unfinished files before it ends the process.
    pub fn undoing_on_signals(self) -> Result<Self, Failure> {
        let (monitor, bar) = (self.monitor.clone(), self.printer.bar.clone());
        on_termination(move || {
            monitor.cancel();
            bar.iter().for_each(ProgressBar::finish_and_clear);
        })
        .map_err(|cause| Failure::io("cannot handle signals", cause))?;
        Ok(self)
    }

    /// Ends the command. `verb` is what it did, as in "extracted".
    pub fn finish(self, verb: &str, report: Report) -> Outcome {
        let (wants_summary, seconds) = (self.wants_summary, self.started.elapsed().as_secs_f64());
        let printer = Arc::clone(&self.printer);
        drop(self);
        if let Some(json) = &printer.json {
            printer.print_json(json, summary::json(&report, seconds));
        } else if wants_summary {
            stdio::tell(summary::text(verb, &report, seconds));
        }
        printer.check_output().map_err(Failure::output)?;
        Ok(report)
    }
}

impl Drop for Feedback {
    fn drop(&mut self) {
        if let Some(ticker) = self.ticker.take() {
            ticker.stop();
        }
        self.printer.close_tally();
    }
}

pub fn name_of(entry: &Entry) -> impl Display {
    escape(if entry.kind() == EntryKind::Stream {
        b"-"
    } else {
        entry.path_bytes()
    })
}

/// Runs `command` on every input, even after one has failed, and ends as the worst of them did.
pub fn for_each_input<T>(
    inputs: impl IntoIterator<Item = T>,
    mut command: impl FnMut(T) -> Outcome,
) -> Outcome {
    let (mut all, mut has_failed) = (Report::default(), false);
    for input in inputs {
        match command(input) {
            Ok(report) => all.problems += report.problems,
            Err(Failure::Message(message)) => {
                stdio::complain(message);
                has_failed = true;
            }
            Err(Failure::ClosedPipe) => break,
            Err(failure) => return Err(failure),
        }
    }
    match has_failed {
        true => Err(Failure::Reported),
        false => Ok(all),
    }
}
