//! The table of a zip file. Short members that are neighbours share a block, and a long one is cut
//! into blocks that are decoded in turn.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

use super::long_member::LongMember;
use crate::foreign::filter::MemberFilter;
use crate::foreign::zip::{Member, MemberData, ZipFile, members};
use crate::model::entry::{Entry, EntryKind, EntryStatus, Extent};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::member::{MemberSink, without_holes};
use crate::read::content::ordered::OrderedReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::table::{BlockPlace, Loss, MemberContent, MemberTable};
use crate::read::operation::{Need, Operation};
use crate::runtime::budget::Charge;
use crate::runtime::locks::lock;
use crate::runtime::lru::Lru;

/// A block takes in members up to this length, stored or decoded.
const GROUP_LEN: u64 = 256 << 10;
/// A member of up to this length is checked before any of it is given out.
const MAX_WHOLE: u64 = 6 << 20;
/// The length of the blocks of a longer one.
pub const PIECE: u64 = 1 << 20;

/// The wanted members, in the order of their data.
pub fn table(
    zip: &ZipFile,
    operation: &Operation,
    mut filter: MemberFilter,
    need: Need,
) -> Result<MemberTable> {
    let (archive, storage) = (&operation.archive, operation.storage()?.strict());
    let zip = zip.reading_from(&storage);
    let members = members(&zip, &mut filter)?;
    let depth = archive.context.depth(0, 0);
    let mut content = ZipContent {
        zip,
        files: Vec::new(),
        runs: Vec::new(),
        next_block: 0,
        long_members: Mutex::new(Lru::new(depth)),
        checks_first: need != Need::AllContent,
        depth,
        windows: RwLock::default(),
        charge: Mutex::new(archive.charge("the extents of its files")),
    };
    let mut entries = Vec::with_capacity(members.len());
    for Member { mut entry, data } in members {
        if matches!(need, Need::Ranges | Need::AllContent) && entry.kind != EntryKind::Directory {
            data.check_supported(&content.zip, &entry.path)?;
        }
        if entry.kind == EntryKind::File && need != Need::Entries {
            filter
                .memory
                .add_item::<(File, BlockRun)>(entry.path.len())?;
            content.add(&mut entry, data)?;
        }
        entries.push(entry);
    }
    Ok(MemberTable {
        entries,
        storage,
        content: Box::new(content),
        problem: None,
        is_damaged: false,
        _charge: filter.memory,
    })
}

/// Gives the wanted members to `sink`, with those ahead decoded on the pool. Damage is an error.
pub fn read(
    zip: &ZipFile,
    operation: &Operation,
    filter: MemberFilter,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let mut table = table(zip, operation, filter, Need::AllContent)?;
    for entry in &mut table.entries {
        table.content.complete(entry)?;
    }
    let table = Arc::new(table);
    let catalog = Catalog::of_members(Arc::clone(&table), &operation.archive.silent_and_strict());
    let mut reader = OrderedReader::new(&catalog.blocks);
    for entry in &table.entries {
        reader.expect(entry, 0..u64::MAX);
    }
    for entry in &table.entries {
        sink.begin(entry, &without_holes(entry.size))?;
        let is_sound = reader.read_data(entry, |position, bytes| sink.write(position, bytes))?;
        if !is_sound {
            let message = format_args!("{} {}", entry.label(), EntryStatus::LOST);
            catalog.archive().damage(0, message)?;
        }
        sink.end(entry)?;
    }
    Ok(())
}

struct ZipContent {
    zip: ZipFile,
    files: Vec<File>,
    /// In order of their blocks.
    runs: Vec<BlockRun>,
    next_block: u32,
    /// The decoders of the long members that were read last, by their first blocks.
    long_members: Mutex<Lru<u32, Arc<Mutex<LongMember>>>>,
    /// Whether a long member is checked before any of it is given out, since its reader may never
    /// come to the checksum at its end.
    checks_first: bool,
    /// How many blocks may be under way.
    depth: usize,
    /// Held for reading while a block is decoded, and for writing by one whose window needs all the
    /// memory that there is.
    windows: RwLock<()>,
    charge: Mutex<Charge>,
}

