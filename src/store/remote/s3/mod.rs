//! An object in S3 or a service like it: where it is, and requests about it.

mod credentials;
mod document;
mod signature;
pub mod writer;

use std::io::ErrorKind;
use std::path::PathBuf;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::http::{Method, Request};

use super::client::{self, Attempt, Reply};
use super::fault::RequestFault;
use super::url::{self, Scheme};
use credentials::Credentials;
use document::Document;
use signature::Signed;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const RESERVED_IN_PATH: &AsciiSet = &RESERVED.remove(b'/');

#[derive(Clone)]
pub struct S3Object {
    scheme: &'static str,
    host: String,
    /// Encoded, and so as it is signed.
    path: String,
    region: String,
    /// Without any, requests are anonymous.
    credentials: Option<Credentials>,
    pub authorities: Option<PathBuf>,
}

#[derive(Clone)]
pub struct S3Request<'a> {
    method: Method,
    query: Vec<(&'a str, &'a str)>,
    headers: Vec<(&'a str, &'a str)>,
    body: &'a [u8],
}

impl<'a> S3Request<'a> {
    pub fn new(method: Method) -> Self {
        Self {
            method,
            query: Vec::new(),
            headers: Vec::new(),
            body: &[],
        }
    }

    /// The names must be added in alphabetical order.
    fn query(mut self, name: &'a str, value: &'a str) -> Self {
        self.query.push((name, value));
        self
    }

    /// `name` must be in lower case.
    pub fn header(mut self, name: &'a str, value: &'a str) -> Self {
        self.headers.push((name, value));
        self
    }

    fn body(self, body: &'a [u8]) -> Self {
        Self { body, ..self }
    }
}

impl S3Object {
    /// `name` is `BUCKET/KEY`, and all else comes from the `AWS_*` variables.
    pub fn from_environment(name: &str) -> Result<Self, RequestFault> {
        Self::new(name, super::variable)
    }

    fn new(name: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self, RequestFault> {
        let invalid = |words| Err(RequestFault::invalid(words));
        let (bucket, key) = name.split_once('/').unwrap_or((name, ""));
        if !is_plain(bucket) || key.is_empty() {
            return invalid("it is not of the form s3://BUCKET/KEY");
        }
        let region = variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION"));
        let region = region.unwrap_or_else(|| "us-east-1".into());
        if !is_plain(&region) {
            return invalid("AWS_REGION is not the name of a region");
        }
        let endpoint = variable("AWS_ENDPOINT_URL_S3").or_else(|| variable("AWS_ENDPOINT_URL"));
        let domain = if region.starts_with("cn-") {
            "amazonaws.com.cn"
        } else {
            "amazonaws.com"
        };
        let is_host_name = !bucket.contains(|c: char| c == '.' || c == '_' || c.is_uppercase());
        let base = match endpoint {
            Some(endpoint) => format!("{}/{bucket}", endpoint.trim_end_matches('/')),
            None if is_host_name => format!("https://{bucket}.s3.{region}.{domain}"),
            None => format!("https://s3.{region}.{domain}/{bucket}"),
        };
        let (scheme, rest) = match url::split(&base) {
            Some((Scheme::Http, rest)) => ("http", rest),
            Some((Scheme::Https, rest)) => ("https", rest),
            _ => return invalid("AWS_ENDPOINT_URL must start with http:// or https://"),
        };
        let (host, prefix) = rest.split_at(url::authority_len(rest));
        let credentials = Credentials::of_variables(&variable)?;
        Ok(Self {
            scheme,
            host: host.into(),
            path: format!("{prefix}/{}", utf8_percent_encode(key, RESERVED_IN_PATH)),
            region,
            credentials,
            authorities: variable("AWS_CA_BUNDLE").map(PathBuf::from),
        })
    }

    /// Sends `request` once. A reply that is not `wanted` is a fault.
    pub fn send(
        &self,
        attempt: &Attempt,
        request: &S3Request,
        is_wanted: impl Fn(&Reply) -> bool,
    ) -> Result<Reply, RequestFault> {
        let reply = self.send_signed(attempt, request, self.credentials.as_ref())?;
        if is_wanted(&reply) {
            return Ok(reply);
        }
        Err(self.refusal(reply))
    }

    fn send_signed(
        &self,
        attempt: &Attempt,
        request: &S3Request,
        credentials: Option<&Credentials>,
    ) -> Result<Reply, RequestFault> {
        let pair = |(name, value): &(&str, &str)| {
            format!("{name}={}", utf8_percent_encode(value, RESERVED))
        };
        let query = Vec::from_iter(request.query.iter().map(pair)).join("&");
        let mut headers = vec![("host", self.host.clone())];
        headers.extend(
            request
                .headers
                .iter()
                .map(|&(name, value)| (name, value.into())),
        );
        if let Some(credentials) = credentials {
            let signed = Signed {
                method: request.method.as_str(),
                path: &self.path,
                query: &query,
                body: request.body,
                region: &self.region,
            };
            signed.sign(credentials, &mut headers);
        }
        let mut builder = Request::builder().method(&request.method);
        for (name, value) in headers {
            builder = builder.header(name, value);
        }
        let mark = if query.is_empty() { "" } else { "?" };
        let url = format!("{}://{}{}{mark}{query}", self.scheme, self.host, self.path);
        let has_body = matches!(request.method, Method::PUT | Method::POST);
        attempt.send(&url, builder, has_body.then_some(request.body))
    }

    /// The fault that `reply` stands for.
    fn refusal(&self, mut reply: Reply) -> RequestFault {
        let mut fault = client::refusal(&reply);
        let document = Document::read(reply.body_mut().as_reader()).unwrap_or_default();
        document.explain(&mut fault);
        let region = client::header(&reply, "x-amz-bucket-region");
        if let Some(region) = region.filter(|&region| is_plain(region) && region != self.region) {
            fault.words += &format!("; set AWS_REGION={region}");
        } else if fault.kind == ErrorKind::PermissionDenied && self.credentials.is_none() {
            fault.words += "; AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set";
        }
        fault
    }
}

/// Whether `name` can stand in a host name or a message as it is.
fn is_plain(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    (1..=255).contains(&name.len()) && name.bytes().all(is_allowed)
}

#[cfg(test)]
#[test]
fn the_variables_say_where_an_object_is() {
    let place = |name, variables: &[(&str, &str)]| {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        let object = S3Object::new(name, variable).ok()?;
        Some(format!(
            "{}://{}{}",
            object.scheme, object.host, object.path
        ))
    };
    assert_eq!(
        place("b/é +%41/../?", &[]).unwrap(),
        "https://b.s3.us-east-1.amazonaws.com/%C3%A9%20%2B%2541/../%3F"
    );
    assert_eq!(
        place("b.c/k", &[("AWS_DEFAULT_REGION", "eu-west-1")]).unwrap(),
        "https://s3.eu-west-1.amazonaws.com/b.c/k"
    );
    let endpoint = [("AWS_ENDPOINT_URL", "http://host:9/s3/")];
    assert_eq!(place("b/k", &endpoint).unwrap(), "http://host:9/s3/b/k");
    assert_eq!(place("b", &[]).or(place("a@b/k", &[])), None);
    assert_eq!(place("b/k", &[("AWS_ACCESS_KEY_ID", "alone")]), None);
}
