//! Turning thousands of like warnings into the first few and a count.

use std::collections::BTreeMap;

use hufpack::program::plural;
use hufpack::{Remedy, Warning, WarningKind};

/// How many warnings of one group are printed.
const SHOWN: u64 = 10;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    NameTaken,
    AttributesUnread,
    LinkReplaced,
    /// Damage, by the words of its message without the numbers.
    Damage(String),
}

impl Group {
    /// `None` for what is always printed, which includes every file that is lost or left out.
    fn of(warning: &Warning) -> Option<Self> {
        match warning.remedy() {
            Some(Remedy::ChooseExisting) => return Some(Self::NameTaken),
            Some(Remedy::SkipAttributes) => return Some(Self::AttributesUnread),
            Some(Remedy::KeepDirectorySymlink) if warning.kind() == WarningKind::Notice => {
                return Some(Self::LinkReplaced);
            }
            _ => {}
        }
        let is_numeric = |character: char| character.is_ascii_digit() || character == ',';
        (warning.kind() == WarningKind::Damaged && warning.path().is_none())
            .then(|| Self::Damage(warning.to_string().replace(is_numeric, "")))
    }
}

#[derive(Default)]
pub struct Tally(BTreeMap<Group, u64>);

impl Tally {
    /// Counts `warning`, and says whether it is to be printed.
    pub fn admits(&mut self, warning: &Warning) -> bool {
        Group::of(warning).is_none_or(|group| {
            let count = self.0.entry(group).or_default();
            *count += 1;
            *count <= SHOWN
        })
    }

    /// A line for each group of which some were held back.
    pub fn into_lines(self) -> impl Iterator<Item = String> {
        let folded = self.0.into_iter().filter(|&(_, count)| count > SHOWN);
        folded.map(|(group, count)| {
            let (noun, state) = match group {
                Group::NameTaken => ("more name", "already taken"),
                Group::AttributesUnread => ("more entry", "stored without attributes"),
                Group::LinkReplaced => ("more symbolic link", "replaced by a directory"),
                Group::Damage(_) => ("more place", "damaged in the same way"),
            };
            format!("{} {state}; -v names them all", plural(count - SHOWN, noun))
        })
    }
}
