//! The data to measure with.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::failure::Failure;
use crate::names::shown;

/// Up to `limit` bytes of the file `path`, or of the files under it in order of name.
pub fn read(path: &Path, limit: u64) -> Result<Arc<[u8]>, Failure> {
    let mut data = Vec::new();
    let mut unread = vec![path.to_owned()];
    while let Some(next) = unread.pop().filter(|_| (data.len() as u64) < limit) {
        let failed = |cause| Failure::io(format_args!("cannot read {}", shown(&next)), cause);
        let is_given = next == path;
        let kind = if is_given {
            next.metadata()
        } else {
            next.symlink_metadata()
        }
        .map_err(failed)?;
        if kind.is_dir() {
            let entries = fs::read_dir(&next)
                .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            let mut entries: Vec<_> = entries.map_err(failed)?;
            entries.sort_unstable_by(|a, b| b.cmp(a));
            unread.extend(entries);
        } else if kind.is_file() || is_given {
            let room = limit - data.len() as u64;
            File::open(&next)
                .and_then(|file| file.take(room).read_to_end(&mut data))
                .map_err(failed)?;
        }
    }
    match data.is_empty() {
        true => Err(Failure::new(format_args!(
            "{} has no data to measure with",
            shown(path)
        ))),
        false => Ok(data.into()),
    }
}
