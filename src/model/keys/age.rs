//! Passphrases, identities and recipients, all of them age's.

// The crate prefers post-quantum keys. Those work here too, but before 1.3 `age` knows only X25519.
#![allow(deprecated)]

use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use age::secrecy::{ExposeSecret, SecretString};
use age::{DecryptError, Identity, Recipient, pq, scrypt, x25519};

use super::secret::{MemoryCheck, Secret, Unwrapped};
use super::ssh;
use super::stored::{self, StoredKey};
use super::vouching::{endorsed_header, voucher_key};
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
/// A stored key, and what came of it.
type TriedKey = (Vec<u8>, Result<Unwrapped>);

#[derive(Clone)]
pub(super) struct PublicKey {
    /// As age writes it.
    pub text: String,
    recipient: Arc<dyn Recipient + Send + Sync>,
}

impl PublicKey {
    pub fn new(recipient: impl Recipient + fmt::Display + Send + Sync + 'static) -> Self {
        Self {
            text: recipient.to_string(),
            recipient: Arc::new(recipient),
        }
    }

    fn parse(line: &str) -> Option<Self> {
        let classic = line.parse::<x25519::Recipient>().map(Self::new);
        let native = classic.or_else(|_| line.parse::<pq::Recipient>().map(Self::new));
        (native.or_else(|_| line.parse::<age::ssh::Recipient>().map(Self::new))).ok()
    }
}

#[derive(Clone)]
pub(super) struct AgeIdentity {
    pub identity: Arc<dyn Identity + Send + Sync>,
    pub public: PublicKey,
    /// Shared, so that moving this leaves no copy to be wiped.
    pub voucher_key: Arc<Secret>,
}

impl AgeIdentity {
    fn new(
        text: &SecretString,
        public: PublicKey,
        identity: impl Identity + Send + Sync + 'static,
    ) -> Self {
        Self {
            identity: Arc::new(identity),
            public,
            voucher_key: Arc::new(voucher_key(text.expose_secret())),
        }
    }

    fn parse(line: &str) -> Option<Self> {
        if let Ok(identity) = line.parse::<x25519::Identity>() {
            let public = PublicKey::new(identity.to_public());
            return Some(Self::new(&identity.to_string(), public, identity));
        }
        let identity = line.parse::<pq::Identity>().ok()?;
        let public = PublicKey::new(identity.to_public());
        Some(Self::new(&identity.to_string(), public, identity))
    }
}

/// A passphrase, or keys that [age](https://age-encryption.org) takes: its own, and SSH's.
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
    /// One list, never empty, for each text that was added.
    pub(super) identities: Vec<Vec<AgeIdentity>>,
    /// Those that were named as such, and not through an identity.
    pub(super) recipients: Vec<PublicKey>,
    /// Whether a reader takes what is not encrypted too.
    is_optional: bool,
    /// A variable that should have named a key's file, and is empty.
    pub(crate) empty_variable: Option<&'static str>,
    /// An archive may be opened more than once, and a passphrase is slow to try.
    last_attempt: Arc<Mutex<Option<TriedKey>>>,
}

impl fmt::Debug for Keys {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Keys").finish_non_exhaustive()
    }
}

/// The lines that are not blank or comments, each with its number.
fn key_lines(text: &str) -> Result<Vec<(usize, &str)>> {
    let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
    let lines: Vec<_> = lines
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
        .collect();
    if lines.is_empty() {
        Err(Error::invalid("it holds no key"))
    } else {
        Ok(lines)
    }
}

