//! The paths that are to be archived, checked before anything is written.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::options::CreateOptions;
use crate::model::error::{Error, Result};
use crate::model::name::{self, escape, escape_path};
use crate::model::remedy::Remedy;
use crate::model::select::Exclusions;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::SysError;
use crate::sys::case::Cases;
use crate::sys::devices::stands_for_data;
use crate::sys::directory::open_typed;
use crate::sys::handle::AsHandle;
use crate::sys::location::{Cursor, open_base};
use crate::sys::walk::{Start, WalkRules, prefixed};

/// Paths that were there a moment ago, and how to walk them.
#[derive(Clone)]
pub struct Inputs {
    pub starts: Vec<Start>,
    pub rules: WalkRules,
    /// The paths that were not there, if that is allowed.
    pub(super) missing: Vec<Vec<u8>>,
    /// For a snapshot: the stored paths of the outermost starts that are mount points,
    pub mount_points: Vec<Vec<u8>>,
    /// and of the paths that are missing, are empty directories, or are links to nothing.
    #[cfg(feature = "backup")]
    pub hollow: Vec<Vec<u8>>,
}

impl Inputs {
    pub fn new(
        paths: impl IntoIterator<Item: AsRef<Path>>,
        options: &CreateOptions,
    ) -> Result<Self> {
        let cannot = |verb: &str, path: &Path, cause| {
            Error::io(format_args!("cannot {verb} {}", escape_path(path)), cause).at(path)
        };
        let enter = |it: &Path| open_base(it).map_err(|cause| cannot("enter", it, cause));
        let first = options.directory_of(0);
        let mut exclusions = Exclusions::new(&options.excluded);
        // A directory that is returned to has one handle, however often that happens.
        let mut bases = HashMap::from([(first.to_owned(), (enter(first)?, Cases::default()))]);
        let (mut starts, mut missing, mut cursor) = (Vec::new(), Vec::new(), Cursor::default());
        for (index, path) in paths.into_iter().enumerate() {
            let (directory, from_there) = name::split_drive(path.as_ref())
                .unwrap_or((options.directory_of(index), path.as_ref()));
            if !bases.contains_key(directory) {
                bases.insert(directory.to_owned(), (enter(directory)?, Cases::default()));
            }
            refuse_unread_data(directory, from_there, options)?;
            let (base, cases) = bases.get_mut(directory).expect("it has been entered");
            let typed = cases.respell(base.as_handle(), &name::of_path(from_there));
            match Start::new(base, &typed, &mut cursor) {
                Err(SysError::NotFound | SysError::NotADirectory) if options.ignore_missing => {
                    missing.push(typed)
                }
                Err(cause) => return Err(cannot("read", path.as_ref(), cause)),
                Ok(start) => {
                    let open = |path: &[u8]| open_typed(base.as_handle(), path);
                    let parent = &typed[..typed.len() - name::split(&typed).1.len()];
                    if !options.excluded.is_empty() && cases.is_ignored([&typed, parent], open) {
                        exclusions.ignore_case_within(&start.stored);
                    }
                    starts.push(start);
                }
            }
        }
        let rules = WalkRules {
            symlinks: options.symlinks(),
            recursive: options.recursive,
            one_file_system: options.one_file_system,
            gitignore: options.gitignore,
            exclude_caches: options.exclude_caches,
            attributes: options.xattrs,
            exclusions: Arc::new(exclusions),
            keeps_order: false,
            prefix: options.checked_prefix()?.into(),
        };
        Ok(Self {
            starts,
            rules,
            missing,
            mount_points: Vec::new(),
            #[cfg(feature = "backup")]
            hollow: Vec::new(),
        })
    }

    /// Whether the walk can come to a path twice.
    #[cfg(feature = "tar")]
    pub fn may_repeat(&self) -> bool {
        self.rules.keeps_order && !self.starts.is_sorted_by(Start::merges_with)
    }

    /// Has the file at `path` walked before all else, however it is given.
    #[cfg(feature = "zip")]
    pub fn lead_with(&mut self, path: &[u8]) {
        let holder = (self.starts.iter()).find(|start| name::is_below(path, &start.stored));
        if let Some(holder) = holder
            && self.rules.recursive
            && self.rules.prefix.is_empty()
            && let Some(way) = holder.way_to(path)
        {
            self.starts.splice(0..0, way);
        } else if let Some(place) = self.starts.iter().position(|start| start.stored == path) {
            self.starts[..=place].rotate_right(1);
        }
    }

    pub fn stored_paths(&self) -> impl Iterator<Item = Vec<u8>> {
        (self.starts.iter()).map(|start| prefixed(&self.rules.prefix, start.stored.clone()))
    }

    /// Tells of the paths that are not stored as they were typed.
    pub fn give_notices(&self, context: &Context) {
        if self.starts.iter().any(|start| start.shortened) {
            context.routine_notice(None, name::SHORTENED_NOTICE);
        }
        for typed in &self.missing {
            let stored = prefixed(
                &self.rules.prefix,
                name::normalize(name::without_drive(typed)).0,
            );
            let message = format_args!("{} does not exist, and is left out", escape(typed));
            context.warn(WarningKind::Notice, Some(&stored), message);
        }
    }
}

/// Fails if `path` is named for data, and only a node or a link would be stored.
fn refuse_unread_data(directory: &Path, path: &Path, options: &CreateOptions) -> Result<()> {
    if options.recursive
        && !options.paths_are_listed
        && let Some(what) = stands_for_data(&directory.join(path), options.dereference)
    {
        let name = escape_path(path);
        let message = format_args!("{name} is {what}, whose data would not be stored");
        return Err((Error::invalid(message).at(path)).with_remedy(Remedy::StoreAsStream));
    }
    Ok(())
}
