//! Finds the regions of a block that look like records, from a glance at each page.

use std::ops::Range;

use super::lexer::Dialect;

/// The bounds of the distance between glances.
const SHORTEST_PAGE: usize = 2 << 10;
const LONGEST_PAGE: usize = 64 << 10;

/// A region goes on past this many pages that look otherwise.
const LONGEST_LAPSE: usize = 3;

/// A glance takes this many lines, from at most this many bytes.
const LINES: usize = 6;
const REACH: usize = 16 << 10;

/// The bytes in which a glance looks for JSON.
const WINDOW: usize = 256;

const SEPARATORS: [u8; 5] = *b",\t;|\x01";

/// Bytes that hold records of one dialect.
#[derive(Clone, Debug)]
pub struct Region {
    pub dialect: Dialect,
    /// From the first glance that saw records to the end of the last such glance's page.
    pub core: Range<usize>,
    /// How far the records may reach on both sides.
    pub bytes: Range<usize>,
}

impl Region {
    /// Narrows the margins to where closer glances see records. A lax grammar would follow its
    /// table out into whatever lies beside it.
    pub fn trim(&mut self, block: &[u8]) {
        let page = page_len(block);
        let step = (page / 16).max(SHORTEST_PAGE);
        let has_records = |at: &usize| glance(&block[*at..]) == Some(self.dialect);
        let first = (self.bytes.start..self.core.start)
            .step_by(step)
            .find(has_records);
        self.bytes.start =
            (first.unwrap_or(self.core.start).saturating_sub(step)).max(self.bytes.start);

        let last_page = self.core.end - page;
        let last = (last_page..self.bytes.end).step_by(step).rfind(has_records);
        // The next glance has failed, but perhaps only for the last of its lines.
        let failed = self.bytes.end.min(last.unwrap_or(last_page) + step);
        let mut line_ends = memchr::memchr_iter(b'\n', &block[failed..self.bytes.end]);
        if let Some(len) = line_ends.nth(LINES) {
            self.bytes.end = failed + len;
            self.core.end = self.core.end.min(self.bytes.end);
        }
    }
}

/// The distance between the first glances at `block`.
fn page_len(block: &[u8]) -> usize {
    (block.len() / 16).clamp(SHORTEST_PAGE, LONGEST_PAGE)
}

/// The regions of `block`, in order. Their cores are apart, but their margins may overlap.
pub fn regions(block: &[u8]) -> Vec<Region> {
    let page = page_len(block);
    let looks: Vec<_> = (0..block.len() / page)
        .map(|index| glance(&block[index * page..]))
        .collect();
    let (mut regions, mut first) = (Vec::new(), 0);
    while first < looks.len() {
        let Some(dialect) = looks[first] else {
            first += 1;
            continue;
        };
        let (mut last, mut seen) = (first, 1);
        while let Some(lapse) = (looks[last + 1..].iter().take(LONGEST_LAPSE + 1))
            .position(|&look| look == Some(dialect))
        {
            last += lapse + 1;
            seen += 1;
        }
        if seen < 2 || 3 * seen <= 2 * (last - first) {
            first += 1;
            continue;
        }
        let core = first * page..(last + 1) * page;
        let end = if last + 2 >= looks.len() {
            block.len()
        } else {
            core.end
        };
        regions.push(Region {
            dialect,
            bytes: core.start.saturating_sub(page)..end,
            core,
        });
        first = last + 1;
    }
    regions
}

/// The dialect of the records that `bytes` start with, if any.
fn glance(bytes: &[u8]) -> Option<Dialect> {
    let window: &[u8; WINDOW] = bytes.first_chunk()?;
    if window.contains(&0) {
        return None;
    }
    let mut lines: [&[u8]; LINES] = [&[]; LINES];
    let reach = &bytes[..bytes.len().min(REACH)];
    let line_end = if memchr::memchr(b'\n', reach).is_some() {
        b'\n'
    } else {
        b'\r'
    };
    let mut ends = memchr::memchr_iter(line_end, reach);
    let mut start = ends.next().unwrap_or_default() + 1;
    for (line, end) in lines.iter_mut().zip(ends) {
        (*line, start) = (&reach[start..end], end + 1);
    }
    let is_log = line_end == b'\n' && is_mostly(&lines, starts_with_digits);
    let is_json_lines = is_mostly(&lines, |line| line.starts_with(b"{"));
    if has_keys(window) && (is_json_lines || !is_log || !is_mostly(&lines, starts_with_word)) {
        return Some(Dialect::Json);
    }
    if let Some(separator) = separator(&lines) {
        return Some(Dialect::Delimited {
            separator,
            line_end,
        });
    }
    if is_number_array(window) {
        return Some(Dialect::Json);
    }
    is_log.then_some(Dialect::Log)
}

