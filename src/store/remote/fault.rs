//! Why a request failed, in words that never quote a URL or a credential.

use std::io::{self, ErrorKind};
use std::time::Duration;

use ureq::http::StatusCode;

use crate::model::error::{Error, describe};

pub struct RequestFault {
    pub kind: ErrorKind,
    pub words: String,
    /// Whether another try may succeed.
    pub is_passing: bool,
    /// How long the server has asked to be left alone.
    pub pause: Duration,
}

impl RequestFault {
    pub fn lasting(kind: ErrorKind, words: impl Into<String>) -> Self {
        Self {
            kind,
            words: words.into(),
            is_passing: false,
            pause: Duration::ZERO,
        }
    }

    pub fn passing(kind: ErrorKind, words: impl Into<String>) -> Self {
        Self {
            is_passing: true,
            ..Self::lasting(kind, words)
        }
    }

    pub fn cut_short() -> Self {
        let words = "the connection closed before the reply was complete";
        Self::passing(ErrorKind::ConnectionAborted, words)
    }

    pub fn of_status(status: StatusCode) -> Self {
        let words = format!("the server answered {status}");
        match status.as_u16() {
            401 | 403 => Self::lasting(ErrorKind::PermissionDenied, words),
            404 | 410 => Self::lasting(ErrorKind::NotFound, words),
            412 => Self::lasting(ErrorKind::AlreadyExists, words),
            408 | 429 | 500 | 502..=504 => Self::passing(ErrorKind::Other, words),
            _ => Self::lasting(ErrorKind::Other, words),
        }
    }

    /// `what` says what failed, as in "cannot read x".
    pub fn into_error(self, what: impl std::fmt::Display) -> Error {
        match self.kind {
            ErrorKind::Interrupted => Error::cancelled(),
            kind => Error::io(what, io::Error::new(kind, self.words)),
        }
    }

    /// No other fault has this kind.
    pub fn cancelled() -> Self {
        Self::lasting(ErrorKind::Interrupted, "cancelled")
    }
}

impl From<io::Error> for RequestFault {
    fn from(cause: io::Error) -> Self {
        ureq::Error::from(cause).into()
    }
}

impl From<ureq::Error> for RequestFault {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        let tls = |cause: &dyn std::fmt::Display| {
            Self::lasting(ErrorKind::Other, format!("TLS failed: {cause}"))
        };
        match error {
            Io(cause) if cause.get_ref().is_some_and(|it| it.is::<rustls::Error>()) => tls(&cause),
            Io(cause) => match cause.kind() {
                ErrorKind::UnexpectedEof => Self::cut_short(),
                // Callers take these two for a closed standard output and for a call to repeat.
                ErrorKind::BrokenPipe | ErrorKind::Interrupted => {
                    Self::passing(ErrorKind::ConnectionAborted, describe(cause))
                }
                kind => Self::passing(kind, describe(cause)),
            },
            Rustls(cause) => tls(&cause),
            Tls(cause) => tls(&cause),
            Timeout(_) => Self::passing(ErrorKind::TimedOut, "the server does not answer in time"),
            HostNotFound => Self::passing(ErrorKind::HostUnreachable, "the host is not known"),
            ConnectionFailed => Self::passing(ErrorKind::ConnectionRefused, "cannot connect"),
            ConnectProxyFailed(_) | InvalidProxyUrl => {
                Self::lasting(ErrorKind::Other, "cannot connect through the proxy")
            }
            Http(_) | BadUri(_) => Self::lasting(
                ErrorKind::InvalidInput,
                "the URL or a credential is malformed",
            ),
            _ => Self::lasting(ErrorKind::Other, "the server's reply is not valid HTTP"),
        }
    }
}
