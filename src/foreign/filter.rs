//! What the readers of tar and zip share: which members are wanted, under what names, and what is
//! said about the rest.

use std::fmt::Display;

use foldhash::HashMap;

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{self, Fingerprint, escape, fingerprint};
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The result is to stand in for the input. Damage is an error, all that is dropped is a
    /// problem, and names are made relative.
    Convert,
    /// The input stays. Damage costs what it touches, what tar and unzip ignore is a notice, and a
    /// name that holds `..` keeps it, for extraction to refuse.
    Read,
}

pub struct MemberFilter<'a> {
    pub context: &'a Context,
    /// The input's name in messages.
    pub label: &'a str,
    pub purpose: Purpose,
    is_wanted: &'a mut dyn FnMut(&Entry) -> bool,
    /// By the stored path's fingerprint: that of the member's name, if more than dots and slashes
    /// were dropped from it. It is empty until the first such name, and `unshortened` has the paths.
    spellings: HashMap<Fingerprint, Option<Fingerprint>>,
    unshortened: Vec<Fingerprint>,
    /// Spares an allocation for each path that is asked about.
    #[cfg(feature = "zip")]
    probe: Entry,
    /// For all that this and its reader remember of the members.
    pub memory: Charge,
}

impl<'a> MemberFilter<'a> {
    pub fn new(
        context: &'a Context,
        label: &'a str,
        purpose: Purpose,
        is_wanted: &'a mut dyn FnMut(&Entry) -> bool,
    ) -> Self {
        Self {
            context,
            label,
            purpose,
            is_wanted,
            spellings: HashMap::default(),
            unshortened: Vec::new(),
            #[cfg(feature = "zip")]
            probe: Entry::file(""),
            memory: context.budget.charge(format_args!("the names in {label}")),
        }
    }

    /// The entry's path for a member's name.
    pub fn path_of(&self, spelled: &[u8]) -> Vec<u8> {
        match (as_plain_path(spelled), self.purpose) {
            (Some(path), _) => path.to_vec(),
            (None, Purpose::Convert) => name::normalize(spelled).0,
            (None, Purpose::Read) => Vec::from_iter(plain_components(spelled)).join(&b'/'),
        }
    }

    /// Whether the member with this name may be wanted, for a reader that can spare itself the rest.
    #[cfg(feature = "zip")]
    pub fn may_want(&mut self, spelled: &[u8]) -> bool {
        match as_plain_path(spelled) {
            Some(path) => path.clone_into(&mut self.probe.path),
            None => self.probe.path = self.path_of(spelled),
        }
        (self.is_wanted)(&self.probe)
    }

    /// Whether `entry` is wanted. `spelled` is its member's name, and `path` its path's fingerprint.
    pub fn admit(&mut self, entry: &Entry, spelled: &[u8], path: Fingerprint) -> Result<bool> {
        if !(self.is_wanted)(entry) {
            return Ok(false);
        }
        let is_absolute = spelled.starts_with(b"/");
        let climbs = || name::components(spelled).any(|part| part == b"..");
        let spelling = (is_absolute || self.purpose == Purpose::Convert && climbs()).then(|| {
            let root = is_absolute.then_some(&b""[..]).into_iter();
            fingerprint(&Vec::from_iter(root.chain(plain_components(spelled))).join(&b'/'))
        });
        if spelling.is_none() && self.spellings.is_empty() {
            self.unshortened.push(path);
            return (self.memory)
                .add_item::<(Fingerprint, Option<Fingerprint>)>(0)
                .map(|()| true);
        } else if self.spellings.is_empty() {
            let earlier = std::mem::take(&mut self.unshortened).into_iter();
            self.spellings.extend(earlier.map(|path| (path, None)));
            self.context.routine_notice(
                None,
                match self.purpose {
                    Purpose::Convert => name::SHORTENED_NOTICE,
                    Purpose::Read => "names are taken as relative, without a leading /",
                },
            );
        }
        let earlier = self.spellings.insert(path, spelling);
        if earlier.is_none() {
            (self.memory).add_item::<(Fingerprint, Option<Fingerprint>)>(0)?;
        }
        if earlier.is_some_and(|earlier| earlier != spelling) {
            let stored = entry.label();
            let complaint =
                format_args!("is stored as {stored}, and so replaces a member of another name");
            self.report(spelled, complaint);
        }
        Ok(true)
    }

    fn warn(&self, kind: WarningKind, spelled: &[u8], complaint: impl Display) {
        let message = format_args!("{} {complaint}", escape(spelled));
        self.context.warn(kind, Some(spelled), message);
    }

    pub fn report(&self, spelled: &[u8], complaint: impl Display) {
        self.warn(WarningKind::Skipped, spelled, complaint);
    }

    #[cfg(feature = "zip")]
    pub fn notice(&self, spelled: &[u8], remark: impl Display) {
        self.warn(WarningKind::Notice, spelled, remark);
    }

    /// Reports a member that cannot be an entry, unless it is not wanted anyway.
    pub fn leave_out(&mut self, spelled: &[u8], why: impl Display) {
        let path = self.path_of(spelled);
        if (self.is_wanted)(&Entry::new(path, EntryKind::File, 0)) {
            self.report(spelled, format_args!("is left out: {why}"));
        }
    }

    /// The kind of warning for dropping what other readers ignore too.
    pub fn oddity_kind(&self) -> WarningKind {
        match self.purpose {
            Purpose::Convert => WarningKind::Skipped,
            Purpose::Read => WarningKind::Notice,
        }
    }

    pub fn report_oddity(&self, spelled: &[u8], complaint: impl Display) {
        self.warn(self.oddity_kind(), spelled, complaint);
    }

    /// Gives `error` back, unless it is damage that the reading may go on from.
    pub fn tolerate_damage(&self, error: Error) -> Result<()> {
        if self.purpose == Purpose::Convert || error.kind() != ErrorKind::Damaged {
            return Err(error);
        }
        self.context.warn(WarningKind::Damaged, None, error);
        Ok(())
    }
}

/// The path, if it is plain that nothing but a closing slash has to be dropped from `spelled`.
fn as_plain_path(spelled: &[u8]) -> Option<&[u8]> {
    let path = spelled.strip_suffix(b"/").unwrap_or(spelled);
    let is_odd_start = |byte: &u8| matches!(byte, b'/' | b'.');
    // Without an early exit, this compiles to vector code.
    let has_odd_component = (path.iter().zip(path.get(1..)?))
        .fold(false, |found, (&byte, next)| {
            found | (byte == b'/') & is_odd_start(next)
        });
    let is_odd = has_odd_component || is_odd_start(&path[0]) || path.ends_with(b"/");
    (!is_odd).then_some(path)
}

fn plain_components(spelled: &[u8]) -> impl Iterator<Item = &[u8]> {
    name::components(spelled).filter(|part| !matches!(*part, b"" | b"."))
}
