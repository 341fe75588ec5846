//! The keys that requests are signed with.

use jiff::Timestamp;
use zeroize::Zeroizing;

#[derive(PartialEq)]
pub struct Credentials {
    pub id: String,
    pub secret: Zeroizing<String>,
    pub token: Option<Zeroizing<String>>,
    pub expiry: Option<Timestamp>,
}

/// Only one of the key's identifier and its secret is given.
pub struct Incomplete;

impl Credentials {
    /// The credentials that `setting` gives under the names of the AWS files, if it gives any.
    pub fn of_settings(
        setting: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, Incomplete> {
        match (
            setting("aws_access_key_id"),
            setting("aws_secret_access_key"),
        ) {
            (None, None) => Ok(None),
            (Some(id), Some(secret)) => Ok(Some(Self {
                id,
                secret: secret.into(),
                token: setting("aws_session_token").map(Zeroizing::new),
                expiry: None,
            })),
            _ => Err(Incomplete),
        }
    }

    pub fn has_expired(&self) -> bool {
        self.expiry.is_some_and(|expiry| expiry <= Timestamp::now())
    }
}
