//! Taking turns: mutexes that ignore poisoning, a semaphore, locks by name, and a lock that goes by tickets.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::model::name::Fingerprint;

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

    /// Waits for `count` permits, which must be no more than there are in all.
    pub fn take(&self, count: usize) -> HeldPermits<'_> {
        *wait_while(&self.returned, &self.free, |free| *free < count) -= count;
        HeldPermits(self, count)
    }

    pub fn with_many<R>(&self, count: usize, work: impl FnOnce() -> R) -> R {
        let _held = self.take(count);
        work()
    }

    /// One permit, if that takes no waiting.
    pub fn try_take(&self) -> Option<HeldPermits<'_>> {
        let mut free = lock(&self.free);
        *free = free.checked_sub(1)?;
        Some(HeldPermits(self, 1))
    }
}

/// Returns its permits when it is dropped.
pub struct HeldPermits<'a>(&'a Permits, usize);

impl Drop for HeldPermits<'_> {
    fn drop(&mut self) {
        *lock(&self.0.free) += self.1;
        self.0.returned.notify_all();
    }
}

/// Many locks that share out the names between them, so that a slow call holds up few others.
pub struct Stripes<T>(Box<[Mutex<T>]>);

impl<T: Default> Default for Stripes<T> {
    fn default() -> Self {
        Self((0..=u8::MAX).map(|_| Mutex::default()).collect())
    }
}

impl<T> Stripes<T> {
    pub fn lock(&self, name: &Fingerprint) -> MutexGuard<'_, T> {
        lock(&self.0[usize::from(name[0])])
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
