//! Keys from files and from the environment. Every buffer that has held one is wiped.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::blocking::Blocking;
use super::files::create_secret_file;
use super::handle::AsHandle;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::keys::Keys;
use crate::model::name::escape_path;

/// Names a file of identities.
const IDENTITY_VARIABLE: &str = "HUFPACK_IDENTITY";
/// Names a file that holds a passphrase.
const PASSPHRASE_VARIABLE: &str = "HUFPACK_PASSPHRASE_FILE";
/// Names a file that holds the passphrase of an SSH private key.
const IDENTITY_PASSPHRASE_VARIABLE: &str = "HUFPACK_IDENTITY_PASSPHRASE_FILE";
/// Room for thousands of post-quantum recipients.
const MAX_LEN: usize = 16 << 20;

impl Keys {
    /// The identities in the file that `HUFPACK_IDENTITY` names, and the passphrase in the file that
    /// `HUFPACK_PASSPHRASE_FILE` names. Either may be unset. An SSH key's own passphrase is in the file
    /// that `HUFPACK_IDENTITY_PASSPHRASE_FILE` names. No operation reads these variables by itself.
    ///
    /// A variable that is set and empty, as when a secret is missing, gives no key. A writer that has no
    /// other key then refuses, unless it is [`plain`](crate::CreateOptions::plain).
    ///
    /// # Errors
    ///
    /// Fails if a file cannot be read, or holds something else.
    pub fn from_environment() -> Result<Self> {
        Self::from_environment_asking(|_| None)
    }

    /// Like [`from_environment`](Self::from_environment), with `ask` as for
    /// [`identity_file`](Self::identity_file).
    ///
    /// # Errors
    ///
    /// Fails if a file cannot be read, or holds something else.
    pub fn from_environment_asking(ask: impl FnOnce(&Path) -> Option<String>) -> Result<Self> {
        let mut keys = Self::new();
        if let Some(path) = named_by(IDENTITY_VARIABLE) {
            keys = keys.identity_file(path, ask)?;
        }
        if let Some(path) = named_by(PASSPHRASE_VARIABLE) {
            keys = keys.passphrase_file(path)?;
        }
        let is_empty = |variable: &&str| std::env::var_os(variable).is_some_and(|it| it.is_empty());
        keys.empty_variable = [IDENTITY_VARIABLE, PASSPHRASE_VARIABLE]
            .into_iter()
            .find(is_empty);
        Ok(keys)
    }

    /// Adds the age identities, or the SSH private key, in a file. As for the other files of keys, `-` is
    /// standard input.
    ///
    /// An SSH key's passphrase is in the file that `HUFPACK_IDENTITY_PASSPHRASE_FILE` names. Without
    /// that, `ask` is called for it with the key's path.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, or holds something else.
    pub fn identity_file(
        self,
        path: impl AsRef<Path>,
        ask: impl FnOnce(&Path) -> Option<String>,
    ) -> Result<Self> {
        let path = path.as_ref();
        let text = read_text(path, "identity file")?;
        let mut unreadable = None;
        let passphrase = || match named_by(IDENTITY_PASSPHRASE_VARIABLE) {
            Some(file) => (read_passphrase(&file).map_err(|error| unreadable = Some(error))).ok(),
            None => ask(path),
        };
        let keys = self.identities_with_passphrase(&text, passphrase);
        keys.map_err(|error| unreadable.unwrap_or_else(|| in_file(path)(error)))
    }

    /// Adds the public keys in a file, one a line.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, or holds something else.
    pub fn recipients_file(self, path: impl AsRef<Path>) -> Result<Self> {
        let text = read_text(path.as_ref(), "recipients file")?;
        self.recipients(&text).map_err(in_file(path.as_ref()))
    }

    /// Sets the passphrase to the one line of a file.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, or has more or less than one line.
    pub fn passphrase_file(self, path: impl AsRef<Path>) -> Result<Self> {
        Ok(self.passphrase(read_passphrase(path.as_ref())?))
    }

    /// Writes a new identity to a file that only this user can read, and returns its public key.
    ///
    /// # Errors
    ///
    /// Fails if the file exists, or cannot be written.
    pub fn generate_file(path: impl AsRef<Path>) -> Result<String> {
        let (path, (identity, public_key)) = (path.as_ref(), Self::generate());
        let identity = Zeroizing::new(identity);
        let failed =
            |cause| Error::io(format_args!("cannot create {}", escape_path(path)), cause).at(path);
        let mut file = create_secret_file(path).map_err(failed)?;
        let written = writeln!(file, "# public key: {public_key}\n{}", *identity);
        if let Err(cause) = written.and_then(|()| file.sync_all()) {
            _ = std::fs::remove_file(path);
            return Err(failed(cause));
        }
        Ok(public_key)
    }
}

