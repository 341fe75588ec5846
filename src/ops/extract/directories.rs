//! Directories, which are made before what they hold and get their metadata after it.

use std::collections::BTreeMap;

use super::options::Existing;
use super::place::{ExtractTarget, Occupant, Placement, Refusal};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::runtime::io_threads::{Calls, by_depth};
use crate::sys::attributes::Subject;
use crate::sys::handle::AsHandle;
use crate::sys::restore::set_mode;
use crate::sys::root::{Entered, RootCursor};
use crate::sys::status::Status;

/// A job gives this many directories their metadata.
const JOB_SIZE: usize = 64;
/// The most directories, and the most bytes of their paths, that are made or finished together.
const MOST_TOGETHER: usize = 4096;
const MOST_PATH_BYTES: usize = 1 << 20;
/// The memory of a table of children with one name in it.
const LEAST_TABLE: usize = 288;

/// The directories that await their metadata. They form a tree, since their whole paths would take
/// room as the square of the depth.
pub struct Directories {
    /// The root first, and each directory after its parent.
    nodes: Vec<DirectoryNode>,
    /// The path added last, and the node and the length of each of its starts.
    last_path: Vec<u8>,
    last_nodes: Vec<(usize, usize)>,
    /// The memory that the nodes point to.
    held: usize,
    /// The directories that are yet to be made, and the memory of their entries.
    deferred: Vec<(Entry, Placement)>,
    deferred_weight: usize,
}

#[derive(Default)]
struct DirectoryNode {
    children: BTreeMap<Box<[u8]>, usize>,
    /// The directory's entry, whose path holds only the components that were stripped, and whether the directory is new.
    pending: Option<(Entry, bool)>,
}

impl Default for Directories {
    fn default() -> Self {
        Self {
            nodes: vec![DirectoryNode::default()],
            last_path: Vec::new(),
            last_nodes: vec![(0, 0)],
            held: 0,
            deferred: Vec::new(),
            deferred_weight: 0,
        }
    }
}

impl Directories {
    pub fn memory(&self) -> u64 {
        (self.nodes.capacity() * size_of::<DirectoryNode>() + self.held) as u64
    }

    pub fn make(
        &mut self,
        target: &ExtractTarget,
        cursor: &mut RootCursor,
        entry: &Entry,
        placement: Placement,
    ) -> Result<()> {
        self.make_deferred(target)?;
        let prepared = prepare(target, cursor, entry, placement);
        self.conclude(target, entry, placement, prepared)
    }

    /// Like `make`, but only in time for the next job, together with others.
    pub fn defer(
        &mut self,
        target: &ExtractTarget,
        entry: &Entry,
        placement: Placement,
    ) -> Result<()> {
        self.deferred.push((entry.clone(), placement));
        self.deferred_weight += entry.weight();
        if self.deferred_weight > MOST_PATH_BYTES {
            self.make_deferred(target)?;
        }
        Ok(())
    }

    /// Makes the directories that have been deferred, the outermost first.
    pub fn make_deferred(&mut self, target: &ExtractTarget) -> Result<()> {
        self.deferred_weight = 0;
        let deferred = std::mem::take(&mut self.deferred);
        for level in by_depth(deferred, |(entry, placement)| placement.path(entry)) {
            let mut outcomes = Vec::from_iter(level.iter().map(|_| Ok(None)));
            let work = level.iter().zip(&mut outcomes);
            target
                .context
                .io
                .spread(Calls::Change, work, |directories| {
                    let mut cursor = RootCursor::default();
                    for ((entry, placement), outcome) in directories {
                        target.context.check_cancelled()?;
                        *outcome = prepare(target, &mut cursor, entry, *placement);
                    }
                    Ok(())
                })?;
            for ((entry, placement), prepared) in level.iter().zip(outcomes) {
                self.conclude(target, entry, *placement, prepared)?;
            }
        }
        Ok(())
    }

    /// Takes the outcome of [`prepare`].
    pub fn conclude(
        &mut self,
        target: &ExtractTarget,
        entry: &Entry,
        placement: Placement,
        prepared: Result<Option<bool>, Refusal>,
    ) -> Result<()> {
        if let Ok(Some(is_new)) = prepared {
            self.add(entry, placement, is_new);
        }
        target.context.name_if_not_whole(entry);
        target.conclude(entry, placement, prepared.map(drop))
    }

    /// Takes a directory that is there, and is to get the metadata of `entry`.
    pub fn add(&mut self, entry: &Entry, placement: Placement, is_new: bool) {
        let (node, mut kept) = (self.node(placement.path(entry)), entry.clone());
        kept.path = entry.path[..placement.start].to_vec();
        self.held += kept.weight().saturating_sub(size_of::<Entry>());
        self.nodes[node].pending = Some((kept, is_new));
    }

    /// Takes back a directory that has been removed.
    pub fn forget(&mut self, path: &[u8]) {
        let node = self.node(path);
        self.nodes[node].pending = None;
    }

