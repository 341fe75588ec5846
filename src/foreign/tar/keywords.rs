//! What pax records say about a member, over what its header says.

use super::attributes::Attributes;
use super::pax::{Time, decimal};
use super::sparse::SparseKeywords;
use crate::foreign::input::Parsed;

#[derive(Clone, Default)]
pub struct Keywords {
    pub path: Option<Vec<u8>>,
    pub target: Option<Vec<u8>>,
    pub size: Option<u64>,
    pub modified: Option<Time>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub user: Option<Vec<u8>>,
    pub group: Option<Vec<u8>>,
    pub major: Option<u32>,
    pub minor: Option<u32>,
    /// Whether a record gave a user's or a group's number that cannot be one.
    pub has_unusable_owner: bool,
    pub attributes: Attributes,
    pub sparse: SparseKeywords,
}

impl Keywords {
    /// Returns false if an archive has no place for what the record says.
    pub fn take(&mut self, keyword: &[u8], value: &[u8]) -> Parsed<bool> {
        // An empty value takes back a global one.
        let given = Some(value).filter(|value| !value.is_empty());
        match keyword {
            b"path" => self.path = given.map(<[u8]>::to_vec),
            b"linkpath" => self.target = given.map(<[u8]>::to_vec),
            b"size" => self.size = given.map(decimal).transpose()?,
            b"mtime" => self.modified = given.map(Time::parse).transpose()?,
            b"uid" => self.uid = self.owner_number(given)?,
            b"gid" => self.gid = self.owner_number(given)?,
            b"uname" => self.user = Some(value.to_vec()),
            b"gname" => self.group = Some(value.to_vec()),
            b"SCHILY.devmajor" => self.major = given.map(decimal).transpose()?,
            b"SCHILY.devminor" => self.minor = given.map(decimal).transpose()?,
            // Names are kept as bytes.
            b"hdrcharset" => {}
            // These describe the inode that was read, and `create` leaves them behind too.
            b"atime" | b"ctime" | b"LIBARCHIVE.creationtime" => {}
            b"SCHILY.dev" | b"SCHILY.ino" | b"SCHILY.nlink" => {}
            _ => {
                return match keyword.strip_prefix(b"GNU.sparse.") {
                    Some(keyword) => self.sparse.take(keyword, value),
                    None => self.attributes.take(keyword, value),
                };
            }
        }
        Ok(true)
    }

    fn owner_number(&mut self, given: Option<&[u8]>) -> Parsed<Option<u32>> {
        let number = given.map(decimal).transpose();
        self.has_unusable_owner |= number.is_err();
        number
    }
}

/// What is lost with a record that is unknown, or whose value cannot be read.
#[derive(PartialEq, Eq)]
pub enum Loss {
    /// A remark, a vendor's bookkeeping, or inode flags, which `create` leaves behind too.
    Nothing,
    /// What only some readers restore.
    Extra,
    /// Who may use the file.
    Access,
    /// Where the data is, or where the next header starts.
    Layout,
}

pub fn loss_without(keyword: &[u8]) -> Loss {
    let is_under = |prefix: &str| keyword.starts_with(prefix.as_bytes());
    match keyword {
        b"size" | b"SCHILY.realsize" | b"SCHILY.offset" | b"SUN.holesdata" => Loss::Layout,
        _ if is_under("GNU.sparse.") => Loss::Layout,
        _ if is_under("SCHILY.acl.") && keyword != b"SCHILY.acl.type" => Loss::Access,
        b"GNU.dumpdir" => Loss::Extra,
        _ => Loss::Nothing,
    }
}
