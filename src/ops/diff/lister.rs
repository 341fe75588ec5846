//! Finding where each entry is on the disk, and the names that only the disk has.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rustix::fs::OFlags;

use super::comparer::Comparer;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe};
use crate::model::name;
use crate::model::select::Matcher;
use crate::ops::extract::ExtractOptions;
use crate::read::content::scatter::Scatter;
use crate::read::forward::EntryFilter;
use crate::sys::Errno;
use crate::sys::directory::{self, Listing, Symlinks};
use crate::sys::location::Location;
use crate::sys::status::{Identity, Status};

/// Goes through the disk's directories in step with the archive's, to find what only the disk has.
pub struct Lister<'a> {
    comparer: &'a Comparer,
    options: &'a ExtractOptions,
    matcher: Matcher,
    base: Arc<OwnedFd>,
    /// The archive's own file.
    own: Option<Identity>,
    parent: Option<(Vec<u8>, Arc<Location>)>,
    /// The directories above the present entry, each with its names not yet passed.
    open: Vec<(Vec<u8>, Listing)>,
}

impl<'a> Lister<'a> {
    pub fn new(
        comparer: &'a Comparer,
        options: &'a ExtractOptions,
        base: Arc<OwnedFd>,
        own: Option<Identity>,
    ) -> Result<Self> {
        Ok(Self {
            comparer,
            options,
            matcher: Matcher::new(&options.selection)?,
            base,
            own,
            parent: None,
            open: Vec::new(),
        })
    }

    /// Reports the names on the disk that come before `next`, the path of the next entry.
    pub fn advance(&mut self, next: Option<&[u8]>) {
        while let Some((directory, listing)) = self.open.last_mut() {
            let within = next.filter(|next| name::is_below(next, directory));
            let child = within.and_then(|next| {
                name::components(&next[directory.len() + usize::from(!directory.is_empty())..])
                    .next()
            });
            while listing
                .peek()
                .is_some_and(|name| child.is_none_or(|child| name <= child))
            {
                let (name, _) = listing.pop().expect("just seen");
                let extra = Entry::new(name::join(directory, name), EntryKind::File, 0);
                if Some(name) == child || !self.matcher.selects(&extra) {
                    continue;
                }
                let on_disk = &extra.path[self.options.kept_from(&extra.path).unwrap_or(0)..];
                let status = Status::at(&self.base, on_disk);
                // Neither a socket nor the archive itself could have been stored.
                if !status.is_ok_and(|status| {
                    status.kind.is_none() || Some(status.stamp.identity) == self.own
                }) {
                    self.comparer.differ(&extra, "only on the disk");
                }
            }
            if within.is_some() || next == Some(directory) {
                return;
            }
            self.open.pop();
        }
    }
}

impl EntryFilter for Lister<'_> {
    type Sink = Comparer;

    fn admit(&mut self, entry: &Entry, _: &mut Scatter<Comparer>) -> Result<Option<Arc<Location>>> {
        self.advance(Some(&entry.path));
        if entry.kind == EntryKind::Stream
            || !entry.path.is_empty() && !name::is_confined(&entry.path)
        {
            self.comparer.differ(
                entry,
                "only in the archive, under a name that the disk cannot have",
            );
            return Ok(None);
        }
        let start = self.options.kept_from(&entry.path);
        let is_stripped_to_root = start.is_none()
            && self
                .options
                .kept_from(&name::join(&entry.path, b"x"))
                .is_some();
        let path = start.map_or(&[][..], |start| &entry.path[start..]);
        let is_open = self
            .open
            .last()
            .is_some_and(|(open, _)| *open == entry.path);
        if entry.kind == EntryKind::Directory
            && (start.is_some() || is_stripped_to_root)
            && !is_open
        {
            match directory::open(self.base.as_fd(), path, Symlinks::Follow, OFlags::RDONLY)
                .and_then(Listing::read)
            {
                Ok(listing) => self.open.push((entry.path.clone(), listing)),
                Err(Errno::NOENT | Errno::NOTDIR) => {}
                Err(cause) => self
                    .comparer
                    .differ(entry, format_args!("cannot be listed: {}", describe(cause))),
            }
        }
        // The directory compared with is the user's choice, and its own metadata is not at issue.
        if path.is_empty() {
            return Ok(None);
        }
        let parent = name::split(path).0;
        self.parent.take_if(|(last, _)| last != parent);
        let (_, location) = self
            .parent
            .get_or_insert_with(|| (parent.to_vec(), Arc::new(Location::new(&self.base, parent))));
        Ok(Some(Arc::clone(location)))
    }
}
