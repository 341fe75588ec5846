//! Paths as an archive stores them: bytes, with `/` between components. The root's is empty.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::path::{Component, MAIN_SEPARATOR, Path};

use bstr::ByteSlice;

/// The bytes of `path`, with `/` for the system's own separator.
pub fn of_path(path: &Path) -> Cow<'_, [u8]> {
    let bytes = path.as_os_str().as_encoded_bytes();
    match MAIN_SEPARATOR {
        '/' => bytes.into(),
        separator => bytes.replace([separator as u8], "/").into(),
    }
}

/// Like [`of_path`], for a path or a pattern that speaks of what an archive holds, and so of no drive.
pub fn of_typed(typed: impl AsRef<Path>) -> Vec<u8> {
    without_drive(&of_path(typed.as_ref())).to_vec()
}

/// What follows the `C:` or `//server/share` with which an absolute path starts on Windows.
pub fn without_drive(path: &[u8]) -> &[u8] {
    let text = path.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let Some(Component::Prefix(drive)) = Path::new(text).components().next() else {
        return path;
    };
    match &path[drive.as_os_str().len()..] {
        [] => b"/",
        rest @ [b'/', ..] => rest,
        _ => path,
    }
}

/// Parts a path such as `C:notes`, which on Windows starts at a drive's working directory, into that
/// directory and the path from there.
pub fn split_drive(path: &Path) -> Option<(&Path, &Path)> {
    let mut components = path.components();
    let Some(Component::Prefix(drive)) = components.next() else {
        return None;
    };
    let rest = components.as_path();
    (!path.has_root() && !rest.as_os_str().is_empty()).then(|| (Path::new(drive.as_os_str()), rest))
}

/// The path whose bytes are `name`. On Windows, where a path is text, one that is not UTF-8 becomes U+FFFD.
pub fn as_path(name: &[u8]) -> &Path {
    name.to_path().unwrap_or(Path::new("\u{fffd}"))
}

/// The index's order: by component, so that a directory is followed by all that it holds.
pub fn compare(a: &[u8], b: &[u8]) -> Ordering {
    let shared = common_prefix(a, b);
    let rank = |path: &[u8]| {
        let byte = path.get(shared)?;
        Some(if *byte == b'/' { 0 } else { *byte })
    };
    rank(a).cmp(&rank(b))
}

pub fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    let bytes = a[whole..].iter().zip(&b[whole..]);
    whole + bytes.take_while(|(a, b)| a == b).count()
}

/// Whether `path` lies somewhere under `directory`.
pub fn is_below(path: &[u8], directory: &[u8]) -> bool {
    path.len() > directory.len()
        && (directory.is_empty() || path[directory.len()] == b'/' && path.starts_with(directory))
}

/// Whether `path` is `directory` or lies under it.
pub fn is_within(path: &[u8], directory: &[u8]) -> bool {
    path == directory || is_below(path, directory)
}

/// The parent and the last component.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memrchr(b'/', path) {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (&[], path),
    }
}

pub fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    match directory.last() {
        None => name.to_vec(),
        Some(b'/') => [directory, name].concat(),
        Some(_) => [directory, b"/", name].concat(),
    }
}

pub fn components(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
}

/// The directories above `path`, outermost first, without the root.
pub fn ancestors(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    memchr::memchr_iter(b'/', path).map(|slash| &path[..slash])
}

/// Whether `path` names something under the directory that it is relative to, in only one way.
pub fn is_confined(path: &[u8]) -> bool {
    // Most paths have no component that is empty or starts with a dot, which vectors can tell.
    let pairs = path.iter().zip(path.get(1..).unwrap_or_default());
    let is_doubtful = |byte: u8| (byte == b'/') | (byte == b'.');
    let is_plain = path.first().is_some_and(|&first| !is_doubtful(first))
        && !path.ends_with(b"/")
        && !pairs.fold(false, |any, (&a, &b)| any | (a == b'/') & is_doubtful(b));
    is_plain || components(path).all(|component| !matches!(component, b"" | b"." | b".."))
}

/// What to tell the user when [`normalize`] has dropped more than dots and slashes.
pub const SHORTENED_NOTICE: &str =
    "names are stored relative, without a leading / or anything up to a last ..";

/// The stored form of a path as typed: relative, and without anything up to its last `..`.
/// The flag says whether that dropped more than redundant dots and slashes.
pub fn normalize(typed: &[u8]) -> (Vec<u8>, bool) {
    let mut shortened = typed.starts_with(b"/");
    let mut kept = Vec::new();
    for component in components(typed) {
        match component {
            b"" | b"." => {}
            b".." => {
                kept.clear();
                shortened = true;
            }
            _ => kept.push(component),
        }
    }
    (kept.join(&b'/'), shortened)
}

/// Stands for a path in a set that would be too large with the paths themselves.
pub type Fingerprint = [u8; 16];

pub fn fingerprint(path: &[u8]) -> Fingerprint {
    let hash = blake3::hash(path);
    *hash.as_bytes().first_chunk().expect("a hash has 32 bytes")
}

/// `path` in upper case, letter for letter as file systems have it, so that `ß` stays.
pub fn upper(path: &[u8]) -> Vec<u8> {
    if path.is_ascii() {
        return path.to_ascii_uppercase();
    }
    let mut upper = Vec::with_capacity(path.len());
    for chunk in path.utf8_chunks() {
        for letter in chunk.valid().chars() {
            let mut capitals = letter.to_uppercase();
            let capital = capitals.next().filter(|_| capitals.len() == 0);
            upper.extend(capital.unwrap_or(letter).encode_utf8(&mut [0; 4]).bytes());
        }
        upper.extend(chunk.invalid());
    }
    upper
}

