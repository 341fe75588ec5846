//! The private directories in which what a pipe brings waits for the index.
//!
//! A name that is free in one of the target's directories starts a *tree*: a new file, or a new directory
//! with all that it holds. The tree is built in a *stage* within that same directory, and so on the same
//! file system and with the group and ACL that it would have inherited. One rename publishes it.

use foldhash::{HashMap, HashSet};

use crate::model::entry::EntryKind;
use crate::model::error::Result;
use crate::model::keys::random;
use crate::model::name::{self, Fingerprint, fingerprint};
use crate::ops::extract::place::ExtractTarget;
use crate::runtime::budget::table_memory;
use crate::runtime::io_threads::Calls;
use crate::sys::SysError;
use crate::sys::root::RootCursor;
use crate::sys::staged::TentativeDirectory;
use crate::sys::status::Status;

/// A longer path is not staged, since each of its directories would be looked for and removed by path.
const LONGEST_PATH: usize = 4096;

/// What the target has at a path.
#[derive(Clone, Copy)]
pub enum Place {
    Directory,
    /// Something else.
    Taken,
    /// Nothing that is staged may go here or below.
    Closed,
    /// Nothing yet. The path is within the tree of this number.
    New(usize),
}

pub struct Tree {
    /// Where it is to go.
    path: Vec<u8>,
    /// How many of its entries the index has yet to confirm. It is published whole only if that is none.
    pub unconfirmed: usize,
    /// Whether the index has a use for anything in it.
    pub is_needed: bool,
    pub is_published: bool,
}

/// Gives the paths that files have while they are staged.
#[derive(Clone)]
pub struct StageName(Vec<u8>);

impl StageName {
    /// `directory_len` is the length of the start of `path` that was in the target already.
    pub fn path_of(&self, path: &[u8], directory_len: usize) -> Vec<u8> {
        let new = &path[directory_len + usize::from(directory_len > 0)..];
        name::join(&name::join(&path[..directory_len], &self.0), new)
    }
}

pub struct Stages {
    /// The same in every directory.
    pub name: StageName,
    pub trees: Vec<Tree>,
    tree_paths_len: usize,
    places: HashMap<Fingerprint, Place>,
    /// By the directory that each is in; `None` where none could be made. Dropping one removes it.
    stages: HashMap<Fingerprint, Option<TentativeDirectory>>,
    /// The path and the number of the tree that the last entry was in, as the next usually is.
    last_new: Option<(Vec<u8>, usize)>,
    /// The directories that hold a stage, at any depth.
    above_stages: HashSet<Fingerprint>,
    cursor: RootCursor,
}

impl Stages {
    pub fn new() -> Result<Self> {
        // No archive can foresee the name, and so none has entries within a stage.
        let name = format!(".hufpack-{:016x}.tmp", u64::from_le_bytes(*random()?));
        Ok(Self {
            name: StageName(name.into()),
            trees: Vec::new(),
            tree_paths_len: 0,
            places: HashMap::default(),
            stages: HashMap::default(),
            last_new: None,
            above_stages: HashSet::default(),
            cursor: RootCursor::default(),
        })
    }

    pub fn memory(&self) -> u64 {
        let trees = self.trees.capacity() * size_of::<Tree>() + self.tree_paths_len;
        table_memory(&self.places) + table_memory(&self.stages) + trees as u64
    }

    /// What is at `path`. If that is nothing, this starts a tree for it, unless it is within one.
    pub fn place_of(&mut self, target: &ExtractTarget, path: &[u8]) -> Result<Place> {
        if path.is_empty() || path.len() > LONGEST_PATH {
            return Ok(Place::Closed);
        } else if let Some((last, tree)) = &self.last_new
            && name::is_within(path, last)
        {
            return Ok(Place::New(*tree));
        }
        for step in name::ancestors(path).chain([path]) {
            let print = fingerprint(step);
            let place = match self.places.get(&print) {
                Some(&place) => place,
                None => self.examine(target, step)?,
            };
            self.places.insert(print, place);
            match place {
                Place::Directory => {}
                Place::Taken if step != path => return Ok(Place::Closed),
                Place::New(tree) => {
                    self.last_new = Some((step.to_vec(), tree));
                    return Ok(place);
                }
                _ => return Ok(place),
            }
        }
        Ok(Place::Directory)
    }

