//! Encrypting a frame's payload, as `docs/encryption.md` specifies it.

use zeroize::Zeroizing;

use super::frame::{ENCRYPTED, FrameHeader, apply_mask};
use super::note::SegmentId;
use super::wire::Reader;
use super::{Fault, require};
use crate::model::keys::{OpenedKey, Secret};

/// The method, the mask, both lengths and the original's checksum, which end the plaintext.
const INNER_LEN: usize = 14;
const TAG_LEN: usize = 16;
const COMMITMENT_LEN: usize = 32;
/// What follows the ciphertext: the tag, the segment's identity and the commitment to its key.
const SUFFIX_LEN: usize = TAG_LEN + size_of::<SegmentId>() + COMMITMENT_LEN;

pub const OTHER_KEY: Fault = Fault::Malformed("it is encrypted with another key than the archive");
const FORGED: Fault = Fault::Malformed("it fails authentication");

pub struct ArchiveKey {
    secret: Secret,
    /// The age file that holds it.
    pub wrapped: Vec<u8>,
}

impl std::fmt::Debug for ArchiveKey {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("ArchiveKey").finish_non_exhaustive()
    }
}

/// The length of the payload that one of `len` bytes becomes.
pub fn encrypted_len(len: usize) -> usize {
    padme(len + INNER_LEN) + SUFFIX_LEN
}

/// Rounds up so that only about as many bits of `len` show as its own length has (Nikitin and
/// others, "Reducing Metadata Leakage from Encrypted Files and Communication with PURBs", 2019).
fn padme(len: usize) -> usize {
    let exponent = len.ilog2();
    len.next_multiple_of(1 << (exponent - exponent.ilog2() - 1))
}

/// The segment that an unmasked payload claims to be of.
pub fn claimed_segment(payload: &[u8]) -> Option<SegmentId> {
    payload.last_chunk::<SUFFIX_LEN>()?[TAG_LEN..]
        .first_chunk()
        .copied()
}

/// A segment has one frame at each offset, and a key of its own.
fn nonce(header: FrameHeader) -> [u8; 12] {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&header.offset.to_le_bytes());
    nonce
}

/// All of the header that does not follow from the payload.
fn associated_data(header: FrameHeader) -> Vec<u8> {
    let words = [header.number, header.original_checksum, header.previous].map(u32::to_le_bytes);
    [&[header.kind.0], words.as_flattened()].concat()
}

impl ArchiveKey {
    pub fn new(secret: Secret, wrapped: Vec<u8>) -> Self {
        Self { secret, wrapped }
    }

    /// The same key in another stored form.
    pub fn stored_as(&self, wrapped: Vec<u8>) -> Self {
        Self::new(self.secret.clone(), wrapped)
    }

    /// For the checks of who may add to the archive that messages call `label`.
    pub fn opened<'a>(&'a self, label: &'a str) -> OpenedKey<'a> {
        OpenedKey {
            secret: &self.secret,
            wrapped: &self.wrapped,
            label,
        }
    }

    fn derive<const N: usize>(&self, purpose: &str, input: &[u8]) -> Zeroizing<[u8; N]> {
        let mut hasher = Zeroizing::new(blake3::Hasher::new_keyed(&self.secret));
        let mut derived = Zeroizing::new([0; N]);
        hasher.update(purpose.as_bytes()).update(input);
        Zeroizing::new(hasher.finalize_xof()).fill(&mut *derived);
        derived
    }

    /// The key of a segment, and then the commitment to it.
    fn segment_key(&self, id: &SegmentId) -> Zeroizing<[u8; 32 + COMMITMENT_LEN]> {
        self.derive("hufpack segment key", id)
    }

    /// Makes the places where content is cut into chunks depend on the key.
    pub fn chunking_seed(&self) -> u64 {
        u64::from_le_bytes(*self.derive("hufpack chunking seed", &[]))
    }

    /// Fills `out` with the encrypted form of a frame that has its place, and returns its header.
    /// `serial` counts the segment's encrypted frames.
    pub fn encrypt(
        &self,
        id: &SegmentId,
        serial: u32,
        inner: FrameHeader,
        payload: &[u8],
        out: &mut Vec<u8>,
    ) -> FrameHeader {
        let len = encrypted_len(payload.len());
        let words = [
            inner.stored_len,
            inner.original_len,
            inner.original_checksum,
        ]
        .map(u32::to_le_bytes);
        out.clear();
        out.reserve(len);
        out.extend_from_slice(payload);
        out.resize(len - SUFFIX_LEN - INNER_LEN, 0);
        out.extend(
            [inner.method, inner.mask]
                .iter()
                .chain(words.as_flattened()),
        );
        let header = FrameHeader {
            method: ENCRYPTED,
            stored_len: len as u32,
            original_len: len as u32,
            original_checksum: serial,
            ..inner
        };
        let derived = self.segment_key(id);
        let (key, commitment) = derived.split_at(32);
        let tag = aead::seal(key, nonce(header), &associated_data(header), out);
        out.extend(tag.iter().chain(id).chain(commitment));
        header.with_stored(out)
    }

