//! A folder's files as the objects under a URL.

use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;

use super::client::{Attempt, Client};
use super::endpoint::{Endpoint, Sent, Wanted, wrong_range};
use super::fault::RequestFault;
use super::s3::S3Object;
use super::s3::folder::{self, Condition};
use super::s3::writer::ObjectWriter;
use super::upload::Upload;
use super::url;
use crate::format::head::{HEAD, LOCK, MAX_HEAD_LEN};
use crate::model::error::{self, Error, Result};
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
use crate::store::folder::container::{Container, NewFile, Swapped, Tag};

pub struct Prefix {
    /// What stands before and after a file's name in its URL.
    around_name: (String, String),
    label: String,
    head: Endpoint,
    remover: Client,
    context: Arc<Context>,
}

impl Prefix {
    pub fn new(address: &str, context: &Arc<Context>) -> Result<Self> {
        let label = url::label(address);
        let (before, after) = url::split_folder(address).expect("it names a folder");
        let head = Endpoint::new(&format!("{before}{HEAD}{after}"), context)
            .map_err(|fault| fault.into_error(format_args!("cannot open {label}")))?;
        Ok(Self {
            around_name: (before.into(), after.into()),
            remover: head.client.for_undoing(),
            label,
            head,
            context: Arc::clone(context),
        })
    }

    fn endpoint(&self, name: &str) -> Endpoint {
        let (before, after) = &self.around_name;
        self.head.sibling(name, &format!("{before}{name}{after}"))
    }

    fn object(&self, name: &str) -> Result<S3Object> {
        let object = self.head.s3_object().ok_or_else(|| {
            let message = format_args!(
                "cannot write {}: only an s3:// URL can be written",
                self.label
            );
            Error::new(error::ErrorKind::Unsupported, message)
        })?;
        Ok(object.sibling(name))
    }

    fn failure(&self, verb: &str, name: &str, fault: RequestFault) -> Error {
        fault.into_error(format_args!("cannot {verb} {}{name}", self.label))
    }

    /// Whether the service takes an empty lock file under `condition`.
    fn takes_lock_file(&self, condition: Condition) -> Result<bool> {
        match folder::put_if(&self.head.client, &self.object(LOCK)?, b"", condition) {
            Ok(tag) => Ok(tag.is_some()),
            Err(put) if folder::is_not_implemented(&put.fault) => Err(self.cannot_swap()),
            Err(put) => Err(self.failure("write", LOCK, put.fault)),
        }
    }

    fn cannot_swap(&self) -> Error {
        let message = format_args!(
            "cannot write {}: the service does not write conditionally, so two writers could lose each other's data; write to a local folder, and copy that",
            self.label
        );
        Error::new(error::ErrorKind::Unsupported, message)
    }
}

/// Reads on from `done` bytes of `buffer`, which is for the bytes from `position`, as far as one reply goes.
fn read_range(
    endpoint: &Endpoint,
    attempt: &Attempt,
    (buffer, done): (&mut [u8], &mut usize),
    position: u64,
) -> Result<(), RequestFault> {
    let wanted = position + *done as u64..position + buffer.len() as u64;
    let mut reply = endpoint.get(attempt, Wanted::Range(wanted.clone()))?;
    let sent = match (reply.sent, reply.version.len) {
        (Sent::Nothing, _) => return Ok(()),
        (Sent::All, Some(len)) if len <= wanted.start => return Ok(()),
        (Sent::All, len) => 0..len.unwrap_or(wanted.end),
        (Sent::Range(sent), _) if sent.contains(&wanted.start) => sent,
        (Sent::Range(_), _) => return Err(wrong_range()),
    };
    let mut body = attempt.watch(&mut reply.body);
    let unwanted = wanted.start - sent.start;
    io::copy(&mut (&mut body).take(unwanted), &mut io::sink())?;
    let end = (sent.end.min(wanted.end) - position) as usize;
    while *done < end {
        attempt.client.check_cancelled()?;
        match body.read(&mut buffer[*done..end])? {
            0 => return Err(RequestFault::cut_short()),
            len => *done += len,
        }
    }
    // A connection is used again only once the end of its reply has been seen.
    _ = body.read(&mut [0]);
    Ok(())
}

