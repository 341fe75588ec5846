//! "Recipients and vouchers" in `docs/encryption.md`.

use blake3::Hasher;

/// Each stanza of this type in the age file's header: where it starts, and its argument.
fn stanzas<'a>(age_file: &'a [u8], stanza_type: &str) -> Vec<(usize, &'a str)> {
    let end = age_file.windows(4).position(|it| it == b"\n---").unwrap();
    let header = str::from_utf8(&age_file[..=end]).unwrap();
    let opening = format!("\n-> {stanza_type} ");
    let found = header.match_indices(&opening).map(|(at, _)| {
        let (argument, body) = header[at + opening.len()..].split_once('\n').unwrap();
        assert!(argument.len() == 64 && body.starts_with('\n'));
        (at + 1, argument)
    });
    found.collect()
}

/// Whether the stored key lists exactly these public keys.
pub fn lists(age_file: &[u8], archive_key: &[u8; 32], public_keys: &[&str]) -> bool {
    let listed = stanzas(age_file, "hufpack-recipient");
    let is_listed = |public_key: &&str| {
        let text = format!("hufpack recipient{public_key}");
        let tag = blake3::keyed_hash(archive_key, text.as_bytes()).to_hex();
        listed.iter().any(|(_, argument)| **argument == *tag)
    };
    listed.len() == public_keys.len() && public_keys.iter().all(is_listed)
}

pub fn is_vouched_by(age_file: &[u8], archive_key: &[u8; 32], identity: &str) -> bool {
    let key = blake3::derive_key("hufpack voucher key", identity.as_bytes());
    (stanzas(age_file, "hufpack-voucher").into_iter()).any(|(start, argument)| {
        let mut hasher = Hasher::new_keyed(&key);
        hasher.update(archive_key);
        hasher.update(blake3::hash(&age_file[..start]).as_bytes());
        *hasher.finalize().to_hex() == *argument
    })
}
