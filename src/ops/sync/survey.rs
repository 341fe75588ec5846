//! Working out all that a sync would remove, before anything is changed.

use foldhash::HashMap;

use super::left_out::{Extra, LayerRules, Rules};
use super::remove::{Removal, report_failure};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name::{self, CaselessTrees};
use crate::model::select::Matcher;
use crate::ops::diff::{Findings, Unwanted};
use crate::ops::extract::ExtractOptions;
use crate::read::operation::Operation;
use crate::runtime::io_threads::Calls;
use crate::sys::case::Cases;
use crate::sys::directory::Symlinks;
use crate::sys::handle::AsHandle;
use crate::sys::mounts::Mount;
use crate::sys::root::Root;
use crate::sys::source::SourceFile;
use crate::sys::status::{Identity, Status};
use crate::sys::{SysError, Syscall};

pub struct Survey<'a> {
    pub operation: &'a Operation,
    pub root: &'a Root,
    pub matcher: Matcher,
    pub options: &'a ExtractOptions,
    pub findings: &'a Findings,
    /// The files that the command itself uses, and the directory of a folder of volumes.
    pub used_files: &'a [Identity],
    /// The marked paths of the findings, for where case is ignored.
    pub marked: CaselessTrees,
}

/// What an unwanted path turns out to be.
enum Inspected {
    Spared,
    Leaf,
    /// With the names in it.
    Directory(Vec<Vec<u8>>),
}

/// What is left to do in a walk of an unwanted tree.
enum Step {
    Inspect(Vec<u8>, Syscall<Status>),
    /// A directory's contents are done. It has the number of things that were spared before them.
    Leave(Vec<u8>, usize),
}

