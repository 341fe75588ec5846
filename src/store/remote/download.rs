//! Reading an object by ranges, and making sure that all of them are of the same object.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use ureq::BodyReader;
use ureq::http::{Method, Request};

use super::client::{self, Client, Reply, header};
use super::fault::RequestFault;
use super::s3::S3Object;
use super::url::{self, Scheme};
use crate::model::error::{Error, Result};
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::store::read_at::{ReadAt, fill};

/// The first request asks for this much, and so learns the format as well as the size. A signed URL
/// allows no `HEAD`.
const HEAD: u64 = 16 << 10;
const MOST_REDIRECTS: usize = 10;

pub enum Opened {
    Ranges(Object),
    /// The server gives only the whole.
    Whole(Download),
}

#[derive(Clone)]
pub struct Object(Arc<OpenObject>);

struct OpenObject {
    endpoint: Endpoint,
    label: String,
    version: Version,
    head: Vec<u8>,
}

struct Endpoint {
    client: Client,
    address: Address,
}

enum Address {
    /// With where its redirects last led, which saves following them for each range.
    Web(String, Mutex<Option<String>>),
    S3(S3Object),
}

/// What tells an object from one that has replaced it.
#[derive(PartialEq)]
struct Version {
    len: Option<u64>,
    /// Its entity tag, or else its time.
    tag: Option<String>,
}

/// A reply that has some of the object.
struct RangeReply {
    version: Version,
    /// `None` if the server has ignored the range that was asked for.
    range: Option<Range<u64>>,
    body: BodyReader<'static>,
}

pub fn open(url: &str, context: &Context) -> Result<Opened> {
    let label = url::label(url);
    let failed = |fault: RequestFault| fault.into_error(format_args!("cannot open {label}"));
    let endpoint = Endpoint::new(url, context).map_err(failed)?;
    let first = endpoint.client.persist(|| {
        let mut part = endpoint.get(0..HEAD)?;
        let is_short = part.version.len.is_some_and(|len| len <= HEAD);
        if part.range.is_none() && !is_short {
            return Ok((part, None));
        } else if part.range.as_ref().is_some_and(|range| range.start != 0) {
            return Err(wrong_range());
        }
        let len = (part.range.as_ref().map(|range| range.end)).or(part.version.len);
        let mut head = vec![0; len.unwrap_or(0).min(HEAD) as usize];
        part.body.read_exact(&mut head)?;
        release(&mut part.body);
        Ok((part, Some(head)))
    });
    let (RangeReply { version, body, .. }, head) = first.map_err(failed)?;
    let has_ranges = head.is_some();
    let object = Object(Arc::new(OpenObject {
        endpoint,
        label,
        version,
        head: head.unwrap_or_default(),
    }));
    if has_ranges {
        return Ok(Opened::Ranges(object));
    }
    context.notice(format_args!(
        "{}: the server does not give ranges, so it is read from its start, as a pipe is",
        object.0.label
    ));
    let mut download = object.download();
    download.body = Some((Box::new(body), download.range.end));
    Ok(Opened::Whole(download))
}

fn wrong_range() -> RequestFault {
    let words = "the server has sent another range than was asked for";
    RequestFault::lasting(ErrorKind::Other, words)
}

impl Endpoint {
    fn new(url: &str, context: &Context) -> Result<Self, RequestFault> {
        let (address, authorities) = match url::split(url) {
            Some((Scheme::S3, name)) => {
                let object = S3Object::from_environment(name)?;
                (Address::S3(object.clone()), object.authorities)
            }
            Some((_, rest)) if !url::has_bad_port(&rest[..url::authority_len(rest)]) => {
                (Address::Web(url::sendable(url), Mutex::default()), None)
            }
            _ => {
                let words = "it is not a valid http, https or s3 URL";
                return Err(RequestFault::lasting(ErrorKind::InvalidInput, words));
            }
        };
        let client = Client::new(
            context.network_limit(),
            &context.monitor().undo,
            authorities,
        );
        Ok(Self { client, address })
    }

    /// Asks once for `range`, which is not empty.
    fn get(&self, range: Range<u64>) -> Result<RangeReply, RequestFault> {
        let range = format!("bytes={}-{}", range.start, range.end - 1);
        let has_part = |reply: &Reply| matches!(reply.status().as_u16(), 200 | 206 | 416);
        match &self.address {
            Address::S3(object) => {
                let reply =
                    object.send(&self.client, Method::GET, (&[], &[("range", &range)]), &[])?;
                match has_part(&reply) {
                    true => RangeReply::new(reply),
                    false => Err(object.refusal(reply)),
                }
            }
            Address::Web(url, redirected) => {
                let known = lock(redirected).clone();
                let mut followed = self.follow(known.as_ref().unwrap_or(url), &range)?;
                // A signed URL that a redirect gave may have expired.
                if known.is_some() && followed.0.status().is_client_error() {
                    followed = self.follow(url, &range)?;
                }
                let (reply, last) = followed;
                *lock(redirected) = Some(last).filter(|last| last != url);
                match has_part(&reply) {
                    true => RangeReply::new(reply),
                    false => Err(client::refusal(&reply)),
                }
            }
        }
    }

