//! An archive's own key, and the randomness that it is made from.

use zeroize::Zeroizing;

use crate::model::error::{Error, Result};

/// An archive's own key, which is wiped when it is dropped.
pub type Secret = Zeroizing<[u8; 32]>;

/// Fails if there is no room for the bytes that deriving a key from a passphrase takes.
pub type MemoryCheck<'a> = &'a dyn Fn(u64) -> Result<()>;

/// What came of trying the user's keys on a stored one.
#[derive(Clone)]
#[cfg_attr(not(feature = "encryption"), allow(dead_code))]
pub enum Unwrapped {
    Key(Secret),
    /// The user has nothing to try.
    NeedsPassphrase,
    NeedsIdentity,
}

/// An archive key that a writer has opened, and means to add under.
#[cfg_attr(not(feature = "encryption"), allow(dead_code))]
pub struct OpenedKey<'a> {
    pub secret: &'a Secret,
    /// Its latest stored form.
    pub wrapped: &'a [u8],
    /// The archive's name in messages.
    pub label: &'a str,
}

/// The outcome of adopting an archive.
#[cfg_attr(not(feature = "encryption"), allow(dead_code))]
pub struct Adoption {
    /// The stored key with the new vouchers.
    pub wrapped: Vec<u8>,
    /// How many keys open it besides those that were given.
    pub other_readers: usize,
}

/// Bytes from the system's generator.
pub fn random<const N: usize>() -> Result<Zeroizing<[u8; N]>> {
    let mut bytes = Zeroizing::new([0; N]);
    getrandom::fill(&mut *bytes).map_err(|cause| {
        Error::io(
            "cannot get random bytes",
            std::io::Error::other(cause.to_string()),
        )
    })?;
    Ok(bytes)
}
