//! The data to measure with: all of the input, or slices from evenly spaced places in it.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hufpack::EntryKind;
use hufpack::program::Status;

use crate::failure::Failure;
use crate::names::shown;

/// Long enough for most of the matches that a whole block would have.
const SLICE_LEN: u64 = 2 << 20;
/// A small sample has shorter slices instead of fewer.
const MIN_SLICES: u64 = 16;

/// Up to `limit` bytes of the file `path`, or of the files under it in order of name.
pub fn read(path: &Path, limit: u64) -> Result<Arc<[u8]>, Failure> {
    let failed = unreadable(path);
    let kind = Status::of_path(path)
        .map_err(|cause| failed(cause.into()))?
        .kind;
    let data = if matches!(kind, Some(EntryKind::Fifo) | None) {
        (File::open(path).and_then(|pipe| sample_pipe(pipe, limit))).map_err(failed)?
    } else if kind == Some(EntryKind::Directory) {
        sample_files(&files_under(path)?, limit)?
    } else {
        // Only this gives the length of a block device. A character device has none, nor any end.
        let len = File::open(path).map_err(failed)?.seek(SeekFrom::End(0));
        sample_files(&[(path.to_owned(), len.unwrap_or(0))], limit)?
    };
    if data.is_empty() {
        let name = shown(path);
        return Err(Failure::new(format_args!(
            "{name} has no data to measure with"
        )));
    }
    Ok(data.into())
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |cause| Failure::io(format_args!("cannot read {}", shown(path)), cause)
}

/// The regular files in order of name, each with its length.
fn files_under(directory: &Path) -> Result<Vec<(PathBuf, u64)>, Failure> {
    let (mut files, mut unread) = (Vec::new(), vec![directory.join("")]);
    while let Some(path) = unread.pop() {
        let status = path.symlink_metadata().map_err(unreadable(&path))?;
        if status.is_dir() {
            let entries = fs::read_dir(&path)
                .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            let mut entries: Vec<_> = entries.map_err(unreadable(&path))?;
            entries.sort_unstable_by(|a, b| b.cmp(a));
            unread.extend(entries);
        } else if status.is_file() {
            files.push((path, status.len()));
        }
    }
    Ok(files)
}

fn slice_count(limit: u64) -> u64 {
    (limit / SLICE_LEN).max(MIN_SLICES)
}

/// Ranges of `limit` bytes in all, each in the middle of an equal share of `total`, which is more.
fn slices(total: u64, limit: u64) -> impl Iterator<Item = Range<u64>> {
    let count = slice_count(limit);
    let share = move |bytes: u64, halves: u64| {
        (u128::from(bytes) * u128::from(halves) / u128::from(2 * count)) as u64
    };
    (0..count).map(move |index| {
        let skipped = share(total - limit, 2 * index + 1);
        skipped + share(limit, 2 * index)..skipped + share(limit, 2 * index + 2)
    })
}

fn sample_files(files: &[(PathBuf, u64)], limit: u64) -> Result<Vec<u8>, Failure> {
    let mut data = Vec::new();
    let total = (files.iter()).fold(0u64, |total, (_, len)| total.saturating_add(*len));
    if total <= limit {
        // Some files, as in /proc, hold more than they say.
        for (path, _) in files {
            read_range(path, 0..limit - data.len() as u64, &mut data)?;
        }
        return Ok(data);
    }
    let (mut files, mut file_start) = (files, 0);
    for mut slice in slices(total, limit) {
        while let Some((path, len)) = files.first().filter(|_| !slice.is_empty()) {
            let file_end = len.saturating_add(file_start);
            if slice.start < file_end {
                let end = slice.end.min(file_end);
                read_range(path, slice.start - file_start..end - file_start, &mut data)?;
                slice.start = end;
            } else {
                (files, file_start) = (&files[1..], file_end);
            }
        }
    }
    Ok(data)
}

fn read_range(path: &Path, range: Range<u64>, data: &mut Vec<u8>) -> Result<(), Failure> {
    let read = File::open(path).and_then(|mut file| {
        if range.start > 0 {
            file.seek(SeekFrom::Start(range.start))?;
        }
        file.take(range.end - range.start).read_to_end(data)
    });
    read.map(drop).map_err(unreadable(path))
}

/// Keeps every slice, then every second, every fourth and so on, as the pipe turns out to be longer.
fn sample_pipe(mut pipe: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let count = slice_count(limit).min(limit);
    let (mut kept, mut stride) = (Vec::new(), 1);
    for index in 0u64.. {
        let mut slice = Vec::new();
        let len = limit.checked_div(count).unwrap_or(0);
        if pipe.by_ref().take(len).read_to_end(&mut slice)? == 0 {
            break;
        } else if index % stride == 0 {
            kept.push(slice);
        }
        if kept.len() as u64 > count {
            kept = kept.into_iter().step_by(2).collect();
            stride *= 2;
        }
    }
    Ok(kept.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_has_its_share_of_each_part_of_the_input() {
        let directory = tempfile::tempdir().unwrap();
        let parts = [(0u8, 64_000), (1, 0), (2, 128_000), (3, 64_000)];
        let mut joined = Vec::new();
        for (byte, len) in parts {
            fs::write(directory.path().join(byte.to_string()), vec![byte; len]).unwrap();
            joined.extend(vec![byte; len]);
        }
        let sample = |limit| read(directory.path(), limit).ok().unwrap().to_vec();
        for data in [sample(16_000), sample_pipe(&joined[..], 16_000).unwrap()] {
            for (byte, len) in parts {
                assert_eq!(data.iter().filter(|&&it| it == byte).count(), len / 16);
            }
        }
        assert!(sample(256_000) == joined && sample_pipe(&joined[..], 256_000).unwrap() == joined);
        assert_eq!([3, 255_999].map(|limit| sample(limit).len()), [3, 255_999]);
    }
}
