//! The settings that every operation takes, and the running form that its threads share.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::keys::Keys;
use crate::model::remedy::Remedy;
use crate::runtime::audience::Audience;
use crate::runtime::budget::Budget;
use crate::runtime::io_threads::IoThreads;
use crate::runtime::locks::lock;
use crate::runtime::monitor::{Monitor, Report, Warning, WarningKind};
use crate::runtime::pool::Pool;
use crate::runtime::undo::Step;

const MAX_THREADS: usize = 1024;

/// The resources and keys that an operation may use, and who watches it. Only the keys change what
/// it writes.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    threads: usize,
    io_threads: usize,
    memory: Option<u64>,
    #[cfg(feature = "remote")]
    network_timeout: Option<std::time::Duration>,
    monitor: Monitor,
    pub(crate) keys: Keys,
}

impl Settings {
    /// Every core that the process may use, three quarters of the memory, and no monitor.
    pub fn new() -> Self {
        Self::default()
    }

    /// The threads that code and decode blocks, or 0 for one a core. Open archives that ask for the
    /// same number share them.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads.min(MAX_THREADS);
        self
    }

    /// How many calls to the file system may be under way at once, or 0 to go by their delay, and to
    /// read ahead what is not in the cache. For an open archive, it is also how many reads of the archive
    /// may be, which 0 leaves to [`ReadAt::reads_at_once`](crate::ReadAt::reads_at_once).
    #[must_use]
    pub fn io_threads(mut self, threads: usize) -> Self {
        self.io_threads = threads.min(MAX_THREADS);
        self
    }

    /// The memory budget, in bytes. Blocks in progress and caches shrink to fit it, down to one
    /// block. What cannot shrink, such as a table of names, may take 16 MiB under any budget, and
    /// fails with [`LimitExceeded`](crate::ErrorKind::LimitExceeded) where it would pass this one.
    #[must_use]
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// How long a transfer to or from a URL may go without progress, over all of its tries. The
    /// default is a minute.
    #[cfg(feature = "remote")]
    #[must_use]
    pub fn network_timeout(mut self, limit: std::time::Duration) -> Self {
        // A deadline must be a time that the clock can hold.
        self.network_timeout = Some(limit.min(std::time::Duration::from_secs(u32::MAX.into())));
        self
    }

    /// What opens encrypted archives. Given a passphrase or an identity, a reader refuses all that is
    /// not encrypted, so that nobody can put that in the archive's place, and a writer encrypts.
    #[cfg(feature = "encryption")]
    #[must_use]
    pub fn keys(mut self, keys: Keys) -> Self {
        self.keys = keys;
        self
    }

    /// Who hears of warnings and progress, and may cancel.
    #[must_use]
    pub fn monitor(mut self, monitor: Monitor) -> Self {
        self.monitor = monitor;
        self
    }
}

/// What the system lets this process use.
#[derive(Clone, Copy)]
pub(crate) struct Resources {
    pub cores: usize,
    /// That of the machine, or of the process's control groups.
    pub memory: u64,
    /// What `ulimit -v` and `ulimit -d` leave.
    pub address_space: u64,
    /// How many workers can run without using up the limit on open files.
    pub workers: usize,
}

impl Resources {
    /// The budget, given the one that was `chosen`. A machine can swap, so that may be larger than
    /// its memory, but nothing gets past the end of the address space.
    fn budget(self, chosen: Option<u64>) -> Budget {
        let (wanted, possible) = (
            chosen.unwrap_or(self.memory / 4 * 3),
            self.address_space / 4 * 3,
        );
        if wanted <= possible {
            Budget::new(wanted, Remedy::RaiseMemoryLimit)
        } else {
            Budget::new(possible, Remedy::RaiseAddressSpaceLimit)
        }
    }

    /// The memory for blocks in progress and in caches, given the budget that was `chosen`. Of a
    /// limited address space, the budget and the threads' stacks leave an eighth.
    fn block_memory(self, chosen: Option<u64>) -> u64 {
        chosen
            .unwrap_or(self.memory / 4)
            .min(self.address_space / 8)
    }
}

