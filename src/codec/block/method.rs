//! The methods, with their numbers and names.

/// How a block is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The bytes as they are.
    Stored = 0,
    /// One Huffman stream.
    Huffman = 1,
    /// Literals and matches.
    Lz = 2,
    /// Literals and matches, after the branch targets in machine code were made absolute.
    FilteredLz = 3,
    /// Arrays of numbers as planes of bytes, each coded by one of the methods above.
    Planes = 4,
    /// Tables, JSON and logs as columns of values.
    Columns = 5,
    /// The Burrows-Wheeler transform, as runs.
    Sorted = 6,
    /// Like [`FilteredLz`](Self::FilteredLz), with some literals as differences from the bytes at the
    /// last offset.
    DifferenceLz = 7,
}

impl Method {
    const ALL: [Self; 8] = [
        Self::Stored,
        Self::Huffman,
        Self::Lz,
        Self::FilteredLz,
        Self::Planes,
        Self::Columns,
        Self::Sorted,
        Self::DifferenceLz,
    ];

    /// The number that stands for this method in an archive.
    pub fn id(self) -> u8 {
        self as u8
    }

    /// The method that `id` stands for, if any.
    pub fn from_id(id: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.id() == id)
    }

    /// A word for people to read.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stored => "stored",
            Self::Huffman => "huffman",
            Self::Lz => "lz",
            Self::FilteredLz => "filtered-lz",
            Self::Planes => "planes",
            Self::Columns => "columns",
            Self::Sorted => "bwt",
            Self::DifferenceLz => "diff-lz",
        }
    }
}
