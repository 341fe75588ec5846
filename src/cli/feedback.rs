//! What goes to standard error while a command runs, and what a signal does to it.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use hufpack::{Monitor, Report, Settings, WarningKind};
use indicatif::{DecimalBytes, HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use crate::args::Common;
use crate::remedies::with_advice;
use crate::{Failure, Outcome};

const WITH_TOTAL: &str = "{wide_bar} {percent:>3}%  {decimal_bytes} of {decimal_total_bytes}  {decimal_bytes_per_sec}  {eta} left";
const WITHOUT_TOTAL: &str = "{spinner} {decimal_bytes}  {decimal_bytes_per_sec}";

pub struct Feedback {
    pub settings: Settings,
    monitor: Monitor,
    bar: Option<ProgressBar>,
    /// Dropping the sender stops the thread.
    ticker: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    wants_summary: bool,
    started: Instant,
}

impl Feedback {
    /// For a command whose output is what the user came for: only warnings.
    pub fn warnings_only(common: &Common) -> Self {
        Self::new(common, false, false)
    }

    /// For a command that takes a while: on a terminal, a bar and a summary.
    pub fn with_progress(common: &Common) -> Self {
        Self::new(
            common,
            !common.quiet && io::stderr().is_terminal(),
            common.verbose,
        )
    }

    /// For the filter, which often runs under another program: quiet unless asked.
    pub fn for_filter(common: &Common) -> Self {
        let mut feedback = Self::new(common, common.verbose && io::stderr().is_terminal(), false);
        feedback.wants_summary = common.verbose;
        feedback
    }

    fn new(common: &Common, has_bar: bool, names_entries: bool) -> Self {
        let bar = has_bar.then(|| {
            ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr())
                .with_style(style(WITHOUT_TOTAL))
        });
        let (printer, quiet) = (Printer(bar.clone()), common.quiet);
        let mut monitor = Monitor::new().on_warning(move |warning| match warning.kind() {
            WarningKind::Notice if quiet => {}
            // They are what `diff` is run for.
            WarningKind::Different => printer.line(io::stdout(), format!("{warning}\n")),
            _ => printer.line(
                io::stderr(),
                format!("hufpack: {}\n", with_advice(warning, warning.remedy())),
            ),
        });
        if names_entries {
            let printer = Printer(bar.clone());
            monitor = monitor.on_entry(move |entry| {
                printer.line(io::stderr(), format!("{}\n", crate::list::name_of(entry)))
            });
        }
        if has_bar {
            monitor = monitor.with_total();
        }
        let mut settings = Settings::new()
            .monitor(monitor.clone())
            .threads(common.threads.unwrap_or(0).into());
        if let Some(memory) = common.memory {
            settings = settings.memory(memory);
        }
        Self {
            settings,
            ticker: bar.clone().and_then(|bar| tick(bar, monitor.clone())),
            monitor,
            bar,
            wants_summary: has_bar || names_entries,
            started: Instant::now(),
        }
    }

    /// Makes a signal remove unfinished files before it ends the process.
    pub fn undoing_on_signals(self) -> Result<Self, Failure> {
        let failed = |cause| Failure::io("cannot handle signals", cause);
        // A write past the limit on file sizes then fails like any other.
        signal_hook::flag::register(SIGXFSZ, Arc::default()).map_err(failed)?;
        let caught = [SIGINT, SIGTERM]
            .into_iter()
            .chain((!ignores_hangups()).then_some(SIGHUP));
        let mut signals = signal_hook::iterator::Signals::new(caught).map_err(failed)?;
        let (monitor, bar) = (self.monitor.clone(), self.bar.clone());
        let waiter = thread::Builder::new().spawn(move || {
            if let Some(signal) = signals.forever().next() {
                monitor.cancel();
                bar.inspect(ProgressBar::finish_and_clear);
                _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        });
        waiter.map_err(failed)?;
        Ok(self)
    }

    /// Ends the command. `verb` is what it did, as in "extracted".
    pub fn finish(self, verb: &str, report: Report) -> Outcome {
        let (wants_summary, seconds) = (self.wants_summary, self.started.elapsed().as_secs_f64());
        drop(self);
        if wants_summary {
            _ = writeln!(io::stderr(), "{}", summary(verb, &report, seconds));
        }
        Ok(report)
    }
}

impl Drop for Feedback {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.ticker.take() {
            drop(stop);
            _ = thread.join();
        }
        self.bar.as_ref().inspect(|bar| bar.finish_and_clear());
    }
}

/// Writes whole lines, above the bar if there is one.
struct Printer(Option<ProgressBar>);

impl Printer {
    fn line(&self, mut out: impl Write, line: String) {
        let mut write = || _ = out.write_all(line.as_bytes());
        match &self.0 {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are well formed")
}

fn tick(bar: ProgressBar, monitor: Monitor) -> Option<(mpsc::Sender<()>, JoinHandle<()>)> {
    let (stop, stopped) = mpsc::channel();
    let thread = thread::Builder::new().spawn(move || {
        while stopped.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
            let progress = monitor.progress();
            if let Some(total) = progress.total.filter(|&total| bar.length() != Some(total)) {
                bar.set_length(total);
                bar.set_style(style(WITH_TOTAL));
            }
            bar.set_position(progress.done);
            bar.tick();
        }
    });
    Some((stop, thread.ok()?))
}

fn summary(verb: &str, report: &Report, seconds: f64) -> String {
    let count = |count: u64, one: &str, many: &str| {
        format!(
            "{} {}",
            HumanCount(count),
            if count == 1 { one } else { many }
        )
    };
    let mut line = format!(
        "{verb} {}, {}",
        count(report.entries, "entry", "entries"),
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
    if !report.is_clean() {
        line += &format!("; {}", count(report.problems, "problem", "problems"));
    }
    line
}

/// Whether the program runs under `nohup`.
fn ignores_hangups() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 1)
}