struct File {
    data: MemberData,
    path: Box<[u8]>,
}

struct BlockRun {
    first_block: u32,
    files: Range<usize>,
    kind: RunKind,
}

enum RunKind {
    /// One block of short members.
    Group(BlockPlace),
    /// One long member.
    Long(Box<LongFile>),
}

#[derive(Default)]
struct LongFile {
    /// Set once it is certain.
    size: OnceLock<u64>,
    /// Whether all of it has been found sound.
    is_checked: AtomicBool,
}

impl ZipContent {
    /// Gives `entry` one extent. That of a long member stands for all of its blocks.
    fn add(&mut self, entry: &mut Entry, data: MemberData) -> Result<()> {
        let (stored, number) = (data.stored(), self.files.len());
        let is_long = data.size.max(stored.end - stored.start) > MAX_WHOLE || data.may_be_longer();
        if data.size == 0 && !is_long {
            return Ok(());
        }
        let path = entry.path[..].into();
        self.files.push(File { data, path });
        let (block, offset) = match self.runs.last_mut() {
            Some(BlockRun {
                first_block,
                files,
                kind: RunKind::Group(place),
            }) if !is_long && has_room(place, &data) => {
                let offset = place.len;
                place.stored.end = place.stored.end.max(stored.end);
                place.len += data.size as usize;
                files.end += 1;
                (*first_block, offset as u32)
            }
            _ if is_long => {
                let blocks = data.greatest_size().div_ceil(PIECE);
                let kind = RunKind::Long(Box::default());
                (self.add_run(number, blocks, kind)?, 0)
            }
            _ => {
                let len = data.size as usize;
                let kind = RunKind::Group(BlockPlace { stored, len });
                (self.add_run(number, 1, kind)?, 0)
            }
        };
        let len = data.size;
        entry.extents.push(Extent { block, offset, len });
        Ok(())
    }

    /// Returns the number of its first block.
    fn add_run(&mut self, file: usize, blocks: u64, kind: RunKind) -> Result<u32> {
        let first_block = self.next_block;
        let end = u32::try_from(u64::from(first_block) + blocks.max(1)).ok();
        self.next_block = end.filter(|&end| end < u32::MAX).ok_or_else(|| {
            let message = format_args!("{} has over 4 PiB of content", self.zip.label());
            Error::new(ErrorKind::LimitExceeded, message)
        })?;
        self.runs.push(BlockRun {
            first_block,
            files: file..file + 1,
            kind,
        });
        Ok(first_block)
    }

    fn run_of(&self, block: u32) -> Option<&BlockRun> {
        let after = self.runs.partition_point(|run| run.first_block <= block);
        self.runs.get(after.checked_sub(1)?)
    }

