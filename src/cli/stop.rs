//! An error that stops the job, as a message and as a JSON object.

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

use hufpack::{ErrorKind, Remedy, url_label};
use serde_json::Map;

use crate::names::as_url;
use crate::{json, remedies};

pub struct Stop {
    pub kind: StopKind,
    pub message: String,
    pub remedy: Option<Remedy>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StopKind {
    /// The archive to be read does not exist. A script takes that for a cache miss, so a missing
    /// key file, say, must have another kind.
    NoArchive,
    Other(ErrorKind),
}

impl StopKind {
    /// The word in JSON. Scripts rely on each.
    fn name(self) -> &'static str {
        let Self::Other(kind) = self else {
            return "no-archive";
        };
        match kind {
            ErrorKind::NotAnArchive => "not-an-archive",
            ErrorKind::Unsupported => "unsupported",
            ErrorKind::Damaged => "damaged",
            ErrorKind::NotFound | ErrorKind::Io(io::ErrorKind::NotFound) => "not-found",
            ErrorKind::AlreadyExists | ErrorKind::Io(io::ErrorKind::AlreadyExists) => "exists",
            ErrorKind::InvalidInput => "invalid",
            ErrorKind::LimitExceeded => "limit",
            ErrorKind::MissingKey => "missing-key",
            ErrorKind::WrongKey => "wrong-key",
            ErrorKind::Io(io::ErrorKind::PermissionDenied) => "denied",
            ErrorKind::Io(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => "no-space",
            ErrorKind::Io(_) => "io",
            _ => "other",
        }
    }
}

impl Stop {
    /// The object as one line. `archive` is the command's ARCHIVE, if it has one.
    pub fn to_json(&self, archive: Option<&Path>) -> String {
        let mut object = Map::new();
        object.insert("type".into(), "error".into());
        object.insert("kind".into(), self.kind.name().into());
        object.insert("message".into(), self.message.as_str().into());
        if let Some(advice) = self.remedy.and_then(remedies::advice) {
            object.insert("advice".into(), advice.into());
        }
        if let Some(archive) = archive {
            // A URL's label has no password or signature.
            let label = as_url(archive).map(url_label);
            let name = label.as_ref().map_or(archive.as_os_str(), AsRef::as_ref);
            json::put_bytes(&mut object, "archive", name.as_encoded_bytes());
        }
        json::line(&object.into())
    }
}

impl Display for Stop {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&remedies::with_advice(&self.message, self.remedy))
    }
}