fn named_by(variable: &str) -> Option<PathBuf> {
    let value = std::env::var_os(variable).filter(|value| !value.is_empty());
    value.map(PathBuf::from)
}

fn in_file(path: &Path) -> impl Fn(Error) -> Error {
    move |error| {
        let message = format_args!("{}: {error}", escape_path(path));
        (Error::new(error.kind(), message).at(path)).with_remedy(error.remedy())
    }
}

/// The passphrase is the file's one line, with any spaces in it but without its end.
fn read_passphrase(path: &Path) -> Result<String> {
    let text = read_text(path, "passphrase file")?;
    let line = text.trim_end_matches(['\r', '\n']);
    if line.is_empty() || line.contains(['\r', '\n']) {
        let name = escape_path(path);
        let message = format_args!("the passphrase file {name} must hold just one line");
        return Err(Error::invalid(message).at(path));
    }
    Ok(line.into())
}

/// `-` is standard input. Messages call the file `what`.
fn read_text(path: &Path, what: &str) -> Result<Zeroizing<String>> {
    let typed = path.to_string_lossy();
    if typed.contains("AGE-SECRET-KEY-") || typed.contains("PRIVATE KEY-----") {
        return Err(Error::invalid(
            "an identity is given as the name of its file, never as itself",
        ));
    }
    let name = escape_path(path);
    // The standard library's own standard input has a buffer, which would keep a copy.
    let file = if path.as_os_str() == "-" {
        io::stdin().as_handle().duplicate().map(File::from)
    } else {
        File::open(path)
    };
    let bytes = (file.and_then(|file| read_wiped(Blocking(file))))
        .map_err(|cause| Error::io(format_args!("cannot read the {what} {name}"), cause))?;
    if bytes.len() > MAX_LEN {
        let message = format_args!("the {what} {name} is larger than 16 MiB");
        return Err(Error::new(ErrorKind::LimitExceeded, message));
    }
    decode(&bytes)
        .ok_or_else(|| Error::invalid(format_args!("the {what} {name} is not text in UTF-8")))
}

/// Reads to the end, or past `MAX_LEN`. A vector that grew by itself would leave copies behind.
fn read_wiped(mut input: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    let (mut bytes, mut len) = (Zeroizing::new(vec![0; 4096]), 0);
    while len <= MAX_LEN {
        if len == bytes.len() {
            let mut larger = Zeroizing::new(vec![0; 2 * len]);
            larger[..len].copy_from_slice(&bytes);
            bytes = larger;
        }
        match input.read(&mut bytes[len..]) {
            Ok(0) => break,
            Ok(read) => len += read,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    bytes.truncate(len);
    Ok(bytes)
}

/// UTF-8, or UTF-16 after its byte-order mark, as some editors on Windows save it.
fn decode(bytes: &[u8]) -> Option<Zeroizing<String>> {
    let (rest, to_unit): (_, fn([u8; 2]) -> u16) = match bytes {
        [0xFF, 0xFE, rest @ ..] => (rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => (rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            return Some(Zeroizing::new(str::from_utf8(rest).ok()?.into()));
        }
    };
    let (units, []) = rest.as_chunks() else {
        return None;
    };
    // No unit takes more than 3 bytes, so the text never has to grow.
    let mut text = Zeroizing::new(String::with_capacity(3 * units.len()));
    for letter in char::decode_utf16(units.iter().copied().map(to_unit)) {
        text.push(letter.ok()?);
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_file_is_read_whole_however_it_was_saved() {
        let text = "gr\u{fc}n \u{1f511}\n".repeat(1000);
        let units = || [0xFEFF].into_iter().chain(text.encode_utf16());
        for saved in [
            text.clone().into_bytes(),
            format!("\u{feff}{text}").into_bytes(),
            units().flat_map(u16::to_le_bytes).collect(),
            units().flat_map(u16::to_be_bytes).collect(),
        ] {
            assert_eq!(*decode(&read_wiped(&saved[..]).unwrap()).unwrap(), text);
        }
        assert!(decode(b"\xFF\xFEodd").is_none() && decode(b"\xC3").is_none());
    }
}
