//! Reading an object by ranges, and making sure that all of them are of the same object.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::Arc;

use ureq::BodyReader;

use super::client::Attempt;
use super::endpoint::{Endpoint, RangeReply, Sent, UNKNOWN_END, Version, Wanted, wrong_range};
use super::fault::RequestFault;
use super::url;
use crate::model::error::Result;
use crate::runtime::context::Context;
use crate::store::read_at::{ReadAt, fill};

/// The first request asks for this much, and so learns the format as well as the size. A signed URL
/// allows no `HEAD`.
const HEAD: u64 = 16 << 10;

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

/// What the first requests have brought.
enum Start {
    /// The first bytes of an object that has a length, and can be read anywhere.
    Head(Vec<u8>),
    Whole(Box<BodyReader<'static>>),
}

pub fn open(url: &str, context: &Context) -> Result<Opened> {
    let label = url::label(url);
    let failed = |fault: RequestFault| fault.into_error(format_args!("cannot open {label}"));
    let endpoint = Endpoint::new(url, context).map_err(failed)?;
    let started = endpoint.client.persist(|attempt| start(&endpoint, attempt));
    let (version, start) = started.map_err(failed)?;
    let (head, body) = match start {
        Start::Head(head) => (head, None),
        Start::Whole(body) => (Vec::new(), Some(body)),
    };
    let object = Object(Arc::new(OpenObject {
        endpoint,
        label,
        version,
        head,
    }));
    let Some(body) = body else {
        return Ok(Opened::Ranges(object));
    };
    context.notice(format_args!(
        "{}: the server does not give ranges, so it is read from its start, as a pipe is",
        object.0.label
    ));
    let mut download = object.download_range(0..UNKNOWN_END);
    download.body = Some((body, download.range.end));
    Ok(Opened::Whole(download))
}

fn start(endpoint: &Endpoint, attempt: &Attempt) -> Result<(Version, Start), RequestFault> {
    let whole = |reply: RangeReply| (reply.version, Start::Whole(Box::new(reply.body)));
    let mut reply = endpoint.get(attempt, Wanted::Range(0..HEAD))?;
    let sent = match (&reply.sent, reply.version.len) {
        (Sent::Range(range), _) if range.start == 0 => range.end,
        (Sent::Range(_), _) => return Err(wrong_range()),
        (Sent::All, Some(len @ ..=HEAD)) => len,
        (Sent::All, _) => return Ok(whole(reply)),
        (Sent::Nothing, _) => *reply.version.len.insert(0),
    };
    let mut head = vec![0; sent.min(HEAD) as usize];
    attempt.watch(&mut reply.body).read_exact(&mut head)?;
    release(&mut reply.body);
    if reply.version.len.is_none() {
        let len = find_len(endpoint, attempt, &reply.version)?;
        reply.version.len = len.filter(|&len| len >= sent);
    }
    if reply.version.len.is_some() {
        return Ok((reply.version, Start::Head(head)));
    }
    let reply = endpoint.get(attempt, Wanted::All)?;
    match reply.sent {
        Sent::All => Ok(whole(reply)),
        _ => Err(wrong_range()),
    }
}

/// The length of an object whose ranges come without it, if the server gives its last byte.
fn find_len(
    endpoint: &Endpoint,
    attempt: &Attempt,
    version: &Version,
) -> Result<Option<u64>, RequestFault> {
    match endpoint.get(attempt, Wanted::LastByte) {
        Ok(RangeReply {
            sent: Sent::Range(last),
            version: other,
            ..
        }) if other.agrees_with(version) && last.end - last.start == 1 => {
            Ok(other.len.or(Some(last.end)))
        }
        Err(fault) if fault.is_transient => Err(fault),
        _ => Ok(None),
    }
}

/// A connection is used again only once the end of its reply has been seen.
fn release(body: &mut BodyReader) {
    _ = body.read(&mut [0]);
}

impl Object {
    fn download_range(&self, range: Range<u64>) -> Download {
        let len = self.0.version.len.unwrap_or(UNKNOWN_END);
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

/// A reply's body, and where in the object it ends.
type OpenBody = (Box<BodyReader<'static>>, u64);

/// A range of an object. After a fault it asks again for what is left.
pub struct Download {
    object: Object,
    /// What is still to be read.
    range: Range<u64>,
    /// The reply that is at the start of that.
    body: Option<OpenBody>,
}

impl Download {
    /// Asks for what is left. `None` means that an object of unknown length has ended.
    fn request(&self, attempt: &Attempt) -> Result<Option<OpenBody>, RequestFault> {
        let OpenObject {
            endpoint, version, ..
        } = &*self.object.0;
        let changed = || {
            let words = "it has changed on the server since it was opened";
            RequestFault::permanent(ErrorKind::StaleNetworkFileHandle, words)
        };
        let mut reply = endpoint.get(attempt, Wanted::Range(self.range.clone()))?;
        let sent = match &reply.sent {
            Sent::Nothing if version.len.is_none() => return Ok(None),
            Sent::Nothing => return Err(changed()),
            _ if !reply.version.agrees_with(version) => return Err(changed()),
            Sent::Range(sent) => sent.clone(),
            Sent::All => 0..version.len.unwrap_or(UNKNOWN_END),
        };
        // Without a tag, only a length that comes with ranges shows that the object is the same.
        let is_same =
            version.tag.is_some() || version.len.is_some() && matches!(reply.sent, Sent::Range(_));
        if !is_same && self.range.start > 0 {
            let words = "the transfer broke off, and the server gives no means to resume it";
            return Err(RequestFault::permanent(ErrorKind::ConnectionAborted, words));
        } else if !sent.contains(&self.range.start) {
            return Err(wrong_range());
        }
        let unwanted = self.range.start - sent.start;
        let mut passed = attempt.watch(&mut reply.body).take(unwanted);
        if io::copy(&mut passed, &mut io::sink())? < unwanted {
            return Err(RequestFault::cut_short());
        }
        Ok(Some((Box::new(reply.body), sent.end)))
    }

    fn try_read(&mut self, attempt: &Attempt, buffer: &mut [u8]) -> Result<usize, RequestFault> {
        attempt.client.check_cancelled()?;
        if self.body.is_none() {
            self.body = self.request(attempt)?;
        }
        let Some((mut body, end)) = self.body.take() else {
            self.range.end = self.range.start;
            return Ok(0);
        };
        let room = (end.min(self.range.end) - self.range.start).min(buffer.len() as u64);
        let len = body.read(&mut buffer[..room as usize])?;
        self.range.start += len as u64;
        match len {
            0 if end != UNKNOWN_END => return Err(RequestFault::cut_short()),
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
        let client = &object.endpoint.client;
        let read = client.persist(|attempt| self.try_read(attempt, buffer));
        Ok(read.map_err(|fault| fault.into_error(format_args!("cannot read {}", object.label)))?)
    }
}
