//! Command lines, as a POSIX shell reads them.

/// The words of `command`, with quotes and escapes resolved and nothing expanded.
pub fn split_words(command: &str) -> Option<Vec<String>> {
    shlex::split(command)
}
