//! What git would ignore: files that it does not track, and that its ignore files name.

mod patterns;
mod tracked;

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use crate::model::entry::EntryKind;
use crate::model::name;
use crate::sys::directory::{self, Access, Listing, Symlinks};
use crate::sys::handle::{AsHandle, Handle, HandleRef};
use crate::sys::source::SourceFile;
use crate::sys::status::{Identity, Status};
use patterns::Patterns;
use tracked::TrackedPaths;

pub(super) const DOT_GIT: &[u8] = b".git";

/// All that applies within one directory: its innermost layer, and the rules outside that, which other
/// directories share. The default ignores nothing.
#[derive(Clone, Default)]
pub struct IgnoreRules(Option<Arc<(Layer, IgnoreRules)>>);

/// One layer at a time, since recursion would overflow the stack in a very deep tree.
impl Drop for IgnoreRules {
    fn drop(&mut self) {
        while let Some((_, mut outer)) = self.0.take().and_then(Arc::into_inner) {
            self.0 = outer.0.take();
        }
    }
}

/// The rules that one directory adds, for all that is below it.
struct Layer {
    scope: Scope,
    /// Present at the top of a repository, where the rules from above it end.
    tracked: Option<TrackedPaths>,
    /// A stored path is relative to that directory once its first `skip` bytes become `prefix`.
    skip: usize,
    prefix: Vec<u8>,
}

enum Scope {
    Matching(Box<Patterns>),
    /// Git's own directory, in which nothing is ignored.
    Nothing,
    /// An ignored directory, which was entered only for the tracked files in it.
    Everything,
}

impl IgnoreRules {
    /// The rules in `directory`, whose stored path is `path`. `outer` are its parent's, unless a walk starts here.
    pub fn of(directory: HandleRef, path: &[u8], outer: Option<&Self>) -> Self {
        let Some(outer) = outer else {
            let layers = Layer::at_start(directory, path).into_iter();
            return layers.fold(Self::default(), Self::with);
        };
        match Layer::within(outer, directory, path) {
            Some(own) => outer.clone().with(own),
            None => outer.clone(),
        }
    }

    /// Whether the stored path `path`, which is in the rules' directory or below, is left out.
    pub fn ignores(&self, path: &[u8], is_directory: bool) -> bool {
        let tracks = |layer: &Layer| Some(layer.tracked.as_ref()?.holds(&layer.relative(path)));
        is_named(self, path, is_directory)
            && name::split(path).1 != DOT_GIT
            && self.layers().find_map(tracks) != Some(true)
    }

    /// Whether these rules have a layer that `outer`, the parent directory's, lack.
    pub(super) fn adds_to(&self, outer: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) != outer.0.as_ref().map(Arc::as_ptr)
    }

    fn with(self, inner: Layer) -> Self {
        Self(Some(Arc::new((inner, self))))
    }

    /// The innermost first.
    fn layers(&self) -> impl Iterator<Item = &Layer> {
        std::iter::successors(self.0.as_deref(), |(_, outer)| outer.0.as_deref())
            .map(|(layer, _)| layer)
    }
}

impl Layer {
    /// The layers, outermost first, for a walk that starts in `directory`, whose stored path is `path`. A directory
    /// that was asked for by name is never ignored itself.
    fn at_start(directory: HandleRef, path: &[u8]) -> Vec<Self> {
        let outers = directories_up_to_top(directory).unwrap_or_default();
        let mut stack = Vec::from_iter(Self::load(directory, path, b""));
        let mut prefix = Vec::new();
        for (outer, inner) in &outers {
            let Some(name) = name_in(outer.as_handle(), *inner) else {
                break;
            };
            if name == DOT_GIT {
                return vec![Self::new(Scope::Nothing, path)];
            }
            prefix = [&name, &b"/"[..], &prefix].concat();
            stack.extend(Self::load(outer.as_handle(), path, &prefix));
        }
        stack.reverse();
        stack
    }

    /// What `directory`, whose stored path is `path`, adds to the `outer` rules.
    fn within(outer: &IgnoreRules, directory: HandleRef, path: &[u8]) -> Option<Self> {
        if matches!(
            outer.layers().next().map(|layer| &layer.scope),
            Some(Scope::Nothing)
        ) {
            None
        } else if name::split(path).1 == DOT_GIT {
            Some(Self::new(Scope::Nothing, path))
        } else if is_named(outer, path, true) && !is_top(directory) {
            Some(Self::new(Scope::Everything, path))
        } else {
            Self::load(directory, path, b"")
        }
    }

    fn new(scope: Scope, path: &[u8]) -> Self {
        Self {
            scope,
            tracked: None,
            skip: path.len() + usize::from(!path.is_empty()),
            prefix: Vec::new(),
        }
    }

