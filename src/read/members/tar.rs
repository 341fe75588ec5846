//! The table of a tar file, whose blocks are ranges of that file or of a spool.

use std::ops::Range;

use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, Extent, SegmentMark};
use crate::model::error::Result;
use crate::model::member::{MemberSink, final_hole};
use crate::read::index::table::{BlockPlace, Loss, MemberContent, MemberTable};
use crate::read::operation::{Need, Operation};
use crate::runtime::budget::Charge;
use crate::store::storage::Storage;
use crate::store::temporary::Appended;

/// The most in a block: little enough to read for the sake of one small file.
const BLOCK_SIZE: u64 = 512 << 10;
/// The most of a spool that stays in memory.
const MOST_IN_MEMORY: u64 = 16 << 20;

/// Where the content is to be read from.
enum Store {
    InPlace(Storage),
    Spool(Appended),
    /// The content is not needed.
    Nowhere,
}

pub struct TableBuilder<'a> {
    operation: &'a Operation,
    store: Store,
    /// The last is the open one, whose size is that of the content that has come.
    entries: Vec<Entry>,
    blocks: Vec<Range<u64>>,
    /// By rising link number: that, the index of its first entry, and whether there is a second.
    files: Vec<(u64, usize, bool)>,
    weight: usize,
    charge: Charge,
}

impl<'a> TableBuilder<'a> {
    pub fn new(operation: &'a Operation, is_in_place: bool, need: Need) -> Result<Self> {
        let archive = &operation.archive;
        let store = if is_in_place {
            Store::InPlace(operation.storage()?.strict())
        } else if need == Need::Entries {
            Store::Nowhere
        } else {
            let in_memory = MOST_IN_MEMORY.min(archive.context.memory / 2);
            Store::Spool(Appended::new(in_memory as usize, archive.is_encrypted()))
        };
        Ok(Self {
            operation,
            store,
            entries: Vec::new(),
            blocks: Vec::new(),
            files: Vec::new(),
            weight: 0,
            charge: archive.charge("the entries"),
        })
    }

    pub fn finish(mut self) -> Result<MemberTable> {
        // Every file has come with a link number, since a tar file does not say which will need one.
        for &(_, first, _) in self.files.iter().filter(|(.., is_linked)| !is_linked) {
            self.entries[first].link = 0;
        }
        let archive = &self.operation.archive;
        let storage = match self.store {
            Store::InPlace(storage) => storage,
            Store::Spool(spool) => Storage::new(spool, archive)?.strict(),
            Store::Nowhere => Storage::new(Vec::new(), archive)?,
        };
        Ok(MemberTable {
            entries: self.entries,
            storage,
            content: Box::new(Ranges(self.blocks)),
            problem: None,
            is_damaged: false,
            _charge: self.charge,
        })
    }

    fn open_entry(&mut self) -> &mut Entry {
        self.entries.last_mut().expect("an entry has begun")
    }

    /// Gives the open entry zeros up to `position`.
    fn pad_to(&mut self, position: u64) {
        let entry = self.open_entry();
        let len = position - entry.size;
        if len > 0 {
            entry.checksum = with_zeros(entry.checksum, len);
            entry.push_extent(Extent::hole(len));
        }
    }

    /// Gives the open entry the bytes at `stored`. What does not fit in the last block starts a new one.
    fn add_data(&mut self, mut stored: Range<u64>) -> Result<()> {
        while !stored.is_empty() {
            if (self.blocks.last()).is_none_or(|last| stored.end - last.start > BLOCK_SIZE) {
                self.blocks.push(stored.start..stored.start);
                self.weight += 2 * size_of::<(Range<u64>, Extent)>();
                self.settle_charge()?;
            }
            let number = self.blocks.len() - 1;
            let block = &mut self.blocks[number];
            block.end = stored.end.min(block.start + BLOCK_SIZE);
            let extent = Extent {
                block: number as u32,
                offset: (stored.start - block.start) as u32,
                len: block.end - stored.start,
            };
            stored.start = block.end;
            self.open_entry().push_extent(extent);
        }
        Ok(())
    }

    fn settle_charge(&mut self) -> Result<()> {
        // The list of entries grows by doubling, and sorting it takes half of its size again.
        let spare = self.entries.len() * (size_of::<Entry>() + 2 * size_of::<(u64, usize, bool)>());
        (self.charge).set((self.weight + spare) as u64)
    }

    fn close_entry(&mut self) -> Result<()> {
        self.weight += self.open_entry().weight();
        self.settle_charge()
    }
}

impl MemberSink for TableBuilder<'_> {
    fn begin(&mut self, entry: &Entry, _: &[Range<u64>]) -> Result<()> {
        let mut entry = entry.metadata();
        if self.reads_in_place() {
            entry.found_in = SegmentMark::WITHOUT_CHECKSUMS;
        }
        if entry.link != 0 {
            self.files.push((entry.link, self.entries.len(), false));
        }
        self.entries.push(entry);
        Ok(())
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        self.pad_to(position);
        let (entry, len) = (self.open_entry(), bytes.len() as u64);
        entry.checksum = join(entry.checksum, crc32(bytes), len);
        match &mut self.store {
            Store::Spool(spool) => {
                let stored = spool.append(bytes)?;
                self.add_data(stored)
            }
            _ => {
                self.open_entry().push_extent(Extent::hole(len));
                Ok(())
            }
        }
    }

    fn reads_in_place(&self) -> bool {
        matches!(self.store, Store::InPlace(_))
    }

    fn place(&mut self, position: u64, stored: Range<u64>) -> Result<()> {
        self.pad_to(position);
        self.add_data(stored)
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        let len = self.open_entry().size;
        self.pad_to(len + final_hole(entry, len));
        let open = self.open_entry();
        open.status = entry.status;
        if !open.has_checksum() {
            open.checksum = 0;
        }
        self.close_entry()
    }

    fn link(&mut self, entry: &Entry, _: &[u8]) -> Result<bool> {
        let place = self
            .files
            .binary_search_by_key(&entry.link, |&(link, ..)| link);
        let (_, first, is_linked) = &mut self.files[place.expect("it came first")];
        *is_linked = true;
        let mut later = self.entries[*first].clone();
        later.path.clone_from(&entry.path);
        self.entries.push(later);
        self.close_entry().map(|()| true)
    }
}

/// Each block is one range of the storage, as it is.
struct Ranges(Vec<Range<u64>>);

impl MemberContent for Ranges {
    fn locate(&self, block: u32) -> Option<BlockPlace> {
        let stored = self.0.get(block as usize)?.clone();
        let len = (stored.end - stored.start) as usize;
        Some(BlockPlace { stored, len })
    }

    fn decode(&self, _: u32, stored: &[u8], out: &mut [u8]) -> Result<Vec<Loss>> {
        out.copy_from_slice(stored);
        Ok(Vec::new())
    }
}