impl Survey<'_> {
    /// Each directory comes after what it holds.
    pub fn removals(&self, layers: &mut LayerRules) -> Result<Vec<Removal>> {
        let mut removals = Vec::new();
        let (trees, mut mounts) = (&self.findings.unwanted, HashMap::default());
        let on_disk = trees.iter().map(|tree| {
            let start = self.options.kept_from(&tree.path);
            &tree.path[start.unwrap_or(0)..]
        });
        let (statuses, mut cases) = (self.examine_all(on_disk.clone())?, Cases::default());
        for ((tree, path), status) in trees.iter().zip(on_disk).zip(statuses) {
            let rules = if self.options.delete_excluded {
                None
            } else {
                layers.of(tree.segment)?
            };
            let open = |path: &[u8]| self.root.open_directory(path);
            let ignores_case = cases.is_ignored([name::split(path).0, path], open);
            self.add_tree(
                tree,
                status,
                ignores_case,
                rules,
                &mut mounts,
                &mut removals,
            )?;
        }
        Ok(removals)
    }

    /// The status of each of `paths` on the disk.
    fn examine_all<'p>(
        &self,
        paths: impl ExactSizeIterator<Item = &'p [u8]> + Send,
    ) -> Result<Vec<Syscall<Status>>> {
        let (context, root) = (self.operation.context(), self.root);
        let mut statuses = vec![Err(SysError::NotFound); paths.len()];
        context
            .io
            .spread(Calls::Open, paths.zip(&mut statuses), |paths| {
                for (path, status) in paths {
                    context.check_cancelled()?;
                    let (parent, name) = name::split(path);
                    let examine = || Status::at(root.open_directory(parent)?, name);
                    *status = context.io.timed(Calls::Open, examine);
                }
                Ok(())
            })?;
        Ok(statuses)
    }

    /// `mounts` remembers the mount of each directory that has been asked for, by its path on the disk.
    fn add_tree<'t>(
        &'t self,
        tree: &'t Unwanted,
        status: Syscall<Status>,
        ignores_case: bool,
        mut rules: Option<&mut Rules>,
        mounts: &mut HashMap<&'t [u8], Syscall<Mount>>,
        removals: &mut Vec<Removal>,
    ) -> Result<()> {
        let (context, Some(start)) = (self.operation.context(), self.options.kept_from(&tree.path))
        else {
            return Ok(());
        };
        let mut places = [&b""[..]].into_iter().chain(name::ancestors(&tree.path));
        let marked = &self.findings.marked;
        if marked.contains(&tree.path) || places.any(|path| marked.contains(path)) {
            return Ok(());
        }
        if self.is_the_archive(name::split(&tree.path[start..]).0) {
            return Ok(());
        }
        let top = self.findings.top_of(&tree.path);
        let mut mount_of = |stored: &'t [u8]| {
            let on_disk = stored.get(start..).unwrap_or_default();
            let find = || Mount::of(self.root.open_directory(on_disk)?.as_handle());
            *mounts.entry(on_disk).or_insert_with(find)
        };
        match (mount_of(top), mount_of(name::split(&tree.path).0)) {
            (Ok(outer), Ok(inner)) if outer == inner => {}
            (Err(cause), _) | (_, Err(cause)) if cause != SysError::NotFound => {
                report_failure(context, &tree.path, start, cause);
                return Ok(());
            }
            _ => return Ok(()),
        }
        let is_doubtful = rules.is_none() && !self.options.delete_excluded;
        let mut add = |path, is_directory| {
            removals.push(Removal {
                path,
                start,
                is_directory,
                is_doubtful,
            });
        };
        let (mut stack, mut spared) = (vec![Step::Inspect(tree.path.clone(), status)], 0);
        while let Some(step) = stack.pop() {
            context.check_cancelled()?;
            let (path, status) = match step {
                Step::Inspect(path, status) => (path, status),
                Step::Leave(path, spared_before) => {
                    if spared == spared_before {
                        add(path, true);
                    }
                    continue;
                }
            };
            match status.and_then(|it| {
                self.inspect(&path, it, start, top, ignores_case, rules.as_deref_mut())
            }) {
                Ok(Inspected::Spared) => spared += 1,
                Ok(Inspected::Leaf) => add(path, false),
                Ok(Inspected::Directory(names)) => {
                    let paths = Vec::from_iter(names.iter().map(|it| name::join(&path, it)));
                    let statuses = self.examine_all(paths.iter().map(|it| &it[start..]))?;
                    stack.push(Step::Leave(path, spared));
                    let children = paths.into_iter().zip(statuses).rev();
                    stack.extend(children.map(|(path, status)| Step::Inspect(path, status)));
                }
                Err(SysError::NotFound) => {}
                Err(cause) => {
                    spared += 1;
                    report_failure(context, &path, start, cause);
                }
            }
        }
        Ok(())
    }

    /// Whether the directory at this path on the disk is the folder of volumes that is being read.
    fn is_the_archive(&self, directory: &[u8]) -> bool {
        let status = || Status::of(self.root.open_directory(directory)?);
        self.operation.archive.is_folder()
            && status().is_ok_and(|it| self.used_files.contains(&it.stamp.identity))
    }

    fn inspect(
        &self,
        path: &[u8],
        status: Status,
        start: usize,
        top: &[u8],
        ignores_case: bool,
        rules: Option<&mut Rules>,
    ) -> Syscall<Inspected> {
        let (parent, name) = name::split(&path[start..]);
        let extra = Extra {
            path,
            start,
            is_directory: status.is(EntryKind::Directory),
            top,
            ignores_case,
        };
        // No archive could have held a socket.
        if status.kind.is_none()
            || self.used_files.contains(&status.stamp.identity)
            || self.is_like_the_archive(parent, name, &status)
            || !(self.matcher).would_select(&Entry::new(path.to_vec(), EntryKind::File, 0))
            || self.findings.contested.covers(path)
            || ignores_case && (self.marked.covers(path) || self.matcher.excludes_in_any_case(path))
            || rules.is_some_and(|rules| rules.leave_out(self.root, &extra))
        {
            return Ok(Inspected::Spared);
        } else if !extra.is_directory {
            return Ok(Inspected::Leaf);
        }
        let parent = self.root.open_directory(parent)?;
        let directory = self.root.open_directory(&path[start..])?;
        if Mount::of(directory.as_handle())? != Mount::of(parent.as_handle())? {
            return Ok(Inspected::Spared);
        }
        let mut listing = self.root.list(&path[start..])?;
        let names = std::iter::from_fn(|| Some(listing.pop()?.0.to_vec()));
        Ok(Inspected::Directory(names.collect()))
    }

    /// Whether a file has the archive's length and start, as the one that came through a pipe does.
    fn is_like_the_archive(&self, parent: &[u8], name: &[u8], status: &Status) -> bool {
        let is_alike = || {
            let storage = self.operation.storage().ok();
            let storage = storage.filter(|it| it.len == status.stamp.size)?;
            let (start, mut found) = (storage.bytes_at(0, 64).ok()?, [0; 64]);
            let parent = self.root.open_directory(parent).ok()?;
            let file = SourceFile::open(parent.as_handle(), name, Symlinks::Refuse).ok()?;
            let len = file.read(0, &mut found, false).ok()?;
            Some(found[..len] == start)
        };
        status.is(EntryKind::File) && is_alike() == Some(true)
    }
}
