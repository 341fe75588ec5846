//! The progress bar.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hufpack::Monitor;
use indicatif::{ProgressBar, ProgressStyle};

use super::terminal::draw_target;

const WITH_TOTAL: &str = "{wide_bar} {percent:>3}%  {decimal_bytes} of {decimal_total_bytes}  {decimal_bytes_per_sec}  {eta} left";
const WITHOUT_TOTAL: &str = "{spinner} {decimal_bytes}  {decimal_bytes_per_sec}";

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are well formed")
}

pub fn new_bar() -> ProgressBar {
    ProgressBar::with_draw_target(None, draw_target()).with_style(style(WITHOUT_TOTAL))
}

pub fn set_total(bar: &ProgressBar, total: u64) {
    bar.set_length(total);
    bar.set_style(style(WITH_TOTAL));
}

/// A thread that keeps a bar in step with a monitor.
pub struct Ticker {
    /// Dropping it stops the thread.
    stop: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl Ticker {
    /// `None` if no thread can be started, which costs only the bar.
    pub fn start(bar: ProgressBar, monitor: Monitor) -> Option<Self> {
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().spawn(move || {
            while stopped.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout)
            {
                let _terminal = crate::process::lock(&crate::stdio::TERMINAL);
                let progress = monitor.progress();
                if let Some(total) = progress.total.filter(|&total| bar.length() != Some(total)) {
                    set_total(&bar, total);
                }
                bar.set_position(progress.done);
                bar.tick();
            }
            bar.finish_and_clear();
        });
        Some(Self {
            stop,
            thread: thread.ok()?,
        })
    }

    /// Returns once the bar is off the screen.
    pub fn stop(self) {
        drop(self.stop);
        _ = self.thread.join();
    }
}
