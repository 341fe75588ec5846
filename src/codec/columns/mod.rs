//! Tables, JSON and logs: finding them in a block, and splitting them into columns of values.
//!
//! `survey` finds the regions that look like records. `lexer` and `grammar` learn from a sample
//! which text stands between the values, `split` follows that grammar through the region, and
//! `column` collects each column's distinct values. `pattern` turns values into integers, and
//! `predictor` makes integers small. The ideas are those of OpenZL and of CLP.
//! `docs/format-blocks.md` specifies the result.

mod column;
mod grammar;
mod infer;
mod lexer;
mod marks;
mod pattern;
mod predictor;
mod repeats;
mod split;
mod stencil;
mod survey;

pub use column::{Column, Value};
pub use grammar::Grammar;
pub use infer::infer_pattern;
pub use pattern::{Digits, Pattern};
pub use predictor::{Contexts, Predictor};
pub use split::{Splitter, Storage, Table};
pub use survey::{Region, regions};

/// A table has at most this many columns, so that a byte can name each.
pub const MAX_COLUMNS: usize = 256;

/// The number of the column that lists, for each row, the columns of the row's values.
pub const ROWS: u8 = 0;

/// 2^64 divided by the golden ratio. A product with it has well-mixed high bits.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
