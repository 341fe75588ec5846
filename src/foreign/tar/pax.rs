//! The records of a pax header, `LENGTH KEYWORD=VALUE` and a newline, and the numbers in them.

use crate::foreign::input::Parsed;
use crate::model::entry::Timestamp;

/// Takes the first record off `bytes`. Only its length says where it ends: a value is any bytes.
pub fn take_record<'a>(bytes: &mut &'a [u8]) -> Parsed<(&'a [u8], &'a [u8])> {
    let mut take = || {
        let (digits, _) = split_at_byte(bytes, b' ')?;
        let record = bytes.split_off(..decimal::<usize>(digits).ok()?)?;
        split_at_byte(record.get(digits.len() + 1..)?.strip_suffix(b"\n")?, b'=')
    };
    take().ok_or("a pax record is malformed")
}

pub fn push_record(records: &mut Vec<u8>, keyword: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
    let (keyword, value) = (keyword.as_ref(), value.as_ref());
    // The length counts its own digits.
    let rest = keyword.len() + value.len() + b" =\n".len();
    let digits = |number: usize| number.ilog10() as usize + 1;
    let len = (rest + digits(rest + digits(rest))).to_string();
    for part in [len.as_bytes(), b" ", keyword, b"=", value, b"\n"] {
        records.extend_from_slice(part);
    }
}

fn split_at_byte(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, bytes)?;
    Some((&bytes[..at], &bytes[at + 1..]))
}

pub fn decimal<T: TryFrom<u64>>(digits: &[u8]) -> Parsed<T> {
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return Err("a number is not decimal");
    }
    let value = digits.iter().try_fold(0u64, |value, digit| {
        value.checked_mul(10)?.checked_add((digit - b'0').into())
    });
    (value.and_then(|value| value.try_into().ok())).ok_or("a number is out of range")
}

/// A time as it is spelled: a sign, whole seconds, and a fraction.
#[derive(Clone, Copy)]
pub struct Time {
    is_negative: bool,
    seconds: i64,
    nanoseconds: u32,
}

impl Time {
    pub fn parse(text: &[u8]) -> Parsed<Self> {
        let unsigned = text.strip_prefix(b"-");
        let number = unsigned.unwrap_or(text);
        let (whole, fraction) = split_at_byte(number, b'.').unwrap_or((number, b""));
        if !fraction.iter().all(u8::is_ascii_digit) {
            return Err("a time is not decimal");
        }
        let digits = fraction.iter().chain(b"000000000").take(9);
        let sign = if unsigned.is_some() { -1 } else { 1 };
        let seconds = sign * i128::from(decimal::<u64>(whole)?);
        Ok(Self {
            is_negative: unsigned.is_some(),
            seconds: seconds.try_into().map_err(|_| "a time is out of range")?,
            nanoseconds: digits.fold(0, |value, digit| value * 10 + u32::from(digit - b'0')),
        })
    }

    /// bsdtar spells a quarter second after -2 as `-2.25`, where POSIX has `-1.75`. It gives itself
    /// away by having -2 `in_header` too, which is not the floor of what it spelled.
    pub fn resolve(self, in_header: Option<i64>) -> Timestamp {
        let is_from_bsdtar = self.seconds < 0 && in_header == Some(self.seconds);
        if self.is_negative && self.nanoseconds > 0 && !is_from_bsdtar {
            let nanoseconds = Timestamp::NANOSECONDS - self.nanoseconds;
            return Timestamp::new(self.seconds.saturating_sub(1), nanoseconds);
        }
        Timestamp::new(self.seconds, self.nanoseconds)
    }
}

pub fn spell_time(time: Timestamp) -> String {
    match (time.seconds, time.nanoseconds) {
        (seconds, 0) => seconds.to_string(),
        (seconds @ 0.., nanoseconds) => format!("{seconds}.{nanoseconds:09}"),
        (seconds, nanoseconds) => {
            let fraction = Timestamp::NANOSECONDS - nanoseconds;
            format!("-{}.{fraction:09}", -(seconds + 1))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_of_any_length_reads_back() {
        for len in 0..1100 {
            let (value, mut records) = (vec![b'\n'; len], Vec::new());
            push_record(&mut records, "k", &value);
            let mut rest = &records[..];
            assert_eq!(take_record(&mut rest), Ok((&b"k"[..], &value[..])));
            assert!(rest.is_empty());
        }
    }

    #[test]
    fn malformed_records_are_refused() {
        for record in [
            "0 a=b\n", "2 a=b\n", "7 a=b\n", "6 a=bc", "6 abc\n", " a=b\n",
        ] {
            assert!(take_record(&mut record.as_bytes()).is_err(), "{record:?}");
        }
    }

    #[test]
    fn a_fraction_has_the_sign_of_its_time() {
        for (text, seconds, nanoseconds) in [
            ("1.000000001", 1, 1),
            ("-1.250000000", -2, 750_000_000),
            ("-0.500000000", -1, 500_000_000),
            ("-9223372036854775808", i64::MIN, 0),
        ] {
            let time = Timestamp::new(seconds, nanoseconds);
            assert_eq!(Time::parse(text.as_bytes()).unwrap().resolve(Some(0)), time);
            assert_eq!(spell_time(time), text);
        }
    }
}
