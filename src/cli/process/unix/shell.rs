//! Running and quoting commands, as a POSIX shell reads them.

use std::ffi::OsStr;
use std::io;
use std::process::{Child, Command, Stdio};

/// Starts `command` in a shell, with its output in a pipe.
pub fn spawn_shell(command: &OsStr) -> io::Result<Child> {
    let spawn = |shell: &[&str]| {
        let mut process = Command::new(shell[0]);
        process.args(&shell[1..]).arg("-c").arg(command);
        process.stdout(Stdio::piped()).spawn()
    };
    // Many an `sh` lacks `pipefail`, without which `dump | filter` hides that the dump failed.
    match spawn(&["bash", "-o", "pipefail"]) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => spawn(&["sh"]),
        spawned => spawned,
    }
}

/// A word as a shell would need it.
pub fn quote_word(word: &OsStr) -> String {
    let escaped = hufpack::escape_path(word.as_ref()).to_string();
    if word.is_empty() {
        "''".into()
    } else if *escaped != *word {
        format!("$'{}'", escaped.replace('\'', r"\'"))
    } else if escaped
        .chars()
        .all(|c| c.is_alphanumeric() || "_-+=/.,:@%".contains(c))
    {
        escaped
    } else {
        format!("'{}'", escaped.replace('\'', r"'\''"))
    }
}
