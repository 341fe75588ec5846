//! Which entry gets a name, where two can want the same. The earlier in the index does.
//!
//! The index gives each path once, but a stranger's may have entries below a file or a symbolic
//! link, and stripping components can bring any two together. Left to the workers, it would be a race.

use foldhash::HashMap;

use super::options::ExtractOptions;
use super::place::{Placement, Refusal};
use crate::model::entry::{Entry, EntryKind};
use crate::model::name::{self, Fingerprint, fingerprint};
use crate::runtime::budget::table_memory;
use crate::sys::SysError;

pub enum Verdict {
    Goes(Placement),
    /// Nothing is left of its path.
    Stripped,
    /// With the reason.
    Unfit(&'static str),
    Refused(Placement, Refusal),
}

/// Where an entry would go if no other stood in its way.
pub fn placement(entry: &Entry, options: &ExtractOptions) -> Verdict {
    if entry.kind == EntryKind::Stream {
        return Verdict::Unfit("it has no name");
    } else if entry.has_unsafe_path() {
        return Verdict::Unfit("its path is absolute, or holds .. or an empty component");
    }
    let start = options.kept_from(&entry.path);
    start.map_or(Verdict::Stripped, |start| {
        Verdict::Goes(Placement { start })
    })
}

#[derive(Default)]
pub struct Claims {
    /// Whether paths come in any order, as a tar file's do.
    pub is_unordered: bool,
    /// While paths come in order, only the last that is not a directory can be in the way.
    last_leaf: Option<Vec<u8>>,
    /// Otherwise: whether each path is a directory, or else is or lies below something else.
    is_directory: HashMap<Fingerprint, bool>,
    /// The last directory that was found to be reachable, since the next entry is usually in it too.
    last_reachable: Vec<u8>,
}

impl Claims {
    pub fn memory(&self) -> u64 {
        table_memory(&self.is_directory)
    }

    /// Takes the entries in the order of the index.
    pub fn judge(&mut self, entry: &Entry, options: &ExtractOptions) -> Verdict {
        let placement = match placement(entry, options) {
            // A file that is not whole never gets its name.
            Verdict::Goes(placement) if entry.is_whole() || entry.kind != EntryKind::File => {
                placement
            }
            verdict => return verdict,
        };
        let (path, is_directory) = (placement.path(entry), entry.kind == EntryKind::Directory);
        let claimed = if self.comes_in_order(options) {
            self.claim_in_order(path, is_directory)
        } else {
            self.claim(path, is_directory)
        };
        match claimed {
            Ok(()) => Verdict::Goes(placement),
            Err(refusal) => Verdict::Refused(placement, refusal),
        }
    }

    /// Whether each directory comes before what it holds, in the target too.
    pub fn comes_in_order(&self, options: &ExtractOptions) -> bool {
        !self.is_unordered && options.strip_components == 0
    }

    /// Lets another entry have `path`, below which nothing has been extracted.
    pub fn release(&mut self, path: &[u8]) {
        self.is_directory.remove(&fingerprint(path));
        self.last_reachable.clear();
    }

    fn claim_in_order(&mut self, path: &[u8], is_directory: bool) -> Result<(), Refusal> {
        match &self.last_leaf {
            Some(leaf) if leaf == path => return Err(Refusal::Clash),
            Some(leaf) if name::is_below(path, leaf) => return Err(SysError::NotADirectory.into()),
            _ if is_directory || path.is_empty() => {}
            _ => path.clone_into(self.last_leaf.get_or_insert_default()),
        }
        Ok(())
    }

    /// Whether no entry but a directory has the path `directory`, or one above it. From now on, none may.
    fn reach(&mut self, directory: &[u8]) -> bool {
        if directory == self.last_reachable {
            return true;
        }
        let (mut above, mut unknown) = (directory, Vec::new());
        let is_reachable = loop {
            let print = fingerprint(above);
            match self.is_directory.get(&print) {
                _ if above.is_empty() => break true,
                Some(&is_directory) => break is_directory,
                None => unknown.push(print),
            }
            above = name::split(above).0;
        };
        self.is_directory
            .extend(unknown.into_iter().map(|print| (print, is_reachable)));
        if is_reachable {
            directory.clone_into(&mut self.last_reachable);
        }
        is_reachable
    }

    fn claim(&mut self, path: &[u8], is_directory: bool) -> Result<(), Refusal> {
        let is_reachable = self.reach(name::split(path).0);
        let print = fingerprint(path);
        match self.is_directory.get(&print) {
            _ if !is_reachable => Err(SysError::NotADirectory.into()),
            Some(true) if is_directory => Ok(()),
            Some(_) => Err(Refusal::Clash),
            None => {
                self.is_directory.insert(print, is_directory);
                Ok(())
            }
        }
    }
}
