//! One request for some of an object, on a web server or in S3, and what its reply holds.

use std::ops::Range;
use std::sync::Arc;

use ureq::BodyReader;
use ureq::http::Method;

use super::client::{self, Attempt, Client, Reply, header};
use super::fault::RequestFault;
use super::s3::{S3Object, S3Request};
use super::url::{self, Scheme};
use super::web::WebObject;
use crate::runtime::context::Context;

/// No object is longer. It also stands for the end of an object whose length is not known.
pub const UNKNOWN_END: u64 = i64::MAX as u64;

pub struct Endpoint {
    pub client: Arc<Client>,
    address: Address,
}

enum Address {
    Web(WebObject),
    S3(S3Object),
}

pub enum Wanted {
    /// The range must not be empty.
    Range(Range<u64>),
    LastByte,
    All,
}

/// What tells an object from one that has replaced it.
pub struct Version {
    pub len: Option<u64>,
    /// The object's entity tag, or else its time.
    pub tag: Option<String>,
}

impl Version {
    /// A server need not give the length in every reply.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.tag == other.tag && self.len.zip(other.len).is_none_or(|(a, b)| a == b)
    }
}

pub enum Sent {
    Range(Range<u64>),
    /// The server has ignored any range that was asked for.
    All,
    /// The range is past the end.
    Nothing,
}

pub struct RangeReply {
    pub version: Version,
    pub sent: Sent,
    pub body: BodyReader<'static>,
}

impl Endpoint {
    pub fn new(url: &str, context: &Context) -> Result<Self, RequestFault> {
        let (address, authorities) = match url::split(url) {
            Some((Scheme::S3, name)) => {
                let object = S3Object::from_environment(name)?;
                (Address::S3(object.clone()), object.authorities)
            }
            Some((_, rest)) if !url::has_bad_port(&rest[..url::authority_len(rest)]) => {
                (Address::Web(WebObject::new(url)), None)
            }
            _ => {
                return Err(RequestFault::invalid(
                    "it is not a valid http, https or s3 URL",
                ));
            }
        };
        let undo = &context.monitor().undo;
        let client = Arc::new(Client::new(context.network_limit(), undo, authorities));
        Ok(Self { client, address })
    }

    /// The object `name` beside this one, whose URL is `url`. It shares the connections and credentials.
    pub fn sibling(&self, name: &str, url: &str) -> Self {
        let address = match &self.address {
            Address::S3(object) => Address::S3(object.sibling(name)),
            Address::Web(_) => Address::Web(WebObject::new(url)),
        };
        let client = Arc::clone(&self.client);
        Self { client, address }
    }

    pub fn s3_object(&self) -> Option<&S3Object> {
        match &self.address {
            Address::S3(object) => Some(object),
            Address::Web(_) => None,
        }
    }

    pub fn get(&self, attempt: &Attempt, wanted: Wanted) -> Result<RangeReply, RequestFault> {
        let range = match wanted {
            Wanted::Range(Range { start, end }) if end == UNKNOWN_END => {
                Some(format!("bytes={start}-"))
            }
            Wanted::Range(Range { start, end }) => Some(format!("bytes={start}-{}", end - 1)),
            Wanted::LastByte => Some("bytes=-1".into()),
            Wanted::All => None,
        };
        let has_content = |reply: &Reply| matches!(reply.status().as_u16(), 200 | 203 | 206 | 416);
        let reply = match &self.address {
            Address::S3(object) => {
                let mut request = S3Request::new(Method::GET);
                if let Some(range) = &range {
                    request = request.header("range", range);
                }
                object.send(attempt, &request, has_content)?
            }
            Address::Web(object) => {
                let reply = object.get(attempt, range.as_deref())?;
                if !has_content(&reply) {
                    return Err(client::refusal(&reply));
                }
                reply
            }
        };
        RangeReply::new(reply)
    }
}

impl RangeReply {
    fn new(reply: Reply) -> Result<Self, RequestFault> {
        let (sent, len) = match reply.status().as_u16() {
            206 => {
                let parsed = header(&reply, "content-range").and_then(parse_content_range);
                let (range, len) = parsed.ok_or_else(wrong_range)?;
                (Sent::Range(range), len)
            }
            416 => (Sent::Nothing, None),
            _ => (Sent::All, reply.body().content_length()),
        };
        let tag = header(&reply, "etag").or_else(|| header(&reply, "last-modified"));
        let tag = tag.map(str::to_owned);
        Ok(Self {
            version: Version { len, tag },
            sent,
            body: reply.into_body().into_reader(),
        })
    }
}

pub fn wrong_range() -> RequestFault {
    let words = "the server has sent another range than was asked for";
    RequestFault::permanent(std::io::ErrorKind::Other, words)
}

/// The range and the whole length in "bytes 0-9/100". A `*` stands for a length that is not known.
fn parse_content_range(text: &str) -> Option<(Range<u64>, Option<u64>)> {
    let (unit, rest) = text.split_once(' ')?;
    let (range, len) = rest.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
    let len = if len == "*" {
        None
    } else {
        Some(len.parse().ok()?)
    };
    let end = len.unwrap_or(UNKNOWN_END);
    (unit.eq_ignore_ascii_case("bytes") && first <= last && last < end && end <= UNKNOWN_END)
        .then(|| (first..last + 1, len))
}

#[cfg(test)]
#[test]
fn a_content_range_may_lack_the_length_but_must_be_possible() {
    assert_eq!(parse_content_range("bytes 2-9/10"), Some((2..10, Some(10))));
    assert_eq!(parse_content_range("Bytes 2-9/*"), Some((2..10, None)));
    let endless = format!("bytes 0-{}/*", u64::MAX);
    for text in [
        "bytes 2-1/9",
        "bytes 0-9/9",
        "bytes */9",
        "lines 0-1/9",
        &endless,
    ] {
        assert_eq!(parse_content_range(text), None, "{text}");
    }
}
