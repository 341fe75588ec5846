//! The frames of one kind that are in use, or were lately.

use std::sync::{Arc, Weak};

use foldhash::HashMap;

use super::slot::Slot;
use crate::runtime::lru::Lru;

pub struct Cache {
    /// By position: every slot that somebody holds, and some that nobody does any more.
    slots: HashMap<u64, Weak<Slot>>,
    /// How many there may be before the dead ones are cleared out.
    sweep_at: usize,
    kept: Lru<u64, Arc<Slot>>,
}

impl Cache {
    pub fn new(budget: usize) -> Self {
        Self {
            slots: HashMap::default(),
            sweep_at: 0,
            kept: Lru::new(budget),
        }
    }

    /// The slot for the frame at `position`, which `make` makes if there is none.
    pub fn slot(&mut self, position: u64, make: impl FnOnce() -> Arc<Slot>) -> Arc<Slot> {
        let known = self.slots.get(&position).and_then(Weak::upgrade);
        if let Some(slot) = known.filter(|slot| !slot.has_failed()) {
            return slot;
        }
        if self.slots.len() >= self.sweep_at {
            self.slots.retain(|_, slot| slot.strong_count() > 0);
            self.sweep_at = 2 * self.slots.len() + 64;
        }
        let slot = make();
        self.slots.insert(position, Arc::downgrade(&slot));
        slot
    }

    /// Holds on to a decoded frame for whoever may want it next.
    pub fn keep(&mut self, slot: &Arc<Slot>) {
        self.kept
            .put(slot.position, Arc::clone(slot), slot.weight());
    }
}
