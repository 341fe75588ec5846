//! Which key a new archive gets. Whenever one is in play, only `plain` leaves the archive without.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::options::CreateOptions;
use crate::format::cipher::ArchiveKey;
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::model::error::{Error, Result};
use crate::model::keys::random;
use crate::model::name::escape_path;
use crate::model::remedy::Remedy;

/// Fails if `options` would put plaintext in the place of an encrypted archive, and are not `plain`.
pub fn refuse_plain_replacement(path: &Path, options: &CreateOptions) -> Result<()> {
    if !options.replace || options.plain || !path.is_file() {
        return Ok(());
    }
    let mut head = [0; HEADER_LEN];
    let read = File::open(path).and_then(|mut file| file.read_exact(&mut head));
    if read.is_err() {
        return Ok(());
    }
    (options.refuse_plain_over(&head, escape_path(path))).map_err(|error| error.at(path))
}

impl CreateOptions {
    /// The same for the archive `name`, which starts with `start`.
    pub(super) fn refuse_plain_over(
        &self,
        start: &[u8],
        name: impl std::fmt::Display,
    ) -> Result<()> {
        let is_encrypted = SegmentHeader::parse(start).is_ok_and(|header| header.is_encrypted);
        if is_encrypted && !self.plain && !self.encrypts() {
            let message =
                format_args!("{name} is encrypted, and no key is given for its replacement");
            return Err(self.refuse_encryption(message));
        }
        Ok(())
    }

    pub(crate) fn check_plain(&self) -> Result<()> {
        if self.plain && self.encryption.is_some() {
            return Err(Error::invalid(
                "an archive cannot be both plain and encrypted",
            ));
        }
        Ok(())
    }

    pub(crate) fn check_key(&self, has_key: bool) -> Result<()> {
        if has_key && self.latest_time.is_some() {
            let message = "an encrypted archive cannot be reproducible, since no two may be alike";
            return Err(self.refuse_encryption(message));
        }
        Ok(())
    }

    /// An error for what cannot be encrypted, with the way round it if no keys were chosen.
    pub(crate) fn refuse_encryption(&self, message: impl std::fmt::Display) -> Error {
        let remedy = self.encryption.is_none().then_some(Remedy::WritePlain);
        Error::invalid(message).with_remedy(remedy)
    }

    /// Whether what is written must be encrypted.
    pub(crate) fn encrypts(&self) -> bool {
        let reader = &self.settings.keys;
        let has_keys = self.encryption.is_some()
            || reader.for_writing().is_some()
            || reader.empty_variable.is_some();
        !self.plain && (has_keys || self.input_key.is_some())
    }

    /// These options for a copy of the archive `input`, whose key is `key`.
    #[cfg(feature = "tar")]
    pub(crate) fn for_copy(
        &self,
        key: Option<Arc<ArchiveKey>>,
        input: &str,
        reader: &crate::model::keys::Keys,
    ) -> Self {
        let mut options = self.clone();
        if let Some(key) = &key {
            options.encryption =
                (options.encryption).map(|keys| keys.with_vouchers_of(reader, &key.opened(input)));
        }
        options.input_key = key;
        options
    }

    /// The key for a new archive, if it is to be encrypted.
    pub(crate) fn new_key(&self) -> Result<Option<Arc<ArchiveKey>>> {
        if self.plain {
            return Ok(None);
        }
        let reader = &self.settings.keys;
        let keys = match (&self.encryption, &self.input_key) {
            // The recipients of an input are not known, so keeping them takes keeping its key.
            (None, Some(key)) => return Ok(Some(Arc::clone(key))),
            (Some(keys), Some(_)) => Some(keys.clone()),
            (Some(keys), None) => Some(keys.clone().with_sole_reader(reader)),
            (None, None) => reader.for_writing(),
        };
        let Some(keys) = keys else {
            let Some(variable) = reader.empty_variable else {
                return Ok(None);
            };
            let message = format_args!("{variable} is empty, so there is no key to encrypt with");
            return Err(self.refuse_encryption(message));
        };
        self.check_key(true)?;
        let secret = random()?;
        let check_memory = |bytes| {
            let budget = &crate::sys::context(&self.settings)?.budget;
            budget
                .charge("deriving a key from the passphrase")
                .set(bytes)
        };
        let wrapped = keys.wrap(&secret, &check_memory)?;
        Ok(Some(Arc::new(ArchiveKey::new(secret, wrapped))))
    }
}
