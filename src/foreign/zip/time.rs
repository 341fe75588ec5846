//! A member's time: MS-DOS's local one in its header, and better ones in extra fields.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::extra;
use super::numbers::number;
use super::records::Record;
use crate::model::entry::Timestamp;

/// NTFS counts ticks from the start of 1601.
const TICKS_IN_A_SECOND: u64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;
/// The tag and the length of the part of the NTFS field that has the times, after four spare bytes.
const NTFS_PART: [(u64, usize); 3] = [(0, 4), (1, 2), (24, 2)];

const FIRST_DOS_YEAR: i16 = 1980;
const FIRST_DOS_TIME: u32 = 0x0021_0000;
const LAST_DOS_TIME: u32 = 0xff9f_bf7d;

fn dos_year(time: u32) -> i16 {
    FIRST_DOS_YEAR + (time >> 25) as i16
}

pub fn read(record: &Record, zone: &TimeZone) -> Timestamp {
    let field = |tag| extra::find(&record.extra, tag);
    let ntfs = field(extra::NTFS_TIMES).and_then(|field| {
        let ticks = number(extra::find(field.get(4..)?, 1)?.get(..8)?);
        let seconds = (ticks / TICKS_IN_A_SECOND) as i64 - SECONDS_BEFORE_1970;
        (ticks > 0).then(|| Timestamp::new(seconds, (ticks % TICKS_IN_A_SECOND) as u32 * 100))
    });
    let unix = || {
        let new =
            field(extra::UNIX_TIMES).filter(|field| field.first().is_some_and(|has| has & 1 != 0));
        let old = || field(extra::OLD_UNIX)?.get(4..8);
        let seconds = number(new.and_then(|field| field.get(1..5)).or_else(old)?);
        // Only the other time tells one before 1970 from one after 2037.
        Some(match dos_year(record.dos_time) {
            2038.. => Timestamp::new(seconds as i64, 0),
            _ => Timestamp::new((seconds as i32).into(), 0),
        })
    };
    (ntfs.or_else(unix)).unwrap_or_else(|| from_dos(record.dos_time, zone))
}

/// A time that is on no calendar, as the common 0 is, becomes the first that MS-DOS has.
fn from_dos(time: u32, zone: &TimeZone) -> Timestamp {
    let bits = |from: u32, len: u32| (time >> from & ((1 << len) - 1)) as i8;
    let (month, day, second) = (bits(21, 4), bits(16, 5), (2 * bits(0, 5)).min(59));
    let civil = DateTime::new(
        dos_year(time),
        month,
        day,
        bits(11, 5),
        bits(5, 6),
        second,
        0,
    );
    let civil = civil.unwrap_or(jiff::civil::datetime(FIRST_DOS_YEAR, 1, 1, 0, 0, 0, 0));
    Timestamp::new(zone.to_timestamp(civil).map_or(0, |at| at.as_second()), 0)
}

/// Gives `record` the time, to a second.
pub fn write(record: &mut Record, time: Timestamp, zone: &TimeZone) {
    let seconds = time.seconds;
    record.dos_time = to_dos(seconds, zone);
    if (i32::MIN.into()..=u32::MAX.into()).contains(&seconds) {
        let numbers = [(1, 1), (seconds as u64, 4)];
        return extra::push(&mut record.extra, extra::UNIX_TIMES, &numbers);
    }
    let since_1601 = seconds.saturating_add(SECONDS_BEFORE_1970).max(1) as u64;
    let times = [(since_1601.saturating_mul(TICKS_IN_A_SECOND), 8); 3];
    let numbers = [NTFS_PART, times].concat();
    extra::push(&mut record.extra, extra::NTFS_TIMES, &numbers);
}

fn to_dos(seconds: i64, zone: &TimeZone) -> u32 {
    let Ok(instant) = jiff::Timestamp::from_second(seconds.max(0)) else {
        return LAST_DOS_TIME;
    };
    let at = zone.to_datetime(instant);
    let year = match at.year() - FIRST_DOS_YEAR {
        ..0 => return FIRST_DOS_TIME,
        128.. => return LAST_DOS_TIME,
        year => year as u32,
    };
    let fields = [
        (at.month(), 4),
        (at.day(), 5),
        (at.hour(), 5),
        (at.minute(), 6),
        (at.second() / 2, 5),
    ];
    (fields.into_iter()).fold(year, |time, (value, len)| time << len | value as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_of_every_era_read_back() {
        let zone = TimeZone::fixed(jiff::tz::offset(-8));
        let edges = [
            -(1 << 33),
            -(1 << 31),
            -1,
            0,
            1 << 30,
            1 << 31,
            1 << 32,
            1 << 39,
        ];
        for seconds in edges.into_iter().flat_map(|edge| [edge - 1, edge]) {
            let (mut record, time) = (Record::default(), Timestamp::new(seconds, 0));
            write(&mut record, time, &zone);
            assert_eq!(read(&record, &zone), time);
        }
    }

    #[test]
    fn the_time_in_a_header_is_local_and_even() {
        let east = TimeZone::fixed(jiff::tz::offset(2));
        let local = to_dos(1_000_000_001, &east);
        assert_eq!(
            from_dos(local, &TimeZone::UTC),
            Timestamp::new(1_000_007_200, 0)
        );
        assert_eq!(from_dos(0, &TimeZone::UTC), Timestamp::new(315_532_800, 0));
    }
}
