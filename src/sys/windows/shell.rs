//! Command lines, as `cmd` and the programs of Windows read them.

/// Starts `command` in `cmd`, with its output in a pipe.
#[cfg(feature = "cli")]
pub fn spawn_shell(command: &std::ffi::OsStr) -> std::io::Result<std::process::Child> {
    use std::os::windows::process::CommandExt;
    use std::process::{Command, Stdio};
    // With /S it takes off the outer quotes, and leaves all within them as it is.
    let mut line = std::ffi::OsString::from("/D /S /C \"");
    line.extend([command, "\"".as_ref()]);
    Command::new("cmd.exe")
        .raw_arg(line)
        .stdout(Stdio::piped())
        .spawn()
}

/// A word as `cmd` and PowerShell would need it.
#[cfg(feature = "cli")]
pub fn quote_word(word: &[u8]) -> String {
    let escaped = crate::model::name::escape(word).to_string();
    if word.is_empty() {
        "\"\"".into()
    } else if escaped
        .chars()
        .all(|c| c.is_alphanumeric() || "_-+/.:".contains(c))
    {
        escaped
    } else {
        format!("\"{}\"", escaped.replace('"', "\\\""))
    }
}

/// A backslash stands for itself.
#[cfg(feature = "remote")]
pub fn split_words(command: &str) -> Option<Vec<String>> {
    shlex::split(&command.replace('\\', r"\\"))
}
