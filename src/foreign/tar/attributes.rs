//! Extended attributes, ACLs and SELinux labels as pax records, in GNU tar's and bsdtar's forms.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;

use super::acl::Acl;
use super::header::until_zero;
use super::pax::push_record;
use crate::foreign::input::Parsed;
use crate::model::entry::{Attribute, Entry};
use crate::sys::attributes::{ACCESS_ACL, DEFAULT_ACL, SECURITY_LABEL};
use crate::sys::owners::OwnerNumbers;

const PLAIN: &[u8] = b"SCHILY.xattr.";
const ENCODED: &[u8] = b"LIBARCHIVE.xattr.";
const ACLS: [(&[u8], &[u8]); 2] = [
    (b"SCHILY.acl.access", ACCESS_ACL),
    (b"SCHILY.acl.default", DEFAULT_ACL),
];
const LABEL_KEYWORD: &[u8] = b"RHT.security.selinux";

/// The records of one member. A tar file often has the same thing in two forms.
#[derive(Clone, Default)]
pub struct Attributes {
    /// These two are by the name as it is spelled in the keyword.
    plain: BTreeMap<Vec<u8>, Vec<u8>>,
    encoded: BTreeMap<Vec<u8>, Vec<u8>>,
    /// In the order of `ACLS`; empty for none.
    acls: [Vec<u8>; 2],
    label: Vec<u8>,
}

impl Attributes {
    /// Returns false if the record is about something else.
    pub fn take(&mut self, keyword: &[u8], value: &[u8]) -> Parsed<bool> {
        if let Some(name) = keyword.strip_prefix(PLAIN) {
            self.plain.insert(name.to_vec(), value.to_vec());
        } else if let Some(name) = keyword.strip_prefix(ENCODED) {
            let unpadded = &value[..memchr::memchr(b'=', value).unwrap_or(value.len())];
            let value = BASE64.decode(unpadded);
            let value = value.map_err(|_| "an attribute is not base64")?;
            self.encoded.insert(name.to_vec(), value);
        } else if let Some(index) = ACLS.iter().position(|acl| acl.0 == keyword) {
            self.acls[index] = value.to_vec();
        } else if keyword == LABEL_KEYWORD {
            self.label = value.to_vec();
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Gives them to `entry`, and returns why each ACL that it cannot have is left out.
    pub fn apply(self, entry: &mut Entry, numbers: &OwnerNumbers) -> Vec<String> {
        let mut all = BTreeMap::new();
        for (name, value) in self.plain {
            // bsdtar writes both forms, and escapes more in this one than GNU tar undoes.
            if !self.encoded.contains_key(&name) {
                all.insert(unescape(&name, is_escaped_by_gnu), value);
            }
        }
        for (name, value) in self.encoded {
            all.insert(unescape(&name, |_| true), value);
        }
        if !self.label.is_empty() {
            let terminated = [until_zero(&self.label), b"\0"].concat();
            all.entry(SECURITY_LABEL.to_vec()).or_insert(terminated);
        }
        let mut complaints = Vec::new();
        for (text, (_, name)) in self.acls.iter().zip(ACLS) {
            if text.is_empty() || all.contains_key(name) {
                continue;
            }
            match Acl::from_text(text, numbers) {
                Ok(acl) if name == ACCESS_ACL && acl.is_only_a_mode() => {}
                Ok(acl) => _ = all.insert(name.to_vec(), acl.to_attribute()),
                Err(complaint) => complaints.push(complaint),
            }
        }
        // bsdtar's header has the owning group's rights, where the file's mode had the mask.
        let access = all.get(ACCESS_ACL);
        if let Some(mode) = access.and_then(|value| Acl::from_attribute(value)?.mode()) {
            entry.mode = entry.mode & !0o777 | mode;
        }
        let all = all.into_iter();
        entry.set_attributes(all.map(|(name, value)| Attribute { name, value }).collect());
        complaints
    }
}

pub fn push_records(records: &mut Vec<u8>, entry: &Entry) {
    for (name, value) in entry.attributes() {
        // `tar --acls` and `tar --selinux` look only at these.
        if let Some((keyword, _)) = ACLS.iter().find(|acl| acl.1 == name) {
            if let Some(text) = Acl::from_attribute(value).and_then(|acl| acl.to_text()) {
                push_record(records, keyword, text);
            }
        } else if name == SECURITY_LABEL {
            push_record(records, LABEL_KEYWORD, until_zero(value));
        }
        // bsdtar undoes no escapes in the plain form, so a name goes without if GNU tar allows.
        if !name.contains(&b'=') && unescape(name, is_escaped_by_gnu) == name {
            push_record(records, [PLAIN, name].concat(), value);
            continue;
        }
        let spelled = escape(name);
        push_record(records, [PLAIN, &spelled].concat(), value);
        push_record(records, [ENCODED, &spelled].concat(), BASE64.encode(value));
    }
}

fn is_escaped_by_gnu(byte: u8) -> bool {
    matches!(byte, b'%' | b'=')
}

/// What the `%XX` at the start of `text` stands for.
fn escaped_byte(text: &[u8]) -> Option<u8> {
    let digit = |digit: &u8| char::from(*digit).to_digit(16);
    match text {
        [b'%', high, low, ..] => Some((digit(high)? << 4 | digit(low)?) as u8),
        _ => None,
    }
}

fn escape(name: &[u8]) -> Vec<u8> {
    let mut spelled = Vec::new();
    for &byte in name {
        if is_escaped_by_gnu(byte) {
            spelled.extend(format!("%{byte:02X}").bytes())
        } else {
            spelled.push(byte)
        }
    }
    spelled
}

fn unescape(mut spelled: &[u8], is_escaped: impl Fn(u8) -> bool) -> Vec<u8> {
    let mut name = Vec::new();
    while let Some(&first) = spelled.first() {
        let escaped = escaped_byte(spelled).filter(|&byte| is_escaped(byte));
        name.push(escaped.unwrap_or(first));
        spelled = &spelled[if escaped.is_some() { 3 } else { 1 }..];
    }
    name
}