impl Container for Prefix {
    fn label(&self) -> &str {
        &self.label
    }

    fn path(&self) -> Option<&Path> {
        None
    }

    fn read_at(&self, name: &str, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let (endpoint, mut done) = (self.endpoint(name), 0);
        let read =
            |attempt: &Attempt| read_range(&endpoint, attempt, (buffer, &mut done), position);
        match endpoint.client.persist(read) {
            Ok(()) => Ok(done),
            Err(fault) => Err(self.failure("read", name, fault).into()),
        }
    }

    fn read_head(&self, name: &str) -> Result<Option<(Vec<u8>, Tag)>> {
        let endpoint = self.endpoint(name);
        let read = endpoint.client.persist(|attempt| {
            let (reply, mut bytes) = (endpoint.get(attempt, Wanted::All)?, Vec::new());
            (attempt.watch(reply.body).take(MAX_HEAD_LEN)).read_to_end(&mut bytes)?;
            Ok((bytes, reply.version.tag.unwrap_or_default()))
        });
        match read {
            Ok(found) => Ok(Some(found)),
            Err(fault) if fault.kind == ErrorKind::NotFound && !fault.has_code("NoSuchBucket") => {
                Ok(None)
            }
            Err(fault) => Err(self.failure("open", "", fault)),
        }
    }

    fn list(&self) -> Result<Vec<(String, u64)>> {
        folder::list_siblings(&self.head.client, &self.object(HEAD)?)
            .map_err(|fault| self.failure("list", "", fault))
    }

    fn readers(&self) -> Readers {
        Readers::Everyone
    }

    fn lock(&self) -> Result<()> {
        self.object(LOCK).map(drop)
    }

    fn check_swapping(&self, is_new: bool) -> Result<()> {
        const NO_OBJECTS_TAG: &str = "\"00000000000000000000000000000000\"";
        // The first write may succeed because there is no lock file yet.
        let ignores = |condition| -> Result<bool> {
            Ok(self.takes_lock_file(condition)? && self.takes_lock_file(condition)?)
        };
        if is_new && ignores(Condition::Absent)? || ignores(Condition::Tagged(NO_OBJECTS_TAG))? {
            return Err(self.cannot_swap());
        }
        Ok(())
    }

    fn create(&self, name: &str, most: u64) -> Result<Box<dyn NewFile>> {
        let (client, label) = (
            Arc::clone(&self.head.client),
            format!("{}{name}", self.label),
        );
        let writer = ObjectWriter::of_object(client, self.object(name)?, label, true)?;
        Ok(Box::new(Upload::of_volume(writer, most, &self.context)?))
    }

    fn swap_head(&self, bytes: &[u8], expected: Option<&Tag>) -> Result<Swapped> {
        let condition = match expected {
            Some(tag) if tag.is_empty() => return Ok(Swapped::Failed(self.cannot_swap())),
            Some(tag) => Condition::Tagged(tag),
            None => Condition::Absent,
        };
        match folder::put_if(&self.head.client, &self.object(HEAD)?, bytes, condition) {
            Ok(tag) => Ok(tag.map_or(Swapped::Refused, Swapped::Done)),
            Err(put) if put.may_arrive => Err(self.failure("write", HEAD, put.fault)),
            Err(put) => Ok(Swapped::Failed(self.failure("write", HEAD, put.fault))),
        }
    }

    fn remove(&self, name: &str) -> Result<()> {
        folder::delete(&self.remover, &self.object(name)?)
            .map_err(|fault| self.failure("delete", name, fault))
    }
}

impl NewFile for Upload {
    fn commit(self: Box<Self>) -> Result<()> {
        Upload::commit(*self)
    }
}
