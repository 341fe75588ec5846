//! The keys of a build without encryption.

use super::secret::{Secret, Unwrapped};
use crate::model::error::{Error, ErrorKind, Result};

#[derive(Clone, Debug, Default)]
pub struct Keys {}

impl Keys {
    #[cfg(feature = "tar")]
    pub fn throwaway() -> Self {
        Self {}
    }

    pub fn can_decrypt(&self) -> bool {
        false
    }

    pub fn wrap(&self, _: &Secret) -> Result<Vec<u8>> {
        Err(Error::new(
            ErrorKind::Unsupported,
            "this build has no encryption",
        ))
    }

    pub fn unwrap(&self, _: &[u8], label: &str) -> Result<Unwrapped> {
        let message = format_args!("{label} is encrypted, and this build has no encryption");
        Err(Error::new(ErrorKind::Unsupported, message))
    }
}
