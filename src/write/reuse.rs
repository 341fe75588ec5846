//! Which of an archive's entries a new segment may rely on, and how it names their blocks.

use foldhash::{HashMap, HashSet};

use crate::format::snapshot::Fidelity;
use crate::model::entry::{Entry, Extent};
use crate::read::content::blocks::{BlockKey, Blocks};
use crate::read::index::catalog::Catalog;

pub struct Reuse {
    blocks: Blocks,
    /// For each segment, whether its entries say of a file all that the new ones would.
    pub is_trusted: Vec<bool>,
    /// For each segment that lends its blocks, the number by which the first is borrowed.
    pub first_borrowed: Vec<Option<u32>>,
    /// The blocks that a backup has found damaged.
    pub damaged: HashSet<BlockKey>,
}

impl Reuse {
    /// Trusts every segment but those that say that they were written with another `fidelity`.
    pub fn new(catalog: &Catalog, fidelity: Fidelity) -> Self {
        let codings = catalog.segments.iter().map(|segment| segment.note.coding);
        let scrubs = catalog
            .segments
            .iter()
            .filter_map(|it| it.note.scrub.as_ref());
        let mut noted = scrubs.flat_map(|scrub| &scrub.damaged).peekable();
        let mut damaged = HashSet::default();
        if noted.peek().is_some() {
            let ids = (0..).zip(&*catalog.segments);
            let numbers = HashMap::from_iter(ids.map(|(number, it)| (it.note.id, number)));
            damaged
                .extend(noted.filter_map(|&(id, block)| Some((*numbers.get(&Some(id))?, block))));
        }
        Self {
            blocks: catalog.blocks.clone(),
            is_trusted: (codings.map(|it| it.is_none_or(|it| it.fidelity == fidelity))).collect(),
            first_borrowed: vec![None; catalog.segments.len()],
            damaged,
        }
    }

    pub(super) fn allows(&self, entry: &Entry) -> bool {
        let is_damaged = |extent: Extent| {
            let key = self.blocks.key(entry.segment, extent.block);
            self.damaged.contains(&key)
        };
        self.is_trusted[entry.segment as usize]
            && (self.damaged.is_empty() || !entry.data_extents().any(|(_, it)| is_damaged(it)))
    }

    /// `stored` with its blocks named as the new segment borrows them, if they are all lent.
    pub(super) fn borrow(&self, stored: &Entry) -> Option<Entry> {
        let mut entry = stored.clone();
        for extent in entry.extents.iter_mut().filter(|it| !it.is_hole()) {
            let (segment, number) = self.blocks.key(stored.segment, extent.block);
            self.blocks.segments[segment as usize].find(number)?;
            extent.block = self.first_borrowed[segment as usize]? + number;
        }
        Some(entry)
    }
}
