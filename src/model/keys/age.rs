//! Passphrases, identities and recipients, all of them age's.

// The crate prefers post-quantum keys. Those work here too, but before 1.3 `age` knows only X25519.
#![allow(deprecated)]

use std::fmt;
use std::io::{self, BufRead, Read, Write};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use age::secrecy::{ExposeSecret, SecretString};
use age::{DecryptError, Decryptor, Encryptor, Identity, Recipient, pq, scrypt, x25519};

use super::secret::{Secret, Unwrapped};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;

/// A passphrase takes 2^this rounds of scrypt: 256 MiB, and about half a second.
const WORK_FACTOR: u8 = 18;
/// A stranger's archive may ask for no more than 1 GiB.
const MAX_WORK_FACTOR: u8 = 20;

/// The way to ask for a passphrase, with the answer once there is one.
type Question = (
    OnceLock<Option<SecretString>>,
    Box<dyn Fn() -> Option<String> + Send + Sync>,
);
type SharedRecipient = Arc<dyn Recipient + Send + Sync>;
/// A stored key, and what came of it.
type TriedKey = (Vec<u8>, Result<Unwrapped>);

/// A passphrase, or [age](https://age-encryption.org) keys.
///
/// Give it to [`Settings::keys`](crate::Settings::keys) to read with, and to
/// [`CreateOptions::encrypt`](crate::CreateOptions::encrypt) to write with. Secrets are wiped when
/// the last clone is dropped, and never shown.
///
/// ```
/// use hufpack::{Archive, ArchiveWriter, CreateOptions, Entry, Keys, Settings};
///
/// let (identity, public_key) = Keys::generate();
/// let options = CreateOptions::new().encrypt(Keys::new().recipients(&public_key)?);
/// let mut writer = ArchiveWriter::new(Vec::new(), &options)?;
/// writer.add(Entry::file("diary"), &b"dear diary"[..])?;
///
/// let settings = Settings::new().keys(Keys::new().identities(&identity)?);
/// let archive = Archive::from_store(writer.finish()?.0, "memory", &settings)?;
/// assert_eq!(archive.entry("diary")?.size(), 10);
/// # Ok::<(), hufpack::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Keys {
    passphrase: Option<SecretString>,
    ask: Option<Arc<Question>>,
    identities: Vec<Arc<dyn Identity + Send + Sync>>,
    recipients: Vec<SharedRecipient>,
    /// An archive may be opened more than once, and a passphrase is slow to try.
    last_attempt: Arc<Mutex<Option<TriedKey>>>,
}

impl fmt::Debug for Keys {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Keys").finish_non_exhaustive()
    }
}

/// Gives its whole header as one line. The `age` crate parses all that it has again after each
/// line, which would take hours for a stored key of many short ones.
struct AgeFile<'a>(&'a [u8]);

impl Read for AgeFile<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out)
    }
}

impl BufRead for AgeFile<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        Ok(self.0)
    }

    fn consume(&mut self, len: usize) {
        self.0 = &self.0[len..];
    }

    fn read_until(&mut self, delimiter: u8, out: &mut Vec<u8>) -> io::Result<usize> {
        // Only the header's last line starts like this.
        let len = memchr::memmem::find(self.0, b"\n--- ").map_or(self.0.len(), |at| at + 1);
        out.extend_from_slice(&self.0[..len]);
        self.consume(len);
        Ok(len + self.0.read_until(delimiter, out)?)
    }
}

/// The lines that are not blank or comments, each with its number.
fn key_lines(text: &str) -> Result<Vec<(usize, &str)>> {
    let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
    let lines: Vec<_> = lines
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
        .collect();
    match lines.is_empty() {
        true => Err(Error::invalid("it holds no key")),
        false => Ok(lines),
    }
}

