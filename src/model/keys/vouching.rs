//! Who may add to an archive: the vouchers and the list of recipients in its stored key, as
//! `docs/encryption.md` specifies them.
//!
//! Anyone can make an archive for a public key, and keep its archive key. So a writer adds only under
//! an archive key for which one of its own identities has left a voucher.

use std::collections::{BTreeSet, HashSet};

use blake3::{Hash, Hasher};
use zeroize::Zeroizing;

use super::age::{AgeIdentity, Keys};
use super::secret::{Adoption, OpenedKey, Secret, Unwrapped};
use super::stored::{self, StoredKey, arguments_of};
use crate::model::error::{Error, ErrorKind, Result, plural};
use crate::model::remedy::Remedy;

const RECIPIENT: &str = "hufpack-recipient";
const VOUCHER: &str = "hufpack-voucher";

/// What an identity makes its vouchers with. `identity` is its text, as age writes it.
pub fn voucher_key(identity: &str) -> Secret {
    blake3::derive_key("hufpack voucher key", identity.as_bytes()).into()
}

/// `earlier` is the hash of all the header before the voucher's stanza.
fn voucher(identity: &AgeIdentity, secret: &Secret, earlier: Hash) -> Hash {
    let mut hasher = Zeroizing::new(Hasher::new_keyed(&identity.voucher_key));
    (hasher.update(&secret[..]).update(earlier.as_bytes())).finalize()
}

/// Stands for a public key in the list, and means nothing to those without the archive key.
fn recipient_tag(public_key: &str, secret: &Secret) -> Hash {
    let mut hasher = Zeroizing::new(Hasher::new_keyed(secret));
    (hasher.update(b"hufpack recipient")).update(public_key.as_bytes());
    hasher.finalize()
}

fn hash_in(line: &[u8], stanza_type: &str) -> Option<Hash> {
    Hash::from_hex(arguments_of(line, stanza_type.as_bytes())?).ok()
}

/// The header of `stored`, followed by a list of `public_keys` and a voucher from each of `identities`.
pub fn endorsed_header<'a>(
    stored: StoredKey,
    secret: &Secret,
    public_keys: impl IntoIterator<Item = &'a str>,
    identities: impl IntoIterator<Item = &'a AgeIdentity>,
) -> Vec<u8> {
    let stanza = |stanza_type, hash: Hash| format!("-> {stanza_type} {hash}\n\n").into_bytes();
    let mut header = stored.header.to_vec();
    for public_key in public_keys {
        header.extend(stanza(RECIPIENT, recipient_tag(public_key, secret)));
    }
    for identity in identities {
        let voucher = voucher(identity, secret, blake3::hash(&header));
        header.extend(stanza(VOUCHER, voucher));
    }
    header
}

/// The part of the header that `identity` has vouched for, if it has.
fn vouched_part<'a>(
    stored: StoredKey<'a>,
    secret: &Secret,
    identity: &AgeIdentity,
) -> Option<&'a [u8]> {
    let (mut earlier, mut part) = (Hasher::new(), None);
    for line in stored.lines() {
        if hash_in(line, VOUCHER)
            .is_some_and(|found| found == voucher(identity, secret, earlier.finalize()))
        {
            part = Some(&stored.header[..earlier.count() as usize]);
        }
        earlier.update(line);
    }
    part
}

fn listed_recipients(header: &[u8]) -> HashSet<Hash> {
    let lines = header.split_inclusive(|&byte| byte == b'\n');
    lines.filter_map(|line| hash_in(line, RECIPIENT)).collect()
}

/// The memory check for a stored key of an open archive, whose opening took as much.
fn as_when_opened(_: u64) -> Result<()> {
    Ok(())
}

impl OpenedKey<'_> {
    fn refuse(&self, complaint: impl std::fmt::Display, remedy: Remedy) -> Error {
        let message = format_args!("{} {complaint}", self.label);
        Error::new(ErrorKind::WrongKey, message).with_remedy(remedy)
    }

    fn is_not_for(&self, public_key: &str) -> Error {
        // A post-quantum key has some two thousand characters.
        let shown = match public_key.split_at_checked(64) {
            Some((start, _)) => format!("{start}..."),
            None => public_key.into(),
        };
        let complaint = format_args!("is not encrypted to {shown}");
        self.refuse(complaint, Remedy::ChangeKeys)
    }

    /// Fails unless the archive has the passphrase that `named` asks for. A passphrase needs no
    /// voucher, since only those who know it can make an archive that it opens.
    fn check_passphrase(&self, named: &Keys, reader: &Keys) -> Result<()> {
        if !named.public_keys().is_empty() {
            let complaint = "is encrypted with a passphrase, and not to a public key";
            return Err(self.refuse(complaint, Remedy::ChangeKeys));
        } else if named.has_passphrase() && !named.has_passphrase_of(reader) {
            named.unwrap(self.wrapped, self.label, &as_when_opened)?;
        }
        Ok(())
    }

    /// Fails unless the archive's recipients are exactly `wanted`. `listed` is empty for an archive
    /// of 0.2.0, of whose recipients only those in `own`, which have opened it, are known.
    fn check_recipients(
        &self,
        wanted: &BTreeSet<&str>,
        own: &[&AgeIdentity],
        listed: &HashSet<Hash>,
        readers: usize,
    ) -> Result<()> {
        let is_unlisted = |key: &&&str| !listed.contains(&recipient_tag(key, self.secret));
        if let Some(missing) = wanted.iter().find(is_unlisted)
            && !listed.is_empty()
        {
            return Err(self.is_not_for(missing));
        } else if readers != wanted.len() {
            let (readers, wanted) = (plural(readers as u64, "key"), wanted.len());
            let complaint = format_args!("is encrypted to {readers}, not to the {wanted} given");
            return Err(self.refuse(complaint, Remedy::ChangeKeys));
        } else if listed.is_empty() && wanted.len() > own.len() {
            let complaint = "does not record who its recipients are, so those that are named cannot be checked; adopt it once with the identity of each, or convert it once with all of them named";
            return Err(self.refuse(complaint, Remedy::ChangeKeys));
        }
        Ok(())
    }
}