    /// `None` unless `run` is a long member whose entry has been completed.
    fn long_member<'a>(
        &'a self,
        run: &'a BlockRun,
    ) -> Option<(MemberData, &'a [u8], &'a LongFile)> {
        let RunKind::Long(long) = &run.kind else {
            return None;
        };
        let File { data, path } = &self.files[run.files.start];
        Some((data.with_size(*long.size.get()?), path, long))
    }

    fn decode_run(&self, block: u32, stored: &[u8], out: &mut [u8]) -> Result<Vec<Loss>> {
        let run = self.run_of(block).expect("it has been located");
        let Some((data, path, long)) = self.long_member(run) else {
            return self.decode_group(run, stored, out);
        };
        let member = {
            let mut known = lock(&self.long_members);
            let member = known.get(&run.first_block).unwrap_or_default();
            known.put(run.first_block, Arc::clone(&member), 1);
            member
        };
        let piece = block - run.first_block;
        let decoded = self.attempt(&data, path, 0..out.len(), || {
            let mut member = lock(&member);
            if self.checks_first && !long.is_checked.load(Relaxed) {
                member.check(|| data.open_at(&self.zip, path, 0))?;
                long.is_checked.store(true, Relaxed);
            }
            let open = |start| data.open_at(&self.zip, path, start);
            member.read(piece, self.depth, self.checks_first, open, out)
        });
        Ok(Vec::from_iter(decoded?))
    }

    fn decode_group(&self, run: &BlockRun, stored: &[u8], out: &mut [u8]) -> Result<Vec<Loss>> {
        let files = &self.files[run.files.clone()];
        let (mut losses, mut end) = (Vec::new(), 0);
        for File { data, path } in files {
            let range = end..end + data.size as usize;
            end = range.end;
            let skipped = (data.offset - files[0].data.offset) as usize;
            let input = stored.get(skipped..).unwrap_or_default();
            losses.extend(self.attempt(data, path, range.clone(), || {
                data.open(input, &self.zip, path)?.read(&mut out[range])
            })?);
        }
        Ok(losses)
    }

    /// Runs `decode`, which fills `range` of a block from one member, and says if that is lost.
    fn attempt(
        &self,
        data: &MemberData,
        path: &[u8],
        range: Range<usize>,
        decode: impl FnOnce() -> io::Result<()>,
    ) -> Result<Option<Loss>> {
        let cause = match data.check_supported(&self.zip, path).map(|()| decode()) {
            Ok(Ok(())) => return Ok(None),
            Ok(Err(cause)) => MemberData::damage(path, cause)?,
            Err(unsupported) => unsupported,
        };
        Ok(Some(Loss {
            range,
            position: data.offset,
            cause,
        }))
    }
}

fn has_room(group: &BlockPlace, data: &MemberData) -> bool {
    group.len as u64 + data.size <= GROUP_LEN
        && data.stored().end.saturating_sub(group.stored.start) <= GROUP_LEN
}

impl MemberContent for ZipContent {
    fn locate(&self, block: u32) -> Option<BlockPlace> {
        let run = self.run_of(block)?;
        let piece = u64::from(block - run.first_block);
        if let (RunKind::Group(place), 0) = (&run.kind, piece) {
            return Some(place.clone());
        }
        let left = self.long_member(run)?.0.size.checked_sub(piece * PIECE)?;
        (left > 0).then(|| BlockPlace {
            stored: 0..0,
            len: left.min(PIECE) as usize,
        })
    }

    fn decode(&self, block: u32, stored: &[u8], out: &mut [u8]) -> Result<Vec<Loss>> {
        let shared = self.windows.read().unwrap_or_else(PoisonError::into_inner);
        match self.decode_run(block, stored, out) {
            Err(error) if error.kind() == ErrorKind::LimitExceeded => drop(shared),
            decoded => return decoded,
        }
        // The other members' windows must not be why the budget refuses this one.
        let _alone = self.windows.write();
        *lock(&self.long_members) = Lru::new(self.depth);
        self.decode_run(block, stored, out)
    }

    fn complete(&self, entry: &mut Entry) -> Result<()> {
        let run = (entry.extents.first()).and_then(|extent| self.run_of(extent.block));
        let Some((run, RunKind::Long(long))) = run.map(|run| (run, &run.kind)) else {
            return Ok(());
        };
        let size = match long.size.get() {
            Some(&size) => size,
            None => {
                let File { data, path } = &self.files[run.files.start];
                let size = data.true_size(&self.zip, path)?;
                // An operation has a few copies of the extents.
                lock(&self.charge).add(4 * size_of::<Extent>() * size.div_ceil(PIECE) as usize)?;
                *long.size.get_or_init(|| size)
            }
        };
        entry.take_extents();
        for (block, start) in (run.first_block..).zip((0..size).step_by(PIECE as usize)) {
            let (offset, len) = (0, PIECE.min(size - start));
            entry.push_extent(Extent { block, offset, len });
        }
        Ok(())
    }
}