/// One operation's threads and tallies.
pub(crate) struct Context {
    pub settings: Settings,
    resources: Resources,
    pub pool: Pool,
    /// How many the pool has.
    pub threads: usize,
    pub io: Arc<IoThreads>,
    /// The most that blocks in progress and caches are sized for.
    pub memory: u64,
    /// What everything else that grows is charged to.
    pub budget: Budget,
    /// Who may read all that has been stored.
    pub audience: Audience,
    /// The operation that this is a part of, if any.
    whole: Option<Arc<Context>>,
    entries: AtomicU64,
    content_bytes: AtomicU64,
    /// How many there have been, and the first.
    problems: Mutex<(u64, Option<Warning>)>,
    /// Whether any of the problems is damage.
    has_met_damage: AtomicBool,
}

impl Context {
    pub fn new(settings: &Settings, resources: Resources) -> Arc<Self> {
        let pool = |threads| Pool::new("worker", threads);
        Arc::new(Self::with_pool(settings, resources, pool))
    }

    /// Like this one, with no tallies yet, and with the threads that open archives share.
    pub fn for_archive(&self) -> Arc<Self> {
        let pool = |threads| Pool::shared("worker", threads);
        Arc::new(Self::with_pool(&self.settings, self.resources, pool))
    }

    /// For one operation on the archive whose context this is.
    pub fn for_operation(&self) -> Arc<Self> {
        Arc::new(self.sibling(self.settings.clone()))
    }

    /// For a part of this operation that has to know its own problems. They count in this one's report too.
    #[cfg(feature = "tar")]
    pub fn for_part(self: &Arc<Self>) -> Arc<Self> {
        Arc::new(Self {
            whole: Some(Arc::clone(self)),
            ..self.sibling(self.settings.clone())
        })
    }

    /// A context with this one's threads, and tallies of its own.
    fn sibling(&self, settings: Settings) -> Self {
        let settings = settings.threads(self.threads);
        Self {
            threads: self.threads,
            budget: self.budget.clone(),
            ..Self::with_pool(&settings, self.resources, |_| self.pool.clone())
        }
    }

    fn with_pool(
        settings: &Settings,
        resources: Resources,
        pool: impl FnOnce(usize) -> Pool,
    ) -> Self {
        let threads = match settings.threads {
            0 => resources.cores,
            threads => threads,
        };
        let threads = threads.min(resources.workers);
        let chosen = (settings.io_threads > 0).then_some(settings.io_threads);
        Self {
            settings: settings.clone(),
            resources,
            pool: pool(threads),
            threads,
            io: Arc::new(IoThreads::new(chosen, threads, resources.workers)),
            memory: resources.block_memory(settings.memory),
            budget: resources.budget(settings.memory),
            audience: Audience::default(),
            whole: None,
            entries: AtomicU64::new(0),
            content_bytes: AtomicU64::new(0),
            problems: Mutex::default(),
            has_met_damage: AtomicBool::new(false),
        }
    }

    /// A context that is cancelled with this one, but whose warnings and progress nobody hears.
    pub fn silent(&self) -> Arc<Self> {
        let undo = Arc::clone(&self.monitor().undo);
        let monitor = Monitor {
            undo,
            ..Monitor::new()
        };
        Arc::new(self.sibling(self.settings.clone().monitor(monitor)))
    }

    /// How many reads of an archive may be under way, if its store is best used with `suggested`.
    pub fn reads_at_once(&self, suggested: usize) -> usize {
        match self.settings.io_threads {
            0 => suggested.max(self.threads).min(MAX_THREADS),
            chosen => chosen,
        }
    }

    /// How many jobs may be under way, if each takes `running` bytes while a thread works on it and
    /// `waiting` bytes before and after. Spare jobs keep the threads busy behind a slow one.
    pub fn depth(&self, running: usize, waiting: usize) -> usize {
        let memory = self.memory.min(self.budget.available());
        let memory = usize::try_from(memory).unwrap_or(usize::MAX);
        let threads = (memory / running.max(1)).clamp(1, self.threads);
        if threads < self.threads {
            return threads;
        }
        threads + (memory.saturating_sub(threads * running) / waiting.max(1)).min(threads + 2)
    }

    #[cfg(feature = "remote")]
    pub fn network_limit(&self) -> std::time::Duration {
        (self.settings.network_timeout).unwrap_or(std::time::Duration::from_secs(60))
    }

    pub fn monitor(&self) -> &Monitor {
        &self.settings.monitor
    }

    pub fn check_cancelled(&self) -> Result<()> {
        self.monitor().undo.check()
    }

