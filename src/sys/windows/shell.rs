//! Command lines, as `cmd` and the programs of Windows read them.

/// A backslash stands for itself.
pub fn split_words(command: &str) -> Option<Vec<String>> {
    shlex::split(&command.replace('\\', r"\\"))
}
