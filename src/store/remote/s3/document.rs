//! The XML documents that S3 answers with, and the errors in them.

use std::io::{ErrorKind, Read};

use super::is_plain;
use crate::store::remote::fault::RequestFault;

/// No reply but an object's content has cause to be longer.
const LONGEST_DOCUMENT: u64 = 8 << 20;

/// The errors that another try may get past, whatever status they come with.
const TRANSIENT_CODES: [&str; 9] = [
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "ServiceUnavailable",
    "SlowDown",
    "XAmzContentSHA256Mismatch",
];

#[derive(Default)]
pub struct Document(String);

impl Document {
    pub fn read(body: impl Read) -> Result<Self, RequestFault> {
        let mut bytes = Vec::new();
        body.take(LONGEST_DOCUMENT).read_to_end(&mut bytes)?;
        Ok(Self(String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub fn is_empty(&self) -> bool {
        self.0.trim().is_empty()
    }

    /// What the first element of this name holds, markup included, if that element is complete.
    pub fn content(&self, name: &str) -> Option<&str> {
        let opening = format!("<{name}");
        let mut candidates = self.0.split(&opening).skip(1);
        let rest = candidates.find(|rest| rest.starts_with(['>', '/', ' ', '\t', '\r', '\n']))?;
        let (attributes, rest) = rest.split_once('>')?;
        if attributes.ends_with('/') {
            return Some("");
        }
        Some(rest.split_once(&format!("</{name}>"))?.0)
    }

    /// Each element of this name, which has no attributes, as a document of its own.
    pub fn all(&self, name: &str) -> impl Iterator<Item = Self> {
        let (opening, closing) = (format!("<{name}>"), format!("</{name}>"));
        let elements = self.0.split(&opening).skip(1);
        let contents = elements.filter_map(|rest| Some(Self(rest.split_once(&closing)?.0.into())));
        Vec::from_iter(contents).into_iter()
    }

    /// The text of the first element of this name.
    pub fn text(&self, name: &str) -> Option<String> {
        let mut text = self.content(name)?.trim().to_owned();
        // The ampersand comes last, so that what it uncovers stays as it is.
        for (escape, letter) in [
            ("&lt;", "<"),
            ("&gt;", ">"),
            ("&quot;", "\""),
            ("&apos;", "'"),
            ("&amp;", "&"),
        ] {
            text = text.replace(escape, letter);
        }
        Some(text)
    }

    /// Adds the document's error code to `fault`. The rest of the service's words is left out, since
    /// that may quote the credentials.
    pub fn explain(&self, fault: &mut RequestFault) {
        let Some(code) = self.text("Code").filter(|code| is_plain(code)) else {
            return;
        };
        fault.words += &format!(" ({code})");
        fault.is_transient |= TRANSIENT_CODES.contains(&&code[..]);
        match &code[..] {
            "AccessDenied" => fault.kind = ErrorKind::PermissionDenied,
            "PreconditionFailed" => fault.kind = ErrorKind::AlreadyExists,
            _ => {}
        }
        fault.code = Some(code);
    }

    /// Fails if this is an error, though its status has promised success. Joining the parts takes
    /// long, so the status comes first and a failure may follow it.
    pub fn check(&self) -> Result<(), RequestFault> {
        if self.content("Error").is_none() {
            return Ok(());
        }
        let mut fault = RequestFault::permanent(ErrorKind::Other, "the server reports an error");
        self.explain(&mut fault);
        fault.is_transient |= fault.code.is_none();
        Err(fault)
    }
}

/// `text` as the content of an element.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

#[cfg(test)]
#[test]
fn an_element_counts_only_if_it_is_complete() {
    let text = |xml: &str| Document(xml.into()).text("Id");
    assert_eq!(
        text("<Ids><Id x='y'> a&amp;lt;b </Id></Ids>").unwrap(),
        "a&lt;b"
    );
    assert_eq!(text("<Id/>").unwrap(), "");
    for xml in ["", "<Id>a", "<Id", "<Ids>a</Ids>"] {
        assert_eq!(text(xml), None, "{xml}");
    }
}
