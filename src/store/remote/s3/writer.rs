//! The requests that write one object, each sent until its reply says that it has worked.

use std::io::ErrorKind;
use std::sync::Arc;

use base64::Engine;
use md5::{Digest, Md5};
use ureq::http::{Method, StatusCode};

use super::document::{Document, escape};
use super::signature::hex;
use super::{S3Object, S3Request};
use crate::model::error::{self, Error, Result};
use crate::model::keys::random;
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::store::remote::client::{Attempt, Client, Reply, header};
use crate::store::remote::fault::RequestFault;

/// Holds a random value, by which a commit whose reply was lost is seen to have worked.
const MARK: &str = "x-amz-meta-hufpack-upload";

pub struct ObjectWriter {
    client: Arc<Client>,
    object: S3Object,
    pub label: String,
    mark: String,
    may_replace: bool,
}

/// What is under the object's key.
#[derive(Clone, Copy, PartialEq)]
enum Occupant {
    Nothing,
    /// The object that this writer has written.
    Ours,
    /// An object that another writer has marked.
    Rival,
    Unmarked,
    /// The service does not say, as to credentials that may write but not read.
    Unknown,
}

impl ObjectWriter {
    /// `name` is `BUCKET/KEY`. Fails if the key is seen to be taken, unless `may_replace`.
    pub fn new(name: &str, label: String, may_replace: bool, context: &Context) -> Result<Self> {
        let object = S3Object::from_environment(name)
            .map_err(|fault| fault.into_error(format_args!("cannot create {label}")))?;
        let undo = &context.monitor().undo;
        let client = Client::new(context.network_limit(), undo, object.authorities.clone());
        Self::of_object(client.into(), object, label, may_replace)
    }

    pub fn of_object(
        client: Arc<Client>,
        object: S3Object,
        label: String,
        may_replace: bool,
    ) -> Result<Self> {
        let writer = Self {
            client,
            object,
            label,
            mark: hex(&*random::<16>()?),
            may_replace,
        };
        writer.check_key_is_free()?;
        Ok(writer)
    }

    pub fn failure(&self, fault: RequestFault) -> Error {
        fault.into_error(format_args!("cannot write {}", self.label))
    }

    fn already_exists(&self) -> Error {
        let message = format_args!("{} already exists", self.label);
        Error::new(error::ErrorKind::AlreadyExists, message).with_remedy(Remedy::ReplaceOutput)
    }

    fn send(
        &self,
        attempt: &Attempt,
        request: &S3Request,
    ) -> Result<(Reply, Document), RequestFault> {
        send_checked(&self.object, attempt, request)
    }

    fn look(&self) -> Result<Occupant, RequestFault> {
        let request = S3Request::new(Method::HEAD);
        match self.client.persist(|attempt| self.send(attempt, &request)) {
            Ok((reply, _)) => Ok(match header(&reply, MARK) {
                Some(mark) if mark == self.mark => Occupant::Ours,
                Some(_) => Occupant::Rival,
                None => Occupant::Unmarked,
            }),
            Err(fault) if fault.status == Some(StatusCode::NOT_FOUND) => Ok(Occupant::Nothing),
            Err(fault) if fault.status.is_some() && !fault.is_transient => Ok(Occupant::Unknown),
            Err(fault) => Err(fault),
        }
    }

    /// Fails if there is an object that may not be replaced. Says whether the key was seen to be free.
    fn check_key_is_free(&self) -> Result<bool> {
        if self.may_replace {
            return Ok(false);
        }
        match self.look().map_err(|fault| self.failure(fault))? {
            Occupant::Nothing => Ok(true),
            Occupant::Unknown => Ok(false),
            Occupant::Ours | Occupant::Rival | Occupant::Unmarked => Err(self.already_exists()),
        }
    }

    /// Writes the whole object in one request.
    pub fn put(&self, bytes: &[u8]) -> Result<()> {
        let checksum = content_md5(bytes);
        let request = S3Request::new(Method::PUT)
            .header("content-md5", &checksum)
            .header(MARK, &self.mark);
        self.commit(request.body(bytes), |reply, document, was_free| {
            // A service that gives no tag must show an object where there was none.
            let has_appeared =
                || Ok::<_, RequestFault>(was_free && self.look()? == Occupant::Unmarked);
            if document.is_empty() && (header(reply, "etag").is_some() || has_appeared()?) {
                return Ok(());
            }
            Err(not_s3())
        })
    }

    /// Starts an upload in parts, and returns the service's name for it.
    pub fn begin(&self) -> Result<String, RequestFault> {
        let request = S3Request::new(Method::POST)
            .query("uploads", "")
            .header(MARK, &self.mark);
        let (_, document) = self
            .client
            .persist(|attempt| self.send(attempt, &request))?;
        let id = document.text("UploadId").filter(|id| !id.is_empty());
        id.ok_or_else(not_s3)
    }

