//! Keeping as many calls to the file system under way as their delay needs.
//!
//! A job makes its own calls for as long as they are quick, as on a local disk. Once nearly every call
//! of a kind has to wait, as for a server, the job shares its files with helper threads. Only calls on
//! names are timed, never reads of content. A local disk answers most of those from memory even when
//! its cache is cold, so a spinning one is not made to seek.

use std::collections::{BTreeMap, VecDeque};
use std::panic::resume_unwind;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use super::locks::{HeldPermits, Permits, lock};
use super::pool::mark_as_pool_thread;
use crate::model::error::Result;

/// The most threads besides the workers, unless the user chooses a number or there are more workers than this.
const MOST_HELPERS: usize = 64;
const HELPER_NAME: &str = "io-helper";
const HELPER_STACK: usize = 512 << 10;
const MOST_SCOUTS: usize = 32;
/// Reading directories is a small part of the work on a local disk.
const MOST_LOCAL_SCOUTS: usize = 8;
/// The most neighbouring items that a thread takes at a time. Neighbours mostly share a directory, which
/// is then opened once, and the threads work in different ones: a server takes one directory's changes in turn.
const LONGEST_RUN: usize = 16;

/// A call that takes longer than this has waited for something.
const SLOW_CALL: Duration = Duration::from_micros(150);
/// One helper is added for each this many microseconds that a call takes.
const MICROS_FOR_A_HELPER: u32 = 16;
/// Calls are slow from this score on. Each slow call adds 1, up to the limit, and each quick one takes 2.
const SLOW_SCORE: u32 = 6;
const HIGHEST_SCORE: u32 = 32;

/// The kinds of call that are timed apart, since a client may have the answers to one in its cache.
#[derive(Clone, Copy)]
pub enum Calls {
    /// Getting a name's status.
    Examine,
    /// Opening a file or a directory that exists.
    Open,
    /// Making, replacing or removing a name.
    Change,
}

/// How long the latest calls of one kind have taken. A lost update only delays the verdict.
#[derive(Default)]
struct Delay {
    score: AtomicU32,
    /// A moving average over the slow calls.
    micros: AtomicU32,
}

impl Delay {
    fn record(&self, taken: Duration) {
        let score = self.score.load(Relaxed);
        if taken >= SLOW_CALL {
            let micros = taken.as_micros().min(10_000) as u32;
            let average = (3 * self.micros.load(Relaxed) + micros) / 4;
            self.micros.store(average, Relaxed);
            self.score.store(HIGHEST_SCORE.min(score + 1), Relaxed);
        } else if score > 0 {
            self.score.store(score.saturating_sub(2), Relaxed);
        }
    }

    fn helpers(&self) -> usize {
        if self.score.load(Relaxed) < SLOW_SCORE {
            return 0;
        }
        (self.micros.load(Relaxed) / MICROS_FOR_A_HELPER) as usize
    }
}

/// The threads of one operation that may be in a call to the file system.
pub struct IoThreads {
    /// The number that the user has chosen, if any.
    chosen: Option<usize>,
    workers: usize,
    most_helpers: usize,
    /// One for each thread that is working through items.
    permits: Permits,
    delays: [Delay; 3],
}

impl IoThreads {
    /// `affordable` is how many threads, `workers` included, the limits of the process allow.
    pub fn new(chosen: Option<usize>, workers: usize, affordable: usize) -> Self {
        // Half of what the workers leave is for the scouts, and for the files that the workers keep open.
        let room = affordable.saturating_sub(workers) / 2;
        let wanted = chosen.unwrap_or(workers + MOST_HELPERS.max(workers));
        let threads = wanted.min(workers + room);
        Self {
            chosen,
            workers,
            most_helpers: room.min(threads - 1),
            permits: Permits::new(threads),
            delays: Default::default(),
        }
    }

    pub fn is_chosen(&self) -> bool {
        self.chosen.is_some()
    }

    /// Waits for this thread's turn to make calls by itself. It must not be held through a `spread`.
    pub fn permit(&self) -> HeldPermits<'_> {
        self.permits.take(1)
    }

    /// Makes one call of this kind, and notes how long it takes.
    pub fn timed<T>(&self, calls: Calls, call: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let outcome = call();
        self.delays[calls as usize].record(start.elapsed());
        outcome
    }

    fn helpers(&self, calls: Calls) -> usize {
        let wanted = match self.chosen {
            Some(threads) if threads > self.workers => threads,
            Some(_) => 0,
            None => self.delays[calls as usize].helpers(),
        };
        wanted.min(self.most_helpers)
    }

    /// Whether [`spread`](Self::spread) would now share calls of this kind with helpers.
    pub fn is_spreading(&self, calls: Calls) -> bool {
        self.helpers(calls) > 0
    }

    /// How many threads should now read directories ahead of a walk.
    pub fn scouts(&self) -> usize {
        if self.chosen == Some(1) {
            return 0;
        }
        let local = self.chosen.unwrap_or(self.workers).min(MOST_LOCAL_SCOUTS);
        let wanted = local.max(self.helpers(Calls::Open) / 2);
        wanted.min(MOST_SCOUTS).min(self.most_helpers)
    }

    /// Calls `work` on this thread, and on each helper that `calls` turn out to need. Between them, their
    /// iterators give each of `items` once. After a failure, the items that nobody has taken are dropped.
    pub fn spread<I: Send>(
        &self,
        calls: Calls,
        items: impl IntoIterator<Item = I, IntoIter: ExactSizeIterator + Send>,
        work: impl Fn(&mut dyn Iterator<Item = I>) -> Result<()> + Sync,
    ) -> Result<()> {
        let queue = Mutex::new(Queue {
            items: Some(items.into_iter()),
            run_len: 1,
        });
        let run = |items: &mut dyn Iterator<Item = I>| {
            work(items).inspect_err(|_| lock(&queue).items = None)
        };
        let permit = self.permit();
        thread::scope(|scope| {
            let mut helpers = Vec::new();
            let mut add_helpers = || {
                let wanted = self.helpers(calls);
                if helpers.len() >= wanted {
                    return;
                }
                let runs = lock(&queue).divide(wanted + 1);
                while helpers.len() < wanted.min(runs.saturating_sub(1))
                    && let Some(permit) = self.permits.try_take()
                {
                    let (run, queue) = (&run, &queue);
                    let builder = thread::Builder::new().name(HELPER_NAME.into());
                    let started = builder
                        .stack_size(HELPER_STACK)
                        .spawn_scoped(scope, move || {
                            let _permit = permit;
                            mark_as_pool_thread();
                            run(&mut share_of(queue, || ()))
                        });
                    // Where the system refuses a thread, the others do its share.
                    let Ok(helper) = started else { break };
                    helpers.push(helper);
                }
            };
            let mut outcome = run(&mut share_of(&queue, &mut add_helpers));
            drop(permit);
            for helper in helpers {
                outcome = outcome.and(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
            }
            outcome
        })
    }
}

