//! Users and groups, between numbers and names. Look-ups can be slow, so each is made once.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use crate::model::entry::Owner;
use crate::runtime::locks::lock;

#[derive(Default)]
pub struct OwnerNames(HashMap<(u32, u32), Arc<Owner>>);

impl OwnerNames {
    pub fn get(&mut self, uid: u32, gid: u32) -> Arc<Owner> {
        let owner = self.0.entry((uid, gid)).or_insert_with(|| {
            let user = uzers::get_user_by_uid(uid).map(|user| user.name().as_bytes().to_vec());
            let group = uzers::get_group_by_gid(gid).map(|group| group.name().as_bytes().to_vec());
            Arc::new(Owner {
                uid,
                gid,
                user: user.unwrap_or_default(),
                group: group.unwrap_or_default(),
            })
        });
        Arc::clone(owner)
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
        let name = |name| Some(OsStr::from_bytes(name)).filter(|name| !name.is_empty());
        let user = name(&owner.user).and_then(uzers::get_user_by_name);
        let group = name(&owner.group).and_then(uzers::get_group_by_name);
        let numbers = (
            user.map_or(owner.uid, |user| user.uid()),
            group.map_or(owner.gid, |group| group.gid()),
        );
        // A stranger's archive can give each entry another owner.
        if known.len() == MOST_KNOWN {
            known.clear();
        }
        known.insert(owner.clone(), numbers);
        numbers
    }
}
