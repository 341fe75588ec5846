//! How the access control lists of Windows stand for modes, and modes for them.
//!
//! A mode cannot say whom a list admits, only how many: see [`Reach`]. These are pure functions on the
//! self-relative form of a security descriptor (MS-DTYP 2.4.6), so that they are tested on every system.

use crate::model::entry::EntryKind;
use crate::runtime::audience::Readers;

/// How many may read a file. The system and its administrators do not count, as root does not on Unix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    Owner,
    /// Further users or groups, but not all.
    Group,
    Everyone,
}

impl Reach {
    pub fn of_mode(kind: EntryKind, mode: u16) -> Self {
        match Readers::of(kind, mode, Some(0), None) {
            Readers::Nobody => Self::Owner,
            Readers::Group(_) => Self::Group,
            Readers::Everyone => Self::Everyone,
        }
    }

    /// The mode that a file with this reach is stored with. On a directory the read-only flag says
    /// only that Explorer has settings for it.
    pub fn mode(self, kind: EntryKind, is_read_only: bool) -> u16 {
        let widest = match kind {
            EntryKind::Symlink => return 0o777,
            EntryKind::Directory => 0o755,
            _ if is_read_only => 0o444,
            _ => 0o644,
        };
        match self {
            Self::Owner => widest & 0o700,
            Self::Group => widest & 0o770,
            Self::Everyone => widest,
        }
    }
}

// The fields of a descriptor's header, and the bits of its control field.
const CONTROL_AT: usize = 2;
const OWNER_AT: usize = 4;
const LIST_AT: usize = 16;
pub const HEADER_LEN: usize = 20;
const LIST_PRESENT: u16 = 0x0004;
const AUTO_INHERIT_REQUESTED: u16 = 0x0100;
const AUTO_INHERITED: u16 = 0x0400;
const PROTECTED: u16 = 0x1000;
const SELF_RELATIVE: u16 = 0x8000;

const LIST_HEADER_LEN: usize = 8;

// The type, the flags and the rights of a rule, which Windows calls an access control entry.
const ALLOW: u8 = 0;
const DENY: u8 = 1;
const FOR_NEW_FILES: u8 = 0x01;
const FOR_NEW_DIRECTORIES: u8 = 0x02;
const INHERIT_ONLY: u8 = 0x08;
const ALL_RIGHTS: u32 = 0x001f_01ff;
/// `FILE_READ_DATA`, which lists a directory too, `GENERIC_ALL` and `GENERIC_READ`.
const READING: u32 = 0x9000_0001;

/// A security identifier: S-1-5-32-544 has the authority 5, and the parts 32 and 544.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sid<'a>(&'a [u8]);

const SYSTEM: Sid = Sid(&[1, 1, 0, 0, 0, 0, 0, 5, 18, 0, 0, 0]);
const ADMINISTRATORS: Sid = Sid(&[1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 32, 2, 0, 0]);

impl<'a> Sid<'a> {
    /// The one that `bytes` start with.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let part_count = usize::from(*bytes.get(1)?);
        bytes.get(..8 + 4 * part_count).map(Self)
    }

    fn is_privileged(self) -> bool {
        self == SYSTEM || self == ADMINISTRATORS
    }

    /// How many it stands for, unless it is the owner's own.
    fn reach(self) -> Reach {
        let parts = self.0[8..].as_chunks().0;
        let part = |part: Option<&[u8; 4]>| part.map(|&bytes| u32::from_le_bytes(bytes));
        match (self.0[7], part(parts.first()), part(parts.last())) {
            _ if self.is_privileged() => Reach::Owner,
            // Creator Owner and Owner Rights. The capabilities of an app only limit what its user may do.
            (3, Some(0 | 4), _) | (15, ..) => Reach::Owner,
            // Everyone, Interactive, Authenticated Users, Users and Domain Users.
            (1, Some(0), _)
            | (5, Some(4 | 11), _)
            | (5, Some(32), Some(545))
            | (5, Some(21), Some(513)) => Reach::Everyone,
            _ => Reach::Group,
        }
    }
}

