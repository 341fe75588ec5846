//! Directories, which are made before what they hold and get their metadata after it.

use std::collections::BTreeMap;

use super::options::Existing;
use super::place::{ExtractTarget, Occupant, Placement, Refusal};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::sys::attributes::Subject;
use crate::sys::handle::AsHandle;
use crate::sys::restore::set_mode;
use crate::sys::root::RootCursor;
use crate::sys::status::Status;

/// A job gives about this many directories their metadata.
const JOB_SIZE: usize = 64;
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
}

#[derive(Default)]
struct DirectoryNode {
    children: BTreeMap<Box<[u8]>, usize>,
    /// How many nodes its tree has, once all have been added.
    size: usize,
    /// Its entry, whose path holds only the components that were stripped, and whether it is new.
    pending: Option<(Entry, bool)>,
}

impl Default for Directories {
    fn default() -> Self {
        Self {
            nodes: vec![DirectoryNode::default()],
            last_path: Vec::new(),
            last_nodes: vec![(0, 0)],
            held: 0,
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
        let outcome = prepare(target, cursor, entry, placement).map(|is_new| {
            if let Some(is_new) = is_new {
                self.add(entry, placement, is_new);
            }
        });
        target.context.name_if_not_whole(entry);
        target.conclude(entry, placement, outcome)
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
    /// Workers take the small trees, and the directories above those follow here.
    pub fn finish(mut self, target: &ExtractTarget) {
        for node in (0..self.nodes.len()).rev() {
            let children = self.nodes[node].children.values();
            self.nodes[node].size = 1 + children.map(|&it| self.nodes[it].size).sum::<usize>();
        }
        let is_large = |node: usize| self.nodes[node].size > JOB_SIZE || node == 0;
        let (mut jobs, mut room) = (Vec::<Vec<_>>::new(), 0);
        self.walk(0, Vec::new(), is_large, |node, path| {
            if !is_large(node) {
                if room == 0 {
                    jobs.push(Vec::new());
                    room = JOB_SIZE;
                }
                room = room.saturating_sub(self.nodes[node].size);
                let job = jobs.last_mut().expect("there is room in one");
                job.push((node, path.to_vec()));
            }
        });
        target.context.pool.map(jobs, |job| {
            for (top, path) in job {
                let restore = |node, path: &[u8]| self.restore(target, node, path);
                self.walk(top, path, |_| true, restore);
            }
        });
        self.walk(0, Vec::new(), is_large, |node, path| {
            if is_large(node) {
                self.restore(target, node, path);
            }
        });
    }

    /// Visits `top`, whose path is `path`, after the children of each node that it `descends` into.
    fn walk(
        &self,
        top: usize,
        mut path: Vec<u8>,
        descends: impl Fn(usize) -> bool,
        mut visit: impl FnMut(usize, &[u8]),
    ) {
        let mut stack = vec![(top, path.len(), self.nodes[top].children.iter())];
        while let Some((node, len, children)) = stack.last_mut() {
            path.truncate(*len);
            let Some((name, &child)) = children.next().filter(|_| descends(*node)) else {
                visit(*node, &path);
                stack.pop();
                continue;
            };
            path.extend((*len > 0).then_some(b'/'));
            path.extend_from_slice(name);
            stack.push((child, path.len(), self.nodes[child].children.iter()));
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
    let (parent, name) = target.enter(cursor, path)?;
    if !path.is_empty() {
        match target.make_directory(parent, entry, placement)? {
            Occupant::Nothing => return Ok(Some(true)),
            Occupant::FollowedLink => return Ok(None),
            Occupant::Directory => {}
        }
    }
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
    let name = if path.is_empty() { b"." } else { name };
    let mode = u32::from(Status::at(parent.handle(), name)?.mode);
    let meanwhile = mode & (entry.mode() | !0o077) | 0o700;
    if meanwhile != mode {
        _ = set_mode(Subject::Named(parent.handle(), name), meanwhile);
    }
    Ok(Some(is_new))
}
