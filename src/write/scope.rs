//! Noting the rules of a walk and what they left out, so that a sync can spare it.

use super::inputs::Inputs;
use super::options::CreateOptions;
use crate::format::scope::Scope;
use crate::model::entry::EntryKind;
use crate::sys::walk::{Finding, Visit};

#[derive(Default)]
pub struct ScopeRecorder {
    /// `None` before the first walk.
    scope: Option<Scope>,
    /// Whether it also names the files that merely happened to be there, such as those that git
    /// ignores. An archive that is handed on must neither show those nor depend on them.
    pub is_for_snapshot: bool,
    /// Whether the segment has a directory that no walk has read.
    pub has_unwalked_directory: bool,
    has_walked_directory: bool,
}

impl ScopeRecorder {
    pub fn begin_walk(&mut self, inputs: &Inputs, options: &CreateOptions) {
        self.scope.get_or_insert_with(|| {
            let mut exclusions = options.excluded.clone();
            exclusions.sort_unstable();
            exclusions.dedup();
            Scope {
                gitignore: options.gitignore,
                exclude_caches: options.exclude_caches,
                no_recursion: !options.recursive,
                prefix: if exclusions.is_empty() {
                    Vec::new()
                } else {
                    inputs.rules.prefix.to_vec()
                },
                exclusions,
                mount_points: inputs.mount_points.clone(),
                ..Scope::default()
            }
        });
    }

    pub fn see(&mut self, visit: &Visit) {
        match &visit.finding {
            Finding::Ignored => self.pass_over(visit.path.clone()),
            Finding::Failed(_) => self.leave_out(visit.path.clone()),
            Finding::Node(node) if node.status.is(EntryKind::Directory) => {
                self.has_walked_directory = true;
                let scope = self.scope.as_mut();
                if let Some(scope) = scope.filter(|it| !it.no_recursion && !node.entered) {
                    scope.unentered.push(visit.path.clone());
                }
            }
            _ => {}
        }
    }

    /// Takes a path that was not meant to be stored.
    pub fn pass_over(&mut self, path: Vec<u8>) {
        if self.is_for_snapshot {
            self.leave_out(path);
        }
    }

    /// Takes a path that could not be stored.
    pub fn leave_out(&mut self, path: Vec<u8>) {
        if let Some(scope) = &mut self.scope {
            scope.left_out.push(path);
        }
    }

    /// `None` unless all of the segment's directories were walked. Outside a snapshot, only a
    /// directory has use for a scope.
    pub fn finish(&mut self) -> Option<Scope> {
        let is_of_use = self.has_walked_directory || self.is_for_snapshot;
        let scope = self.scope.take();
        scope.filter(|_| is_of_use && !self.has_unwalked_directory)
    }
}
