//! Why the sections of a block were rejected.

use crate::codec::huffman::HuffmanError;

/// A rule of the LZ layout that a block breaks.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LzError {
    /// The coded bytes end inside a section, or before the block is complete.
    #[error("the coded bytes end before the block is complete")]
    Truncated,
    /// A count is written with too many bytes.
    #[error("a section's count is not in its shortest form")]
    MalformedCount,
    /// A section that is not the block's last gives too few bytes.
    #[error("a section before the last gives only {0} bytes")]
    ShortSection(usize),
    /// A section has more sequences than the format allows.
    #[error("a section has {0} sequences, more than the format allows")]
    TooManySequences(usize),
    /// A section names an offset code that does not exist.
    #[error("a section names the unknown offset code {0}")]
    UnknownOffsetCode(u8),
    /// A length symbol stands for no length.
    #[error("length symbol {0} is not defined")]
    UnknownLengthSymbol(u8),
    /// An offset class stands for no offset.
    #[error("offset class {0} is not defined")]
    UnknownOffsetClass(u8),
    /// The spare bits after a run of raw bits are not zero.
    #[error("the padding after a section's raw bits is not zero")]
    Padding,
    /// The sequences take more literals than their section has.
    #[error("a section's sequences take more literals than it has")]
    TooFewLiterals,
    /// Literals or a match reach past the end of the block.
    #[error("a section runs past the end of the block")]
    PastEnd,
    /// A match starts before the block does.
    #[error("the match at byte {at} has offset {offset}, before the start of the block")]
    BeforeStart {
        /// Where in the block the match would be written.
        at: usize,
        /// How far back it points.
        offset: usize,
    },
    /// One of a section's byte streams is not a valid Huffman stream.
    #[error("in a section's {stream}: {cause}")]
    Stream {
        /// Which stream.
        stream: &'static str,
        /// What is wrong with it.
        cause: HuffmanError,
    },
}