struct Rule<'a> {
    kind: u8,
    flags: u8,
    rights: u32,
    /// Starts with whom it is for, if it simply allows or denies.
    rest: &'a [u8],
}

/// A security descriptor that has a list. Without one, as on FAT, anyone may do anything.
#[derive(Clone, Copy)]
pub struct Descriptor<'a> {
    owner: Option<Sid<'a>>,
    list: &'a [u8],
}

fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}

fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}

impl<'a> Descriptor<'a> {
    /// `None` if it has no list.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        if u16_at(bytes, CONTROL_AT)? & LIST_PRESENT == 0 {
            return None;
        }
        let part = |field| match u32_at(bytes, field)? {
            0 => None,
            offset => Some(bytes.get(offset as usize..).unwrap_or_default()),
        };
        Some(Self {
            owner: part(OWNER_AT).and_then(Sid::parse),
            list: part(LIST_AT)?,
        })
    }

    /// The user whose file it is. What an elevated process makes belongs to all administrators, and
    /// is then taken for that of `user`, who is asking.
    pub fn owner(self, user: Sid<'a>) -> Sid<'a> {
        let owner = self.owner.filter(|owner| !owner.is_privileged());
        owner.unwrap_or(user)
    }

    /// Ends at the first rule that is cut short.
    fn rules(self) -> impl Iterator<Item = Rule<'a>> {
        let count = u16_at(self.list, 4).unwrap_or(0);
        let mut unread = self.list.get(LIST_HEADER_LEN..).unwrap_or_default();
        (0..count).map_while(move |_| {
            let rule;
            (rule, unread) = unread.split_at_checked(u16_at(unread, 2)?.into())?;
            Some(Rule {
                rights: u32_at(rule, 4)?,
                kind: rule[0],
                flags: rule[1],
                rest: &rule[8..],
            })
        })
    }

    /// How many may read the file itself.
    pub fn reach(self, user: Sid) -> Reach {
        let in_effect = self.rules().filter(|rule| rule.flags & INHERIT_ONLY == 0);
        reach_of(in_effect, self.owner(user))
    }

    /// How many may read something of this kind that `user` makes in the directory, if it inherits its list.
    pub fn inherited_reach(self, kind: EntryKind, user: Sid) -> Reach {
        // A new directory hands the rules for files on in turn.
        let flags = match kind {
            EntryKind::Directory => FOR_NEW_DIRECTORIES | FOR_NEW_FILES,
            _ => FOR_NEW_FILES,
        };
        reach_of(self.rules().filter(|rule| rule.flags & flags != 0), user)
    }
}

fn reach_of<'a>(rules: impl Iterator<Item = Rule<'a>>, owner: Sid) -> Reach {
    let (mut admitted, mut limit) = (Reach::Owner, Reach::Everyone);
    for rule in rules.filter(|rule| rule.rights & READING != 0) {
        match (rule.kind, Sid::parse(rule.rest)) {
            (ALLOW, Some(sid)) if sid == owner => {}
            (ALLOW, Some(sid)) => admitted = admitted.max(sid.reach()),
            (DENY, _) => limit = Reach::Group,
            // A rule with a condition may admit some, or bar some.
            _ => return Reach::Group,
        }
    }
    admitted.min(limit)
}

/// A descriptor that admits only `user`, the system and its administrators, and inherits nothing. A
/// directory hands it down. Its list starts at [`HEADER_LEN`].
pub fn private_descriptor(kind: EntryKind, user: Sid) -> Vec<u8> {
    let flags = match kind {
        EntryKind::Directory => FOR_NEW_DIRECTORIES | FOR_NEW_FILES,
        _ => 0,
    };
    let rules =
        [user, SYSTEM, ADMINISTRATORS].map(|sid| encode_rule(ALLOW, flags, ALL_RIGHTS, sid));
    encode_descriptor(&rules)
}

fn encode_rule(kind: u8, flags: u8, rights: u32, sid: Sid) -> Vec<u8> {
    let len = (8 + sid.0.len() as u16).to_le_bytes();
    [&[kind, flags], &len, &rights.to_le_bytes()[..], sid.0].concat()
}

