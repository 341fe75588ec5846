//! "Recipients and vouchers" in `docs/encryption.md`.

use blake3::Hasher;
use ssh_key::PrivateKey;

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

fn voucher_key(identity: &str) -> [u8; 32] {
    let Ok(ssh) = PrivateKey::from_openssh(identity) else {
        return blake3::derive_key("hufpack voucher key", identity.as_bytes());
    };
    if let Some(pair) = ssh.key_data().rsa() {
        let primes = [pair.private().p(), pair.private().q()]
            .map(|prime| prime.as_bytes())
            .map(|bytes| bytes.strip_prefix(&[0]).unwrap_or(bytes));
        let smallest = primes.into_iter().min_by_key(|&prime| (prime.len(), prime));
        return blake3::derive_key("hufpack ssh-rsa voucher key", smallest.unwrap());
    }
    let seed = ssh.key_data().ed25519().unwrap().private.to_bytes();
    blake3::derive_key("hufpack ssh-ed25519 voucher key", &seed)
}

/// `identity` is an age identity, or an SSH private key in OpenSSH's form.
pub fn is_vouched_by(age_file: &[u8], archive_key: &[u8; 32], identity: &str) -> bool {
    let key = voucher_key(identity);
    (stanzas(age_file, "hufpack-voucher").into_iter()).any(|(start, argument)| {
        let mut hasher = Hasher::new_keyed(&key);
        hasher.update(archive_key);
        hasher.update(blake3::hash(&age_file[..start]).as_bytes());
        *hasher.finalize().to_hex() == *argument
    })
}