    /// `None` if `directory` has no bearing on what is ignored.
    fn load(directory: HandleRef, path: &[u8], prefix: &[u8]) -> Option<Self> {
        let (mut files, mut tracked) = (Vec::new(), None);
        if let Some(git) = git_directory(directory) {
            let read = |name: &[u8]| {
                let path = name::join(&git, name);
                let (parent, name) = name::split(&path);
                let parent = directory::open_typed(directory, parent).ok()?;
                read(parent.as_handle(), name, Symlinks::Follow)
            };
            // A linked worktree shares the main one's exclusions.
            let common = read(b"commondir").unwrap_or_default();
            let exclude = name::join(common.trim_ascii_end(), b"info/exclude");
            files.extend(read(&exclude));
            tracked = Some(TrackedPaths::load(read));
        }
        files.extend(read(directory, b".gitignore", Symlinks::Refuse));
        let patterns = Patterns::parse(&files);
        (tracked.is_some() || !patterns.is_empty()).then(|| Self {
            tracked,
            prefix: prefix.to_vec(),
            ..Self::new(Scope::Matching(Box::new(patterns)), path)
        })
    }

    fn relative<'a>(&self, path: &'a [u8]) -> Cow<'a, [u8]> {
        if self.prefix.is_empty() {
            path[self.skip..].into()
        } else {
            name::join(&self.prefix, &path[self.skip..]).into()
        }
    }
}

/// Whether the ignore files of the innermost repository name `path`, or a directory above it.
fn is_named(rules: &IgnoreRules, path: &[u8], is_directory: bool) -> bool {
    for layer in rules.layers() {
        let verdict = match &layer.scope {
            Scope::Matching(patterns) => patterns.ignore(&layer.relative(path), is_directory),
            Scope::Nothing => Some(false),
            Scope::Everything => Some(true),
        };
        if verdict.is_some() || layer.tracked.is_some() {
            return verdict == Some(true);
        }
    }
    false
}

/// The path from `directory` to its git directory, if it is the top of a repository.
fn git_directory(directory: HandleRef) -> Option<Vec<u8>> {
    if Status::following(directory, DOT_GIT)
        .ok()?
        .is(EntryKind::Directory)
    {
        return Some(DOT_GIT.to_vec());
    }
    // In a submodule or a linked worktree, it is a file that says where the directory is.
    let pointer = read(directory, DOT_GIT, Symlinks::Follow)?;
    Some(pointer.strip_prefix(b"gitdir:")?.trim_ascii().to_vec())
}

fn is_top(directory: HandleRef) -> bool {
    git_directory(directory).is_some()
}

fn identity(directory: impl AsHandle) -> Option<Identity> {
    Some(Status::of(directory).ok()?.stamp.identity)
}

/// The directories above `start`, innermost first, each with the identity of the one below it.
/// `None` if none of them is the top of a repository.
fn directories_up_to_top(start: HandleRef) -> Option<Vec<(Handle, Identity)>> {
    let mut outers: Vec<(Handle, Identity)> = Vec::new();
    loop {
        let inner = outers.last().map_or(start, |(outer, _)| outer.as_handle());
        if is_top(inner) {
            return Some(outers);
        }
        let outer = directory::open(inner, b"..", Symlinks::Follow, Access::Reading).ok()?;
        // The root is its own parent.
        let inner = identity(inner).filter(|&inner| identity(&outer) != Some(inner))?;
        outers.push((outer, inner));
    }
}

/// The name that the directory `inner` has in `outer`.
fn name_in(outer: HandleRef, inner: Identity) -> Option<Vec<u8>> {
    let mut listing = Listing::read(outer).ok()?;
    loop {
        let (name, _) = listing.pop()?;
        if Status::at(outer, name).is_ok_and(|status| status.stamp.identity == inner) {
            return Some(name.to_vec());
        }
    }
}

/// The content of a regular file. As in git, one that cannot be read says nothing.
fn read(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Option<Vec<u8>> {
    let status = Status::following(directory, name).ok();
    status.filter(|status| status.is(EntryKind::File))?;
    let mut bytes = Vec::new();
    let file = SourceFile::open(directory, name, symlinks).ok()?;
    file.reader().read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

#[cfg(test)]
#[test]
fn a_long_chain_of_layers_is_dropped_and_spares_what_it_shares() {
    let layer = |scope| Layer::new(scope, b"");
    let outer = IgnoreRules::default().with(layer(Scope::Everything));
    let inner = (0..200_000).fold(outer.clone(), |rules, _| rules.with(layer(Scope::Nothing)));
    assert!(inner.adds_to(&outer) && !inner.ignores(b"a", false));
    drop(inner);
    assert!(outer.ignores(b"a", false));
}
