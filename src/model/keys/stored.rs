//! The age file that holds an archive's key: reading the stanzas of its header, and adding some.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::io::{self, BufRead, Read, Write};

use age::secrecy::ExposeSecret;
use age::{DecryptError, Decryptor, EncryptError, Encryptor, Identity, Recipient};
use age_core::format::{FileKey, Stanza};
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use ring::hmac;
use zeroize::Zeroizing;

use super::secret::Secret;
use crate::model::error::{Error, Result};

/// The types of stanza that let a public key's owner in.
const READER_TYPES: [&[u8]; 4] = [b"X25519", b"mlkem768x25519", b"ssh-ed25519", b"ssh-rsa"];

/// An age file, split round the line that has the MAC of its header.
#[derive(Clone, Copy)]
pub struct StoredKey<'a> {
    /// The version line and the stanzas.
    pub header: &'a [u8],
    payload: &'a [u8],
}

/// Where the header's last line starts. No other line starts as that does.
fn mac_line(file: &[u8]) -> Option<usize> {
    memchr::memmem::find(file, b"\n--- ").map(|at| at + 1)
}

impl<'a> StoredKey<'a> {
    pub fn parse(file: &'a [u8]) -> Option<Self> {
        let (header, rest) = file.split_at(mac_line(file)?);
        let payload = &rest[memchr::memchr(b'\n', rest)? + 1..];
        Some(Self { header, payload })
    }

    /// The header's lines, each with its end.
    pub fn lines(self) -> impl Iterator<Item = &'a [u8]> {
        self.header.split_inclusive(|&byte| byte == b'\n')
    }

    pub fn has_passphrase(self) -> bool {
        self.lines()
            .any(|line| arguments_of(line, b"scrypt").is_some())
    }

    /// The memory that scrypt takes for its passphrase, if it has one within `max_work_factor`.
    pub fn scrypt_memory(self, max_work_factor: u8) -> Option<u64> {
        let arguments = self
            .lines()
            .find_map(|line| arguments_of(line, b"scrypt"))?;
        let work_factor = arguments.rsplit(|&byte| byte == b' ').next()?;
        let work_factor = str::from_utf8(work_factor).ok()?.parse().ok()?;
        (work_factor <= max_work_factor).then(|| scrypt_memory(work_factor))
    }

    /// How many public keys it is encrypted to.
    pub fn count_readers(self) -> usize {
        let is_reader = |line| (READER_TYPES.iter()).any(|it| arguments_of(line, it).is_some());
        self.lines().filter(|line| is_reader(line)).count()
    }

    /// Whether this is `earlier` with more stanzas after its own.
    pub fn extends(self, earlier: StoredKey) -> bool {
        self.header.len() > earlier.header.len()
            && self.header.starts_with(earlier.header)
            && self.payload == earlier.payload
    }

    /// The same file with another `header`. The payload does not depend on the header.
    pub fn with_header(self, mut header: Vec<u8>, file_key: &FileKey) -> Vec<u8> {
        let mut mac_key = Zeroizing::new([0; 32]);
        age_core::primitives::hkdf_into(&[], b"header", file_key.expose_secret(), &mut mac_key);
        header.extend(b"---");
        let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &*mac_key), &header);
        header.extend(format!(" {}\n", BASE64_STANDARD_NO_PAD.encode(mac)).bytes());
        header.extend(self.payload);
        header
    }
}

/// With age's parameters, each round keeps a kibibyte.
pub fn scrypt_memory(work_factor: u8) -> u64 {
    1024 << work_factor
}

/// What follows the type, if `line` opens a stanza of that type.
pub fn arguments_of<'a>(line: &'a [u8], stanza_type: &[u8]) -> Option<&'a [u8]> {
    let rest = line.strip_prefix(b"-> ")?.strip_prefix(stanza_type)?;
    rest.strip_prefix(b" ")?.strip_suffix(b"\n")
}

/// The age file that holds `secret` for `recipients`, and its file key.
pub fn encrypt(secret: &Secret, recipients: &[&dyn Recipient]) -> Result<(Vec<u8>, FileKey)> {
    let watched: Vec<_> = recipients.iter().copied().map(Watched::new).collect();
    let encryptor = Encryptor::with_recipients(watched.iter().map(|it| it as _))
        .map_err(|cause| Error::invalid(format_args!("cannot encrypt: {cause}")))?;
    let file = encryptor.wrap_output(Vec::new()).and_then(|mut out| {
        out.write_all(&secret[..])?;
        out.finish()
    });
    let file_key = watched.into_iter().find_map(|it| it.file_key.into_inner());
    Ok((
        file.map_err(|cause| Error::io("cannot encrypt", cause))?,
        file_key.expect("an encryptor has a recipient"),
    ))
}

pub fn decryptor(file: &[u8]) -> Result<Decryptor<impl BufRead>, DecryptError> {
    Decryptor::new_buffered(WholeHeader(file))
}

/// The file key, if `identity` opens `file`.
pub fn file_key(file: &[u8], identity: &dyn Identity) -> Option<FileKey> {
    let watched = Watched::new(identity);
    let opened = decryptor(file).ok()?.decrypt([&watched as _].into_iter());
    opened.ok().and(watched.file_key.into_inner())
}

/// A recipient or an identity that keeps the file key, which the `age` crate does not give out.
struct Watched<T> {
    inner: T,
    file_key: OnceCell<FileKey>,
}

impl<T> Watched<T> {
    fn new(inner: T) -> Self {
        let file_key = OnceCell::new();
        Self { inner, file_key }
    }

    fn keep(&self, file_key: &FileKey) {
        let copy = FileKey::init_with_mut(|copy| *copy = *file_key.expose_secret());
        _ = self.file_key.set(copy);
    }
}

impl Recipient for Watched<&dyn Recipient> {
    fn wrap_file_key(&self, key: &FileKey) -> Result<(Vec<Stanza>, HashSet<String>), EncryptError> {
        self.keep(key);
        self.inner.wrap_file_key(key)
    }
}

impl Identity for Watched<&dyn Identity> {
    fn unwrap_stanza(&self, stanza: &Stanza) -> Option<Result<FileKey, DecryptError>> {
        let unwrapped = self.inner.unwrap_stanza(stanza)?;
        Some(unwrapped.inspect(|file_key| self.keep(file_key)))
    }
}

/// Gives an age file's whole header as one line. The `age` crate parses all that it has again after
/// each line, which would take hours for a stored key of many short ones.
struct WholeHeader<'a>(&'a [u8]);

impl Read for WholeHeader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out)
    }
}

impl BufRead for WholeHeader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        Ok(self.0)
    }

    fn consume(&mut self, len: usize) {
        self.0 = &self.0[len..];
    }

    fn read_until(&mut self, delimiter: u8, out: &mut Vec<u8>) -> io::Result<usize> {
        let len = mac_line(self.0).unwrap_or(self.0.len());
        out.extend_from_slice(&self.0[..len]);
        self.consume(len);
        Ok(len + self.0.read_until(delimiter, out)?)
    }
}
