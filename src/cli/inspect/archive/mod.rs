//! Shows where an archive's bytes went: as text, as JSON or as a picture.

mod json;
mod space;
mod svg;
mod text;
mod totals;

pub use json::json;
pub use space::Space;
pub use svg::svg;
pub use text::write_text;
