//! What a command says while it runs, and what a signal does to it.

mod folding;
mod printer;
mod progress;
mod summary;
mod terminal;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use hufpack::{EntryKind, Monitor, Report, Settings, url_label};
use indicatif::ProgressBar;

use crate::args::{GlobalArgs, ReportFormat};
use crate::entries::name_of;
use crate::failure::{Failure, Outcome};
use crate::names::{as_url, is_dash};
use crate::process::on_termination;
use crate::stdio;
use printer::{JsonReport, Printer};
use progress::Ticker;

/// What is shown besides warnings.
#[derive(Default)]
struct Shown {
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
    pub fn warnings_only(global: &GlobalArgs) -> Self {
        Self::new(global, Shown::default())
    }

    /// For a command that takes a while: on a terminal, a bar and a summary.
    pub fn with_progress(global: &GlobalArgs) -> Self {
        let bar = !global.quiet && io::stderr().is_terminal();
        let shown = Shown {
            bar,
            entries: global.verbose,
            summary: bar || global.verbose,
            json: None,
        };
        Self::new(global, shown)
    }

    /// Like [`with_progress`](Self::with_progress), unless `format` asks for JSON about `archive`.
    /// `output` is the archive that the command writes, if it writes one.
    pub fn reporting(
        global: &GlobalArgs,
        format: ReportFormat,
        archive: &Path,
        output: Option<&Path>,
    ) -> Self {
        if !format.json {
            return Self::with_progress(global);
        }
        let is_output_taken = output.is_some_and(|path| is_dash(path) || stdio::is_output(path));
        let json = Some(JsonReport {
            archive: as_url(archive).map_or(archive.into(), |url| url_label(url).into()),
            is_output_taken,
        });
        Self::new(
            global,
            Shown {
                json,
                ..Shown::default()
            },
        )
    }

    /// Like [`reporting`](Self::reporting), for a command that names snapshots and not entries.
    pub fn for_snapshots(global: &GlobalArgs, format: ReportFormat, archive: &Path) -> Self {
        if format.json {
            Self::reporting(global, format, archive, None)
        } else {
            Self::for_stream(global, false)
        }
    }

    /// For one stream. A filter often runs under another program, so it is quiet unless asked.
    pub fn for_stream(global: &GlobalArgs, is_filter: bool) -> Self {
        let bar = (global.verbose || !is_filter && !global.quiet) && io::stderr().is_terminal();
        Self::new(
            global,
            Shown {
                bar,
                summary: bar || global.verbose,
                ..Shown::default()
            },
        )
    }

    /// The outcome of calls that give no report of their own.
    pub fn problems_so_far(&self) -> Report {
        let mut report = Report::default();
        report.problems = self.printer.problems.load(Relaxed);
        report
    }

    fn new(global: &GlobalArgs, shown: Shown) -> Self {
        let printer = Arc::new(Printer {
            bar: shown.bar.then(progress::new_bar),
            json: shown.json,
            hides_notices: global.quiet,
            tally: (!global.verbose).then(Mutex::default),
            ..Printer::default()
        });
        let own = Arc::clone(&printer);
        let mut monitor = Monitor::new().on_warning(move |warning| own.warn(warning));
        if shown.entries {
            let own = Arc::clone(&printer);
            monitor = monitor.on_entry(move |entry| match entry.kind() {
                EntryKind::Deleted => own.tell(format_args!("{} [deleted]", name_of(entry))),
                _ => own.tell(name_of(entry)),
            });
        }
        if shown.bar {
            monitor = monitor.with_total();
        }
        let mut settings = Settings::new()
            .monitor(monitor.clone())
            .keys(global.key_args.keys.clone())
            .io_threads(global.io_threads.unwrap_or(0).into())
            .threads(global.threads.unwrap_or(0).into());
        if let Some(seconds) = global.timeout {
            settings = settings.network_timeout(Duration::from_secs(seconds.into()));
        }
        if let Some(memory) = global.memory {
            settings = settings.memory(memory);
        }
        Self {
            settings,
            ticker: (printer.bar.clone()).and_then(|bar| Ticker::start(bar, monitor.clone())),
            monitor,
            printer,
            wants_summary: shown.summary,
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
    if has_failed {
        Err(Failure::Reported)
    } else {
        Ok(all)
    }
}
