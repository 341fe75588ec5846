//! Reading and writing zip, by PKWARE's APPNOTE and Info-ZIP's extra fields.

mod content;
mod directory;
mod entries;
mod extra;
mod file;
mod locate;
mod members;
mod names;
mod numbers;
mod output;
mod records;
mod time;
mod wrapped;
mod writer;

pub use content::{MemberData, MemberReader};
pub use directory::ZipFile;
pub use locate::leads_to_a_member;
pub use members::{Member, members};
pub use names::NameEncoding;
pub use writer::{MANIFEST, MIMETYPE, Writer};
