//! The groups of arguments that several commands take, and the library's options made from them.

mod global;
mod output_format;
mod path_lists;
mod reading;
mod values;
mod writing;

pub use global::{Common, ReportFormat};
pub use output_format::{OutputFormat, names_other_format};
pub use path_lists::Paths;
pub use reading::{Chosen, Placing};
pub use values::parse_size;
pub use writing::{Coding, Sources, Storing};