    /// Whether `path` is the top, or a directory of the target's through which a staged path goes.
    pub fn is_above_a_stage(&self, path: &[u8]) -> bool {
        path.is_empty() || self.above_stages.contains(&fingerprint(path))
    }

    /// Looks at `path`, whose parent is one of the target's directories.
    fn examine(&mut self, target: &ExtractTarget, path: &[u8]) -> Result<Place> {
        let Ok((parent, name)) = target.enter(&mut self.cursor, path) else {
            return Ok(Place::Closed);
        };
        Ok(match Status::at(parent.handle(), name) {
            Ok(status) if status.is(EntryKind::Directory) => Place::Directory,
            Ok(_) => Place::Taken,
            Err(SysError::NotFound) => self
                .start_tree(target, path)?
                .map_or(Place::Closed, Place::New),
            Err(_) => Place::Closed,
        })
    }

    /// Starts a tree for `path`, and returns its number, unless its directory can have no stage.
    pub fn start_tree(&mut self, target: &ExtractTarget, path: &[u8]) -> Result<Option<usize>> {
        let Ok((parent, _)) = target.enter(&mut self.cursor, path) else {
            return Ok(None);
        };
        let (directory, step) = (name::split(path).0, target.context.step()?);
        let make_stage = || {
            let stage = name::join(directory, &self.name.0);
            // On Windows it is not private, since it must hand down its parent's access control list.
            let make = || target.begin_directory(parent, &stage, 0o755);
            TentativeDirectory::create(&step, parent.parent(), &self.name.0, make).ok()
        };
        if self
            .stages
            .entry(fingerprint(directory))
            .or_insert_with(make_stage)
            .is_none()
        {
            return Ok(None);
        }
        let mut above = directory;
        while !above.is_empty() && self.above_stages.insert(fingerprint(above)) {
            above = name::split(above).0;
        }
        self.tree_paths_len += path.len();
        self.trees.push(Tree {
            path: path.to_vec(),
            unconfirmed: 0,
            is_needed: false,
            is_published: false,
        });
        Ok(Some(self.trees.len() - 1))
    }

    /// The length of the path of the directory that holds a tree's stage.
    pub fn directory_len(&self, tree: usize) -> usize {
        name::split(&self.trees[tree].path).0.len()
    }

    /// Where `path`, which is within `tree`, is until that is published.
    pub fn staged_path(&self, tree: usize, path: &[u8]) -> Vec<u8> {
        self.name.path_of(path, self.directory_len(tree))
    }

    pub fn is_in_published_tree(&self, path: &[u8]) -> bool {
        let steps = name::ancestors(path).chain([path]);
        let mut places = steps.map(|step| self.places.get(&fingerprint(step)));
        let first_new = places.find(|place| !matches!(place, Some(Place::Directory)));
        matches!(first_new, Some(Some(&Place::New(tree))) if self.trees[tree].is_published)
    }

    /// Gives their names to the trees that hold only what counts, and removes the stages that are of no more use.
    pub fn publish_whole_trees(&mut self, target: &ExtractTarget) -> Result<()> {
        for tree in self.trees.iter().filter(|tree| tree.is_needed) {
            if let Some(stage) = &self.stages[&fingerprint(name::split(&tree.path).0)] {
                stage.keep_new_time();
            }
        }
        // Two names of one directory are reported only if its entries are moved one by one.
        let may_move_trees = target.root.forget_paths();
        let (context, stage_name) = (&target.context, &self.name);
        let whole = self
            .trees
            .iter_mut()
            .filter(|tree| may_move_trees && tree.unconfirmed == 0);
        context
            .io
            .spread(Calls::Change, Vec::from_iter(whole), |trees| {
                let mut cursors = Default::default();
                for tree in trees {
                    context.check_cancelled()?;
                    let staged = stage_name.path_of(&tree.path, name::split(&tree.path).0.len());
                    // If this fails, its entries are moved, or reported, one by one.
                    tree.is_published = target
                        .move_to_free_name(&mut cursors, &staged, &tree.path)
                        .is_ok();
                    if tree.is_published {
                        target.root.count_as_made(&tree.path);
                    }
                }
                Ok(())
            })?;
        let left = self
            .trees
            .iter()
            .filter(|tree| tree.is_needed && !tree.is_published);
        let mut unneeded = std::mem::take(&mut self.stages);
        for directory in left.map(|tree| fingerprint(name::split(&tree.path).0)) {
            self.stages.extend(unneeded.remove_entry(&directory));
        }
        Ok(())
    }
}