pub fn is_helper_thread() -> bool {
    thread::current().name() == Some(HELPER_NAME)
}

/// The items that no thread has taken.
struct Queue<T> {
    /// `None` after a failure.
    items: Option<T>,
    run_len: usize,
}

impl<T: ExactSizeIterator> Queue<T> {
    /// Sets the length of the runs for so many threads, and returns how many runs are left.
    fn divide(&mut self, threads: usize) -> usize {
        let left = self.items.as_ref().map_or(0, ExactSizeIterator::len);
        self.run_len = left.div_ceil(threads).clamp(self.run_len, LONGEST_RUN);
        left.div_ceil(self.run_len)
    }
}

/// The items of one thread. It calls `before_run` whenever it is about to take more.
fn share_of<T: Iterator>(
    queue: &Mutex<Queue<T>>,
    mut before_run: impl FnMut(),
) -> impl Iterator<Item = T::Item> {
    let mut run = VecDeque::new();
    std::iter::from_fn(move || {
        if run.is_empty() {
            before_run();
            let Queue { items, run_len } = &mut *lock(queue);
            run.extend(items.as_mut()?.take(*run_len));
        }
        run.pop_front()
    })
}

/// Groups `items` by the depth of their paths, the shallowest first. No item lies within another of
/// its group, so a group's items can be made, or removed, in any order.
pub fn by_depth<I>(items: impl IntoIterator<Item = I>, path: impl Fn(&I) -> &[u8]) -> Vec<Vec<I>> {
    let mut groups = BTreeMap::<_, Vec<I>>::new();
    for item in items {
        let path = path(&item);
        let depth = memchr::memchr_iter(b'/', path).count() + usize::from(!path.is_empty());
        groups.entry(depth).or_default().push(item);
    }
    groups.into_values().collect()
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::model::error::Error;

    fn record(io: &IoThreads, calls: Calls, micros: impl IntoIterator<Item = u64>) {
        for micros in micros {
            io.delays[calls as usize].record(Duration::from_micros(micros));
        }
    }

    #[test]
    fn helpers_follow_the_delay_of_each_kind_of_call() {
        let io = IoThreads::new(None, 2, 1000);
        // A cold disk seeks for one inode, and then has its neighbours.
        record(&io, Calls::Examine, [9000, 2, 2, 2].repeat(50));
        record(&io, Calls::Open, [400; 40]);
        record(&io, Calls::Change, [5000; 40]);
        let helpers = [Calls::Examine, Calls::Open, Calls::Change].map(|it| io.helpers(it));
        assert_eq!((helpers, io.scouts()), ([0, 24, 65], 12));
        record(&io, Calls::Open, [3; 16]);
        assert_eq!((io.helpers(Calls::Open), io.scouts()), (0, 2));
    }

    #[test]
    fn a_chosen_number_and_the_limits_of_the_process_hold_whatever_the_delay() {
        for (chosen, affordable, helpers) in [(Some(1), 1000, 0), (None, 2, 0), (None, 12, 5)] {
            let io = IoThreads::new(chosen, 2, affordable);
            record(&io, Calls::Open, [5000; 40]);
            assert_eq!(io.helpers(Calls::Open), helpers);
        }
    }

    #[test]
    fn as_many_items_as_were_chosen_are_under_way_at_once_and_each_comes_once() {
        let (io, all_have_one) = (IoThreads::new(Some(8), 2, 1000), Barrier::new(8));
        let mut counts = [0; 8];
        let spread = io.spread(Calls::Open, &mut counts, |counts| {
            for count in counts {
                all_have_one.wait();
                *count += 1;
            }
            Ok(())
        });
        assert_eq!((spread.is_ok(), counts), (true, [1; 8]));
    }

    #[test]
    fn the_failure_of_any_thread_is_the_outcome() {
        let io = IoThreads::new(Some(8), 2, 1000);
        for failing in [0, 500, 999] {
            let spread = io.spread(Calls::Open, 0..1000, |numbers| {
                for number in numbers {
                    if number == failing {
                        return Err(Error::invalid(number));
                    }
                }
                Ok(())
            });
            assert_eq!(spread.unwrap_err().to_string(), failing.to_string());
        }
    }
}
