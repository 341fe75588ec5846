//! Why a block was rejected.

use crate::codec::huffman::HuffmanError;
use crate::codec::lz::LzError;

/// Why a block cannot be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    /// A stored block is not as long as its original.
    #[error("a stored block has {coded} bytes instead of {original}")]
    StoredLength {
        /// The number of bytes present.
        coded: usize,
        /// The number of bytes expected.
        original: usize,
    },
    /// The block is complete before its coded bytes end.
    #[error("{0} coded bytes are left over after the block is complete")]
    TrailingBytes(usize),
    /// A page names a filter that does not exist.
    #[error("a page names the unknown filter {0}")]
    UnknownFilter(u8),
    /// One of the streams of a block names a method that does not exist.
    #[error("a stream names the unknown method {0}")]
    UnknownMethod(u8),
    /// A span of numbers names a layout that does not exist.
    #[error("a span names the unknown layout {0}")]
    UnknownLayout(u16),
    /// A block of planes breaks the rule that is given.
    #[error("in a block of planes, {0}")]
    Planes(&'static str),
    /// A list of values in a block of columns names a kind that does not exist.
    #[error("a column names the unknown kind {0}")]
    UnknownColumnKind(u8),
    /// A sequence of integers in a block of columns names a form that does not exist.
    #[error("a sequence of integers names the unknown form {0}")]
    UnknownSequenceForm(u8),
    /// A block of columns breaks the rule that is given.
    #[error("in a block of columns, {0}")]
    Columns(&'static str),
    /// A sorted block breaks the rule that is given.
    #[error("in a sorted block, {0}")]
    Sorted(&'static str),
    /// A stream has a method that only a whole block may have.
    #[error("a stream has the method {0}, which is not allowed there")]
    Nested(&'static str),
    /// The block's Huffman stream, or that of its page filters, is malformed.
    #[error(transparent)]
    Huffman(#[from] HuffmanError),
    /// The block's sections are malformed.
    #[error(transparent)]
    Lz(#[from] LzError),
}

impl BlockError {
    /// The kind and number of what the block asks for, if that is something that a later version
    /// may define. Every other error is damage.
    pub fn unknown(&self) -> Option<(&'static str, u64)> {
        match *self {
            Self::UnknownFilter(id) => Some(("page filter", id.into())),
            Self::UnknownMethod(id) => Some(("block method", id.into())),
            Self::UnknownLayout(id) => Some(("layout of numbers", id.into())),
            Self::UnknownColumnKind(id) => Some(("kind of column", id.into())),
            Self::UnknownSequenceForm(id) => Some(("form of sequence", id.into())),
            _ => None,
        }
    }
}
