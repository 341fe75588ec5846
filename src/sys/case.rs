//! File systems that ignore case: telling one, and finding how it spells a name.
//!
//! The disk is asked, since every system can have both kinds, even side by side. It is asked by
//! names, since under FUSE each spelling of a file can have an inode number of its own.

use std::ops::ControlFlow;

use foldhash::HashMap;

use super::Syscall;
use super::directory::{self, Access, Listing, Symlinks};
use super::handle::{AsHandle, Handle, HandleRef};
use super::os::directory::{IGNORES_CASE, for_each_name};
use super::status::Status;
use crate::model::name::{self, upper};

/// `name` in another case, if it has letters.
fn in_other_case(name: &[u8]) -> Option<Vec<u8>> {
    let swap = |byte: &u8| byte ^ (u8::from(byte.is_ascii_alphabetic()) << 5);
    let lower = || str::from_utf8(name).map_or(name.to_vec(), |it| it.to_lowercase().into());
    let swapped = Vec::from_iter(name.iter().map(swap));
    [swapped, upper(name), lower()]
        .into_iter()
        .find(|it| it != name)
}

fn open_readable(directory: HandleRef) -> Syscall<Handle> {
    directory::open(directory, b"", Symlinks::Follow, Access::Reading)
}

/// Whether `directory`, which has `listing`, takes `name` for a name that is spelled otherwise.
pub fn is_alias(directory: HandleRef, listing: &Listing, name: &[u8]) -> bool {
    !listing.contains(name) && Status::at(directory, name).is_ok()
}

/// `None` if `directory` cannot be read, or holds no name that would show it.
fn probe(directory: HandleRef) -> Option<bool> {
    let mut other = None;
    for_each_name(open_readable(directory).ok()?.as_handle(), |name, _| {
        other = in_other_case(name);
        match other {
            Some(_) => ControlFlow::Break(()),
            None => ControlFlow::Continue(()),
        }
    })
    .ok()?;
    let other = other?;
    if Status::at(directory, &other).is_err() {
        return Some(false);
    }
    let listing = open_readable(directory).and_then(Listing::read).ok()?;
    Some(!listing.contains(&other))
}

/// What has been learnt of the directories that paths from one base lead through.
#[derive(Default)]
pub struct Cases {
    /// By a directory's path: what [`probe`] says of it.
    probed: HashMap<Vec<u8>, Option<bool>>,
    /// By a directory's path: its names, or `None` if it is known to need them spelled exactly.
    names: HashMap<Vec<u8>, Option<Names>>,
}

/// A directory's names by their upper case. There is `None` where several have the same.
type Names = HashMap<Vec<u8>, Option<Vec<u8>>>;

impl Cases {
    /// Whether case is ignored in the first of `directories` that shows it, or else on this system.
    pub fn is_ignored(
        &mut self,
        directories: [&[u8]; 2],
        open: impl Fn(&[u8]) -> Syscall<Handle>,
    ) -> bool {
        let ask = |path: &[u8]| {
            let ask_disk = || probe(open(path).ok()?.as_handle());
            *self.probed.entry(path.to_vec()).or_insert_with(ask_disk)
        };
        directories
            .into_iter()
            .find_map(ask)
            .unwrap_or(IGNORES_CASE)
    }

    /// The path `typed`, which starts at `base`, with each name in the case that it has on the disk.
    /// A name that is not found stays as it is.
    pub fn respell(&mut self, base: HandleRef, typed: &[u8]) -> Vec<u8> {
        let on_drive = name::without_drive(typed);
        let Some(drive) = typed.strip_suffix(on_drive) else {
            return typed.to_ascii_uppercase();
        };
        let mut path = drive.to_ascii_uppercase();
        for (index, name) in name::components(on_drive).enumerate() {
            if index > 0 {
                path.push(b'/');
            }
            let listed = self.listed_name(base, &path, name);
            path.extend_from_slice(listed.unwrap_or(name));
        }
        path
    }

    /// Where case counts, this costs one look at a name for each directory, and lists none.
    fn listed_name(&mut self, base: HandleRef, directory: &[u8], name: &[u8]) -> Option<&[u8]> {
        if !self.names.contains_key(directory) {
            let other = in_other_case(name)?;
            let handle = directory::open_typed(base, directory).ok()?;
            let names = if Status::at(&handle, &other).is_ok() {
                let listing = open_readable(handle.as_handle()).and_then(Listing::read);
                listing.ok().map(by_upper_case)
            } else {
                // A name that is there in no case shows nothing.
                Status::at(&handle, name).ok()?;
                None
            };
            self.names.insert(directory.to_vec(), names);
        }
        let listed = self.names[directory]
            .as_ref()?
            .get(&upper(name))?
            .as_deref()?;
        // The first name may have had a twin, in a directory where case counts after all.
        let is_found = || {
            let handle = directory::open_typed(base, directory);
            handle.and_then(|it| Status::at(it, name)).is_ok()
        };
        (listed != name && is_found()).then_some(listed)
    }
}

fn by_upper_case(mut listing: Listing) -> Names {
    let mut names = Names::default();
    while let Some((name, _)) = listing.pop() {
        (names.entry(upper(name)))
            .and_modify(|only| *only = None)
            .or_insert_with(|| Some(name.to_vec()));
    }
    names
}

#[cfg(test)]
#[test]
fn a_name_has_another_case_if_it_has_letters() {
    let other =
        |name: &str| in_other_case(name.as_bytes()).map(|it| String::from_utf8(it).unwrap());
    for (name, expected) in [("Straße.1", "sTRAßE.1"), ("я", "Я"), ("Я", "я")] {
        assert_eq!(other(name).unwrap(), expected);
    }
    for name in ["", "..", "2026_[1]", "日本"] {
        assert_eq!(other(name), None);
    }
}
