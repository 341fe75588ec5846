//! Whether an archive knows that a path which it lacks was absent, or may have left it out.

use std::collections::hash_map;

use foldhash::{HashMap, HashSet};

use crate::format::scope::Scope;
use crate::model::error::Result;
use crate::model::name::{self, CaselessTrees, escape};
use crate::model::select::Exclusions;
use crate::ops::diff::Findings;
use crate::read::index::catalog::Catalog;
use crate::read::index::history::View;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::handle::AsHandle;
use crate::sys::root::Root;
use crate::sys::walk::gitignore::IgnoreRules;
use crate::sys::walk::{CACHE_TAG, has_cache_tag};

/// The rules of each layer of a view, read when they are first needed.
pub struct LayerRules<'a> {
    catalog: &'a Catalog,
    findings: &'a Findings,
    layer_by_segment: HashMap<u32, u32>,
    known: HashMap<u32, Option<Rules>>,
}

/// What one run would leave out.
pub struct Rules {
    scope: Scope,
    exclusions: Exclusions,
    removals: Exclusions,
    left_out: HashSet<Vec<u8>>,
    unentered: HashSet<Vec<u8>>,
    /// Both of those, for where case is ignored.
    unseen: CaselessTrees,
    /// By their upper case, the paths that the disk may spell otherwise, if files there hold rules.
    spellings: HashMap<Vec<u8>, Vec<u8>>,
    /// The directories above the last path that git was asked about, outermost first, each with its rules.
    levels: Vec<(Vec<u8>, IgnoreRules)>,
    /// The directories whose ignore file or cache tag is not as the run saw it.
    stale: HashSet<Vec<u8>>,
    /// The first path that was spared only because it is in one of those.
    postponed: Option<Vec<u8>>,
}

/// A path that the target has, within a tree that the archive lacks.
pub struct Extra<'a> {
    pub path: &'a [u8],
    /// Where in `path` the part that is on the disk starts.
    pub start: usize,
    pub is_directory: bool,
    /// The outermost directory above it that the archive has.
    pub top: &'a [u8],
    /// Whether the file system ignores case, so that the run may have seen it in another.
    pub ignores_case: bool,
}

impl<'a> LayerRules<'a> {
    pub fn new(catalog: &'a Catalog, view: View, findings: &'a Findings) -> Self {
        Self {
            catalog,
            findings,
            layer_by_segment: catalog.history.layer_by_segment(view),
            known: HashMap::default(),
        }
    }

    /// The rules of the run that `segment`'s entries show in, unless they are not known.
    pub fn of(&mut self, segment: u32) -> Result<Option<&mut Rules>> {
        let layer = self.layer_by_segment[&segment];
        let rules = match self.known.entry(layer) {
            hash_map::Entry::Occupied(known) => known.into_mut(),
            hash_map::Entry::Vacant(unknown) => {
                let scope = self.catalog.scope(layer)?;
                unknown.insert(scope.map(|scope| Rules::new(scope, self.findings)))
            }
        };
        Ok(rules.as_mut())
    }

    /// Tells of what can be judged only once the files that hold the rules are restored.
    pub fn report_postponed(&self, context: &Context) {
        let rules = self.known.values().flatten();
        if let Some(path) = rules.filter_map(|it| it.postponed.as_ref()).min() {
            let message = format_args!(
                "{} and any others like it are not removed, since an ignore file or cache tag above them had changed; a second sync judges them by the restored one",
                escape(path)
            );
            context.warn(WarningKind::Skipped, Some(path), message);
        }
    }
}

impl Rules {
    fn new(mut scope: Scope, findings: &Findings) -> Self {
        let holds_rules = |name: &[u8]| {
            scope.gitignore && name == b".gitignore" || scope.exclude_caches && name == CACHE_TAG
        };
        let changed = findings.wrong.iter().map(|path| name::split(path));
        let stale = changed.filter(|(_, name)| holds_rules(name));
        let has_rule_files = scope.gitignore || scope.exclude_caches;
        let respelled = findings.wrong.iter().filter(|_| has_rule_files);
        Self {
            unseen: CaselessTrees::of(scope.left_out.iter().chain(&scope.unentered)),
            spellings: respelled.map(|it| (name::upper(it), it.clone())).collect(),
            stale: stale.map(|(directory, _)| directory.to_vec()).collect(),
            postponed: None,
            exclusions: Exclusions::new(&scope.exclusions),
            removals: Exclusions::new(&scope.removals),
            left_out: HashSet::from_iter(std::mem::take(&mut scope.left_out)),
            unentered: HashSet::from_iter(std::mem::take(&mut scope.unentered)),
            scope,
            levels: Vec::new(),
        }
    }

