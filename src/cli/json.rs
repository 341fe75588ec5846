//! JSON that holds names exactly, and is safe to show on a terminal.

use hufpack::program::is_unprintable;
use serde_json::{Map, Value};

pub fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    (digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)]))).collect()
}

/// JSON has no bytes, so what is not UTF-8 is given a second time, exactly, as `KEY_hex`.
pub fn put_bytes(object: &mut Map<String, Value>, key: &str, bytes: &[u8]) {
    object.insert(key.into(), String::from_utf8_lossy(bytes).into());
    if str::from_utf8(bytes).is_err() {
        object.insert(format!("{key}_hex"), hex(bytes).into());
    }
}

/// `value` as one line. JSON would let characters stand that a terminal obeys or hides, or that
/// some readers take for line ends.
pub fn line(value: &Value) -> String {
    let mut text = String::new();
    for character in value.to_string().chars() {
        if is_unprintable(character) {
            for unit in character.encode_utf16(&mut [0; 2]) {
                text += &format!("\\u{unit:04x}");
            }
        } else {
            text.push(character);
        }
    }
    text
}
