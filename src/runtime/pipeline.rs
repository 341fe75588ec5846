//! An ordered, bounded, cancellable parallel map, and what its jobs share.
//!
//! One thread submits jobs, and one, perhaps the same, takes their results in that order. Only
//! those two ever wait on a channel. If either end is dropped the other stops: jobs not yet begun
//! are skipped, and the submitter is refused.

use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::model::error::{Error, Result};
use crate::runtime::pool::Pool;

/// A panic reaches the caller by another way, so a poisoned lock has nothing to add.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn wait_while<'a, T>(
    signal: &Condvar,
    mutex: &'a Mutex<T>,
    condition: impl FnMut(&mut T) -> bool,
) -> MutexGuard<'a, T> {
    let woken = signal.wait_while(lock(mutex), condition);
    woken.unwrap_or_else(PoisonError::into_inner)
}

pub fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<JoinHandle<T>> {
    let builder = thread::Builder::new().name(name.into());
    builder
        .spawn(work)
        .map_err(|cause| Error::io("cannot start a thread", cause))
}

pub fn join<T>(thread: JoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

impl Pool {
    /// A pipeline that holds at most `depth` jobs whose results have not been taken.
    pub fn pipeline<T>(&self, depth: usize) -> (Jobs<T>, Results<T>) {
        let (order, ordered) = bounded(depth);
        let (take_slot, free_slot) = bounded(depth);
        let abandoned = Arc::new(AtomicBool::new(false));
        let jobs = Jobs {
            pool: self.clone(),
            order,
            take_slot,
            abandoned: Arc::clone(&abandoned),
        };
        let results = Results {
            oldest: None,
            ordered,
            free_slot,
            abandoned,
        };
        (jobs, results)
    }
}

pub struct Jobs<T> {
    pool: Pool,
    order: Sender<Receiver<thread::Result<T>>>,
    take_slot: Sender<()>,
    abandoned: Arc<AtomicBool>,
}

/// Nobody takes the results any more.
#[derive(Debug)]
pub struct Abandoned;

impl<T: Send + 'static> Jobs<T> {
    /// Waits for room, then queues `job`. Jobs begin in the order of their submission.
    pub fn submit(&self, job: impl FnOnce() -> T + Send + 'static) -> Result<(), Abandoned> {
        let (done, result) = bounded(1);
        self.take_slot.send(()).map_err(|_| Abandoned)?;
        self.order.send(result).map_err(|_| Abandoned)?;
        let abandoned = Arc::clone(&self.abandoned);
        self.pool.spawn(move || {
            if abandoned.load(Relaxed) {
                drop(job);
            } else {
                _ = done.send(catch_unwind(AssertUnwindSafe(job)));
            }
        });
        Ok(())
    }

    pub fn under_way(&self) -> usize {
        self.take_slot.len()
    }
}

/// Yields results until the [`Jobs`] are dropped. A job's panic is resumed here.
pub struct Results<T> {
    /// The next result, if it has been looked for and was not ready.
    oldest: Option<Receiver<thread::Result<T>>>,
    ordered: Receiver<Receiver<thread::Result<T>>>,
    free_slot: Receiver<()>,
    abandoned: Arc<AtomicBool>,
}

impl<T> Iterator for Results<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let result = self
            .oldest
            .take()
            .or_else(|| self.ordered.recv().ok())?
            .recv();
        _ = self.free_slot.recv();
        Some(result.ok()?.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

impl<T> Drop for Results<T> {
    /// Waits for the jobs that are running, so that none outlives its operation.
    fn drop(&mut self) {
        self.abandoned.store(true, Relaxed);
        for result in self
            .oldest
            .take()
            .into_iter()
            .chain(self.ordered.try_iter())
        {
            _ = result.recv();
        }
    }
}

/// Both ends of a pipeline, for a thread that submits jobs and takes their results by turns.
pub struct JobWindow<T> {
    jobs: Jobs<T>,
    results: Results<T>,
    capacity: usize,
}

impl<T: Send + 'static> JobWindow<T> {
    pub fn new(pool: &Pool, capacity: usize) -> Self {
        let (jobs, results) = pool.pipeline(capacity);
        Self {
            jobs,
            results,
            capacity,
        }
    }

    /// Whether a job can be pushed with fewer than `depth` under way.
    pub fn has_room(&self, depth: usize) -> bool {
        self.jobs.under_way() < depth.min(self.capacity)
    }

    pub fn push(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        assert!(self.has_room(self.capacity), "nobody would make room");
        self.jobs.submit(job).expect("the window holds both ends");
    }

    /// The oldest job's result, or `None` if there is no job.
    pub fn pop(&mut self) -> Option<T> {
        (self.jobs.under_way() > 0).then(|| self.results.next())?
    }

    /// The oldest job's result, if that takes no waiting.
    pub fn pop_finished(&mut self) -> Option<T> {
        let Results {
            oldest, ordered, ..
        } = &mut self.results;
        *oldest = oldest.take().or_else(|| ordered.try_recv().ok());
        oldest.as_ref().filter(|result| !result.is_empty())?;
        self.results.next()
    }
}

