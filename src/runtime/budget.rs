//! The memory budget. Whatever grows with the input is charged to it before the memory is taken, so
//! that too large a job ends with an error, and not with an abort.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::remedy::Remedy;

const MIB: u64 = 1 << 20;

/// No budget is smaller, so that a small job runs whatever limit is set.
pub const LEAST_BUDGET: u64 = 16 * MIB;

/// A charge reserves up to this much more than it needs, so that most additions touch no shared
/// counter.
const RESERVED_AHEAD: u64 = 16 << 10;

/// The bytes that one operation, or one open archive with its operations, may hold. Clones share it.
#[derive(Clone, Debug)]
pub struct Budget(Arc<Account>);

#[derive(Debug)]
struct Account {
    limit: u64,
    /// How the user raises the limit.
    remedy: Remedy,
    reserved: AtomicU64,
}

impl Budget {
    pub fn new(limit: u64, remedy: Remedy) -> Self {
        Self(Arc::new(Account {
            limit: limit.max(LEAST_BUDGET),
            remedy,
            reserved: AtomicU64::new(0),
        }))
    }

    /// The bytes that nothing has been charged for yet.
    pub fn available(&self) -> u64 {
        self.0.limit - self.0.reserved.load(Relaxed)
    }

    /// An empty charge for `what`, which an error names, as in "the names in a.tar".
    pub fn charge(&self, what: impl Display) -> Charge {
        Charge {
            budget: self.clone(),
            what: what.to_string(),
            bytes: 0,
            reserved: 0,
        }
    }

    /// The error for `what`, which does not fit. `needed` is its size, where that is known.
    pub fn refusal(&self, what: impl Display, needed: Option<u64>) -> Error {
        let needed = needed.map_or(String::new(), |bytes| {
            format!(" ({} MiB)", grouped(bytes.div_ceil(MIB)))
        });
        let limit = grouped(self.0.limit / MIB);
        let message = format_args!("{what}{needed} would pass the memory limit of {limit} MiB");
        Error::new(ErrorKind::LimitExceeded, message).with_remedy(self.0.remedy)
    }

    fn try_reserve(&self, bytes: u64) -> bool {
        let add = |reserved: u64| {
            reserved
                .checked_add(bytes)
                .filter(|&sum| sum <= self.0.limit)
        };
        self.0.reserved.fetch_update(Relaxed, Relaxed, add).is_ok()
    }
}

/// One thing's part of the memory budget, which is given back when this is dropped. Keep it beside the
/// thing that it stands for.
pub struct Charge {
    budget: Budget,
    what: String,
    bytes: u64,
    /// What the budget has set aside, which is at least `bytes`.
    reserved: u64,
}

impl Charge {
    /// Charges `bytes` more. Fails, and charges nothing, if the budget has no room for them.
    #[inline]
    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.set(self.bytes.saturating_add(bytes as u64))
    }

    /// Charges one more `T` in a list or table that grows by doubling, with the `held` bytes that
    /// the item points to.
    #[inline]
    pub fn add_item<T>(&mut self, held: usize) -> Result<()> {
        self.add(2 * size_of::<T>() + held)
    }

    /// Makes the charge `bytes` in all. Fails, and changes nothing, if the budget has no room.
    #[inline]
    pub fn set(&mut self, bytes: u64) -> Result<()> {
        if bytes > self.reserved {
            self.reserve(bytes)?;
        } else if self.reserved - bytes > 2 * RESERVED_AHEAD {
            self.release_down_to(bytes);
        }
        self.bytes = bytes;
        Ok(())
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        for total in [bytes.saturating_add(RESERVED_AHEAD), bytes] {
            if self.budget.try_reserve(total - self.reserved) {
                self.reserved = total;
                return Ok(());
            }
        }
        // What has grown bit by bit would go on growing, so its present size would mislead.
        let needed = (self.bytes == 0 && bytes >= MIB).then_some(bytes);
        Err(self.budget.refusal(&self.what, needed))
    }

    fn release_down_to(&mut self, bytes: u64) {
        let account = &self.budget.0;
        account.reserved.fetch_sub(self.reserved - bytes, Relaxed);
        self.reserved = bytes;
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.release_down_to(0);
    }
}

/// What to charge for `table`, apart from what its items point to. Like [`Charge::add_item`], this
/// allows for the table's growth.
pub fn table_memory<K, V, S>(table: &HashMap<K, V, S>) -> u64 {
    (2 * size_of::<(K, V)>() * table.len()) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn budget() -> Budget {
        Budget::new(32 * MIB, Remedy::RaiseMemoryLimit)
    }

    #[test]
    fn charges_share_the_limit_and_give_their_part_back() {
        let budget = budget();
        let (mut names, mut window) = (budget.charge("the names"), budget.charge("the window"));
        names.set(20 * MIB).unwrap();
        assert!(window.set(13 * MIB).is_err());
        names.set(MIB).unwrap();
        window.set(31 * MIB).unwrap();
        assert!(names.add(1).is_err());
        drop((names, window));
        assert_eq!(budget.available(), 32 * MIB);
    }

    #[test]
    fn a_refusal_names_the_thing_the_limit_and_the_remedy() {
        let error = budget().charge("the window").set(u64::MAX).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::LimitExceeded);
        assert_eq!(error.remedy(), Some(Remedy::RaiseMemoryLimit));
        let error = budget().charge("the window").set(64 * MIB).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the window (64 MiB) would pass the memory limit of 32 MiB"
        );
    }
}