fn is_mostly(lines: &[&[u8]; LINES], test: impl Fn(&[u8]) -> bool) -> bool {
    lines.iter().filter(|line| test(line)).count() >= LINES - 2
}

fn count(bytes: &[u8], test: impl Fn(u8) -> bool) -> usize {
    // Narrow sums fill a vector best.
    let in_part = |part: &[u8]| part.iter().map(|&byte| u8::from(test(byte))).sum::<u8>();
    bytes.chunks(128).map(in_part).map(usize::from).sum()
}

fn starts_with_word(line: &[u8]) -> bool {
    line.first()
        .is_some_and(|&byte| byte.is_ascii_alphanumeric() || b"[<-".contains(&byte))
}

/// Whether the line starts as a log's lines do: with a time, an address or another long number.
fn starts_with_digits(line: &[u8]) -> bool {
    let start = &line[..line.len().min(24)];
    let digits = count(start, |byte| byte.is_ascii_digit());
    let is_only_number = digits > 0 && digits + 3 >= line.len();
    is_only_number || (digits >= 6 && (starts_with_word(line) || line[0] == b' '))
}

fn has_keys(window: &[u8; WINDOW]) -> bool {
    let is_key_end = |(&quote, &colon): (&u8, &u8)| u16::from((quote == b'"') & (colon == b':'));
    window.iter().zip(&window[1..]).map(is_key_end).sum::<u16>() >= 3
}

fn is_number_array(window: &[u8; WINDOW]) -> bool {
    let fits = |byte| matches!(byte, b'0'..=b'9' | b','..=b'.' | b'[' | b']' | 0..=b' ');
    count(window, fits) == WINDOW && count(window, |byte| byte == b',') >= 4
}

/// The separator that stands equally often in most lines, and most often.
fn separator(lines: &[&[u8]; LINES]) -> Option<u8> {
    // Source code is indented, and lines its definitions up with tabs.
    let is_code = |line: &&&[u8]| {
        [&b"\t"[..], b"    ", b"#"]
            .iter()
            .any(|it| line.starts_with(it))
    };
    if lines.iter().filter(is_code).count() >= LINES / 2 {
        return None;
    }
    let mut best = None;
    for separator in SEPARATORS {
        if memchr::memchr(separator, lines[0]).is_none() {
            continue;
        }
        let counts = lines.map(|line| unquoted_count(line, separator));
        let agreeing = |&wanted: &usize| counts.iter().filter(|&&it| it == wanted).count();
        let Some(usual) = counts.into_iter().find(|it| agreeing(it) >= LINES - 1) else {
            continue;
        };
        // A comma in a log's time does not make a table, nor does one at the end of a line of code.
        let words = (lines[0].split(|&byte| byte == b' ')).filter(|word| !word.is_empty());
        let is_table = usual >= 3
            || (usual > 0
                && words.count() <= usual + 2
                && lines[0][0] != separator
                && !lines[0].trim_ascii_end().ends_with(&[separator]));
        if is_table && best.is_none_or(|(most, _)| usual > most) {
            best = Some((usual, separator));
        }
    }
    best.map(|(_, separator)| separator)
}

fn unquoted_count(line: &[u8], separator: u8) -> usize {
    let mut parts = memchr::memchr_iter(b'"', line).chain([line.len()]);
    let (mut start, mut total) = (0, 0);
    while let Some(end) = parts.next() {
        total += count(&line[start..end], |byte| byte == separator);
        start = parts.next().map_or(0, |quote| line.len().min(quote + 1));
    }
    total
}
