//! The ways in which a coded stream can be malformed.

/// Why a Huffman stream cannot be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HuffmanError {
    /// The bytes end before the last symbol does.
    #[error("the Huffman stream ends before its last symbol")]
    Truncated,
    /// Bytes are left over after the last symbol.
    #[error("{count} bytes follow the end of the Huffman stream")]
    #[non_exhaustive]
    TrailingBytes {
        /// How many are left over.
        count: usize,
    },
    /// A chunk claims more symbols than the stream has left.
    #[error("a Huffman chunk claims {claimed} symbols where {remaining} remain")]
    #[non_exhaustive]
    ChunkTooLong {
        /// The length in the chunk's header.
        claimed: usize,
        /// The symbols that the stream had left.
        remaining: usize,
    },
    /// A chunk reuses a table before the stream has had one.
    #[error("a Huffman chunk reuses the previous table, but there is none")]
    NoPreviousTable,
    /// A table lists no code lengths, or divides their list outside its bounds.
    #[error("a Huffman table's list of code lengths is malformed")]
    MalformedTable,
    /// A table's lengths give too many codes, or leave some unused.
    #[error("a Huffman table's lengths do not form a complete prefix code")]
    IncompleteCode,
    /// A table gives all 256 symbols 8 bits, which only a raw chunk may do.
    #[error("a Huffman table gives every byte 8 bits")]
    IdentityTable,
    /// The bits that fill up a last byte are not zero.
    #[error("padding bits in the Huffman stream are not zero")]
    NonZeroPadding,
}
