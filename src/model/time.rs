//! Points in time, as file systems keep them.

use std::time::{Duration, SystemTime};

use crate::model::error::Error;

/// A point in time, counted from the start of 1970 in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Without its padding, an entry is small enough to be moved without a call.
#[repr(Rust, packed(4))]
pub struct Timestamp {
    pub(crate) seconds: i64,
    pub(crate) nanoseconds: u32,
}

impl Timestamp {
    pub(crate) const NANOSECONDS: u32 = 1_000_000_000;

    /// `nanoseconds` after the start of second `seconds`. Whole seconds among them carry over.
    pub fn new(seconds: i64, nanoseconds: u32) -> Self {
        Self {
            seconds: seconds.saturating_add((nanoseconds / Self::NANOSECONDS).into()),
            nanoseconds: nanoseconds % Self::NANOSECONDS,
        }
    }

    /// Whole seconds, rounded down; negative before 1970.
    pub fn seconds(self) -> i64 {
        self.seconds
    }

    /// The nanoseconds after that second's start.
    pub fn nanoseconds(self) -> u32 {
        self.nanoseconds
    }
}

/// An `Option<Timestamp>` that takes no more room than a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OptionalTimestamp(Timestamp);

impl OptionalTimestamp {
    /// No timestamp has so many nanoseconds.
    pub const NONE: Self = Self(Timestamp {
        seconds: 0,
        nanoseconds: u32::MAX,
    });

    pub fn get(self) -> Option<Timestamp> {
        (self != Self::NONE).then_some(self.0)
    }
}

impl From<Timestamp> for OptionalTimestamp {
    fn from(time: Timestamp) -> Self {
        Self(time)
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let nanoseconds = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let second = i128::from(Self::NANOSECONDS);
        let seconds = nanoseconds.div_euclid(second);
        Self {
            seconds: seconds.clamp(i64::MIN.into(), i64::MAX.into()) as i64,
            nanoseconds: nanoseconds.rem_euclid(second) as u32,
        }
    }
}

impl TryFrom<Timestamp> for SystemTime {
    type Error = Error;

    /// Fails only where the system's times have a shorter range, which on Unix they do not.
    fn try_from(time: Timestamp) -> Result<Self, Error> {
        let whole = Duration::from_secs(time.seconds().unsigned_abs());
        let second = match time.seconds() {
            ..0 => Self::UNIX_EPOCH.checked_sub(whole),
            _ => Self::UNIX_EPOCH.checked_add(whole),
        };
        second
            .and_then(|second| second.checked_add(Duration::from_nanos(time.nanoseconds().into())))
            .ok_or_else(|| Error::invalid("the time is out of this system's range"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_survive_the_trip_through_system_time() {
        for seconds in [i64::MIN, -2, -1, 0, 1, 1 << 33, i64::MAX] {
            for nanoseconds in [0, 1, 999_999_999] {
                let time = Timestamp::new(seconds, nanoseconds);
                assert_eq!(Timestamp::from(SystemTime::try_from(time).unwrap()), time);
            }
        }
        let just_before = SystemTime::UNIX_EPOCH - Duration::from_nanos(1);
        assert_eq!(
            Timestamp::from(just_before),
            Timestamp::new(-1, 999_999_999)
        );
    }
}