/// Buffers and coders, kept from one job for the next. There are only as many as were used at once.
pub struct ObjectPool<T>(Arc<Mutex<Vec<T>>>);

/// Goes back to its pool when dropped.
pub struct Pooled<T> {
    item: Option<T>,
    pool: Arc<Mutex<Vec<T>>>,
}

impl<T> Default for ObjectPool<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Clone for ObjectPool<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> ObjectPool<T> {
    pub fn take(&self, make: impl FnOnce() -> T) -> Pooled<T> {
        let item = lock(&self.0).pop();
        Pooled {
            item: Some(item.unwrap_or_else(make)),
            pool: Arc::clone(&self.0),
        }
    }
}

impl<T> Deref for Pooled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.item.as_ref().expect("present until dropped")
    }
}

impl<T> DerefMut for Pooled<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.item.as_mut().expect("present until dropped")
    }
}

impl<T> Drop for Pooled<T> {
    fn drop(&mut self) {
        lock(&self.pool).extend(self.item.take());
    }
}

/// A counting semaphore.
pub struct Permits {
    free: Mutex<usize>,
    returned: Condvar,
}

impl Permits {
    pub fn new(count: usize) -> Self {
        Self {
            free: Mutex::new(count),
            returned: Condvar::new(),
        }
    }

    pub fn with<R>(&self, work: impl FnOnce() -> R) -> R {
        struct Held<'a>(&'a Permits);
        impl Drop for Held<'_> {
            fn drop(&mut self) {
                *lock(&self.0.free) += 1;
                self.0.returned.notify_one();
            }
        }
        *wait_while(&self.returned, &self.free, |free| *free == 0) -= 1;
        let _held = Held(self);
        work()
    }
}

/// State that jobs use one at a time, in the order of their tickets.
///
/// Jobs begin in order, so the holder of an earlier ticket is always running or done.
pub struct Turnstile<T> {
    state: Mutex<(u64, T)>,
    turned: Condvar,
}

/// Passes its turn on when dropped, used or not.
pub struct Ticket<T> {
    turnstile: Arc<Turnstile<T>>,
    number: u64,
}

impl<T> Turnstile<T> {
    pub fn new(state: T) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::new((0, state)),
            turned: Condvar::new(),
        })
    }

    /// Tickets must be issued without gaps, from 0.
    pub fn ticket(self: &Arc<Self>, number: u64) -> Ticket<T> {
        let turnstile = Arc::clone(self);
        Ticket { turnstile, number }
    }
}

impl<T> Ticket<T> {
    fn wait(&self) -> MutexGuard<'_, (u64, T)> {
        let Turnstile { state, turned } = &*self.turnstile;
        wait_while(turned, state, |(turn, _)| *turn < self.number)
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    pub fn in_turn<R>(self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.wait().1)
    }
}

impl<T> Drop for Ticket<T> {
    fn drop(&mut self) {
        self.wait().0 += 1;
        self.turnstile.turned.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_when_jobs_finish_out_of_it() {
        let (jobs, results) = Pool::new("worker", 2).pipeline(2);
        let (finished, second_finished) = bounded(1);
        jobs.submit(move || second_finished.recv().map_or(0, |()| 1))
            .unwrap();
        jobs.submit(move || finished.send(()).map_or(0, |()| 2))
            .unwrap();
        drop(jobs);
        assert_eq!(results.collect::<Vec<_>>(), [1, 2]);
    }

    #[test]
    fn dropping_the_results_releases_a_waiting_submitter() {
        let (jobs, mut results) = Pool::new("worker", 2).pipeline(3);
        let submitter = thread::spawn(move || (0..1000).all(|n| jobs.submit(move || n).is_ok()));
        assert_eq!(results.next(), Some(0));
        drop(results);
        assert!(!submitter.join().unwrap());
    }

    #[test]
    #[should_panic = "in a job"]
    fn a_panic_reaches_whoever_takes_the_result() {
        let mut window = JobWindow::<()>::new(&Pool::new("worker", 1), 1);
        window.push(|| panic!("in a job"));
        window.pop();
    }

    #[test]
    fn turns_are_taken_in_order_even_past_unused_tickets() {
        let turnstile = Turnstile::new(Vec::new());
        let mut window = JobWindow::new(&Pool::new("worker", 8), 64);
        for number in 0..64 {
            let ticket = turnstile.ticket(number);
            window
                .push(move || (number % 3 != 0).then(|| ticket.in_turn(|seen| seen.push(number))));
        }
        while window.pop().is_some() {}
        let expected: Vec<_> = (0..64).filter(|number| number % 3 != 0).collect();
        turnstile
            .ticket(64)
            .in_turn(|seen| assert_eq!(*seen, expected));
    }
}