fn encode_descriptor(rules: &[Vec<u8>]) -> Vec<u8> {
    let (count, rules) = (rules.len() as u16, rules.concat());
    let list_len = (LIST_HEADER_LEN + rules.len()) as u16;
    // Each header starts with its revision. The descriptor has no owner, group or audit list.
    let control = SELF_RELATIVE | PROTECTED | LIST_PRESENT;
    let header = [1, control, 0, 0, 0, 0, 0, 0, HEADER_LEN as u16, 0];
    let list_header = [2, list_len, count, 0];
    let fields = header.into_iter().chain(list_header);
    fields.flat_map(u16::to_le_bytes).chain(rules).collect()
}

/// Readies a descriptor that was read from one file to be set on another, which would otherwise no
/// longer count as following the changes of its directory's list.
pub fn keep_inheriting(descriptor: &mut [u8]) {
    if let Some(control) = u16_at(descriptor, CONTROL_AT)
        && control & AUTO_INHERITED != 0
    {
        let control = control | AUTO_INHERIT_REQUESTED;
        descriptor[CONTROL_AT..][..2].copy_from_slice(&control.to_le_bytes());
    }
}

#[cfg(test)]
mod tests {
    use EntryKind::{Directory, File, Symlink};
    use Reach::{Everyone, Group, Owner};

    use super::*;

    const ADA: &str = "5-21-1-2-3-1001";
    const BOB: &str = "5-21-1-2-3-1002";
    const READ: u32 = 0x0012_0089;
    const WRITE: u32 = 0x0012_0116;