    /// The first reply that is not a redirect, and the URL that gave it.
    fn follow(&self, url: &str, range: &str) -> Result<(Reply, String), RequestFault> {
        let mut url = url.to_owned();
        for _ in 0..=MOST_REDIRECTS {
            let mut request = Request::get(&url).header("range", range);
            if let Some(authorization) = url::authorization(&url) {
                request = request.header("authorization", authorization);
            }
            let reply = self.client.send(request.body(()))?;
            let location = header(&reply, "location").filter(|_| reply.status().is_redirection());
            let Some(location) = location else {
                return Ok((reply, url));
            };
            url = url::redirect(&url, location).ok_or_else(|| {
                let words = "the server redirects to another protocol, or from HTTPS to HTTP";
                RequestFault::lasting(ErrorKind::Other, words)
            })?;
        }
        Err(RequestFault::lasting(
            ErrorKind::Other,
            "the server redirects without end",
        ))
    }
}

impl RangeReply {
    fn new(reply: Reply) -> Result<Self, RequestFault> {
        let (len, range) = match reply.status().as_u16() {
            200 => (reply.body().content_length(), None),
            // No range that is asked for is past the end, unless the object is empty or has changed.
            416 => (Some(0), Some(0..0)),
            _ => {
                let sent = header(&reply, "content-range").and_then(parse_content_range);
                let (range, len) = sent.ok_or_else(wrong_range)?;
                (Some(len), Some(range))
            }
        };
        let tag = header(&reply, "etag").or_else(|| header(&reply, "last-modified"));
        let tag = tag.map(str::to_owned);
        Ok(Self {
            version: Version { len, tag },
            range,
            body: reply.into_body().into_reader(),
        })
    }
}

/// A connection is used again only once the end of its reply has been seen.
fn release(body: &mut BodyReader) {
    _ = body.read(&mut [0]);
}

/// The range and the whole length in "bytes 0-9/100".
fn parse_content_range(text: &str) -> Option<(Range<u64>, u64)> {
    let (range, len) = text.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let (first, last, len): (u64, u64, u64) =
        (first.parse().ok()?, last.parse().ok()?, len.parse().ok()?);
    (first <= last && last < len && len <= i64::MAX as u64).then(|| (first..last + 1, len))
}

impl Object {
    /// All of it in order, by one request as long as that lasts.
    pub fn download(&self) -> Download {
        self.download_range(0..u64::MAX)
    }

    fn download_range(&self, range: Range<u64>) -> Download {
        let len = self.0.version.len.unwrap_or(i64::MAX as u64);
        Download {
            object: self.clone(),
            range: range.start..range.end.min(len),
            body: None,
        }
    }
}

impl ReadAt for Object {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.version.len.unwrap_or(0))
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let mut download =
            self.download_range(position..position.saturating_add(buffer.len() as u64));
        fill(buffer, |rest, _| download.read(rest))
    }
}

/// A range of an object. After a fault it asks again for what is left.
pub struct Download {
    object: Object,
    /// What is still to be read.
    range: Range<u64>,
    /// The reply that is at the start of that, and where it ends.
    body: Option<(Box<BodyReader<'static>>, u64)>,
}

impl Download {
    fn request(&self) -> Result<(Box<BodyReader<'static>>, u64), RequestFault> {
        let OpenObject {
            endpoint, version, ..
        } = &*self.object.0;
        let mut part = endpoint.get(self.range.clone())?;
        if part.version != *version {
            let words = "it has changed on the server since it was opened";
            return Err(RequestFault::lasting(
                ErrorKind::StaleNetworkFileHandle,
                words,
            ));
        }
        let end = match part.range {
            Some(sent) if sent.start == self.range.start => sent.end,
            Some(_) => return Err(wrong_range()),
            None if version.tag.is_none() && self.range.start > 0 => {
                let words = "the transfer broke off, and the server gives no means to resume it";
                return Err(RequestFault::lasting(ErrorKind::ConnectionAborted, words));
            }
            None => {
                let mut passed = (&mut part.body).take(self.range.start);
                if io::copy(&mut passed, &mut io::sink())? < self.range.start {
                    return Err(RequestFault::cut_short());
                }
                version.len.unwrap_or(u64::MAX)
            }
        };
        Ok((Box::new(part.body), end))
    }

    fn try_read(&mut self, buffer: &mut [u8]) -> Result<usize, RequestFault> {
        self.object.0.endpoint.client.check_cancelled()?;
        let (mut body, end) = match self.body.take() {
            Some(body) => body,
            None => self.request()?,
        };
        let room = (end.min(self.range.end) - self.range.start).min(buffer.len() as u64);
        let len = body.read(&mut buffer[..room as usize])?;
        self.range.start += len as u64;
        match len {
            0 if self.object.0.version.len.is_some() => return Err(RequestFault::cut_short()),
            0 => self.range.end = self.range.start,
            _ if self.range.start == end => release(&mut body),
            _ => self.body = Some((body, end)),
        }
        Ok(len)
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Object(object) = self.object.clone();
        if self.range.is_empty() || buffer.is_empty() {
            return Ok(0);
        } else if self.range.start < object.head.len() as u64 {
            let room = (self.range.end - self.range.start).min(buffer.len() as u64);
            let len = object
                .head
                .read_at(&mut buffer[..room as usize], self.range.start)?;
            self.range.start += len as u64;
            return Ok(len);
        }
        let failed = |fault: RequestFault| -> Error {
            fault.into_error(format_args!("cannot read {}", object.label))
        };
        Ok(object
            .endpoint
            .client
            .persist(|| self.try_read(buffer))
            .map_err(failed)?)
    }
}
