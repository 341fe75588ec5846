//! The groups of arguments that several commands take, and the library's options made from them.

mod directories;
mod global;
mod keys;
mod output_format;
mod path_lists;
mod reading;
mod stream;
mod text_files;
mod values;
mod writing;

pub use global::{GlobalArgs, ReportFormat};
pub use keys::{Access, AddingKeyArgs, EncryptionArgs};
pub use output_format::{OutputFormat, names_other_format, require_archive_file};
pub use path_lists::PathListArgs;
pub use reading::{AsOf, NameArgs, SelectionArgs, TargetArgs};
pub use stream::StreamArgs;
pub use values::parse_size;
pub use writing::{CodingArgs, SourceArgs, StorageArgs};
