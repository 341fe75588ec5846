//! POSIX ACLs, between the text that tar keeps and the attribute that Linux keeps.

use super::pax::decimal;
use crate::model::entry::Owner;
use crate::model::name::escape;
use crate::sys::owners::OwnerNumbers;

const VERSION: [u8; 4] = 2u32.to_le_bytes();
const NO_ID: u32 = u32::MAX;

// The kernel's tags, in the order that it wants them.
const OWNER: u16 = 1;
const USER: u16 = 2;
const OWNING_GROUP: u16 = 4;
const GROUP: u16 = 8;
const MASK: u16 = 16;
const OTHER: u16 = 32;

const RIGHTS: [(char, u16); 3] = [('r', 4), ('w', 2), ('x', 1)];

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rule {
    tag: u16,
    id: u32,
    rights: u16,
}

pub struct Acl(Vec<Rule>);

impl Acl {
    /// Takes GNU tar's lines and bsdtar's commas. The error is a clause.
    pub fn from_text(text: &[u8], numbers: &OwnerNumbers) -> Result<Self, String> {
        let lines = text.split(|&byte| byte == b'\n');
        let rules = (lines.filter_map(|line| line.split(|&byte| byte == b'#').next()))
            .flat_map(|line| line.split(|&byte| byte == b','))
            .map(<[u8]>::trim_ascii)
            .filter(|rule| !rule.is_empty())
            .map(|rule| Rule::from_text(rule, numbers));
        let mut acl = Self(rules.collect::<Result<_, _>>()?);
        acl.0.sort_unstable();
        let has = |tag| acl.0.iter().any(|rule| rule.tag == tag);
        match acl.mode() {
            _ if !acl.0.is_sorted_by(|a, b| (a.tag, a.id) < (b.tag, b.id)) => {
                Err("it repeats a rule".into())
            }
            _ if (has(USER) || has(GROUP)) && !has(MASK) => Err("it lacks a mask".into()),
            Some(_) => Ok(acl),
            None => Err("it lacks a rule for the owner, the group or others".into()),
        }
    }

    pub fn from_attribute(value: &[u8]) -> Option<Self> {
        let (rules, rest) = value.strip_prefix(&VERSION)?.as_chunks();
        let rules = rules.iter().map(|&[t0, t1, r0, r1, i0, i1, i2, i3]| Rule {
            tag: u16::from_le_bytes([t0, t1]),
            rights: u16::from_le_bytes([r0, r1]),
            id: u32::from_le_bytes([i0, i1, i2, i3]),
        });
        rest.is_empty().then(|| Self(rules.collect()))
    }

    /// With numbers for users and groups, which are all that the attribute has.
    pub fn to_text(&self) -> Option<String> {
        let rules: Option<Vec<_>> = self.0.iter().map(Rule::to_text).collect();
        Some(rules?.join(","))
    }

    pub fn to_attribute(&self) -> Vec<u8> {
        let mut value = VERSION.to_vec();
        for rule in &self.0 {
            value.extend(rule.tag.to_le_bytes());
            value.extend(rule.rights.to_le_bytes());
            value.extend(rule.id.to_le_bytes());
        }
        value
    }

    /// The nine permission bits of a file that has this ACL.
    pub fn mode(&self) -> Option<u16> {
        let rights = |tag| Some(self.0.iter().find(|rule| rule.tag == tag)?.rights & 7);
        let group = rights(MASK).unwrap_or(rights(OWNING_GROUP)?);
        Some(rights(OWNER)? << 6 | group << 3 | rights(OTHER)?)
    }

    /// Whether the mode says as much, in which case the kernel keeps no attribute.
    pub fn is_only_a_mode(&self) -> bool {
        self.0.len() == 3
    }
}

impl Rule {
    fn from_text(text: &[u8], numbers: &OwnerNumbers) -> Result<Self, String> {
        let malformed = || format!("{} is not a rule", escape(text));
        let fields: Vec<_> = text.splitn(5, |&byte| byte == b':').collect();
        // star and bsdtar put the number after the rights.
        let (class, name, letters, number) = match fields[..] {
            [class, letters] => (class, &b""[..], letters, &b""[..]),
            [class, name, letters] => (class, name, letters, name),
            [class, name, letters, number] => (class, name, letters, number),
            _ => return Err(malformed()),
        };
        let tag = match (class, name.is_empty()) {
            (b"user" | b"u", true) => OWNER,
            (b"user" | b"u", false) => USER,
            (b"group" | b"g", true) => OWNING_GROUP,
            (b"group" | b"g", false) => GROUP,
            (b"mask" | b"m", true) => MASK,
            (b"other" | b"o", true) => OTHER,
            _ => return Err(malformed()),
        };
        let mut rights = 0;
        for &letter in letters.iter().filter(|&&letter| letter != b'-') {
            let right = RIGHTS.iter().find(|right| right.0 == char::from(letter));
            rights |= right.ok_or_else(malformed)?.1;
        }
        let id = match tag {
            USER | GROUP => decimal(number).or_else(|_| look_up(tag, name, numbers))?,
            _ => NO_ID,
        };
        Ok(Self { tag, id, rights })
    }

    fn to_text(&self) -> Option<String> {
        let subject = match self.tag {
            OWNER => "user:".into(),
            USER => format!("user:{}", self.id),
            OWNING_GROUP => "group:".into(),
            GROUP => format!("group:{}", self.id),
            MASK => "mask:".into(),
            OTHER => "other:".into(),
            _ => return None,
        };
        let letters = RIGHTS.map(|(letter, bit)| if self.rights & bit == 0 { '-' } else { letter });
        Some(format!("{subject}:{}", String::from_iter(letters)))
    }
}

fn look_up(tag: u16, name: &[u8], numbers: &OwnerNumbers) -> Result<u32, String> {
    let name = unquote(name);
    let (uid, gid) = numbers.get(&Owner {
        uid: NO_ID,
        gid: NO_ID,
        user: name.clone(),
        group: name.clone(),
    });
    let (id, noun) = match tag {
        USER => (uid, "user"),
        _ => (gid, "group"),
    };
    match id {
        NO_ID => Err(format!("there is no {noun} {} here", escape(&name))),
        _ => Ok(id),
    }
}

/// libacl writes a space in a name as `\040`, and a backslash as two.
fn unquote(mut text: &[u8]) -> Vec<u8> {
    let mut name = Vec::new();
    loop {
        let (byte, len) = match *text {
            [] => return name,
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
                ((a & 7) << 6 | (b & 7) << 3 | c & 7, 4)
            }
            [b'\\', b'\\', ..] => (b'\\', 2),
            [byte, ..] => (byte, 1),
        };
        name.push(byte);
        text = &text[len..];
    }
}
