//! Symbols and numbers as people read them.

use hufpack::program::grouped;

const NAMED: [(u8, &str); 4] = [
    (b' ', "space"),
    (b'\t', r"\t"),
    (b'\n', r"\n"),
    (b'\r', r"\r"),
];

/// Visible ASCII that stands for `symbol`, and that [`parse_symbol`] reads back.
pub fn label(symbol: u8) -> String {
    match NAMED.iter().find(|&&(named, _)| named == symbol) {
        Some(&(_, name)) => name.to_owned(),
        None if symbol.is_ascii_graphic() => char::from(symbol).to_string(),
        None => format!("{symbol:#04x}"),
    }
}

/// The symbol that `text` stands for: one ASCII character, a name, or `0x` and two hex digits.
pub fn parse_symbol(text: &str) -> Option<u8> {
    match *text.as_bytes() {
        [symbol] => Some(symbol),
        [b'0', b'x' | b'X', high, low] => {
            let digit = |digit: u8| char::from(digit).to_digit(16);
            u8::try_from(16 * digit(high)? + digit(low)?).ok()
        }
        _ => NAMED
            .iter()
            .find(|&&(_, name)| name == text)
            .map(|&(symbol, _)| symbol),
    }
}

/// Like [`grouped`], with one decimal place.
pub fn grouped_tenths(number: f64) -> String {
    let tenths = (number * 10.0).round() as u128;
    format!("{}.{}", grouped(tenths / 10), tenths % 10)
}
