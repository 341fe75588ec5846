//! Reading and writing zip, by PKWARE's APPNOTE and Info-ZIP's extra fields.

mod content;
mod directory;
mod entries;
mod extra;
mod numbers;
mod reader;
mod records;
mod time;
mod writer;

pub use directory::ZipFile;
pub use reader::{list, read};
pub use writer::Writer;
