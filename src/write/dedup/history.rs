//! The new content of the latest batches.
//!
//! It holds each new chunk whole, repeats and all. So what a batch adds to it does not depend on
//! what the search finds in that batch, and the next batch need not wait for that search.

use std::collections::VecDeque;
use std::sync::Arc;

use super::new_content::NewContent;
use super::table::table_len;
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::model::error::Result;
use crate::model::remedy::Remedy;
use crate::runtime::budget::{Budget, Charge};

/// The bytes that are kept, where the memory budget allows.
const CAPACITY: usize = 128 << 20;
const _: () = assert!(CAPACITY >= MAX_BLOCK_SIZE);

const LEAST_CAPACITY: usize = 1 << 20;

const WHAT: &str = "the history in which duplicates are sought";

/// Every batch copies the list of those that are held, so the list must stay short.
const MOST_BATCHES: usize = 4096;

/// The batches that the history holds at one moment.
#[derive(Clone)]
pub struct Window {
    /// A power of two.
    pub capacity: usize,
    /// The oldest first, each with its position. Positions count all that the history has ever held.
    batches: VecDeque<(u64, Arc<NewContent>)>,
    /// The position of the next batch.
    pub end: u64,
}

impl Window {
    /// The content and the offset there that a hint from the table leads to.
    #[inline]
    pub fn follow(&self, hint: u32) -> Option<(&NewContent, usize)> {
        if hint as usize >= self.capacity {
            return None;
        }
        let age = (self.end.wrapping_sub(u64::from(hint) + 1) & (self.capacity as u64 - 1)) + 1;
        let position = self.end.checked_sub(age)?;
        let later = (self.batches).partition_point(|(start, _)| *start <= position);
        let (start, content) = &self.batches[later.checked_sub(1)?];
        let offset = (position - start) as usize;
        (offset < content.bytes().len()).then_some((content, offset))
    }
}

pub struct History {
    window: Window,
    /// How many bytes there is memory for. It can be less than the window's capacity.
    room: usize,
    budget: Budget,
    /// For the table too.
    _charge: Charge,
}

fn has_room_for_all(budget: &Budget) -> bool {
    (CAPACITY + table_len(CAPACITY)) as u64 <= budget.available() / 4 * 3
}

impl History {
    /// The longest history that takes no more than half of what `budget` has left. A shorter
    /// history finds fewer repeats.
    pub fn fitted_to(budget: &Budget) -> Result<Self> {
        let mut capacity = CAPACITY;
        while capacity > LEAST_CAPACITY
            && (capacity + table_len(capacity)) as u64 > budget.available() / 2
        {
            capacity /= 2;
        }
        Self::new(capacity, capacity, budget)
    }

    /// A history that finds the same repeats under every budget. If `budget` has no room for all
    /// of it, [`push`](Self::push) fails once the content outgrows the room that there is.
    pub fn exact(budget: &Budget) -> Result<Self> {
        if has_room_for_all(budget) {
            return Self::new(CAPACITY, CAPACITY, budget);
        }
        // Only a small job can succeed, so most is left for the rest of that.
        Self::new(CAPACITY, (budget.available() / 4) as usize, budget)
    }

    /// A history that finds the same repeats under every budget, and never fails. It is for the levels
    /// that have one unasked. Like their coder, which is larger, it is let through if it does not fit.
    pub fn whole(budget: &Budget) -> Result<Self> {
        let unlimited = Budget::new(u64::MAX, Remedy::RaiseMemoryLimit);
        Self::new(
            CAPACITY,
            CAPACITY,
            if has_room_for_all(budget) {
                budget
            } else {
                &unlimited
            },
        )
    }

    /// `capacity` is a power of two.
    pub fn new(capacity: usize, room: usize, budget: &Budget) -> Result<Self> {
        let mut charge = budget.charge(WHAT);
        charge.add(room + table_len(capacity))?;
        Ok(Self {
            window: Window {
                capacity,
                batches: VecDeque::new(),
                end: 0,
            },
            room,
            budget: budget.clone(),
            _charge: charge,
        })
    }

    pub fn capacity(&self) -> usize {
        self.window.capacity
    }

    /// Takes in `content`, and returns the window as it was before that.
    #[inline(never)] // A profile shows the turn by this name.
    pub fn push(&mut self, content: &Arc<NewContent>) -> Result<Window> {
        let (before, window) = (self.window.clone(), &mut self.window);
        let (len, capacity) = (content.memory(), window.capacity);
        if len == 0 || len > capacity {
            return Ok(before);
        }
        window.batches.push_back((window.end, Arc::clone(content)));
        window.end += len.max(capacity / MOST_BATCHES) as u64;
        let is_too_old = |(start, _): &(u64, _)| start + (capacity as u64) < window.end;
        let too_old = window.batches.partition_point(is_too_old);
        window.batches.drain(..too_old);
        let held = window.batches.iter().map(|(_, content)| content.memory());
        if self.room < capacity && held.sum::<usize>() > self.room {
            let needed = capacity + table_len(capacity);
            return Err(self.budget.refusal(WHAT, Some(needed as u64)));
        }
        Ok(before)
    }
}