/// Says what the line is, and never what it holds.
fn not_a_key(number: usize, line: &str, wanted: &str) -> Error {
    let found = [
        ("AGE-SECRET-KEY-", "a secret identity, or a mistyped one"),
        ("AGE-PLUGIN-", "for an age plugin"),
        ("age1", "a public key, or a mistyped one"),
        ("ssh-", "an SSH public key, or a mistyped one"),
        ("-----BEGIN ", "the start of a private key"),
    ];
    let found = found.iter().find(|(start, _)| line.starts_with(start));
    let found = ssh::why_unfit(line).or(found.map(|&(_, what)| what));
    let found = found.map_or(String::new(), |what| format!("; it is {what}"));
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

    /// Adds the identities in `text`, one a line, as `age-keygen` writes them, or its one SSH private
    /// key. To write with, each stands for its public key.
    ///
    /// # Errors
    ///
    /// Fails if there is none, or a line is neither one, nor blank, nor a comment.
    pub fn identities(self, text: &str) -> Result<Self> {
        self.identities_with_passphrase(text, || None)
    }

    /// Like [`identities`](Self::identities), and calls `ask` if `text` is an SSH private key that has
    /// a passphrase.
    ///
    /// # Errors
    ///
    /// As for [`identities`](Self::identities), and if that passphrase is missing or wrong.
    pub fn identities_with_passphrase(
        mut self,
        text: &str,
        ask: impl FnOnce() -> Option<String>,
    ) -> Result<Self> {
        let trimmed = text.trim_start_matches('\u{feff}').trim_start();
        if ssh::is_private_key(trimmed) {
            self.identities.push(vec![ssh::identity(trimmed, ask)?]);
            return Ok(self.changed());
        }
        let parse = |(number, line)| {
            AgeIdentity::parse(line).ok_or_else(|| not_a_key(number, line, "an age identity"))
        };
        let ring = key_lines(text)?.into_iter().map(parse);
        self.identities.push(ring.collect::<Result<_>>()?);
        Ok(self.changed())
    }

    /// Adds the public keys in `text`, age's or SSH's and one a line, to write with.
    ///
    /// # Errors
    ///
    /// As for [`identities`](Self::identities).
    pub fn recipients(mut self, text: &str) -> Result<Self> {
        for (number, line) in key_lines(text)? {
            let key = PublicKey::parse(line);
            self.recipients
                .push(key.ok_or_else(|| not_a_key(number, line, "an age or SSH public key"))?);
        }
        Ok(self)
    }

    /// Lets a reader with these keys take what is not encrypted too. It can then no longer tell if a
    /// plain archive has been put in the place of an encrypted one.
    #[must_use]
    pub fn optional(mut self) -> Self {
        self.is_optional = true;
        self
    }

    /// Whether a secret has been given, as it would not be for an archive that is not encrypted.
    pub(crate) fn can_decrypt(&self) -> bool {
        !self.is_optional && (self.has_passphrase() || !self.identities.is_empty())
    }

    pub(super) fn has_passphrase(&self) -> bool {
        self.passphrase.is_some()
    }

    pub(super) fn has_passphrase_of(&self, other: &Self) -> bool {
        let both = self.passphrase.as_ref().zip(other.passphrase.as_ref());
        both.is_some_and(|(own, other)| own.expose_secret() == other.expose_secret())
    }

    fn all_identities(&self) -> impl Iterator<Item = &AgeIdentity> {
        self.identities.iter().flatten()
    }

    /// The recipients and the identities' public keys, each once.
    pub(super) fn public_keys(&self) -> BTreeMap<&str, &PublicKey> {
        let all = (self.recipients.iter()).chain(self.all_identities().map(|it| &it.public));
        all.map(|key| (&*key.text, key)).collect()
    }

    /// What a writer encrypts with when it has only these keys, which were given to read with. Of
    /// identities and a passphrase, that is the identities.
    pub(crate) fn for_writing(&self) -> Option<Self> {
        let mut keys = self.clone();
        if !keys.public_keys().is_empty() {
            keys.passphrase = None;
            return Some(keys.changed());
        }
        keys.has_passphrase().then_some(keys)
    }

    /// Whether these can make an archive, but neither open it nor vouch for it.
    #[cfg(feature = "backup")]
    pub(crate) fn is_only_public(&self) -> bool {
        !self.recipients.is_empty() && self.identities.is_empty()
    }

    /// These keys with the identities of `reader` as further recipients, unless they are a passphrase.
    pub(crate) fn with_identities(mut self, reader: &Self) -> Self {
        if !self.public_keys().is_empty() {
            self.identities.extend_from_slice(&reader.identities);
        }
        self.changed()
    }

    /// These keys with each identity named as a recipient, so that an archive must have no other readers.
    pub(crate) fn naming_every_reader(mut self) -> Self {
        self.recipients = self.public_keys().into_values().cloned().collect();
        self
    }

    /// These keys with the identities of `reader`, if all the recipients are those.
    pub(crate) fn with_sole_reader(self, reader: &Self) -> Self {
        let own = reader.public_keys();
        let is_sole = self.public_keys().keys().all(|key| own.contains_key(key));
        self.with_identities_of(reader, |_| is_sole)
    }

    /// These keys with each `chosen` identity of `reader` that is a recipient already, and so will vouch.
    pub(super) fn with_identities_of(
        mut self,
        reader: &Self,
        chosen: impl Fn(&AgeIdentity) -> bool,
    ) -> Self {
        for identity in reader.all_identities().filter(|it| chosen(it)) {
            if (self.recipients.iter()).any(|key| key.text == identity.public.text) {
                self.identities.push(vec![identity.clone()]);
            }
        }
        self.changed()
    }

    fn get_passphrase(&self) -> Option<SecretString> {
        let asked = || {
            let (answer, ask) = self.ask.as_deref()?;
            answer.get_or_init(|| ask().map(SecretString::from)).clone()
        };
        self.passphrase.clone().or_else(asked)
    }

    /// The age file that holds `secret`, with a voucher from each identity.
    pub(crate) fn wrap(&self, secret: &Secret, check_memory: MemoryCheck) -> Result<Vec<u8>> {
        let public_keys = self.public_keys();
        if public_keys.is_empty() {
            check_memory(stored::scrypt_memory(WORK_FACTOR))?;
            return Ok(stored::encrypt(secret, &[&self.passphrase_recipient()?])?.0);
        } else if self.has_passphrase() {
            return Err(Error::invalid(
                "an archive can have a passphrase or recipients, but not both",
            ));
        }
        let recipients: Vec<_> = public_keys.values().map(|it| &*it.recipient as _).collect();
        let (file, file_key) = stored::encrypt(secret, &recipients)?;
        let stored = StoredKey::parse(&file).expect("age has written it");
        let identities: BTreeMap<_, _> = (self.all_identities())
            .map(|it| (&it.public.text, it))
            .collect();
        let header = endorsed_header(
            stored,
            secret,
            public_keys.into_keys(),
            identities.into_values(),
        );
        Ok(stored.with_header(header, &file_key))
    }

    fn passphrase_recipient(&self) -> Result<scrypt::Recipient> {
        let passphrase = self.get_passphrase();
        let Some(passphrase) = passphrase.filter(|it| !it.expose_secret().is_empty()) else {
            let message = "there is no passphrase or recipient to encrypt with";
            let error = Error::new(ErrorKind::MissingKey, message);
            return Err(error.with_remedy(Remedy::GivePassphrase));
        };
        if PublicKey::parse(passphrase.expose_secret().trim()).is_some() {
            let error = Error::invalid("the passphrase holds a public key, which is no secret");
            return Err(error.with_remedy(Remedy::GiveRecipient));
        }
        let mut recipient = scrypt::Recipient::new(passphrase);
        recipient.set_work_factor(WORK_FACTOR);
        Ok(recipient)
    }

    /// The secret in the age file `wrapped`, of the archive that messages call `label`.
    pub(crate) fn unwrap(
        &self,
        wrapped: &[u8],
        label: &str,
        check_memory: MemoryCheck,
    ) -> Result<Unwrapped> {
        let mut last = self
            .last_attempt
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        // A refusal is not remembered, since this caller may have more memory than the last.
        last.take_if(|(tried, outcome)| {
            tried != wrapped
                || outcome
                    .as_ref()
                    .is_err_and(|it| it.kind() == ErrorKind::LimitExceeded)
        });
        last.get_or_insert_with(|| (wrapped.to_vec(), self.try_on(wrapped, label, check_memory)))
            .1
            .clone()
    }

    fn try_on(&self, wrapped: &[u8], label: &str, check_memory: MemoryCheck) -> Result<Unwrapped> {
        let malformed = || {
            Error::new(
                ErrorKind::Damaged,
                format_args!("{label}: its stored key is malformed"),
            )
        };
        let wrong =
            |complaint| Error::new(ErrorKind::WrongKey, format_args!("{label} {complaint}"));
        let decryptor = stored::decryptor(wrapped).map_err(|_| malformed())?;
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
                let stored = StoredKey::parse(wrapped).ok_or_else(malformed)?;
                check_memory(stored.scrypt_memory(MAX_WORK_FACTOR).unwrap_or(0))?;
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
                decryptor.decrypt(self.all_identities().map(|it| &*it.identity as _)),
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
