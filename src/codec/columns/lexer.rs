//! Tells the values in a sample from the fixed text between them. It is slow, and only teaches
//! the grammar.

use std::ops::Range;

/// The family that some records belong to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Lines of fields with a separator between them.
    Delimited { separator: u8, line_end: u8 },
    /// JSON or JSON Lines. Keys and punctuation are the fixed text.
    Json,
    /// Lines of words. A line's first word is a value, and so is a quoted string or a word with a
    /// digit or a slash in it.
    Log,
}

impl Dialect {
    /// The values of `sample`, which may start and end anywhere. In the dialects of lines, the
    /// text before a line's first value is just the end of the line before.
    pub fn values(self, sample: &[u8]) -> Vec<Range<usize>> {
        let first_line = |line_end| skip_until(sample, 0, |byte| byte == line_end) + 1;
        let mut values = match self {
            Self::Delimited {
                separator,
                line_end,
            } => self.fields(sample, first_line(line_end), [separator, line_end]),
            Self::Json => self.json_values(sample),
            Self::Log => self.log_values(sample, first_line(b'\n')),
        };
        // The last value may be cut short.
        values.pop();
        values
    }

    /// The position after the string that a quote opens at `start`, or after the part of it that
    /// `bytes` or the line holds.
    #[inline(always)]
    pub fn skip_string(self, bytes: &[u8], start: usize, find: impl Fn(usize) -> usize) -> usize {
        let is_delimited = matches!(self, Self::Delimited { .. });
        let mut at = start + 1;
        loop {
            at = find(at);
            match bytes.get(at) {
                None => return bytes.len(),
                Some(b'"') if is_delimited && bytes.get(at + 1) == Some(&b'"') => at += 2,
                Some(b'"') => return at + 1,
                Some(_) if is_delimited => at += 1,
                Some(b'\\') => at += 2,
                Some(_) => return at,
            }
        }
    }

    fn skip_any_string(self, bytes: &[u8], start: usize) -> usize {
        if bytes.get(start) != Some(&b'"') {
            return start;
        }
        let find = |at| skip_until(bytes, at, |byte| STRING_STOPS.contains(&byte));
        self.skip_string(bytes, start, find)
    }

    fn fields(self, sample: &[u8], mut start: usize, stops: [u8; 2]) -> Vec<Range<usize>> {
        let mut values = Vec::new();
        while start < sample.len() {
            let unquoted = self.skip_any_string(sample, start);
            let end = skip_until(sample, unquoted, |byte| stops.contains(&byte));
            values.push(start..end);
            start = end + 1;
        }
        values
    }

    fn json_values(self, sample: &[u8]) -> Vec<Range<usize>> {
        let is_punctuation =
            |byte| matches!(byte, b'{' | b'}' | b'[' | b']' | b',' | b':' | 0..=b' ');
        // A quote and a colon are outside any string, and a comma is if there are no keys.
        let mut at = match memchr::memmem::find(sample, b"\":") {
            Some(quote) => quote + 1,
            None => skip_until(sample, 0, |byte| byte == b','),
        };
        let mut values = Vec::new();
        while at < sample.len() {
            let start = skip_until(sample, at, |byte| !is_punctuation(byte));
            at = skip_until(sample, self.skip_any_string(sample, start), is_punctuation);
            if sample.get(skip_until(sample, at, |byte| byte != b' ')) != Some(&b':') {
                values.push(start..at);
            }
        }
        values
    }

    fn log_values(self, sample: &[u8], mut at: usize) -> Vec<Range<usize>> {
        let is_punctuation = |byte| {
            matches!(
                byte,
                0..=b' ' | b'(' | b')' | b'[' | b']' | b'{' | b'}' | b'<' | b'>'
            ) || matches!(byte, b',' | b';' | b'=' | b'|')
        };
        let mut values = Vec::new();
        while at < sample.len() {
            let start = at;
            at = skip_until(sample, self.skip_any_string(sample, start), is_punctuation);
            let is_variable = |byte: &u8| matches!(byte, b'0'..=b'9' | b'/' | b'"');
            // An empty value carries the fixed text at the end of a line.
            let ends_line = sample.get(at) == Some(&b'\n');
            if sample[start - 1] == b'\n' || ends_line || sample[start..at].iter().any(is_variable)
            {
                values.push(start..at);
            }
            at += 1;
        }
        values
    }
}

/// The bytes that [`Dialect::skip_string`] must be shown.
pub const STRING_STOPS: [u8; 3] = *b"\"\\\n";

fn skip_until(bytes: &[u8], start: usize, stops: impl Fn(u8) -> bool) -> usize {
    let rest = bytes.get(start..).unwrap_or_default();
    (rest.iter().position(|&byte| stops(byte))).map_or(bytes.len(), |len| start + len)
}
