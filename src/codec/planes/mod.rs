//! Arrays of numbers: finding them in a block, and splitting them into planes of bytes.
//!
//! Plane *k* holds byte *k* of every value. The high bytes of neighbouring numbers are alike and
//! the low ones are close to noise, so each plane is better off with a code of its own. The idea is
//! that of Blosc's shuffle and of ZipNN. `docs/format-blocks.md` specifies the transform.

mod fit;
mod kernels;
mod layout;
mod pattern;
mod repeats;
mod runs;
mod spans;

pub use kernels::Kernels;
pub use layout::{Layout, MIN_SPAN, Span, Width};
pub use repeats::Repeats;
pub use runs::{Run, RunFinder};
pub use spans::spans;
