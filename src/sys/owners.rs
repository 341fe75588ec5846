//! Users and groups, between numbers and names. Look-ups can be slow, so each is made once.

use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::os::users;
pub use super::os::users::HAS_OWNERS;
use crate::model::entry::Owner;
use crate::runtime::locks::lock;

#[derive(Default)]
pub struct OwnerNames(HashMap<(u32, u32), Arc<Owner>>);

impl OwnerNames {
    /// `None` on a system without owners.
    pub fn get(&mut self, uid: u32, gid: u32) -> Option<Arc<Owner>> {
        if !HAS_OWNERS {
            return None;
        }
        let owner = self.0.entry((uid, gid)).or_insert_with(|| {
            Arc::new(Owner {
                uid,
                gid,
                user: users::user_name(uid).unwrap_or_default(),
                group: users::group_name(gid).unwrap_or_default(),
            })
        });
        Some(Arc::clone(owner))
    }
}

const MOST_KNOWN: usize = 16 << 10;

/// Finds the numbers that an archive's owners have on this machine.
pub struct OwnerNumbers {
    ignore_names: bool,
    known: Mutex<HashMap<Owner, (u32, u32)>>,
}

impl OwnerNumbers {
    pub fn new(ignore_names: bool) -> Self {
        Self {
            ignore_names,
            known: Mutex::default(),
        }
    }

    /// By name where this machine knows the name, and otherwise the stored number.
    pub fn get(&self, owner: &Owner) -> (u32, u32) {
        if self.ignore_names {
            return (owner.uid, owner.gid);
        }
        let mut known = lock(&self.known);
        if let Some(&numbers) = known.get(owner) {
            return numbers;
        }
        let (user, group) = (&owner.user[..], &owner.group[..]);
        let non_empty = |name| Some(name).filter(|name: &&[u8]| !name.is_empty());
        let numbers = (
            non_empty(user)
                .and_then(users::user_number)
                .unwrap_or(owner.uid),
            non_empty(group)
                .and_then(users::group_number)
                .unwrap_or(owner.gid),
        );
        // A stranger's archive can give each entry another owner.
        if known.len() == MOST_KNOWN {
            known.clear();
        }
        known.insert(owner.clone(), numbers);
        numbers
    }
}
