//! The settings of some work, the warnings that it gives, and stopping it on Ctrl-C.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hufpack::{Keys, Monitor, Report, Settings, Warning, WarningKind};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{exception, with_hint};
use crate::options;

/// How long a signal may wait for Python's handler.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Entries, bytes of content, and bytes of archive.
pub type Totals = (u64, u64, u64);

pub fn totals(report: Report) -> Totals {
    (report.entries, report.content_bytes, report.archive_bytes)
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One operation, or all the reads of an open archive. Once interrupted, it stays cancelled.
#[pyclass(frozen, module = "hufpack._native")]
pub struct Job {
    pub settings: Settings,
    /// Those that were passed, which a writer must use. Without any, `settings` has the environment's.
    pub keys: Keys,
    monitor: Monitor,
    /// Takes the bytes that are done, and the total if that is known.
    progress: Option<Py<PyAny>>,
    /// They wait here for the caller's thread, where Python can tell which line they are about.
    warnings: Arc<Mutex<Vec<Warning>>>,
}

#[pymethods]
impl Job {
    /// A key in the environment has a job that `encrypts` refuse a plain archive. Others take both kinds.
    #[new]
    #[pyo3(signature = (keywords, encrypts = false))]
    fn new(keywords: &Bound<PyDict>, encrypts: bool) -> PyResult<Self> {
        let (settings, keys) = options::for_job(keywords)?;
        let mut is_passed = false;
        for name in ["passphrase", "identity"] {
            is_passed |= keywords.get_item(name)?.is_some_and(|it| !it.is_none());
        }
        let opening = if is_passed {
            keys.clone()
        } else if encrypts {
            Keys::from_environment().map_err(exception)?
        } else {
            Keys::from_environment().map_err(exception)?.optional()
        };
        Ok(Self::with_new_monitor(settings.keys(opening), keys, false))
    }

    /// Another job with these settings, which need not try a passphrase again.
    #[pyo3(signature = (progress = None, wants_total = false))]
    fn sibling(&self, progress: Option<Py<PyAny>>, wants_total: bool) -> Self {
        Self {
            progress,
            ..Self::with_new_monitor(self.settings.clone(), self.keys.clone(), wants_total)
        }
    }

    /// The message, kind and path of each warning since the last call, and whether it is routine.
    fn take_warnings(&self) -> Vec<(String, &'static str, Option<OsString>, bool)> {
        let describe = |warning: Warning| {
            let kind = match warning.kind() {
                WarningKind::Notice => "notice",
                WarningKind::Unreadable => "unreadable",
                WarningKind::Damaged => "damaged",
                WarningKind::Lost => "lost",
                WarningKind::Different => "different",
                _ => "skipped",
            };
            let path = warning.path().map(|path| OsStr::from_bytes(path).into());
            let message = with_hint(&warning, warning.remedy());
            (message, kind, path, warning.is_routine())
        };
        let warnings = std::mem::take(&mut *lock(&self.warnings));
        warnings.into_iter().map(describe).collect()
    }
}

impl Job {
    fn with_new_monitor(settings: Settings, keys: Keys, wants_total: bool) -> Self {
        let warnings = Arc::new(Mutex::new(Vec::new()));
        let heard = Arc::clone(&warnings);
        let mut monitor =
            Monitor::new().on_warning(move |warning| lock(&heard).push(warning.clone()));
        if wants_total {
            monitor = monitor.with_total();
        }
        Self {
            settings: settings.monitor(monitor.clone()),
            keys,
            monitor,
            progress: None,
            warnings,
        }
    }

    pub fn cancel(&self) {
        self.monitor.cancel();
    }

    fn report_progress(&self, py: Python) -> PyResult<()> {
        if let Some(callback) = &self.progress {
            let progress = self.monitor.progress();
            callback.call1(py, (progress.done, progress.total))?;
        }
        Ok(())
    }

    /// Does `work` on another thread, so that this one can run Python's signal handlers and the
    /// progress callback. If one of those raises, unfinished files are removed before the exception
    /// is passed on.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce() -> hufpack::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, receiver) = mpsc::channel();
        let thread = std::thread::Builder::new()
            .name("hufpack".into())
            .spawn(move || _ = sender.send(work()))?;
        let value = py.detach(move || {
            loop {
                match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(outcome) => return outcome.map_err(exception),
                    Err(RecvTimeoutError::Disconnected) => {
                        std::panic::resume_unwind(thread.join().expect_err("it sent no outcome"))
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                }
                // The work may be stuck on a pipe, so it is not waited for.
                let attend =
                    |py: Python| py.check_signals().and_then(|()| self.report_progress(py));
                Python::attach(attend).inspect_err(|_| self.cancel())?;
            }
        })?;
        (self.report_progress(py)).inspect_err(|_| py.detach(|| self.cancel()))?;
        Ok(value)
    }
}
