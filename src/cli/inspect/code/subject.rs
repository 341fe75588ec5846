//! The input of every view.

/// What is inspected.
pub struct Subject {
    /// What to call it. Any characters will do: each view escapes those that it must.
    pub name: String,
    /// How often each byte value occurs.
    pub counts: [u64; 256],
    /// The bytes that were counted, if they are few enough to show their bits.
    pub text: Option<Vec<u8>>,
}
