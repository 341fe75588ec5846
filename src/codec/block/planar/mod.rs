//! The planes method: a table of spans, the bytes outside them, and the planes of their values.
//!
//! All spans of one width share their planes. A block therefore has at most 15 streams, however
//! many files it holds, and matches reach from one span to another.

mod decoder;
mod encoder;
mod plan;
mod streams;
mod table;
mod trial;

pub use decoder::PlanarDecoder;
pub use encoder::PlanarEncoder;
