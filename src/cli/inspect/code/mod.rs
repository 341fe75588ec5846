//! Shows how bytes are Huffman coded: as text, as JSON or as a picture.

mod analysis;
mod counts;
mod json;
mod labels;
mod subject;
mod svg;
#[cfg(test)]
mod tests;
mod text;
mod tree;

pub use counts::parse_counts;
pub use json::json;
pub use subject::Subject;
pub use svg::svg;
pub use text::write_text;
