//! What the readers of tar and zip share: which members are wanted, under what names, and what is
//! said about the rest.

use std::fmt::Display;

use foldhash::HashMap;

use crate::model::entry::Entry;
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
    /// were dropped from it.
    spellings: HashMap<Fingerprint, Option<Fingerprint>>,
    has_shortened: bool,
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
            has_shortened: false,
            memory: context.budget.charge(format_args!("the names in {label}")),
        }
    }

    /// The entry's path for a member's name.
    pub fn path_of(&self, spelled: &[u8]) -> Vec<u8> {
        match self.purpose {
            Purpose::Convert => name::normalize(spelled).0,
            Purpose::Read => {
                let mut path = Vec::with_capacity(spelled.len());
                for component in plain_components(spelled) {
                    if !path.is_empty() {
                        path.push(b'/');
                    }
                    path.extend_from_slice(component);
                }
                path
            }
        }
    }

    /// Whether an entry at `path` may be wanted, for a reader that can spare itself the rest.
    #[cfg(feature = "zip")]
    pub fn may_want(&mut self, path: Vec<u8>) -> Option<Vec<u8>> {
        let entry = Entry::new(path, crate::model::entry::EntryKind::File, 0);
        (self.is_wanted)(&entry).then_some(entry.path)
    }

    /// Whether `entry` is wanted. `spelled` is its member's name.
    pub fn admit(&mut self, entry: &Entry, spelled: &[u8]) -> Result<bool> {
        if !(self.is_wanted)(entry) {
            return Ok(false);
        }
        let is_absolute = spelled.starts_with(b"/");
        let climbs = || name::components(spelled).any(|part| part == b"..");
        let spelling = (is_absolute || self.purpose == Purpose::Convert && climbs()).then(|| {
            let root = is_absolute.then_some(&b""[..]).into_iter();
            fingerprint(&Vec::from_iter(root.chain(plain_components(spelled))).join(&b'/'))
        });
        if spelling.is_some() && !std::mem::replace(&mut self.has_shortened, true) {
            self.context.routine_notice(
                None,
                match self.purpose {
                    Purpose::Convert => name::SHORTENED_NOTICE,
                    Purpose::Read => "names are taken as relative, without a leading /",
                },
            );
        }
        let earlier = self.spellings.insert(fingerprint(&entry.path), spelling);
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
        if (self.is_wanted)(&Entry::file(name::as_path(&path))) {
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

fn plain_components(spelled: &[u8]) -> impl Iterator<Item = &[u8]> {
    name::components(spelled).filter(|part| !matches!(*part, b"" | b"."))
}
