//! What pax records say about a member, over what its header says.

use super::Parsed;
use super::attributes::Attributes;
use super::pax::{Time, decimal};
use super::sparse::SparseKeywords;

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
            b"uid" => self.uid = given.map(decimal).transpose()?,
            b"gid" => self.gid = given.map(decimal).transpose()?,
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
}
