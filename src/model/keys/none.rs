//! The keys of a build without encryption.

use super::secret::{Adoption, MemoryCheck, OpenedKey, Secret, Unwrapped};
use crate::model::error::{Error, ErrorKind, Result};

#[derive(Clone, Debug, Default)]
pub struct Keys {
    pub empty_variable: Option<&'static str>,
}

impl Keys {
    pub fn can_decrypt(&self) -> bool {
        false
    }

    pub fn for_writing(&self) -> Option<Self> {
        None
    }

    #[cfg(feature = "backup")]
    pub fn is_only_public(&self) -> bool {
        false
    }

    pub fn with_identities(self, _: &Self) -> Self {
        self
    }

    pub fn naming_every_reader(self) -> Self {
        self
    }

    pub fn with_sole_reader(self, _: &Self) -> Self {
        self
    }

    #[cfg(feature = "tar")]
    pub fn with_vouchers_of(self, _: &Self, _: &OpenedKey) -> Self {
        self
    }

    pub fn is_extension(&self, _: &OpenedKey, _: &[u8]) -> bool {
        false
    }

    pub fn admit(&self, _: &OpenedKey, _: Option<&Self>, _: bool) -> Result<Option<Adoption>> {
        unreachable!("there is no way to open a key")
    }

    pub fn wrap(&self, _: &Secret, _: MemoryCheck) -> Result<Vec<u8>> {
        Err(Error::new(
            ErrorKind::Unsupported,
            "this build has no encryption",
        ))
    }

    pub fn unwrap(&self, _: &[u8], label: &str, _: MemoryCheck) -> Result<Unwrapped> {
        let message = format_args!("{label} is encrypted, and this build has no encryption");
        Err(Error::new(ErrorKind::Unsupported, message))
    }
}
