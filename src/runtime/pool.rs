//! Threads that run jobs.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, TryLockError, Weak};

use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::runtime::locks::lock;

thread_local! {
    static IS_POOL_THREAD: Cell<bool> = const { Cell::new(false) };
}

/// Says that a pool's thread may be waiting for this one, which must therefore hand nothing to a pool.
pub(super) fn mark_as_pool_thread() {
    IS_POOL_THREAD.set(true);
}

/// Runs `aside` on a thread of its own, with this name, while the caller runs `here`. Both may hand
/// jobs to a pool. Where there can be no such thread, the caller runs `aside` afterwards.
#[cfg(feature = "backup")]
pub fn side_by_side<A: Send, H>(
    name: &str,
    aside: impl Fn() -> A + Sync,
    here: impl FnOnce() -> H,
) -> (A, H) {
    std::thread::scope(|scope| {
        let mut thread = None;
        if !IS_POOL_THREAD.get() {
            let builder = std::thread::Builder::new().name(name.into());
            thread = builder.spawn_scoped(scope, &aside).ok();
        }
        let here = here();
        match thread.map(|thread| thread.join()) {
            Some(Ok(aside)) => (aside, here),
            Some(Err(panic)) => std::panic::resume_unwind(panic),
            None => (aside(), here),
        }
    })
}

/// Threads start as jobs arrive, so that a short operation on a large machine does not pay for them
/// all. They end when the last clone is dropped.
#[derive(Clone)]
pub struct Pool(Arc<Threads>);

struct Threads {
    name: &'static str,
    count: usize,
    /// A forked child has none of its parent's threads.
    process: u32,
    rayon: ThreadPool,
    /// Those yet to start, and whether any has.
    unstarted: Mutex<(Vec<ThreadBuilder>, bool)>,
}

impl Pool {
    pub fn new(name: &'static str, count: usize) -> Self {
        let mut unstarted = Vec::new();
        let builder = ThreadPoolBuilder::new()
            .num_threads(count)
            .spawn_handler(|thread| {
                unstarted.push(thread);
                Ok(())
            });
        Self(Arc::new(Threads {
            name,
            count,
            process: std::process::id(),
            rayon: builder.build().expect("only starting a thread can fail"),
            unstarted: Mutex::new((unstarted, false)),
        }))
    }

    /// The one pool of this name and size in the process.
    pub fn shared(name: &'static str, count: usize) -> Self {
        static SHARED: SharedPools = SharedPools::new();
        SHARED.get(name, count)
    }

    /// Starts up to `count` more threads, and says whether the caller can hand work over. Where the
    /// system refuses a thread, the others do its share.
    ///
    /// A job that waited for other jobs could wait for ever, and a callback or a store may start an
    /// operation from within one. So the threads of a pool hand nothing over.
    fn grow(&self, count: usize) -> bool {
        if IS_POOL_THREAD.get() || self.0.process != std::process::id() {
            return false;
        }
        let mut state = lock(&self.0.unstarted);
        let (unstarted, has_started) = &mut *state;
        for thread in std::iter::from_fn(|| unstarted.pop()).take(count) {
            let started = std::thread::Builder::new()
                .name(self.0.name.into())
                .spawn(|| {
                    mark_as_pool_thread();
                    thread.run();
                });
            *has_started |= started.is_ok();
        }
        *has_started
    }

    /// Runs `job`, which must not panic: on the pool if it can, and otherwise at once.
    pub fn spawn(&self, job: impl FnOnce() + Send + 'static) {
        if self.grow(1) {
            self.0.rayon.spawn(job)
        } else {
            job()
        }
    }

    /// `work` of each item, in order. The items may borrow, since this waits for them all.
    pub fn map<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(I) -> T + Send + Sync,
    ) -> Vec<T> {
        use rayon::prelude::*;
        if items.len() > 1 && self.grow(items.len()) {
            self.0
                .rayon
                .install(|| items.into_par_iter().map(work).collect())
        } else {
            items.into_iter().map(work).collect()
        }
    }
}

struct SharedPools {
    pools: Mutex<Vec<Weak<Threads>>>,
    /// The last process to have held the lock.
    locked_in: AtomicU32,
}

impl SharedPools {
    const fn new() -> Self {
        Self {
            pools: Mutex::new(Vec::new()),
            locked_in: AtomicU32::new(0),
        }
    }

    fn get(&self, name: &'static str, count: usize) -> Pool {
        let process = std::process::id();
        // A thread of the parent may have held the lock at a fork, and will never release this copy.
        if self.locked_in.load(Relaxed) != process
            && matches!(self.pools.try_lock(), Err(TryLockError::WouldBlock))
        {
            return Pool::new(name, count);
        }
        let mut pools = lock(&self.pools);
        self.locked_in.store(process, Relaxed);
        pools.retain(|pool| pool.strong_count() > 0);
        let wanted = (name, count, process);
        let mut live = pools.iter().filter_map(Weak::upgrade);
        if let Some(found) = live.find(|pool| (pool.name, pool.count, pool.process) == wanted) {
            return Pool(found);
        }
        let pool = Pool::new(name, count);
        pools.push(Arc::downgrade(&pool.0));
        pool
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pools_of_one_name_and_size_are_one() {
        let shared = SharedPools::new();
        let [a, b, c] = [3, 3, 4].map(|count| shared.get("tested", count));
        assert!(Arc::ptr_eq(&a.0, &b.0) && !Arc::ptr_eq(&a.0, &c.0));
    }

    #[test]
    fn a_lock_that_another_process_took_is_not_waited_for() {
        let shared = SharedPools::new();
        let _held = shared.pools.lock();
        assert_eq!(shared.get("tested", 2).map(vec![1, 2], |n| n * 2), [2, 4]);
    }

    #[cfg(feature = "backup")]
    #[test]
    fn work_is_set_aside_on_a_thread_unless_a_pool_may_be_waiting_for_it() {
        let name = || std::thread::current().name().map(String::from);
        let name_aside = |()| side_by_side("aside", name, || ()).0.unwrap();
        assert_eq!(name_aside(()), "aside");
        let pool = Pool::new("tested", 1);
        assert_eq!(pool.map(vec![(); 2], name_aside), ["tested"; 2]);
    }

    #[test]
    fn a_job_can_wait_for_a_job_of_its_own() {
        let (pool, (done, result)) = (Pool::new("tested", 1), std::sync::mpsc::channel());
        let same = pool.clone();
        pool.spawn(move || {
            let (inner_done, inner) = std::sync::mpsc::channel();
            same.spawn(move || inner_done.send(7).unwrap());
            done.send(inner.recv().unwrap()).unwrap();
        });
        assert_eq!(result.recv(), Ok(7));
    }
}