impl Keys {
    /// Fails unless a writer that has opened `key` with these keys, and is to encrypt to `named`, may
    /// add to the archive. With `adopt`, a voucher that is missing is made.
    pub(crate) fn admit(
        &self,
        key: &OpenedKey,
        named: Option<&Self>,
        adopt: bool,
    ) -> Result<Option<Adoption>> {
        let stored = StoredKey::parse(key.wrapped).expect("it has been opened");
        if stored.has_passphrase() {
            named.map_or(Ok(()), |named| key.check_passphrase(named, self))?;
            return Ok(None);
        } else if named.is_some_and(|it| it.has_passphrase() || it.public_keys().is_empty()) {
            let complaint = "is encrypted to public keys, and not with a passphrase";
            return Err(key.refuse(complaint, Remedy::ChangeKeys));
        }
        let (mut own, mut file_key) = (Vec::new(), None);
        // A file of identities may be a key ring, of which only some are for this archive.
        for ring in (self.identities.iter()).chain(named.iter().flat_map(|it| &it.identities)) {
            let before = own.len();
            for identity in ring.iter() {
                if let Some(found) = stored::file_key(key.wrapped, &*identity.identity) {
                    own.push(identity);
                    file_key = Some(found);
                }
            }
            if own.len() == before {
                return Err(key.is_not_for(&ring[0].public.text));
            }
        }
        own.sort_by_key(|it| &it.public.text);
        own.dedup_by_key(|it| &it.public.text);
        let readers = stored.count_readers();
        let vouched = (own.iter())
            .filter_map(|identity| vouched_part(stored, key.secret, identity))
            .max_by_key(|part| part.len());
        if vouched.is_none() && !adopt {
            let complaint = format_args!(
                "was not made or adopted with this identity, so whoever made it could read what is added (it is encrypted to {})",
                plural(readers as u64, "key")
            );
            return Err(key.refuse(complaint, Remedy::Adopt));
        }

        let recipients = named.map_or(&[][..], |it| &it.recipients);
        let public_keys = recipients.iter().chain(own.iter().map(|it| &it.public));
        let wanted: BTreeSet<&str> = public_keys.map(|it| &*it.text).collect();
        let listed = listed_recipients(stored.header);
        if !recipients.is_empty() {
            key.check_recipients(&wanted, &own, &listed, readers)?;
        }
        // Whoever can open the archive can add to the list, so only the part before a voucher counts.
        let names_others = wanted.len() > own.len();
        let lists = adopt && listed.is_empty() && own.len() == readers;
        if !lists && vouched.is_some_and(|part| !names_others || listed_recipients(part) == listed)
        {
            return Ok(None);
        } else if !adopt {
            let complaint = "has no record, from this identity, of who its recipients are";
            return Err(key.refuse(complaint, Remedy::Adopt));
        }
        let to_list = wanted.iter().copied().filter(|_| lists);
        let header = endorsed_header(stored, key.secret, to_list, own);
        Ok(Some(Adoption {
            wrapped: stored.with_header(header, &file_key.expect("an identity has opened it")),
            other_readers: readers.saturating_sub(wanted.len()),
        }))
    }

    /// These keys, with those identities of `reader` that are among the recipients and have vouched
    /// for `key`. A copy under new keys so keeps the vouchers that it can, and gains none.
    #[cfg(feature = "tar")]
    pub(crate) fn with_vouchers_of(self, reader: &Self, key: &OpenedKey) -> Self {
        let stored = StoredKey::parse(key.wrapped).expect("it has been opened");
        self.with_identities_of(reader, |identity| {
            vouched_part(stored, key.secret, identity).is_some()
        })
    }

    /// Whether `later` is the stored key of `key` with vouchers added by someone who could open that.
    pub(crate) fn is_extension(&self, key: &OpenedKey, later: &[u8]) -> bool {
        let both = StoredKey::parse(later).zip(StoredKey::parse(key.wrapped));
        // With the same payload, a header that passes its MAC has the same file key.
        both.is_some_and(|(later, first)| later.extends(first) && !later.has_passphrase())
            && matches!(self.unwrap(later, key.label, &as_when_opened), Ok(Unwrapped::Key(secret)) if secret == *key.secret)
    }
}
