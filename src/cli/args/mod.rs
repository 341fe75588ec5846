//! The groups of arguments that several commands take, and the library's options made from them.

mod global;
mod keys;
mod moments;
mod output_format;
mod path_lists;
mod reading;
mod values;
mod writing;

pub use global::{Common, ReportFormat};
pub use keys::{Access, Encrypting};
pub use moments::parse_label;
pub use output_format::{OutputFormat, require_archive_file};
pub use path_lists::Paths;
pub use reading::{AsOf, Chosen, Placing};
pub use values::parse_size;
pub use writing::{Coding, Sources, Storing};