    /// The node for `path`, added if need be.
    fn node(&mut self, path: &[u8]) -> usize {
        let shared = name::common_prefix(path, &self.last_path);
        let is_on_path =
            |len: usize| len == 0 || len <= shared && path.get(len).is_none_or(|&it| it == b'/');
        while (self.last_nodes.pop_if(|(_, len)| !is_on_path(*len))).is_some() {}
        let &(mut node, mut len) = self.last_nodes.last().expect("the root stays");
        self.last_path.truncate(len);
        self.last_path.extend_from_slice(&path[len..]);
        for name in name::components(&path[len..]).filter(|name| !name.is_empty()) {
            let new = self.nodes.len();
            let children = &mut self.nodes[node].children;
            if children.is_empty() {
                self.held += LEAST_TABLE;
            }
            node = *children.entry(name.into()).or_insert(new);
            if node == new {
                self.nodes.push(DirectoryNode::default());
                self.held += 2 * size_of::<(Box<[u8]>, usize)>() + name.len();
            }
            len += usize::from(len > 0) + name.len();
            self.last_nodes.push((node, len));
        }
        node
    }

    /// Gives them their metadata, innermost first, since a mode can shut off what is below it.
    pub fn finish(self, target: &ExtractTarget) {
        let (mut due, mut due_bytes) = (Vec::new(), 0);
        let mut stack = vec![(0, 0, self.nodes[0].children.iter())];
        let mut path = Vec::new();
        while let Some((node, len, children)) = stack.last_mut() {
            path.truncate(*len);
            if let Some((name, &child)) = children.next() {
                if *len > 0 {
                    path.push(b'/');
                }
                path.extend_from_slice(name);
                stack.push((child, path.len(), self.nodes[child].children.iter()));
                continue;
            }
            if self.nodes[*node].pending.is_some() {
                due.push((*node, path.clone()));
                due_bytes += path.len();
            }
            stack.pop();
            if stack.is_empty() || due.len() == MOST_TOGETHER || due_bytes > MOST_PATH_BYTES {
                self.restore_all(target, std::mem::take(&mut due));
                due_bytes = 0;
            }
        }
    }

    /// Gives metadata to nodes whose other descendants have theirs. Each comes with its path.
    fn restore_all(&self, target: &ExtractTarget, nodes: Vec<(usize, Vec<u8>)>) {
        let context = &target.context;
        for level in by_depth(nodes, |(_, path)| path).iter().rev() {
            context.pool.map(level.chunks(JOB_SIZE).collect(), |job| {
                context.io.spread(Calls::Change, job, |nodes| {
                    nodes.for_each(|(node, path)| self.restore(target, *node, path));
                    Ok(())
                })
            });
        }
    }

    fn restore(&self, target: &ExtractTarget, node: usize, path: &[u8]) {
        let Some((mut entry, is_new)) = self.nodes[node].pending.clone() else {
            return;
        };
        entry.path.extend_from_slice(path);
        let restorer = &target.restorer;
        match target.root.open_readable(path) {
            Ok(directory) => {
                if !is_new {
                    restorer.remove_other_attributes(&entry, directory.as_handle());
                }
                restorer.apply(&entry, Subject::Open(directory.as_handle()));
            }
            Err(cause) => _ = restorer.tally("directories' metadata", &entry, Err(cause)),
        }
    }
}

/// Makes the directory or finds it. If it is to get the entry's metadata, says whether it is new.
fn prepare(
    target: &ExtractTarget,
    cursor: &mut RootCursor,
    entry: &Entry,
    placement: Placement,
) -> Result<Option<bool>, Refusal> {
    let path = placement.path(entry);
    let (parent, _) = target.enter(cursor, path)?;
    if !path.is_empty() {
        match target.make_directory(parent, entry, placement)? {
            Occupant::Nothing => return Ok(Some(true)),
            Occupant::FollowedLink => return Ok(None),
            Occupant::Directory => {}
        }
    }
    narrow(target, parent, entry, path)
}

/// Readies the directory `path`, which exists in `parent`, to be filled. If it is to get the metadata of `entry`,
/// says whether it is new.
pub fn narrow(
    target: &ExtractTarget,
    parent: &Entered,
    entry: &Entry,
    path: &[u8],
) -> Result<Option<bool>, Refusal> {
    // An archive does not get to change the directory that it is extracted into, unless that holds
    // nothing else.
    let may_change = if path.is_empty() {
        target.may_overwrite_top
    } else {
        target.options.existing == Existing::Overwrite
    };
    let is_new = target.root.has_made(path);
    if !may_change && !is_new {
        return Ok(None);
    }
    // While it is filled it must be writable, and show others no more than it will in the end.
    let name = if path.is_empty() {
        b"."
    } else {
        name::split(path).1
    };
    let mode = u32::from(Status::at(parent.handle(), name)?.mode);
    let meanwhile = mode & (entry.mode() | !0o077) | 0o700;
    if meanwhile != mode {
        _ = set_mode(Subject::Named(parent.handle(), name), meanwhile);
    }
    Ok(Some(is_new))
}
