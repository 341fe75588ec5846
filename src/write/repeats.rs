//! Paths that a walk comes to twice. A sorted walk merges those, but one in the given order cannot.

use std::collections::HashMap;

use crate::model::entry::EntryKind;
use crate::model::error::Result;
use crate::model::name::{self, Fingerprint, escape, fingerprint};
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::sys::status::Identity;
use crate::sys::walk::{Finding, Visit};

#[derive(Clone, Copy, PartialEq)]
enum Stored {
    /// Only what lies under the path.
    Parent,
    Directory,
    Leaf(Identity),
}

pub struct Repeats {
    paths: HashMap<Fingerprint, Stored>,
    memory: Charge,
}

impl Repeats {
    pub fn new(context: &Context) -> Self {
        Self {
            paths: HashMap::new(),
            memory: context.budget.charge("the names that have been stored"),
        }
    }

    /// Makes `visit` an exclusion if it repeats an earlier one, and a failure if it clashes with one.
    pub fn settle(&mut self, visit: &mut Visit) -> Result<()> {
        let Some(node) = visit.node() else {
            return Ok(());
        };
        let (path, mut own) = (&visit.path[..], Stored::Directory);
        if !node.status.is(EntryKind::Directory) {
            own = Stored::Leaf(node.status.stamp.identity);
        }
        let left_out = |why: &str| {
            let on_disk = node.parent.path_of(name::split(path).1);
            Finding::Failed(format!("{} is left out: {why}", escape(&on_disk)))
        };
        let (new_parents, leaf_above) = self.look_above(path);
        visit.finding = match (self.paths.get(&fingerprint(path)), leaf_above) {
            (_, Some(leaf)) => left_out(&format!(
                "{} is stored as something other than a directory",
                escape(leaf)
            )),
            (Some(&earlier), _) if earlier == own => Finding::Excluded,
            (Some(&earlier), _) if (earlier, own) != (Stored::Parent, Stored::Directory) => {
                left_out(&format!("an earlier path has the name {}", escape(path)))
            }
            _ => {
                let parents = new_parents.into_iter().map(|key| (key, Stored::Parent));
                for (key, stored) in parents.chain([(fingerprint(path), own)]) {
                    self.memory.add_item::<(Fingerprint, Stored)>(0)?;
                    self.paths.insert(key, stored);
                }
                return Ok(());
            }
        };
        Ok(())
    }

    /// The directories above `path` that are new, and the first that is stored as no directory.
    fn look_above<'a>(&self, mut path: &'a [u8]) -> (Vec<Fingerprint>, Option<&'a [u8]>) {
        let mut new = Vec::new();
        while !path.is_empty() {
            path = name::split(path).0;
            let key = fingerprint(path);
            match self.paths.get(&key) {
                Some(Stored::Leaf(_)) => return (new, Some(path)),
                Some(_) => break,
                None => new.push(key),
            }
        }
        (new, None)
    }
}
