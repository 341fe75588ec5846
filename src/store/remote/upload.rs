//! Writing an object in parts, so that it appears whole under its key or not at all.

use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Mutex};

use ureq::http::{Method, StatusCode};

use super::client::{Client, Reply, header};
use super::fault::RequestFault;
use super::s3::{Pairs, S3Object, document, element, hex};
use super::url::{self, Scheme};
use crate::model::error::{self, Error, Result};
use crate::model::keys::random;
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::pipeline::JobWindow;
use crate::runtime::pool::Pool;
use crate::runtime::undo::{Tentative, UndoLog};

const FIRST_PART_LEN: usize = 8 << 20;
/// S3 takes 10,000 parts and the size is not known in advance, so parts double after this many.
const PARTS_OF_ONE_LEN: usize = 1000;
const MOST_PARTS: usize = 10_000;
const MOST_UNDER_WAY: usize = 4;
/// Holds a random value, by which a commit whose reply was lost is seen to have worked.
const MARK: &str = "x-amz-meta-hufpack-upload";

/// Clones write to the same object. If the last is dropped before a commit, the parts are removed.
#[derive(Clone)]
pub struct Upload(Arc<Mutex<UploadState>>);

struct UploadTarget {
    client: Client,
    object: S3Object,
    label: String,
    mark: String,
    replace: bool,
}

struct UploadState {
    target: Arc<UploadTarget>,
    undo: Arc<UndoLog>,
    /// The bytes that the parts under way may take.
    memory: u64,
    filling: Vec<u8>,
    begun: usize,
    under_way: JobWindow<Result<String, RequestFault>>,
    /// The entity tags of those that have arrived.
    tags: Vec<String>,
    /// The service's name for the upload, and its removal.
    session: Option<(String, Tentative)>,
}

impl Upload {
    pub fn create(url: &str, replace: bool, context: &Context) -> Result<Self> {
        let label = url::label(url);
        let failed = |fault: RequestFault| fault.into_error(format_args!("cannot create {label}"));
        let Some((Scheme::S3, name)) = url::split(url) else {
            return Err(Error::invalid(format_args!(
                "cannot create {label}: only an s3:// URL can be written"
            )));
        };
        let object = S3Object::from_environment(name).map_err(failed)?;
        if name.ends_with('/') {
            return Err(Error::invalid(format_args!(
                "cannot create {label}: it names a folder; add the archive's name"
            )));
        }
        let undo = &context.monitor().undo;
        let target = UploadTarget {
            client: Client::new(context.network_limit(), undo, object.authorities.clone()),
            object,
            label: label.clone(),
            mark: hex(&*random::<16>()?),
            replace,
        };
        // This only saves the work. The commit is conditional too, for a rival that comes later and
        // for credentials that may write but not look.
        match (!replace).then(|| target.head()) {
            Some(Ok(_)) => return Err(target.already_exists()),
            Some(Err(fault)) if fault.is_passing => return Err(failed(fault)),
            _ => {}
        }
        Ok(Self(Arc::new(Mutex::new(UploadState {
            target: Arc::new(target),
            undo: Arc::clone(undo),
            memory: context.memory / 4,
            filling: Vec::new(),
            begun: 0,
            under_way: JobWindow::new(&Pool::new("uploader", MOST_UNDER_WAY), MOST_UNDER_WAY),
            tags: Vec::new(),
            session: None,
        }))))
    }

    /// Gives all that has been written its key.
    pub fn commit(self) -> Result<()> {
        let parts = &mut *lock(&self.0);
        let target = Arc::clone(&parts.target);
        let outcome = match parts.session.is_some() {
            false => target.publish(Method::PUT, &[], &parts.filling),
            true => {
                let list = parts.finish().map_err(|fault| target.failure(fault))?;
                let (id, _) = parts.session.as_ref().expect("a part has been sent");
                target.publish(Method::POST, &[("uploadId", id)], list.as_bytes())
            }
        };
        outcome.map_err(|fault| match fault.kind {
            ErrorKind::AlreadyExists => target.already_exists(),
            _ => target.failure(fault),
        })?;
        if let Some((_, removal)) = parts.session.take() {
            parts.undo.step()?.keep(removal);
        }
        Ok(())
    }
}

impl UploadTarget {
    fn failure(&self, fault: RequestFault) -> Error {
        fault.into_error(format_args!("cannot write {}", self.label))
    }

    fn already_exists(&self) -> Error {
        let message = format_args!("{} already exists", self.label);
        Error::new(error::ErrorKind::AlreadyExists, message).with_remedy(Remedy::ReplaceOutput)
    }

    /// Sends a request until it succeeds, and gives its reply and the text of that.
    fn call(
        &self,
        method: Method,
        pairs: (Pairs, Pairs),
        body: &[u8],
    ) -> Result<(Reply, String), RequestFault> {
        call(&self.client, &self.object, method, pairs, body)
    }

