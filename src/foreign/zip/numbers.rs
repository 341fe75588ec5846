//! The little-endian numbers that records are made of.

/// The little-endian number in up to eight bytes.
pub fn number(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Appends each number, cut to its length in bytes.
pub fn push(out: &mut Vec<u8>, numbers: &[(u64, usize)]) {
    for &(value, len) in numbers {
        out.extend_from_slice(&value.to_le_bytes()[..len]);
    }
}