    /// Sends a part, and returns its entity tag. The first has the number 1.
    pub fn put_part(&self, id: &str, number: usize, bytes: &[u8]) -> Result<String, RequestFault> {
        let (number, checksum) = (number.to_string(), content_md5(bytes));
        let request = S3Request::new(Method::PUT)
            .query("partNumber", &number)
            .query("uploadId", id)
            .header("content-md5", &checksum)
            .body(bytes);
        let (reply, _) = self
            .client
            .persist(|attempt| self.send(attempt, &request))?;
        Ok(header(&reply, "etag").ok_or_else(not_s3)?.to_owned())
    }

    /// Makes the object of the parts that have these tags.
    pub fn complete(&self, id: &str, tags: &[String]) -> Result<()> {
        let mut list = String::from("<CompleteMultipartUpload>");
        for (number, tag) in (1..).zip(tags) {
            let tag = escape(tag);
            list += &format!("<Part><PartNumber>{number}</PartNumber><ETag>{tag}</ETag></Part>");
        }
        list += "</CompleteMultipartUpload>";
        let request = S3Request::new(Method::POST).query("uploadId", id);
        self.commit(request.body(list.as_bytes()), |_, document, _| {
            let words = "the server's reply does not say that the upload is complete";
            let result = document.content("CompleteMultipartUploadResult");
            result
                .map(drop)
                .ok_or_else(|| RequestFault::transient(ErrorKind::Other, words))
        })
    }

    /// What removes the parts of an upload, even after a cancellation.
    pub fn abortion(&self, id: &str) -> impl FnOnce() + Send + use<> {
        let (client, object, id) = (
            self.client.for_undoing(),
            self.object.clone(),
            id.to_owned(),
        );
        move || {
            let request = S3Request::new(Method::DELETE).query("uploadId", &id);
            _ = client.persist(|attempt| object.send(attempt, &request, is_success));
        }
    }

    /// Sends the request that makes the object appear. `confirm` fails unless the reply says that
    /// the object has; it is also told whether the key was free just before.
    fn commit(
        &self,
        request: S3Request,
        confirm: impl Fn(&Reply, &Document, bool) -> Result<(), RequestFault>,
    ) -> Result<()> {
        // The condition below guards against a rival, but some services ignore it or refuse it.
        let was_free = self.check_key_is_free()?;
        let confirm = |reply: &Reply, document: &Document| confirm(reply, document, was_free);
        let outcome = if self.may_replace {
            self.publish(&request, confirm)
        } else {
            match self.publish(&request.clone().header("if-none-match", "*"), confirm) {
                Err(fault) if is_not_implemented(&fault) && was_free => {
                    self.publish(&request, confirm)
                }
                Err(mut fault) if is_not_implemented(&fault) => {
                    fault.words +=
                        ", and neither writes conditionally nor says whether the key is free";
                    return Err(self.failure(fault).with_remedy(Remedy::ReplaceOutput));
                }
                outcome => outcome,
            }
        };
        match outcome {
            Ok(()) => Ok(()),
            Err(_) if self.look().is_ok_and(|it| it == Occupant::Ours) => Ok(()),
            Err(fault) if fault.kind == ErrorKind::AlreadyExists => Err(self.already_exists()),
            Err(fault) => Err(self.failure(fault)),
        }
    }

    fn publish(
        &self,
        request: &S3Request,
        confirm: impl Fn(&Reply, &Document) -> Result<(), RequestFault>,
    ) -> Result<(), RequestFault> {
        let mut earlier: Option<RequestFault> = None;
        self.client.persist(|attempt| {
            let sent = self.send(attempt, request);
            let Err(fault) = sent.and_then(|(reply, document)| confirm(&reply, &document)) else {
                return Ok(());
            };
            // A failure may end the upload. That the next try finds none is then not the cause.
            match earlier.replace(fault.clone()) {
                Some(cause) if fault.has_code("NoSuchUpload") => Err(RequestFault {
                    words: format!("{}, and then {}", cause.words, fault.words),
                    ..fault
                }),
                _ => Err(fault),
            }
        })
    }
}

/// Sends `request` once, and gives its reply if neither the status nor the document is an error.
pub(super) fn send_checked(
    object: &S3Object,
    attempt: &Attempt,
    request: &S3Request,
) -> Result<(Reply, Document), RequestFault> {
    let mut reply = object.send(attempt, request, is_success)?;
    let document = Document::read(attempt.watch(reply.body_mut().as_reader()))?;
    document.check()?;
    Ok((reply, document))
}

fn is_success(reply: &Reply) -> bool {
    reply.status().is_success()
}

pub fn is_not_implemented(fault: &RequestFault) -> bool {
    fault.status == Some(StatusCode::NOT_IMPLEMENTED) || fault.has_code("NotImplemented")
}

/// A bucket with Object Lock takes nothing without a checksum, and every service knows this one.
pub(super) fn content_md5(bytes: &[u8]) -> String {
    base64::prelude::BASE64_STANDARD.encode(Md5::digest(bytes))
}

pub(super) fn not_s3() -> RequestFault {
    RequestFault::permanent(ErrorKind::Other, "the server does not answer as S3 does")
}