    fn head(&self) -> Result<Reply, RequestFault> {
        Ok(self.call(Method::HEAD, (&[], &[]), &[])?.0)
    }

    /// Sends the request that makes the object appear.
    fn publish(&self, method: Method, query: Pairs, body: &[u8]) -> Result<(), RequestFault> {
        let mut headers = Vec::new();
        headers.extend((method == Method::PUT).then_some((MARK, &self.mark[..])));
        headers.extend((!self.replace).then_some(("if-none-match", "*")));
        let is_ours = || {
            self.head()
                .is_ok_and(|reply| header(&reply, MARK) == Some(&self.mark))
        };
        match self.call(method, (query, &headers), body) {
            Err(fault) if !is_ours() => Err(fault),
            _ => Ok(()),
        }
    }
}

fn call(
    client: &Client,
    object: &S3Object,
    method: Method,
    pairs: (Pairs, Pairs),
    body: &[u8],
) -> Result<(Reply, String), RequestFault> {
    client.persist(|| {
        let mut reply = object.send(client, method.clone(), pairs, body)?;
        if !reply.status().is_success() {
            return Err(object.refusal(reply));
        }
        // Joining the parts takes long, so the status comes first and a failure may follow it.
        match document(&mut reply)? {
            text if text.contains("<Error>") => {
                Err(RequestFault::of_status(StatusCode::INTERNAL_SERVER_ERROR))
            }
            text => Ok((reply, text)),
        }
    })
}

impl UploadState {
    fn part_len(&self) -> usize {
        FIRST_PART_LEN << (self.begun / PARTS_OF_ONE_LEN).min(9)
    }

    /// The service's name for the upload, which this starts if need be.
    fn session_id(&mut self) -> Result<String, RequestFault> {
        if let Some((id, _)) = &self.session {
            return Ok(id.clone());
        }
        let (target, step) = (
            &self.target,
            self.undo.step().map_err(|_| RequestFault::cancelled())?,
        );
        let pairs: (Pairs, Pairs) = (&[("uploads", "")], &[(MARK, &target.mark)]);
        let (_, text) = target.call(Method::POST, pairs, &[])?;
        let id = element(&text, "UploadId").ok_or_else(not_s3)?.to_owned();
        let (client, object, own) = (
            target.client.for_undoing(),
            target.object.clone(),
            id.clone(),
        );
        let remove = move || {
            _ = call(
                &client,
                &object,
                Method::DELETE,
                (&[("uploadId", &own)], &[]),
                &[],
            )
        };
        self.session = Some((id.clone(), step.tentative(remove)));
        Ok(id)
    }

    fn send_part(&mut self) -> Result<(), RequestFault> {
        if self.begun == MOST_PARTS {
            return Err(RequestFault::lasting(
                ErrorKind::FileTooLarge,
                "it is too large for one object",
            ));
        }
        let (id, target) = (self.session_id()?, Arc::clone(&self.target));
        let depth = (self.memory / self.part_len() as u64).clamp(1, MOST_UNDER_WAY as u64);
        while !self.under_way.has_room(depth as usize) {
            self.tags.extend(self.under_way.pop().transpose()?);
        }
        self.begun += 1;
        let (bytes, number) = (std::mem::take(&mut self.filling), self.begun.to_string());
        self.under_way.push(move || {
            let query = [("partNumber", &number[..]), ("uploadId", &id)];
            let (reply, _) = target.call(Method::PUT, (&query, &[]), &bytes)?;
            Ok(header(&reply, "etag").ok_or_else(not_s3)?.to_owned())
        });
        Ok(())
    }

    /// Sends what is left, and returns the list of the parts.
    fn finish(&mut self) -> Result<String, RequestFault> {
        self.send_part()?;
        while let Some(tag) = self.under_way.pop() {
            self.tags.push(tag?);
        }
        if self.tags.len() != self.begun {
            return Err(RequestFault::lasting(
                ErrorKind::Other,
                "one of its parts has not arrived",
            ));
        }
        let part = |(number, tag)| {
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{tag}</ETag></Part>")
        };
        let parts: String = (1..).zip(&self.tags).map(part).collect();
        Ok(format!(
            "<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>"
        ))
    }
}

fn not_s3() -> RequestFault {
    RequestFault::lasting(ErrorKind::Other, "the server does not answer as S3 does")
}

impl Drop for UploadState {
    /// A part that arrived after the removal could stay, and be paid for.
    fn drop(&mut self) {
        while self.under_way.pop().is_some() {}
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let parts = &mut *lock(&self.0);
        // A full part waits for one more byte, so that the last is never empty.
        if parts.filling.len() == parts.part_len() && !bytes.is_empty() {
            parts
                .send_part()
                .map_err(|fault| parts.target.failure(fault))?;
        }
        let room = parts.part_len() - parts.filling.len();
        parts.filling.reserve_exact(room);
        parts.filling.write(&bytes[..room.min(bytes.len())])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
