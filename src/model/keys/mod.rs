//! The keys that a user has, and the archive's own key that they open or protect.

#[cfg(feature = "encryption")]
mod age;
#[cfg(not(feature = "encryption"))]
mod none;

use zeroize::Zeroizing;

#[cfg(feature = "encryption")]
pub use self::age::Keys;
use crate::model::error::{Error, Result};
#[cfg(not(feature = "encryption"))]
pub use none::Keys;

/// An archive's own key, which is wiped when it is dropped.
pub type Secret = Zeroizing<[u8; 32]>;

/// What came of trying the user's keys on a stored one.
#[derive(Clone)]
#[cfg_attr(not(feature = "encryption"), allow(dead_code))]
pub enum Unwrapped {
    Key(Secret),
    /// The user has nothing to try.
    NeedsPassphrase,
    NeedsIdentity,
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