    /// Holds off cancellation until the result is dropped. Fails if that has come already.
    pub fn step(&self) -> Result<Step<'_>> {
        self.monitor().undo.step()
    }

    pub fn warn(&self, kind: WarningKind, path: Option<&[u8]>, message: impl Display) {
        self.advise(kind, path, message, None);
    }

    /// Warns that `entry` is not a true copy, if its status says so.
    #[inline]
    pub fn name_if_not_whole(&self, entry: &Entry) {
        if let Some(complaint) = entry.status.complaint() {
            self.name_loss(entry, complaint);
        }
    }

    /// Warns that `entry` cannot be had whole. `complaint` follows its name in the message.
    pub fn name_loss(&self, entry: &Entry, complaint: &str) {
        let message = format_args!("{} {complaint}", entry.label());
        self.warn(WarningKind::Lost, Some(&entry.path), message);
    }

    /// Warns, and says what would help.
    pub fn advise(
        &self,
        kind: WarningKind,
        path: Option<&[u8]>,
        message: impl Display,
        remedy: impl Into<Option<Remedy>>,
    ) {
        self.emit(Warning {
            kind,
            remedy: remedy.into(),
            path: path.map(<[u8]>::to_vec),
            message: message.to_string(),
            is_routine: false,
        });
    }

    /// Tells the monitor of a difference that is no problem, since it is what was asked for.
    pub fn mention_difference(&self, path: &[u8], message: impl Display) {
        if let Some(callback) = &self.monitor().on_warning {
            let (kind, path, message) = (
                WarningKind::Different,
                Some(path.to_vec()),
                message.to_string(),
            );
            callback(&Warning {
                kind,
                path,
                message,
                remedy: None,
                is_routine: false,
            });
        }
    }

    pub fn notice(&self, message: impl Display) {
        self.warn(WarningKind::Notice, None, message);
    }

    /// Gives a notice that the same job would give on every run.
    pub fn routine_notice(&self, path: Option<&[u8]>, message: impl Display) {
        self.emit(Warning {
            kind: WarningKind::Notice,
            path: path.map(<[u8]>::to_vec),
            message: message.to_string(),
            remedy: None,
            is_routine: true,
        });
    }

    fn emit(&self, warning: Warning) {
        if let Some(callback) = &self.monitor().on_warning {
            callback(&warning);
        }
        if warning.kind != WarningKind::Notice {
            self.count_problem(&warning);
        }
    }

    /// Counts a problem without telling the monitor, which has heard of it before.
    pub fn count_problem(&self, warning: &Warning) {
        if let Some(whole) = &self.whole {
            whole.count_problem(warning);
        }
        let (count, first) = &mut *lock(&self.problems);
        *count += 1;
        first.get_or_insert_with(|| warning.clone());
        (self.has_met_damage).fetch_or(warning.kind == WarningKind::Damaged, Relaxed);
    }

    #[cfg(feature = "tar")]
    pub fn has_met_damage(&self) -> bool {
        self.has_met_damage.load(Relaxed)
    }

    /// Counts `entry` in the report, and tells the monitor of it.
    pub fn count_entry(&self, entry: &Entry) {
        self.tally_entry(entry);
        self.announce_entry(entry);
    }

    /// Only counts `entry` in the report.
    pub fn tally_entry(&self, entry: &Entry) {
        self.entries.fetch_add(1, Relaxed);
        self.content_bytes.fetch_add(entry.size, Relaxed);
    }

    /// Only tells the monitor of `entry`.
    pub fn announce_entry(&self, entry: &Entry) {
        if let Some(callback) = &self.monitor().on_entry {
            callback(entry);
        }
    }

    /// Adds to the progress that has been made.
    pub fn advance(&self, bytes: u64) {
        self.monitor().done.fetch_add(bytes, Relaxed);
    }

    /// Adds to the progress that there will be in the end.
    pub fn expect_bytes(&self, bytes: u64) {
        self.monitor().total.fetch_add(bytes, Relaxed);
    }

    pub fn report(&self) -> Report {
        let (problems, first_problem) = lock(&self.problems).clone();
        Report {
            entries: self.entries.load(Relaxed),
            content_bytes: self.content_bytes.load(Relaxed),
            archive_bytes: 0,
            problems,
            first_problem,
            snapshot: None,
        }
    }
}
