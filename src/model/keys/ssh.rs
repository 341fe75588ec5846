//! SSH keys, which age takes beside its own.
//!
//! The `age` crate does not give out a private key's secret, which vouching needs. So `ssh-key` and
//! `rsa` read the key too.

// The crate prefers post-quantum keys, but these are the keys that people have.
#![allow(deprecated)]

use std::sync::Arc;

use age::ssh::{Identity, ParseRecipientKeyError, Recipient, UnsupportedKey};
use rsa::pkcs1::DecodeRsaPrivateKey;
use rsa::traits::PrivateKeyParts;
use ssh_key::{LineEnding, PrivateKey};
use zeroize::Zeroizing;

use super::age::{AgeIdentity, PublicKey};
use super::secret::Secret;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;

const OTHER_TYPE: &str = "an SSH key of a type other than ssh-ed25519 and ssh-rsa";
const MALFORMED: &str = "not a whole SSH private key in a form that age takes";

/// Whether `text` is in PEM's armour, as a private key is.
pub fn is_private_key(text: &str) -> bool {
    text.starts_with("-----BEGIN ")
}

/// What `line` is, if it is an SSH public key that age does not take.
pub fn why_unfit(line: &str) -> Option<&'static str> {
    describe(&line.parse::<Recipient>().err()?)
}

fn describe(error: &ParseRecipientKeyError) -> Option<&'static str> {
    match error {
        ParseRecipientKeyError::RsaModulusTooSmall => Some("an RSA key of under 2048 bits"),
        ParseRecipientKeyError::RsaModulusTooLarge => Some("an RSA key that is too large"),
        ParseRecipientKeyError::Unsupported(_) => Some(OTHER_TYPE),
        _ => None,
    }
}

fn refuse(what: &str) -> Error {
    Error::invalid(format_args!("it is {what}"))
}

/// The private key in `text`. `ask` is called only if the key has a passphrase.
pub fn identity(text: &str, ask: impl FnOnce() -> Option<String>) -> Result<AgeIdentity> {
    let armored = only_key(text)?;
    let parsed = parse(armored)?;
    if let Identity::Unsupported(UnsupportedKey::EncryptedPem | UnsupportedKey::EncryptedSsh(_)) =
        parsed
    {
        return Err(refuse(
            "an SSH key under a cipher that age does not take; `ssh-keygen -p` changes that",
        ));
    }
    // The public key is checked first, so that no passphrase is asked for in vain.
    let public = Recipient::try_from(parsed.clone())
        .map_err(|error| refuse(describe(&error).unwrap_or(MALFORMED)))?;
    let plain = if matches!(parsed, Identity::Encrypted(_)) {
        decrypt(armored, ask)?
    } else {
        Zeroizing::new(armored.to_owned())
    };
    Ok(AgeIdentity {
        identity: Arc::new(parse(&plain)?),
        public: PublicKey::new(public),
        voucher_key: Arc::new(voucher_key(&plain).ok_or_else(|| refuse(MALFORMED))?),
    })
}

/// `text` up to the end of its first key. Fails if more follows, which age would pass over.
fn only_key(text: &str) -> Result<&str> {
    let last_line = text.find("-----END ").ok_or_else(|| refuse(MALFORMED))?;
    let end = (text[last_line..].find('\n')).map_or(text.len(), |len| last_line + len);
    let is_blank = |line: &str| line.trim().is_empty() || line.starts_with('#');
    if !text[end..].lines().all(is_blank) {
        return Err(refuse(
            "more than one key, and an SSH key needs a file of its own",
        ));
    }
    Ok(text[..end].trim_end())
}

fn parse(armored: &str) -> Result<Identity> {
    Identity::from_buffer(armored.as_bytes(), None).map_err(|_| refuse(MALFORMED))
}

/// The same key without its passphrase.
fn decrypt(armored: &str, ask: impl FnOnce() -> Option<String>) -> Result<Zeroizing<String>> {
    let encrypted = PrivateKey::from_openssh(armored).map_err(|_| refuse(MALFORMED))?;
    let Some(passphrase) = ask().map(Zeroizing::new) else {
        let error = Error::new(ErrorKind::MissingKey, "the SSH key's passphrase is missing");
        return Err(error.with_remedy(Remedy::GiveIdentityPassphrase));
    };
    let key = (encrypted.decrypt(passphrase.as_bytes()))
        .map_err(|_| Error::new(ErrorKind::WrongKey, "the SSH key's passphrase is wrong"))?;
    (key.to_openssh(LineEnding::LF)).map_err(|_| refuse(MALFORMED))
}

/// From the secret alone, so that a key keeps its vouchers under a new passphrase, comment or form.
fn voucher_key(armored: &str) -> Option<Secret> {
    if let Ok(key) = rsa::PrivateKey::from_pkcs1_pem(armored) {
        let primes: Vec<_> = (key.primes().iter())
            .map(|prime| Zeroizing::new(prime.to_be_bytes()))
            .collect();
        return rsa_voucher_key(primes.iter().map(|prime| &prime[..]));
    }
    let key = PrivateKey::from_openssh(armored).ok()?;
    if let Some(pair) = key.key_data().rsa() {
        return rsa_voucher_key([pair.private().p().as_bytes(), pair.private().q().as_bytes()]);
    }
    let seed = Zeroizing::new(key.key_data().ed25519()?.private.to_bytes());
    Some(blake3::derive_key("hufpack ssh-ed25519 voucher key", &*seed).into())
}

/// `primes` are big-endian.
fn rsa_voucher_key<'a>(primes: impl IntoIterator<Item = &'a [u8]>) -> Option<Secret> {
    let without_zeros = |it: &'a [u8]| &it[it.iter().take_while(|&&byte| byte == 0).count()..];
    let smallest = (primes.into_iter().map(without_zeros)).min_by_key(|&it| (it.len(), it))?;
    Some(blake3::derive_key("hufpack ssh-rsa voucher key", smallest).into())
}
