//! The paths down to some depth, each with the sum of all that lies within it.

use std::collections::BTreeMap;
use std::io::{self, Write};

use hufpack::program::{Charge, charge};
use hufpack::{Entry, EntryKind, Settings, escape};
use serde_json::Map;

use crate::entries::{kind_of, size_text};
use crate::json::{self, put_bytes};

struct Total {
    kind: &'static str,
    size: u64,
    entries: u64,
}

pub struct Totals {
    depth: usize,
    /// By path with zeros for slashes, which sorts a directory's contents right after it.
    rows: BTreeMap<Vec<u8>, Total>,
    charge: Charge,
}

fn with_replaced(path: &[u8], old: u8, new: u8) -> Vec<u8> {
    let replace = |&byte| if byte == old { new } else { byte };
    path.iter().map(replace).collect()
}

impl Totals {
    pub fn new(depth: usize, settings: &Settings) -> hufpack::Result<Self> {
        Ok(Self {
            depth,
            rows: BTreeMap::new(),
            charge: charge(settings, "the paths to list")?,
        })
    }

    pub fn add(&mut self, entry: &Entry) -> hufpack::Result<()> {
        let key = match entry.kind() {
            EntryKind::Stream => b"-".to_vec(),
            _ => with_replaced(entry.path_bytes(), b'/', 0),
        };
        let ends = (1..=key.len()).filter(|&end| key.get(end).is_none_or(|&byte| byte == 0));
        for end in [0].into_iter().chain(ends.take(self.depth)) {
            // A directory need not have an entry of its own.
            let total = self.rows.entry(key[..end].to_vec()).or_insert(Total {
                kind: "directory",
                size: 0,
                entries: 0,
            });
            if total.entries == 0 {
                self.charge.add_item::<(Vec<u8>, Total)>(end)?;
            }
            total.size = total.size.saturating_add(entry.size());
            total.entries += 1;
            if end == key.len() {
                total.kind = kind_of(entry).1;
            }
        }
        Ok(())
    }

    fn by_path(&self) -> impl Iterator<Item = (Vec<u8>, &Total)> {
        self.rows.iter().map(|(key, total)| {
            if key.is_empty() {
                (b".".to_vec(), total)
            } else {
                (with_replaced(key, 0, b'/'), total)
            }
        })
    }

    pub fn write_text(&self, human_sizes: bool, out: &mut impl Write) -> io::Result<()> {
        self.by_path().try_for_each(|(path, total)| {
            let size = size_text(total.size, human_sizes);
            writeln!(out, "{size:>14} {:>9} {}", total.entries, escape(&path))
        })
    }

    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        self.by_path().try_for_each(|(path, total)| {
            let mut object = Map::new();
            put_bytes(&mut object, "path", &path);
            object.insert("type".into(), total.kind.into());
            object.insert("size".into(), total.size.into());
            object.insert("entries".into(), total.entries.into());
            writeln!(out, "{}", json::line(&object.into()))
        })
    }
}
