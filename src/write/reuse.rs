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
    /// For each segment or pack that lends its blocks, the number by which the first is borrowed.
    pub first_borrowed: HashMap<u32, u32>,
    /// The blocks that a backup has found damaged.
    pub damaged: HashSet<BlockKey>,
}

impl Reuse {
    /// Trusts every segment but those that say that they were written with another `fidelity`.
    pub fn new(catalog: &Catalog, fidelity: Fidelity) -> Self {
        let codings = catalog.segments.iter().map(|segment| segment.note.coding);
        Self {
            blocks: catalog.blocks.clone(),
            is_trusted: (codings.map(|it| it.is_none_or(|it| it.fidelity == fidelity))).collect(),
            first_borrowed: HashMap::default(),
            damaged: catalog.known_damaged_blocks(),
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
        let mut extents = entry.extents.iter_mut().filter(|it| !it.is_hole());
        let is_lent = extents.all(|extent| self.borrow_extent(stored.segment, extent));
        is_lent.then_some(entry)
    }

    /// Makes `extent`, as `holder` names it, name its block as the new segment borrows it. Says whether
    /// that block is lent, and not known to be damaged.
    pub fn borrow_extent(&self, holder: u32, extent: &mut Extent) -> bool {
        let key @ (source, number) = self.blocks.key(holder, extent.block);
        match (
            self.first_borrowed.get(&source),
            self.blocks.of(source).find(number),
        ) {
            (Some(first), Some(_)) if !self.damaged.contains(&key) => {
                extent.block = first + number;
                true
            }
            _ => false,
        }
    }
}
