//! The limits on memory of the control groups that this process is in, in versions 1 and 2.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use crate::model::name::as_path;

/// A group without a limit says `max` in version 2, which gives none, and a huge number in version 1.
pub fn memory_limits() -> impl Iterator<Item = u64> {
    let [groups, mounts] = ["/proc/self/cgroup", "/proc/self/mountinfo"]
        .map(|path| std::fs::read(path).unwrap_or_default());
    let read = |path| std::fs::read_to_string(path).ok()?.trim().parse().ok();
    limit_files(&groups, &mounts).into_iter().filter_map(read)
}

/// The files that hold the memory limits of the process's `groups` and of those above them, as far
/// as `mounts` show these. The two texts have the forms given in cgroups(7) and proc(5).
fn limit_files(groups: &[u8], mounts: &[u8]) -> Vec<PathBuf> {
    let has_memory = |list: &[u8]| list.split_str(",").any(|item| item == b"memory");
    let group_where = |is_it: &dyn Fn(&[u8]) -> bool| {
        groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once_str(":")?.1.split_once_str(":")?;
            is_it(controllers).then_some(as_path(path))
        })
    };
    let files_in = |mount: &[u8]| -> Option<Vec<PathBuf>> {
        let (place, file_system) = mount.split_once_str(" - ")?;
        let (group, names) = match file_system.split_str(" ").collect::<Vec<_>>()[..] {
            [b"cgroup2", ..] => (
                group_where(&<[u8]>::is_empty)?,
                &["memory.max", "memory.high"][..],
            ),
            [b"cgroup", _, options] if has_memory(options) => {
                (group_where(&has_memory)?, &["memory.limit_in_bytes"][..])
            }
            _ => return None,
        };
        let mut paths = place.split_str(" ").skip(3).map(unescape);
        let (root, mount_point) = (paths.next()?, paths.next()?);
        let mount_point = as_path(&mount_point);
        let groups = group.strip_prefix(as_path(&root)).ok()?.ancestors();
        let files = |group: &Path| {
            Vec::from_iter(names.iter().map(|name| mount_point.join(group).join(name)))
        };
        Some(groups.flat_map(files).collect())
    };
    mounts.lines().filter_map(files_in).flatten().collect()
}

/// The table of mounts has four characters in octal. The backslash must come last.
fn unescape(field: &[u8]) -> Vec<u8> {
    let escapes = [
        (r"\040", " "),
        (r"\011", "\t"),
        (r"\012", "\n"),
        (r"\134", r"\"),
    ];
    (escapes.iter()).fold(field.to_vec(), |field, (escape, plain)| {
        field.replace(escape, plain)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn files(groups: &str, mounts: &str) -> Vec<String> {
        let files = limit_files(groups.as_bytes(), mounts.as_bytes());
        files
            .iter()
            .map(|path| path.display().to_string())
            .collect()
    }

    #[test]
    fn version_2_gives_the_own_group_and_all_above() {
        let mounts = "20 1 8:1 / / rw - ext4 /dev/sda rw\n\
            30 20 0:26 / /c\\040g rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";
        let expected = ["/c g/a.slice/b:c", "/c g/a.slice", "/c g"]
            .map(|group| ["max", "high"].map(|name| format!("{group}/memory.{name}")));
        assert_eq!(files("0::/a.slice/b:c\n", mounts), expected.concat());
    }

    #[test]
    fn version_1_is_found_where_a_container_mounts_part_of_it() {
        let mounts = "31 20 0:27 /box /cg/cpu rw - cgroup cgroup rw,cpu\n\
            32 20 0:28 /box /cg/memory rw - cgroup cgroup rw,memory\n\
            33 20 0:28 /other /elsewhere rw - cgroup cgroup rw,memory\n";
        let expected =
            ["/cg/memory/job", "/cg/memory"].map(|group| format!("{group}/memory.limit_in_bytes"));
        assert_eq!(files("2:cpu:/box\n1:memory:/box/job\n", mounts), expected);
        assert!(files("", mounts).is_empty());
    }
}
