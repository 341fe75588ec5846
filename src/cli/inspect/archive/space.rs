//! Which files and directories take the space in an archive.
//!
//! Files are coded together, so this is an estimate: a block's bytes are shared out in proportion
//! to the content that each file has in it. Content that several paths share counts for the first.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::Range;

use hufpack::program::charge;
use hufpack::{Archive, BlockFinder, EntryKind, Region, Selection, Settings};

use super::totals::blocks;

/// How many files, and how many directories, are named.
const SHOWN: usize = 15;

/// A file, or all the files within a directory.
#[derive(Clone, Default)]
pub struct Usage {
    pub path: Vec<u8>,
    /// Of the archive.
    pub bytes: u64,
    pub content: u64,
    pub files: u64,
}

pub struct Space {
    /// The largest first.
    pub directories: Vec<Usage>,
    pub files: Vec<Usage>,
    /// For each block, the file that has the longest stretch of it.
    pub main_files: Vec<Option<Vec<u8>>>,
    /// The bytes of blocks that hold no file's latest version.
    pub unused: u64,
}

/// A stretch of a block's content, and the index of the file that it is in.
type FileRange = (Range<u64>, usize);

impl Space {
    pub fn new(
        archive: &Archive,
        regions: &[Region],
        settings: &Settings,
    ) -> hufpack::Result<Self> {
        let mut charge = charge(settings, "the files to inspect")?;
        let finder = BlockFinder::new(archive)?;
        let (mut files, mut pieces) = (Vec::new(), HashMap::<_, Vec<FileRange>>::new());
        for entry in archive.entries(&Selection::new())? {
            let entry = entry?;
            let path = match entry.kind() {
                EntryKind::File => entry.path_bytes(),
                EntryKind::Stream => b"-",
                _ => continue,
            };
            for (block, range) in finder.ranges_of(&entry) {
                charge.add_item::<FileRange>(0)?;
                pieces.entry(block).or_default().push((range, files.len()));
            }
            charge.add_item::<Usage>(path.len())?;
            files.push(Usage {
                path: path.to_vec(),
                bytes: 0,
                content: entry.size(),
                files: 1,
            });
        }
        let (mut main_files, mut unused) = (Vec::new(), 0);
        for block in blocks(regions) {
            let pieces = pieces.remove(&(block.segment, block.number));
            let pieces = pieces.unwrap_or_default();
            let longest = (pieces.iter()).min_by_key(|(range, _)| Reverse(range.end - range.start));
            main_files.push(longest.map(|&(_, file)| files[file].path.clone()));
            unused += share_out(block, pieces, &mut files);
        }
        Ok(Self {
            directories: largest(directories(&files)),
            files: largest(files),
            main_files,
            unused,
        })
    }
}

/// Adds the bytes of `block` to the files of its `pieces`, and returns those that are left over.
fn share_out(block: &Region, mut pieces: Vec<FileRange>, files: &mut [Usage]) -> u64 {
    // An encrypted block does not show the length of its content, but the pieces do.
    let ends = pieces.iter().map(|(range, _)| range.end);
    let content_len = ends.fold(block.original_len.max(1), u64::max);
    // Rounding the positions, not the lengths, makes the shares add up.
    let coded = |position: u64| {
        (u128::from(position) * u128::from(block.len) / u128::from(content_len)) as u64
    };
    pieces.sort_by_key(|(range, _)| range.start);
    let (mut counted_to, mut left) = (0, block.len);
    for (range, file) in pieces {
        let share = coded(range.end).saturating_sub(coded(range.start.max(counted_to)));
        files[file].bytes += share;
        (counted_to, left) = (counted_to.max(range.end), left - share);
    }
    left
}

/// The directories above `files`, apart from those whose files are all within one subdirectory.
fn directories(files: &[Usage]) -> Vec<Usage> {
    // Each has the index of its parent. Keyed by that and a name, a deep path is hashed only once.
    let (mut found, mut indices) = (Vec::<(Usage, &[u8], Option<usize>)>::new(), HashMap::new());
    for file in files {
        let (mut parent, mut start) = (None, 0);
        for slash in memchr::memchr_iter(b'/', &file.path) {
            let name = &file.path[start..slash];
            let index = *indices.entry((parent, name)).or_insert_with(|| {
                found.push((Usage::default(), &file.path[..slash], parent));
                found.len() - 1
            });
            let total = &mut found[index].0;
            total.bytes += file.bytes;
            total.content = total.content.saturating_add(file.content);
            total.files += 1;
            (parent, start) = (Some(index), slash + 1);
        }
    }
    // Giving a directory no bytes keeps it out of the largest.
    for index in 0..found.len() {
        let (total, _, parent) = &found[index];
        if let Some(parent) = parent.filter(|&parent| found[parent].0.files == total.files) {
            found[parent].0.bytes = 0;
        }
    }
    found.sort_by_key(|(total, ..)| Reverse(total.bytes));
    let named = |(total, path, _): (Usage, &[u8], _)| Usage {
        path: path.to_vec(),
        ..total
    };
    found.into_iter().take(SHOWN).map(named).collect()
}

fn largest(mut all: Vec<Usage>) -> Vec<Usage> {
    all.retain(|usage| usage.bytes > 0);
    all.sort_by_key(|usage| Reverse(usage.bytes));
    all.truncate(SHOWN);
    all
}
