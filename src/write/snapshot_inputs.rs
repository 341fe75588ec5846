//! A closer look at the paths of a backup, which must notice a disk that is not there.

use std::path::Path;

use super::inputs::Inputs;
use super::options::CreateOptions;
use crate::model::error::Result;
use crate::model::name;
use crate::sys::location::Cursor;
use crate::sys::walk::prefixed;

impl Inputs {
    /// Like `new`, but follows each outermost path that is a symbolic link, and notes which of those
    /// hold nothing, and which of all the paths are mount points.
    pub fn for_snapshot(
        paths: impl IntoIterator<Item: AsRef<Path>>,
        options: &CreateOptions,
    ) -> Result<Self> {
        let mut inputs = Self::new(paths, options)?;
        inputs
            .starts
            .sort_by(|a, b| name::compare(&a.stored, &b.stored));
        let (prefix, mut cursor) = (&inputs.rules.prefix, Cursor::default());
        let mut outermost = Vec::<Vec<u8>>::new();
        for start in &mut inputs.starts {
            let is_outermost =
                (outermost.last()).is_none_or(|last| !name::is_below(&start.stored, last));
            if is_outermost {
                outermost.push(start.stored.clone());
            } else if !options.recursive {
                continue;
            }
            // The walk reports what cannot be examined.
            let Ok(found) = start.survey(options.recursive && is_outermost, &mut cursor) else {
                continue;
            };
            let stored = || prefixed(prefix, start.stored.clone());
            if found.is_mount_point {
                inputs.mount_points.push(stored());
            }
            if found.is_hollow && is_outermost {
                inputs.hollow.push(stored());
            }
        }
        for typed in &inputs.missing {
            let stored = name::normalize(name::without_drive(typed)).0;
            let before = outermost.partition_point(|it| name::compare(it, &stored).is_le());
            if (outermost[..before].last()).is_none_or(|it| !name::is_within(&stored, it)) {
                inputs.hollow.push(prefixed(prefix, stored));
            }
        }
        Ok(inputs)
    }

    /// Whether one of the paths is stored as the top directory, which has no name.
    pub fn stores_top(&self) -> bool {
        self.stored_paths().any(|path| path.is_empty())
    }

    /// Whether the stored path `path` is one of the paths, be it there or not.
    pub fn names(&self, path: &[u8]) -> bool {
        self.stored_paths().any(|it| it == path) || self.hollow.iter().any(|it| it == path)
    }
}
