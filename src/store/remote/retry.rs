//! When a failed request is tried again, and when the time without progress has run out.

use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use super::fault::RequestFault;
use crate::model::error::plural;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// The tries of one transfer.
pub struct Retries {
    /// How long the transfer may go without progress, over all of its tries.
    limit: Duration,
    /// How long it has: the pauses, and the end of each try after its last byte of content.
    idle: Duration,
    tries: u32,
    has_stalled: bool,
}

impl Retries {
    pub fn new(limit: Duration) -> Self {
        Self {
            limit,
            idle: Duration::ZERO,
            tries: 0,
            has_stalled: false,
        }
    }

    /// How long the next try may be silent. A dead connection is soon dropped for a new one. That
    /// one has the whole limit, since the server may only be slow.
    pub fn patience(&self) -> Duration {
        if self.has_stalled {
            self.limit
        } else {
            self.limit / 3
        }
    }

    /// Takes a try that has failed after `idle` without progress. Returns the pause before the next
    /// try, or the final fault.
    pub fn pause_after(
        &mut self,
        mut fault: RequestFault,
        idle: Duration,
    ) -> Result<Duration, RequestFault> {
        if !fault.is_transient {
            return Err(fault);
        }
        let is_stall = fault.kind == ErrorKind::TimedOut;
        self.idle += if is_stall { self.patience() } else { idle };
        self.has_stalled |= is_stall;
        self.tries += 1;

        // Chance keeps the threads that failed together from coming back together.
        let share = 0.5 + f64::from(RandomState::new().hash_one(()) as u8) / 512.0;
        let backoff = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.tries - 1));
        let pause = backoff.min(LONGEST_PAUSE).mul_f64(share).max(fault.pause);
        self.idle = self.idle.saturating_add(pause);
        if self.idle < self.limit {
            return Ok(pause);
        }
        if self.tries > 1 {
            fault.words += &format!(", after {}", plural(self.tries, "try"));
        }
        if !fault.pause.is_zero() {
            let seconds = plural(fault.pause.as_secs(), "second");
            fault.words +=
                &format!("; it asks for a wait of {seconds}, which ends past the timeout");
        }
        Err(fault)
    }
}

/// The wait that a `Retry-After` header asks for: seconds, or a date. A date is counted from the
/// reply's own `date`, since the clocks may differ.
pub fn retry_after(value: &str, date: Option<&str>) -> Option<Duration> {
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    let until = httpdate::parse_http_date(value).ok()?;
    let now = date.and_then(|date| httpdate::parse_http_date(date).ok());
    until
        .duration_since(now.unwrap_or_else(SystemTime::now))
        .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn busy() -> RequestFault {
        RequestFault::transient(ErrorKind::Other, "busy")
    }

    #[test]
    fn tries_go_on_for_the_whole_limit_and_no_longer() {
        for limit in [MINUTE, 60 * MINUTE] {
            let mut retries = Retries::new(limit);
            let pauses = std::iter::from_fn(|| retries.pause_after(busy(), Duration::ZERO).ok());
            let waited: Duration = pauses.sum();
            assert!(
                (limit - LONGEST_PAUSE..limit).contains(&waited),
                "{waited:?}"
            );
        }
        assert!(Retries::new(MINUTE).pause_after(busy(), MINUTE).is_err());
    }

    #[test]
    fn a_stall_is_followed_by_one_try_that_has_the_whole_limit() {
        let stall = || RequestFault::transient(ErrorKind::TimedOut, "silent");
        let mut retries = Retries::new(MINUTE);
        assert_eq!(retries.patience(), MINUTE / 3);
        retries.pause_after(stall(), MINUTE / 3).unwrap();
        assert_eq!(retries.patience(), MINUTE);
        let fault = retries.pause_after(stall(), MINUTE).unwrap_err();
        assert_eq!(fault.words, "silent, after 2 tries");
    }

    #[test]
    fn the_servers_pause_is_kept_or_named() {
        let after = |pause| {
            Retries::new(MINUTE).pause_after(RequestFault { pause, ..busy() }, Duration::ZERO)
        };
        assert_eq!(after(MINUTE / 2).unwrap(), MINUTE / 2);
        assert!(after(2 * MINUTE).unwrap_err().words.contains("120 seconds"));
        assert!(after(Duration::MAX).is_err());
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_in_any_of_three_forms() {
        let seconds = |value| {
            retry_after(value, Some("Tue, 03 Mar 2020 10:00:00 GMT")).map(|it| it.as_secs())
        };
        for value in [
            "7",
            "Tue, 03 Mar 2020 10:00:07 GMT",
            "Tuesday, 03-Mar-20 10:00:07 GMT",
            "Tue Mar  3 10:00:07 2020",
        ] {
            assert_eq!(seconds(value), Some(7), "{value}");
        }
        assert_eq!(seconds("99999999999999999999999"), Some(u64::MAX));
        for value in ["", "-1", "soon", "Tue, 03 Mar 2020 09:00:00 GMT"] {
            assert_eq!(seconds(value), None, "{value}");
        }
    }
}
