//! "Construction" in `docs/encryption.md`.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::Result;
use super::fields::Fields;

/// What an encrypted frame holds.
pub struct Inner {
    pub segment: Vec<u8>,
    pub method: u8,
    pub original_len: usize,
    pub original_crc: u32,
    /// Unmasked.
    pub payload: Vec<u8>,
}

fn padme(len: usize) -> usize {
    let exponent = len.ilog2();
    let low_bits = (1 << (exponent - (exponent.ilog2() + 1))) - 1;
    (len + low_bits) & !low_bits
}

/// `header` is the frame's 44 bytes, and `payload` is unmasked.
pub fn decrypt(archive_key: &[u8; 32], header: &[u8], payload: &[u8]) -> Result<Inner> {
    require!(payload.len() >= 14 + 64, "too short to be encrypted");
    let (sealed, clear) = payload.split_at(payload.len() - 48);
    let (segment, commitment) = clear.split_at(16);
    let mut derived = [0; 64];
    let mut hasher = blake3::Hasher::new_keyed(archive_key);
    hasher
        .update(b"hufpack segment key")
        .update(segment)
        .finalize_xof()
        .fill(&mut derived);
    require!(derived[32..] == *commitment, "committed to another key");

    let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &derived[..32]).unwrap());
    let nonce = Nonce::try_assume_unique_for_key(&[&header[8..16], &[0; 4]].concat()).unwrap();
    let associated = [
        &header[4..5],
        &header[16..20],
        &header[28..32],
        &header[36..40],
    ]
    .concat();
    let mut sealed = sealed.to_vec();
    let plain = key
        .open_in_place(nonce, Aad::from(associated), &mut sealed)
        .map_err(|_| "forged")?;

    let (padded, fields) = plain.split_at(plain.len() - 14);
    let mut input = Fields::new(fields);
    let (method, mask, len) = (input.u8()?, input.u8()?, input.u32()? as usize);
    require!(padme(len + 14) == plain.len(), "wrongly padded");
    require!(
        padded[len..].iter().all(|&byte| byte == 0),
        "padded with more than zeros"
    );
    Ok(Inner {
        segment: segment.into(),
        method,
        original_len: input.u32()? as usize,
        original_crc: input.u32()?,
        payload: padded[..len].iter().map(|byte| byte ^ mask).collect(),
    })
}
