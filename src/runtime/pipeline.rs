//! An ordered, bounded, cancellable parallel map.
//!
//! One thread submits jobs, and one, perhaps the same, takes their results in that order. Only
//! those two ever wait on a channel. If either end is dropped the other stops: jobs not yet begun
//! are skipped, and the submitter is refused.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::model::error::{Error, Result};
use crate::runtime::pool::Pool;

/// Starts a thread of its own, as one end of a pipeline may need.
pub fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<JoinHandle<T>> {
    let builder = thread::Builder::new().name(name.into());
    builder
        .spawn(work)
        .map_err(|cause| Error::io("cannot start a thread", cause))
}

/// Waits for `thread`, and passes on its panic.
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

    /// How many jobs have been submitted whose results have not been taken.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::locks::Turnstile;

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
