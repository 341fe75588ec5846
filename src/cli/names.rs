//! Paths on the command line: what they stand for, and how messages spell them.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use hufpack::program::Status;
use hufpack::{escape_path, is_url, url_label};

use crate::process::quote_word;
use crate::wildcards::expand_wildcards;

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether `path` leads to the file that has `status`.
pub fn leads_to(path: &Path, status: &Status) -> bool {
    Status::of_path(path).is_ok_and(|found| found.is_same_file(status))
}

/// `typed`, with the wildcards expanded that no shell has. A URL keeps its `?`.
pub fn expanded(typed: &[PathBuf]) -> Vec<PathBuf> {
    let expand = |path: &PathBuf| match as_url(path) {
        Some(_) => vec![path.clone()],
        None => expand_wildcards(Path::new(""), path.clone()),
    };
    typed.iter().flat_map(expand).collect()
}

/// `path` as a URL, if it looks like one and no local file has that name.
pub fn as_url(path: &Path) -> Option<&str> {
    let url = path.to_str().filter(|text| is_url(text))?;
    path.symlink_metadata().is_err().then_some(url)
}

/// `path` for a message: with escapes, and without the secrets that a URL may hold.
pub fn shown(path: &Path) -> String {
    as_url(path).map_or_else(|| escape_path(path).to_string(), url_label)
}

/// A word as a shell would need it.
pub fn quote(word: impl AsRef<OsStr>) -> String {
    let label = as_url(word.as_ref().as_ref()).map(url_label);
    let word = label.as_ref().map_or(word.as_ref(), AsRef::as_ref);
    quote_word(word)
}

pub fn quote_all<'a>(words: impl IntoIterator<Item = &'a OsString>) -> String {
    words
        .into_iter()
        .map(|word| format!(" {}", quote(word)))
        .collect()
}

pub fn has_own_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "hpk")
}

/// The name for the content of the compressed file `path`, if its extension is one that `-d` knows.
pub fn decompressed_name(path: &Path) -> Option<PathBuf> {
    match path.extension()?.to_ascii_lowercase().to_str()? {
        "hpk" | "gz" | "zst" | "zstd" | "xz" | "bz2" | "lz4" => Some(path.with_extension("")),
        "tgz" | "tzst" | "txz" | "tbz" | "tbz2" => Some(path.with_extension("tar")),
        _ => None,
    }
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// A name for an archive of `path`, quoted.
pub fn archive_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or("archive".as_ref());
    quote(with_suffix(name.as_ref(), ".hpk"))
}

#[cfg(all(test, unix))]
#[test]
fn a_shell_reads_a_quoted_word_as_it_was() {
    use std::os::unix::ffi::OsStrExt;
    for word in [&b""[..], b"plain", b"it's $a", b"a\\b'", b"line\n\xff1"] {
        let script = format!("printf '[%s]' {} x", quote(OsStr::from_bytes(word)));
        let output = std::process::Command::new("bash")
            .args(["-c", &script])
            .output();
        assert_eq!(output.unwrap().stdout, [b"[", word, b"][x]"].concat());
    }
}