/// Says what the line is, and never what it holds.
fn not_a_key(number: usize, line: &str, wanted: &str) -> Error {
    let found = [
        ("AGE-SECRET-KEY-", "a secret identity, or a mistyped one"),
        ("AGE-PLUGIN-", "for an age plugin"),
        ("age1", "a public key, or a mistyped one"),
        ("ssh-", "an SSH key"),
    ];
    let found = found.iter().find(|(start, _)| line.starts_with(start));
    let found = found.map_or(String::new(), |(_, what)| format!("; it is {what}"));
    Error::invalid(format_args!("line {number} is not {wanted}{found}"))
}

impl Keys {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A new identity, which is secret, and its public key, both as age writes them.
    ///
    /// The identity is returned as an ordinary string, which is the caller's to wipe.
    pub fn generate() -> (String, String) {
        let identity = x25519::Identity::generate();
        (
            identity.to_string().expose_secret().into(),
            identity.to_public().to_string(),
        )
    }

    /// An identity that nothing outside this process will know.
    #[cfg(feature = "tar")]
    pub(crate) fn throwaway() -> Self {
        let identity = zeroize::Zeroizing::new(Self::generate().0);
        Self::new().identities(&identity).expect("it is one")
    }

    /// Forgets what came of the last try, which other keys may not repeat.
    fn changed(self) -> Self {
        Self {
            last_attempt: Arc::default(),
            ..self
        }
    }

    /// Uses `passphrase`. An archive has either a passphrase or recipients.
    #[must_use]
    pub fn passphrase(mut self, passphrase: impl Into<String>) -> Self {
        self.passphrase = Some(passphrase.into().into());
        self.changed()
    }

    /// Calls `ask`, at most once, if a passphrase turns out to be needed and there is none. Unlike
    /// a passphrase that is given, this does not make a reader refuse what is not encrypted.
    #[must_use]
    pub fn ask_for_passphrase(
        mut self,
        ask: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.ask = Some(Arc::new((OnceLock::new(), Box::new(ask))));
        self.changed()
    }

    /// Adds the identities in `text`, one a line, as `age-keygen` writes them. To write with, each
    /// stands for its public key.
    ///
    /// # Errors
    ///
    /// Fails if there is none, or a line is neither one, nor blank, nor a comment.
    pub fn identities(mut self, text: &str) -> Result<Self> {
        for (number, line) in key_lines(text)? {
            if let Ok(identity) = line.parse::<x25519::Identity>() {
                self.recipients.push(Arc::new(identity.to_public()));
                self.identities.push(Arc::new(identity));
            } else if let Ok(identity) = line.parse::<pq::Identity>() {
                self.recipients.push(Arc::new(identity.to_public()));
                self.identities.push(Arc::new(identity));
            } else {
                return Err(not_a_key(number, line, "an age identity"));
            }
        }
        Ok(self.changed())
    }

    /// Adds the public keys in `text`, one a line, to write with.
    ///
    /// # Errors
    ///
    /// As for [`identities`](Self::identities).
    pub fn recipients(mut self, text: &str) -> Result<Self> {
        for (number, line) in key_lines(text)? {
            let classic = line
                .parse::<x25519::Recipient>()
                .map(|it| Arc::new(it) as SharedRecipient);
            let recipient =
                classic.or_else(|_| line.parse::<pq::Recipient>().map(|it| Arc::new(it) as _));
            self.recipients
                .push(recipient.map_err(|_| not_a_key(number, line, "an age public key"))?);
        }
        Ok(self)
    }

    /// Whether a secret has been given, as it would not be for an archive that is not encrypted.
    pub(crate) fn can_decrypt(&self) -> bool {
        self.passphrase.is_some() || !self.identities.is_empty()
    }

    fn get_passphrase(&self) -> Option<SecretString> {
        let asked = || {
            let (answer, ask) = self.ask.as_deref()?;
            answer.get_or_init(|| ask().map(SecretString::from)).clone()
        };
        self.passphrase.clone().or_else(asked)
    }

