//! "Entries" and "Which entries count".

use std::collections::HashMap;

use super::fields::crc;
use super::notes::{parent, series};
use super::records::{Extent, Kind, Metadata, Record, State};
use super::{Result, Segment};

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub path: Vec<u8>,
    pub metadata: Metadata,
    pub state: State,
    /// Names and values.
    pub attributes: Vec<(Vec<u8>, Vec<u8>)>,
    /// Those that run on from one another are joined.
    pub extents: Vec<Extent>,
    /// With zeros for holes.
    pub content: Vec<u8>,
}

/// Joins one copy of a segment's records into entries.
pub fn join(records: Vec<Record>, blocks: &HashMap<u64, &[u8]>) -> Result<Vec<Entry>> {
    let (mut entries, mut open) = (Vec::new(), None);
    for record in records {
        let mut entry = open.take().unwrap_or_else(|| Entry {
            path: record.path.clone(),
            metadata: record.metadata.clone(),
            state: record.state,
            attributes: Vec::new(),
            extents: Vec::new(),
            content: Vec::new(),
        });
        let name = record.path.escape_ascii();
        let repeats = entry.path == record.path && entry.metadata == record.metadata;
        require!(repeats, "{name} does not go on with the open entry");
        let follows = record.start == entry.content.len() as u64;
        require!(follows, "{name} does not start where it ended");
        for &extent in &record.extents {
            entry.extend(extent, blocks)?;
        }
        if record.state == State::Continues {
            require!(!record.extents.is_empty(), "{name} continues with nothing");
            open = Some(entry);
            continue;
        }
        let has_right_crc = record.state == State::Lost || record.crc == crc(&entry.content);
        require!(has_right_crc, "{name} has a wrong CRC");
        require!(entry.has_right_path(), "{name} is not a path for its kind");
        (entry.state, entry.attributes) = (record.state, record.attributes);
        entries.push(entry);
    }
    require!(open.is_none(), "an entry is never closed");
    check_links(&entries)?;
    Ok(entries)
}

impl Entry {
    fn extend(&mut self, extent: Extent, blocks: &HashMap<u64, &[u8]>) -> Result<()> {
        let len = extent.len as usize;
        match extent.place {
            None => self.content.resize(self.content.len() + len, 0),
            Some((block, start)) => {
                let block = blocks.get(&block).ok_or("no such block")?;
                let bytes = block.get(start as usize..start as usize + len);
                self.content.extend(bytes.ok_or("outside its block")?);
            }
        }
        let after = |last: &Extent| last.place.map(|(block, start)| (block, start + last.len));
        match self.extents.last_mut() {
            Some(last) if after(last) == extent.place => last.len += extent.len,
            _ => self.extents.push(extent),
        }
        require!(self.extents.len() <= 1 << 23, "too many extents");
        Ok(())
    }

    fn has_right_path(&self) -> bool {
        let mut components = self.path.split(|&byte| byte == b'/');
        match self.metadata.kind {
            Kind::Stream => self.path.is_empty(),
            Kind::Directory if self.path.is_empty() => true,
            _ => !components.any(|component| matches!(component, b"" | b"." | b"..")),
        }
    }

    fn is_under(&self, other: &Self) -> bool {
        let rest = self.path.strip_prefix(&other.path[..]);
        rest.is_some_and(|rest| rest.starts_with(b"/"))
    }
}

fn check_links(entries: &[Entry]) -> Result<()> {
    let mut firsts = HashMap::new();
    for entry in entries.iter().filter(|entry| entry.metadata.link != 0) {
        let Metadata { kind, link, .. } = entry.metadata;
        let may_link = !matches!(kind, Kind::Directory | Kind::Stream | Kind::Deleted);
        require!(may_link, "a {kind:?} has a link number");
        let file = (kind, entry.state, &entry.extents);
        let agrees = *firsts.entry(link).or_insert(file) == file;
        require!(agrees, "the names of link number {link} differ");
    }
    Ok(())
}

pub fn those_that_count(segments: Vec<Segment>) -> Vec<Entry> {
    let mut kept: Vec<(usize, Entry)> = Vec::new();
    for (number, segment) in segments.iter().enumerate() {
        if series(segment).is_none() {
            for new in &segment.entries {
                kept.retain(|(earlier, old)| !removes(new, old, *earlier < number));
                if new.metadata.kind != Kind::Deleted {
                    kept.push((number, new.clone()));
                }
            }
        } else if segments[number + 1..]
            .iter()
            .all(|it| series(it) != series(segment))
        {
            let listing = listing(&segments[..=number]);
            kept.retain(|(_, old)| !listing.iter().any(|new| hides(new, old)));
            kept.extend(listing.into_iter().map(|entry| (number, entry)));
        }
    }
    kept.into_iter().map(|(_, entry)| entry).collect()
}

/// The listing of the standalone snapshot that is the last of `segments`.
fn listing(segments: &[Segment]) -> Vec<Entry> {
    let (own, earlier) = segments.split_last().unwrap();
    let parent = parent(own, earlier).unwrap();
    let mut entries = parent.map_or(Vec::new(), |parent| listing(&segments[..=parent]));
    for new in &own.entries {
        entries.retain(|old| old.path != new.path);
        if new.metadata.kind != Kind::Deleted {
            entries.push(new.clone());
        }
    }
    entries
}

/// Whether `new`, of a standalone snapshot's listing, hides `old`, of an earlier layer.
fn hides(new: &Entry, old: &Entry) -> bool {
    let is_within = new.path.is_empty() || new.path == old.path || old.is_under(new);
    let is_in_the_way = old.metadata.kind != Kind::Directory && new.is_under(old);
    old.metadata.kind != Kind::Stream && (is_within || is_in_the_way)
}

fn removes(new: &Entry, old: &Entry, in_later_segment: bool) -> bool {
    let (new_kind, old_kind) = (new.metadata.kind, old.metadata.kind);
    if new.state != State::Whole || new_kind == Kind::Stream || old_kind == Kind::Stream {
        return false;
    }
    let rule_1 = new.path == old.path;
    let rule_2 = new_kind != Kind::Directory && old.is_under(new);
    let rule_3 = old_kind != Kind::Directory && new_kind != Kind::Deleted && new.is_under(old);
    rule_1 || (in_later_segment && (rule_2 || rule_3))
}
