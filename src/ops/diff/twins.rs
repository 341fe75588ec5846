//! Finding the names in an archive that a file system may take for one, such as `README` and `readme`.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::model::name::{self, fold};

#[derive(Default)]
pub struct Twins {
    last_path: Vec<u8>,
    /// For each directory above the last path, outermost first: the first name in it that folds to each.
    levels: Vec<HashMap<Vec<u8>, Vec<u8>>>,
    /// By the path of the first twin: the names of all.
    groups: BTreeMap<Vec<u8>, Vec<Vec<u8>>>,
}

impl Twins {
    /// Takes paths in the order of the index. The directories above them count too.
    pub fn see(&mut self, path: &[u8]) {
        let pairs = name::components(path).zip(name::components(&self.last_path));
        let shared = pairs.take_while(|(new, old)| new == old).count();
        self.levels.truncate(shared + 1);
        let paths = name::ancestors(path).chain([path]);
        for (depth, (parent, name)) in paths.map(name::split).enumerate().skip(shared) {
            self.levels.resize_with(depth + 1, HashMap::default);
            let first = (self.levels[depth].entry(fold(name))).or_insert_with(|| name.to_vec());
            if first != name {
                let group = self.groups.entry(name::join(parent, first));
                group
                    .or_insert_with(|| vec![first.clone()])
                    .push(name.to_vec());
            }
        }
        path.clone_into(&mut self.last_path);
    }

    /// The path of the first of each group, with the names of all.
    pub fn groups(&self) -> impl Iterator<Item = (&Vec<u8>, &Vec<Vec<u8>>)> {
        self.groups.iter()
    }
}

#[cfg(test)]
#[test]
fn twins_are_found_in_one_directory_whether_it_has_an_entry_or_not() {
    let mut twins = Twins::default();
    for path in ",A/f,A/g,B,B/F,B/X,B/x/in,B/x/on,B/x.,a/h,c/G".split(',') {
        twins.see(path.as_bytes());
    }
    let show = |(first, names): (&Vec<u8>, &Vec<Vec<u8>>)| {
        format!(
            "{}: {}",
            name::escape(first),
            name::escape(&names.join(&b' '))
        )
    };
    assert_eq!(
        Vec::from_iter(twins.groups().map(show)),
        ["A: A a", "B/X: X x x."]
    );
}