    /// The identifier whose text is `S-1-` and then `text`.
    fn sid(text: &str) -> Sid<'static> {
        let numbers = Vec::from_iter(text.split('-').map(|it| it.parse::<u32>().unwrap()));
        let mut bytes = vec![1, numbers.len() as u8 - 1, 0, 0, 0, 0, 0, numbers[0] as u8];
        bytes.extend(numbers[1..].iter().flat_map(|part| part.to_le_bytes()));
        Sid::parse(bytes.leak()).unwrap()
    }

    fn descriptor(owner: &str, rules: &[(u8, u8, u32, &str)]) -> Descriptor<'static> {
        let encode = |&(kind, flags, rights, who)| encode_rule(kind, flags, rights, sid(who));
        let mut bytes = encode_descriptor(&Vec::from_iter(rules.iter().map(encode)));
        let owner_offset = (bytes.len() as u32).to_le_bytes();
        bytes[OWNER_AT..][..4].copy_from_slice(&owner_offset);
        bytes.extend(sid(owner).0);
        Descriptor::parse(bytes.leak()).unwrap()
    }

    #[test]
    fn a_list_reaches_as_far_as_its_widest_reader() {
        for (reader, expected) in [
            ("5-18", Owner),
            ("5-32-544", Owner),
            ("3-4", Owner),
            ("15-2-1", Owner),
            (BOB, Group),
            ("5-32-551", Group),
            ("1-0", Everyone),
            ("5-11", Everyone),
            ("5-32-545", Everyone),
            ("5-21-1-2-3-513", Everyone),
        ] {
            let rules = [(ALLOW, 0, READ, reader), (ALLOW, 0, ALL_RIGHTS, ADA)];
            assert_eq!(
                descriptor(ADA, &rules).reach(sid(ADA)),
                expected,
                "{reader}"
            );
        }
    }

    #[test]
    fn only_rules_that_bear_on_reading_count() {
        const CONDITIONAL: u8 = 9;
        let all = (ALLOW, 0, READ, "1-0");
        for (rules, expected) in [
            (&[][..], Owner),
            (&[(ALLOW, 0, WRITE, "1-0")], Owner),
            (&[(ALLOW, INHERIT_ONLY | FOR_NEW_FILES, READ, "1-0")], Owner),
            (&[(DENY, 0, READ, BOB)], Owner),
            (&[(DENY, 0, READ, BOB), all], Group),
            (&[(DENY, 0, WRITE, BOB), all], Everyone),
            (&[(CONDITIONAL, 0, READ, "1-0")], Group),
        ] {
            assert_eq!(
                descriptor(ADA, rules).reach(sid(ADA)),
                expected,
                "{rules:?}"
            );
        }
    }

    #[test]
    fn a_file_is_private_to_its_owner_whoever_asks() {
        let for_ada = [(ALLOW, 0, ALL_RIGHTS, ADA)];
        assert_eq!(descriptor(ADA, &for_ada).reach(sid(BOB)), Owner);
        assert_eq!(descriptor(BOB, &for_ada).reach(sid(ADA)), Group);
        assert_eq!(descriptor("5-32-544", &for_ada).reach(sid(ADA)), Owner);
        assert_eq!(descriptor("5-32-544", &for_ada).reach(sid(BOB)), Group);
    }

    #[test]
    fn new_files_get_only_the_rules_that_are_handed_down() {
        const GENERIC_READ: u32 = 1 << 31;
        for (flags, file, directory) in [
            (0, Owner, Owner),
            (FOR_NEW_DIRECTORIES, Owner, Everyone),
            (FOR_NEW_FILES | INHERIT_ONLY, Everyone, Everyone),
        ] {
            let parent = descriptor(ADA, &[(ALLOW, flags, GENERIC_READ, "5-11")]);
            let found = [File, Directory].map(|kind| parent.inherited_reach(kind, sid(ADA)));
            assert_eq!(found, [file, directory], "{flags}");
        }
        let bobs = descriptor(BOB, &[(ALLOW, FOR_NEW_FILES, READ, BOB)]);
        assert_eq!(bobs.inherited_reach(File, sid(ADA)), Group);
    }

    #[test]
    fn the_private_descriptor_is_protected_and_handed_down() {
        let bytes = private_descriptor(Directory, sid("5-21-7"));
        let hex = String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
        let expected = "01000490 00000000 00000000 00000000 14000000 02004c00 03000000
            00031800 ff011f00 01020000 00000005 15000000 07000000
            00031400 ff011f00 01010000 00000005 12000000
            00031800 ff011f00 01020000 00000005 20000000 20020000";
        assert_eq!(hex, String::from_iter(expected.split_whitespace()));
        let file = private_descriptor(File, sid(ADA));
        assert_eq!(Descriptor::parse(&file).unwrap().reach(sid(ADA)), Owner);
    }

    #[test]
    fn a_missing_list_differs_from_one_that_is_cut_short() {
        let whole = private_descriptor(File, sid(ADA));
        for len in HEADER_LEN..whole.len() {
            let cut = Descriptor::parse(&whole[..len]).unwrap();
            assert_eq!(cut.reach(sid(ADA)), Owner);
        }
        for field in [CONTROL_AT, LIST_AT] {
            let mut without = whole.clone();
            without[field] = 0;
            assert!(Descriptor::parse(&without).is_none());
        }
    }

    #[test]
    fn a_copy_asks_to_inherit_only_if_its_model_did() {
        for (control, expected) in [(0x84, 0x85), (0x90, 0x90)] {
            let mut header = [1, 0, 4, control];
            keep_inheriting(&mut header);
            assert_eq!(header, [1, 0, 4, expected]);
        }
    }

    #[test]
    fn modes_and_reaches_turn_into_each_other() {
        for (reach, modes) in [
            (Owner, [0o600, 0o400, 0o700]),
            (Group, [0o640, 0o440, 0o750]),
            (Everyone, [0o644, 0o444, 0o755]),
        ] {
            let kinds = [(File, false), (File, true), (Directory, true)];
            for ((kind, is_read_only), mode) in kinds.into_iter().zip(modes) {
                assert_eq!(reach.mode(kind, is_read_only), mode);
                assert_eq!(Reach::of_mode(kind, mode), reach);
            }
        }
        assert_eq!(Reach::of_mode(Directory, 0o711), Owner);
        assert_eq!(Reach::of_mode(File, 0o622), Owner);
        assert_eq!(Owner.mode(Symlink, false), 0o777);
    }
}
