//! The requests that only a folder of volumes needs: listing, deleting and conditional writing.

use std::io::ErrorKind;

use ureq::http::Method;

pub use super::writer::is_not_implemented;
use super::writer::{content_md5, not_s3, send_checked};
use super::{S3Object, S3Request};
use crate::store::remote::client::{Client, header};
use crate::store::remote::fault::RequestFault;

#[derive(Clone, Copy)]
pub enum Condition<'a> {
    Absent,
    /// The object has this entity tag.
    Tagged(&'a str),
}

pub struct FailedPut {
    pub fault: RequestFault,
    /// False only if the service has turned down every try.
    pub may_arrive: bool,
}

/// Returns the new entity tag, or `None` if the condition does not hold.
pub fn put_if(
    client: &Client,
    object: &S3Object,
    bytes: &[u8],
    condition: Condition,
) -> Result<Option<String>, FailedPut> {
    let checksum = content_md5(bytes);
    let request = S3Request::new(Method::PUT).header("content-md5", &checksum);
    let request = match condition {
        Condition::Absent => request.header("if-none-match", "*"),
        Condition::Tagged(tag) => request.header("if-match", tag),
    };
    let request = request.body(bytes);
    let mut may_arrive = false;
    let outcome = client.persist(|attempt| {
        let sent = send_checked(object, attempt, &request);
        let status = sent.as_ref().err().and_then(|fault| fault.status);
        may_arrive |= !status.is_some_and(|status| status.is_client_error());
        Ok(header(&sent?.0, "etag").ok_or_else(not_s3)?.to_owned())
    });
    match outcome {
        Ok(tag) => Ok(Some(tag)),
        // An object that is not there has no tag to match.
        Err(fault) if fault.kind == ErrorKind::AlreadyExists || fault.has_code("NoSuchKey") => {
            Ok(None)
        }
        Err(fault) => Err(FailedPut { fault, may_arrive }),
    }
}

pub fn delete(client: &Client, object: &S3Object) -> Result<(), RequestFault> {
    let request = S3Request::new(Method::DELETE);
    match client.persist(|attempt| send_checked(object, attempt, &request)) {
        Err(fault) if fault.kind != ErrorKind::NotFound => Err(fault),
        _ => Ok(()),
    }
}

/// The name and length of each object whose key differs from that of `object` only after the last
/// slash. What lies deeper shows as one name that ends in a slash.
pub fn list_siblings(
    client: &Client,
    object: &S3Object,
) -> Result<Vec<(String, u64)>, RequestFault> {
    let (bucket, prefix) = object.bucket_and_prefix();
    let (mut files, mut token) = (Vec::new(), None::<String>);
    loop {
        let mut request = S3Request::new(Method::GET);
        if let Some(token) = &token {
            request = request.query("continuation-token", token);
        }
        let request = (request.query("delimiter", "/").query("list-type", "2"))
            .query("max-keys", "1000")
            .query("prefix", prefix);
        let (_, page) = client.persist(|attempt| send_checked(&bucket, attempt, &request))?;
        page.content("ListBucketResult").ok_or_else(not_s3)?;
        for listed in page.all("Contents") {
            let len = listed.text("Size").and_then(|len| len.parse().ok());
            let (key, len) = listed.text("Key").zip(len).ok_or_else(not_s3)?;
            let name = key.rsplit('/').next().unwrap_or_default();
            // A console marks a new folder with an object whose key ends in the slash.
            if !name.is_empty() {
                files.push((name.to_owned(), len));
            }
        }
        let deeper = page.all("CommonPrefixes");
        files.extend(deeper.filter_map(|it| Some((it.text("Prefix")?, 0))));
        if page.text("IsTruncated").as_deref() != Some("true") {
            return Ok(files);
        }
        let next = page.text("NextContinuationToken");
        token = Some((next.filter(|next| Some(next) != token.as_ref())).ok_or_else(not_s3)?);
    }
}
