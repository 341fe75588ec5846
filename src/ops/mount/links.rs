//! Which names of a snapshot are one file.

use foldhash::HashMap;

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::read::index::catalog::Catalog;
use crate::read::index::history::View;
use crate::read::index::links::LinkCheck;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::runtime::budget::Charge;

/// Only the whole index can say how many names a file has, so this is made at the first such name.
pub struct LinkedFiles {
    /// Where each path's file is in `files`.
    by_path: HashMap<Vec<u8>, usize>,
    files: Vec<LinkedFile>,
    charge: Charge,
}

pub struct LinkedFile {
    /// The first name, whose metadata stands for all the names, as in an extraction.
    pub first: Entry,
    pub names: u32,
    /// The file's inode number, once one of its names has been seen.
    pub number: Option<u64>,
}

pub fn may_have_other_names(entry: &Entry) -> bool {
    entry.link != 0 && entry.is_whole() && entry.kind != EntryKind::Directory
}

impl LinkedFiles {
    /// Finds the hard links in `view`.
    pub fn find(catalog: &Catalog, view: View) -> Result<Self> {
        let mut entries = Merged::new(catalog, view, Wanted::everything())?;
        let mut found = Self {
            by_path: HashMap::default(),
            files: Vec::new(),
            charge: catalog.archive().charge("the hard links"),
        };
        let (mut by_link, mut check) = (HashMap::default(), LinkCheck::default());
        while let Some(mut entry) = entries.next_entry()? {
            if !may_have_other_names(&entry) {
                continue;
            }
            check.check(&mut entry, catalog.archive());
            let index = *by_link
                .entry((entry.segment, entry.link))
                .or_insert(found.files.len());
            found
                .charge
                .add_item::<(Vec<u8>, usize)>(entry.path.len())?;
            if index == found.files.len() {
                found.charge.add_item::<LinkedFile>(entry.weight())?;
            }
            found.by_path.insert(entry.path.clone(), index);
            match found.files.get_mut(index) {
                Some(file) => file.names = file.names.saturating_add(1),
                None => found.files.push(LinkedFile {
                    first: entry,
                    names: 1,
                    number: None,
                }),
            }
        }
        Ok(found)
    }

    pub fn at(&mut self, path: &[u8]) -> Option<&mut LinkedFile> {
        Some(&mut self.files[*self.by_path.get(path)?])
    }
}