    /// Whether the run left `extra` out, or may have. Paths must come in order.
    pub fn leave_out(&mut self, root: &Root, extra: &Extra) -> bool {
        let stored = self.as_stored(extra);
        self.leave_out_as_spelled(root, extra)
            || stored.is_some_and(|path| {
                self.leave_out_as_spelled(
                    root,
                    &Extra {
                        path: &path,
                        ..*extra
                    },
                )
            })
    }

    /// The path of `extra` with its directories as the archive spells them, if that is another.
    fn as_stored(&self, extra: &Extra) -> Option<Vec<u8>> {
        let above = name::ancestors(extra.path)
            .filter(|it| extra.ignores_case && it.len() > extra.top.len().max(extra.start));
        let known = above.filter_map(|it| Some((self.spellings.get(&name::upper(it))?, it.len())));
        let (stored, len) = known.last()?;
        let path = [stored, &extra.path[len..]].concat();
        (path != extra.path && path.starts_with(&extra.path[..extra.start])).then_some(path)
    }

    fn leave_out_as_spelled(&mut self, root: &Root, extra: &Extra) -> bool {
        if self.covers(root, extra) {
            return true;
        }
        let mut above = [&b""[..]].into_iter().chain(name::ancestors(extra.path));
        let is_stale = above.any(|it| self.stale.contains(it));
        if is_stale {
            self.postponed.get_or_insert_with(|| extra.path.to_vec());
        }
        is_stale
    }

    fn covers(&mut self, root: &Root, extra: &Extra) -> bool {
        let (path, scope) = (extra.path, &self.scope);
        let unprefixed = match &scope.prefix[..] {
            b"" => path,
            prefix => path.get(prefix.len() + 1..).unwrap_or_default(),
        };
        let mut above = [&b""[..]].into_iter().chain(name::ancestors(path));
        scope.no_recursion
            || self.exclusions.covers_with(unprefixed, extra.ignores_case)
            || self.removals.covers_with(path, extra.ignores_case)
            || extra.ignores_case && self.unseen.covers(path)
            || self.left_out.contains(path)
            || above.any(|it| self.left_out.contains(it) || self.unentered.contains(it))
            || scope.exclude_caches && is_cached(root, extra)
            || scope.gitignore && self.is_ignored(root, extra)
    }

    fn is_ignored(&mut self, root: &Root, extra: &Extra) -> bool {
        let is_passed = |(level, _): &mut (Vec<u8>, _)| !name::is_below(extra.path, level);
        while self.levels.pop_if(is_passed).is_some() {}
        let least_len = (self.levels.last()).map_or(extra.top.len(), |(it, _)| it.len() + 1);
        let above = [&b""[..]].into_iter().chain(name::ancestors(extra.path));
        for stored in above.filter(|it| it.len() >= least_len) {
            let on_disk = stored.get(extra.start..).unwrap_or_default();
            // Ignore files that cannot be read may name anything.
            let Ok(directory) = root.open_readable(on_disk) else {
                return true;
            };
            let outer = self.levels.last().map(|(_, rules)| rules);
            let rules = IgnoreRules::of(directory.as_handle(), stored, outer);
            self.levels.push((stored.to_vec(), rules));
        }
        (self.levels.last()).is_some_and(|(_, rules)| rules.ignores(extra.path, extra.is_directory))
    }
}

/// Whether `extra` is a cache or is in one. A tag stays with its cache, which would be bare without it.
fn is_cached(root: &Root, extra: &Extra) -> bool {
    let on_disk = &extra.path[extra.start..];
    let is_cache = |path| (root.open_directory(path)).is_ok_and(|it| has_cache_tag(it.as_handle()));
    is_cache(name::split(on_disk).0) || extra.is_directory && is_cache(on_disk)
}
