//! The key of the archive that is being read, and decrypting its frames.

use std::sync::Arc;

use super::ArchiveContext;
use crate::format::cipher::{ArchiveKey, claimed_segment};
use crate::format::frame::{ENCRYPTED, FrameHeader};
use crate::format::limits::MAX_BLOCK_SIZE;
use crate::format::note::SegmentId;
use crate::format::{Fault, require};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;

pub enum KeyState {
    Plain,
    Open(Arc<ArchiveKey>),
    /// Encrypted, with what to tell whoever needs the key.
    Locked(Error),
}

impl ArchiveContext {
    pub fn settle_key_state(&self, key_state: KeyState) {
        _ = self.key_state.set(key_state);
    }

    pub fn is_encrypted(&self) -> bool {
        matches!(
            self.key_state.get(),
            Some(KeyState::Open(_) | KeyState::Locked(_))
        )
    }

    /// `None` if the archive is not encrypted. Fails if it is, and the key is not at hand.
    pub fn key(&self) -> Result<Option<&Arc<ArchiveKey>>> {
        match self.key_state.get() {
            Some(KeyState::Open(key)) => Ok(Some(key)),
            Some(KeyState::Locked(error)) => Err(error.clone()),
            Some(KeyState::Plain) | None => Ok(None),
        }
    }

    /// Decrypts an unmasked payload in place if the archive has such frames encrypted, and returns
    /// the header of what it then starts with. `segment` is the one that it must be of, if known.
    pub fn decrypt(
        &self,
        header: FrameHeader,
        payload: &mut [u8],
        segment: Option<SegmentId>,
    ) -> Result<FrameHeader, Fault> {
        match self.key() {
            Ok(Some(key)) if header.kind.is_secret() => {
                let is_own = segment.is_none()
                    || header.method != ENCRYPTED
                    || claimed_segment(payload) == segment;
                require(is_own, "it is of another segment")?;
                let inner = key.decrypt(header, payload)?;
                inner.check_limits(MAX_BLOCK_SIZE).map(|()| inner)
            }
            _ => require(
                header.method != ENCRYPTED,
                "it is encrypted, and no key for it was found",
            )
            .map(|()| header),
        }
    }

    pub fn not_encrypted(&self) -> Error {
        let message = format_args!(
            "{} is not encrypted, though a key was given for it",
            self.label
        );
        self.error(ErrorKind::WrongKey, message)
            .with_remedy(Remedy::OmitKey)
    }
}