    /// Decrypts an unmasked payload in place. It then starts with the unmasked payload of the frame
    /// whose header this returns.
    pub fn decrypt(&self, header: FrameHeader, payload: &mut [u8]) -> Result<FrameHeader, Fault> {
        require(
            header.method == ENCRYPTED,
            "it is not encrypted, and the archive is",
        )?;
        // Nothing authenticates the original length, and a free field lets a header take any CRC.
        require(
            header.original_len == header.stored_len,
            "it is encrypted, and its two lengths differ",
        )?;
        let len = payload
            .len()
            .checked_sub(SUFFIX_LEN + INNER_LEN)
            .ok_or(FORGED)?;
        let derived = self.segment_key(&claimed_segment(payload).ok_or(FORGED)?);
        let (key, commitment) = derived.split_at(32);
        if !payload.ends_with(commitment) {
            return Err(OTHER_KEY);
        }
        let with_tag = &mut payload[..len + INNER_LEN + TAG_LEN];
        aead::open(key, nonce(header), &associated_data(header), with_tag).ok_or(FORGED)?;
        let mut reader = Reader(&payload[len..]);
        let inner = FrameHeader {
            method: reader.u8()?,
            mask: reader.u8()?,
            stored_len: reader.u32()?,
            original_len: reader.u32()?,
            original_checksum: reader.u32()?,
            ..header
        };
        let fits = inner.stored_len as usize <= len && inner.method != ENCRYPTED;
        require(fits, "what it decrypts to is not a frame")?;
        apply_mask(&mut payload[..inner.stored_len as usize], inner.mask);
        Ok(inner)
    }
}

/// AES-256-GCM.
#[cfg(feature = "encryption")]
mod aead {
    use std::mem::MaybeUninit;

    use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
    use zeroize::Zeroize;

    /// Wipes the expanded key afterwards, which `ring` does not.
    fn with_key<T>(key: &[u8], work: impl FnOnce(&LessSafeKey) -> T) -> T {
        let mut place = MaybeUninit::uninit();
        let key = UnboundKey::new(&AES_256_GCM, key).expect("it has 32 bytes");
        let result = work(place.write(LessSafeKey::new(key)));
        place.zeroize();
        result
    }

    pub fn seal(key: &[u8], nonce: [u8; 12], data: &[u8], bytes: &mut [u8]) -> Vec<u8> {
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = with_key(key, |key| {
            key.seal_in_place_separate_tag(nonce, Aad::from(data), bytes)
        });
        tag.expect("a frame is far below the cipher's limit")
            .as_ref()
            .to_vec()
    }

    pub fn open(key: &[u8], nonce: [u8; 12], data: &[u8], with_tag: &mut [u8]) -> Option<()> {
        let nonce = Nonce::assume_unique_for_key(nonce);
        with_key(key, |key| {
            key.open_in_place(nonce, Aad::from(data), with_tag)
                .ok()
                .map(drop)
        })
    }
}

/// Without the feature there is no way to get a key.
#[cfg(not(feature = "encryption"))]
mod aead {
    pub fn seal(_: &[u8], _: [u8; 12], _: &[u8], _: &mut [u8]) -> Vec<u8> {
        unreachable!("there is no key")
    }

    pub fn open(_: &[u8], _: [u8; 12], _: &[u8], _: &mut [u8]) -> Option<()> {
        None
    }
}

#[cfg(all(test, feature = "encryption"))]
mod tests {
    use super::*;
    use crate::format::frame::FrameKind;

    #[test]
    fn padding_costs_little_and_hides_the_low_bits() {
        assert_eq!(
            [14, 100, 1000, 1_000_000].map(padme),
            [14, 104, 1024, 1_015_808]
        );
    }

    #[test]
    fn the_documented_vector_is_right() {
        let (key, mut plain, mut sealed) = (
            ArchiveKey::new([1; 32].into(), Vec::new()),
            *b"hello\n",
            Vec::new(),
        );
        key.encrypt(
            &[7; 16],
            3,
            FrameHeader::seal_stored(FrameKind::BLOCK, &mut plain),
            &plain,
            &mut sealed,
        );
        let derived = key.segment_key(&[7; 16]);
        for bytes in [
            &derived[..32],
            &sealed[52..],
            &sealed[..20],
            &sealed[20..36],
        ] {
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            assert!(
                include_str!("../../docs/encryption.md").contains(&format!("`{hex}`")),
                "{hex}"
            );
        }
    }

    #[test]
    fn a_frame_opens_only_in_its_own_place_and_with_its_own_key() {
        let [key, other] = [1, 2].map(|byte| ArchiveKey::new([byte; 32].into(), Vec::new()));
        let (mut plain, mut sealed) = (*b"hello\n", Vec::new());
        let inner = FrameHeader::seal_stored(FrameKind::BLOCK, &mut plain);
        let header = key.encrypt(&[7; 16], 3, inner, &plain, &mut sealed);
        let mut opened = sealed.clone();
        assert_eq!(
            key.decrypt(header, &mut opened).unwrap().original_checksum,
            inner.original_checksum
        );
        assert!(opened.starts_with(&plain));
        assert_eq!(other.decrypt(header, &mut sealed.clone()), Err(OTHER_KEY));
        let longer = FrameHeader {
            original_len: header.original_len + 1,
            ..header
        };
        assert_eq!(
            key.decrypt(longer, &mut sealed.clone()),
            Err(Fault::Malformed(
                "it is encrypted, and its two lengths differ"
            ))
        );
        for moved in [
            FrameHeader {
                kind: FrameKind::PAGE,
                ..header
            },
            FrameHeader {
                offset: 1,
                ..header
            },
            FrameHeader {
                number: 1,
                ..header
            },
            FrameHeader {
                original_checksum: 4,
                ..header
            },
            FrameHeader {
                previous: 1,
                ..header
            },
        ] {
            assert_eq!(key.decrypt(moved, &mut sealed.clone()), Err(FORGED));
        }
    }
}