/// Paths that stand for themselves in any case, and for all that they hold.
#[derive(Default)]
pub struct CaselessTrees(foldhash::HashSet<Vec<u8>>);

impl CaselessTrees {
    pub fn of<'a>(paths: impl IntoIterator<Item = &'a Vec<u8>>) -> Self {
        Self(paths.into_iter().map(|path| upper(path)).collect())
    }

    pub fn extend(&mut self, paths: &[Vec<u8>]) {
        self.0.extend(paths.iter().map(|path| upper(path)));
    }

    pub fn covers(&self, path: &[u8]) -> bool {
        !self.0.is_empty() && {
            let path = upper(path);
            (ancestors(&path).chain([&path[..], b""])).any(|it| self.0.contains(it))
        }
    }
}

/// Drops what file systems commonly ignore in a name: case, and dots and spaces at the end.
pub fn fold(name: &[u8]) -> Vec<u8> {
    let name = String::from_utf8_lossy(name);
    name.trim_end_matches(['.', ' ']).to_uppercase().into()
}

/// Shows a name safely on a terminal, and so that two names never look alike.
///
/// Backslashes, control characters, characters that reorder or hide text and bytes that are not UTF-8 are
/// written as escapes. The empty name, which is the root's, is shown as `.`.
///
/// ```
/// assert_eq!(hufpack::escape(b"caf\xc3\xa9\n\xff").to_string(), r"café\n\xff");
/// ```
pub fn escape(name: &[u8]) -> impl fmt::Display {
    Escaped(name.into())
}

/// [`escape`] for a path.
pub fn escape_path(path: &Path) -> impl fmt::Display {
    Escaped(of_path(path))
}

/// Whether `character` steers a terminal, breaks or reorders a line, or is drawn as nothing.
///
/// These are Unicode's controls, line separators, default-ignorable code points (which include all
/// controls of direction), annotation and layout marks, and the two that XML forbids.
pub fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(
            u32::from(character),
            0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180f
                | 0x200b..=0x200f | 0x2028..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f
                | 0xfeff | 0xffa0 | 0xfff0..=0xfffb | 0xfffe..=0xffff | 0x13430..=0x1343f
                | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a | 0xe0000..=0xe0fff
        )
}

/// Whether `name` is ASCII that [`escape`] leaves as it is.
pub fn is_plain(name: &[u8]) -> bool {
    // Without an early exit, the compiler checks a chunk as one vector.
    fn all_plain(bytes: &[u8]) -> bool {
        let is_odd = |byte: u8| !(b' '..=b'~').contains(&byte) | (byte == b'\\');
        bytes
            .iter()
            .fold(0, |odd, &byte| odd | u8::from(is_odd(byte)))
            == 0
    }
    match name.last_chunk::<16>() {
        Some(last) => all_plain(last) && name.as_chunks::<16>().0.iter().all(|it| all_plain(it)),
        None => !name.is_empty() && all_plain(name),
    }
}

struct Escaped<'a>(Cow<'a, [u8]>);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return out.write_char('.');
        }
        if is_plain(&self.0) {
            return out.write_str(str::from_utf8(&self.0).expect("ASCII is UTF-8"));
        }
        let hex = |out: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes
                .iter()
                .try_for_each(|byte| write!(out, "\\x{byte:02x}"))
        };
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\\' => out.write_str("\\\\")?,
                    '\n' => out.write_str("\\n")?,
                    '\r' => out.write_str("\\r")?,
                    '\t' => out.write_str("\\t")?,
                    _ if is_unprintable(character) => {
                        hex(out, character.encode_utf8(&mut [0; 4]).as_bytes())?;
                    }
                    _ => out.write_char(character)?,
                }
            }
            hex(out, chunk.invalid())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_directory_is_followed_by_its_contents() {
        let sorted = [
            "",
            "a",
            "a/b",
            "a/b/c",
            "a/b.c",
            "a b",
            "a-b",
            "abcdefgh/i",
            "abcdefgh.i",
        ];
        for (i, a) in sorted.iter().enumerate() {
            for (j, b) in sorted.iter().enumerate() {
                assert_eq!(compare(a.as_bytes(), b.as_bytes()), i.cmp(&j), "{a} {b}");
            }
        }
    }

    #[test]
    fn typed_paths_become_relative() {
        for (typed, stored, shortened) in [
            ("dir/", "dir", false),
            ("./a//b/.", "a/b", false),
            (".", "", false),
            ("../a", "a", true),
            ("a/../b", "b", true),
            ("/etc/hosts", "etc/hosts", true),
        ] {
            assert_eq!(normalize(typed.as_bytes()), (stored.into(), shortened));
        }
    }

    #[test]
    fn only_plain_relative_paths_are_confined() {
        assert!(is_confined(b"a/..b/...") && is_confined(b"a"));
        for path in ["", "/a", "a/", "a//b", "./a", "a/../b", "..", "a/..", "a/."] {
            assert!(!is_confined(path.as_bytes()), "{path}");
        }
    }

    #[test]
    fn escapes_leave_nothing_for_a_terminal_to_obey() {
        let shown = escape("\x1b[2J\\\u{9b}\u{202e}ü".as_bytes()).to_string();
        assert_eq!(shown, r"\x1b[2J\\\xc2\x9b\xe2\x80\xaeü");
    }

    #[test]
    fn nothing_that_reorders_or_hides_text_is_shown() {
        let hidden = "\u{ad}\u{61c}\u{200b}\u{200d}\u{200f}\u{2060}\u{2069}\u{3164}\u{fe0f}\u{feff}\u{e0041}";
        assert!(escape(hidden.as_bytes()).to_string().is_ascii());
        let visible = "e\u{301} 日本語 עברית 🙂";
        assert_eq!(escape(visible.as_bytes()).to_string(), visible);
    }
}
