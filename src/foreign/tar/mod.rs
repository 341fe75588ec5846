//! Reading and writing tar. `docs/architecture.md` says why the `tar` crate is not used.

mod acl;
mod attributes;
mod entries;
mod header;
mod keywords;
mod open;
mod pax;
mod reader;
mod sparse;
mod writer;

pub use entries::{UnresolvedLinks, read};
pub use open::{TarInput, open};
pub use writer::Writer;
