//! Why a request failed, in words that never quote a URL or a credential.

use std::io::{self, ErrorKind};
use std::time::Duration;

use ureq::http::StatusCode;

use crate::model::error::{Error, describe};

#[derive(Clone, Debug)]
pub struct RequestFault {
    pub kind: ErrorKind,
    pub words: String,
    /// Whether another try may succeed.
    pub is_transient: bool,
    /// How long the server has asked to be left alone.
    pub pause: Duration,
    /// The status of the server's reply, if the fault is one.
    pub status: Option<StatusCode>,
    /// S3's name for the error, such as `AccessDenied`.
    pub code: Option<String>,
}

impl RequestFault {
    pub fn permanent(kind: ErrorKind, words: impl Into<String>) -> Self {
        Self {
            kind,
            words: words.into(),
            is_transient: false,
            pause: Duration::ZERO,
            status: None,
            code: None,
        }
    }

    pub fn transient(kind: ErrorKind, words: impl Into<String>) -> Self {
        Self {
            is_transient: true,
            ..Self::permanent(kind, words)
        }
    }

    /// A fault in what the user has typed or set.
    pub fn invalid(words: impl Into<String>) -> Self {
        Self::permanent(ErrorKind::InvalidInput, words)
    }

    pub fn cut_short() -> Self {
        let words = "the connection closed before the reply was complete";
        Self::transient(ErrorKind::ConnectionAborted, words)
    }

    pub fn of_status(status: StatusCode) -> Self {
        let words = format!("the server answered {status}");
        let fault = match status.as_u16() {
            401 | 403 | 407 => Self::permanent(ErrorKind::PermissionDenied, words),
            404 | 410 => Self::permanent(ErrorKind::NotFound, words),
            412 => Self::permanent(ErrorKind::AlreadyExists, words),
            408 | 429 | 500 | 502..=504 => Self::transient(ErrorKind::Other, words),
            _ => Self::permanent(ErrorKind::Other, words),
        };
        Self {
            status: Some(status),
            ..fault
        }
    }

    /// No other fault has this kind.
    pub fn cancelled() -> Self {
        Self::permanent(ErrorKind::Interrupted, "cancelled")
    }

    pub fn has_code(&self, code: &str) -> bool {
        self.code.as_deref() == Some(code)
    }

    /// `what` says what failed, as in "cannot read x".
    pub fn into_error(self, what: impl std::fmt::Display) -> Error {
        match self.kind {
            ErrorKind::Interrupted => Error::cancelled(),
            kind => Error::io(what, io::Error::new(kind, self.words)),
        }
    }

    /// A proxy's refusal of `CONNECT`. The client gives its status only within `reason`.
    fn of_tunnel(reason: &str) -> Self {
        let status = reason.rsplit('/').next().and_then(|it| it.parse().ok());
        let Some(status) = status else {
            return Self::transient(ErrorKind::ConnectionAborted, "the proxy does not answer");
        };
        Self {
            words: format!("the proxy answered {status}"),
            status: None,
            kind: ErrorKind::Other,
            ..Self::of_status(status)
        }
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
            Self::permanent(ErrorKind::Other, format!("TLS failed: {cause}"))
        };
        match error {
            Io(cause) if cause.get_ref().is_some_and(|it| it.is::<rustls::Error>()) => tls(&cause),
            Io(cause) => match cause.kind() {
                // Callers would take the last two for a closed standard output and a call to repeat.
                ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe | ErrorKind::Interrupted => {
                    Self::cut_short()
                }
                kind => Self::transient(kind, describe(cause)),
            },
            Rustls(cause) => tls(&cause),
            Tls(cause) => tls(&cause),
            Timeout(_) => {
                Self::transient(ErrorKind::TimedOut, "the server does not answer in time")
            }
            HostNotFound => Self::transient(ErrorKind::HostUnreachable, "the host is not known"),
            ConnectionFailed => Self::transient(ErrorKind::ConnectionRefused, "cannot connect"),
            ConnectProxyFailed(reason) => Self::of_tunnel(&reason),
            Http(_) | BadUri(_) => Self::invalid("the URL or a credential is malformed"),
            _ => Self::permanent(ErrorKind::Other, "the server's reply is not valid HTTP"),
        }
    }
}
