//! The keys that a user has, and the archive's own key that they open or protect.

#[cfg(feature = "encryption")]
mod age;
#[cfg(not(feature = "encryption"))]
mod none;
mod secret;
#[cfg(feature = "encryption")]
mod ssh;
#[cfg(feature = "encryption")]
mod stored;
#[cfg(feature = "encryption")]
mod vouching;

#[cfg(feature = "encryption")]
pub use self::age::Keys;
#[cfg(not(feature = "encryption"))]
pub use none::Keys;
pub use secret::{OpenedKey, Secret, Unwrapped, random};
