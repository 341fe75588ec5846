//! Command lines, as a POSIX shell reads them.

/// Starts `command` in a shell, with its output in a pipe.
#[cfg(feature = "cli")]
pub fn spawn_shell(command: &std::ffi::OsStr) -> std::io::Result<std::process::Child> {
    use std::io;
    use std::process::{Command, Stdio};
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
#[cfg(feature = "cli")]
pub fn quote_word(word: &[u8]) -> String {
    let escaped = crate::model::name::escape(word).to_string();
    if word.is_empty() {
        "''".into()
    } else if escaped.as_bytes() != word {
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

/// The words of `command`, with quotes and escapes resolved and nothing expanded.
#[cfg(feature = "remote")]
pub fn split_words(command: &str) -> Option<Vec<String>> {
    shlex::split(command)
}