    /// The age file that holds `secret`.
    pub(crate) fn wrap(&self, secret: &Secret) -> Result<Vec<u8>> {
        let mut recipients = self.recipients.clone();
        if !recipients.is_empty() && self.passphrase.is_some() {
            return Err(Error::invalid(
                "an archive can have a passphrase or recipients, but not both",
            ));
        } else if recipients.is_empty() {
            let passphrase = self
                .get_passphrase()
                .filter(|it| !it.expose_secret().is_empty());
            let missing = || {
                Error::new(
                    ErrorKind::MissingKey,
                    "there is no passphrase or recipient to encrypt with",
                )
                .with_remedy(Remedy::GivePassphrase)
            };
            let mut recipient = scrypt::Recipient::new(passphrase.ok_or_else(missing)?);
            recipient.set_work_factor(WORK_FACTOR);
            recipients.push(Arc::new(recipient));
        }
        let encryptor = Encryptor::with_recipients(recipients.iter().map(|it| &**it as _));
        let encryptor =
            encryptor.map_err(|cause| Error::invalid(format_args!("cannot encrypt: {cause}")))?;
        let wrapped = encryptor.wrap_output(Vec::new()).and_then(|mut out| {
            out.write_all(&secret[..])?;
            out.finish()
        });
        wrapped.map_err(|cause| Error::io("cannot encrypt", cause))
    }

    /// The secret in the age file `wrapped`, of the archive that messages call `label`.
    pub(crate) fn unwrap(&self, wrapped: &[u8], label: &str) -> Result<Unwrapped> {
        let mut last = self
            .last_attempt
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        last.take_if(|(tried, _)| tried != wrapped);
        last.get_or_insert_with(|| (wrapped.to_vec(), self.try_on(wrapped, label)))
            .1
            .clone()
    }

    fn try_on(&self, wrapped: &[u8], label: &str) -> Result<Unwrapped> {
        let malformed = || {
            Error::new(
                ErrorKind::Damaged,
                format_args!("{label}: its stored key is malformed"),
            )
        };
        let wrong =
            |complaint| Error::new(ErrorKind::WrongKey, format_args!("{label} {complaint}"));
        let decryptor = Decryptor::new_buffered(AgeFile(wrapped)).map_err(|_| malformed())?;
        let (opened, complaint) = match (decryptor.is_scrypt(), self.identities.is_empty()) {
            (true, false) if self.passphrase.is_none() => {
                return Err(wrong(
                    "is encrypted with a passphrase, so an identity is the wrong key",
                ));
            }
            (true, _) => {
                let Some(passphrase) = self.get_passphrase() else {
                    return Ok(Unwrapped::NeedsPassphrase);
                };
                let mut identity = scrypt::Identity::new(passphrase);
                identity.set_max_work_factor(MAX_WORK_FACTOR);
                (
                    decryptor.decrypt([&identity as _].into_iter()),
                    "cannot be opened: the passphrase is wrong",
                )
            }
            (false, true) if self.passphrase.is_some() => {
                return Err(wrong(
                    "is encrypted to an identity, so a passphrase is the wrong key",
                ));
            }
            (false, true) => return Ok(Unwrapped::NeedsIdentity),
            (false, false) => (
                decryptor.decrypt(self.identities.iter().map(|it| &**it as _)),
                "cannot be opened: the identity is the wrong one",
            ),
        };
        let mut secret = Secret::default();
        match opened {
            Ok(mut reader) => reader.read_exact(&mut *secret).map_err(|_| malformed())?,
            Err(DecryptError::DecryptionFailed | DecryptError::NoMatchingKeys) => {
                return Err(wrong(complaint));
            }
            Err(DecryptError::ExcessiveWork { required, .. }) => {
                let message = format_args!(
                    "{label}: its passphrase has a work factor of {required}, and the limit is {MAX_WORK_FACTOR}"
                );
                return Err(Error::new(ErrorKind::LimitExceeded, message));
            }
            Err(_) => return Err(malformed()),
        }
        Ok(Unwrapped::Key(secret))
    }
}
