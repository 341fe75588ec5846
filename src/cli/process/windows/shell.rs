//! Running and quoting commands, as `cmd` and the programs of Windows read them.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::windows::process::CommandExt;
use std::process::{Child, Command, Stdio};

/// Starts `command` in `cmd`, with its output in a pipe.
pub fn spawn_shell(command: &OsStr) -> io::Result<Child> {
    // With /S it takes off the outer quotes, and leaves all within them as it is.
    let mut line = OsString::from("/D /S /C \"");
    line.extend([command, "\"".as_ref()]);
    Command::new("cmd.exe")
        .raw_arg(line)
        .stdout(Stdio::piped())
        .spawn()
}

/// A word as `cmd` and PowerShell would need it.
pub fn quote_word(word: &OsStr) -> String {
    let escaped = hufpack::escape_path(word.as_ref()).to_string();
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
