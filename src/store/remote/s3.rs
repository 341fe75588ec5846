//! An object in S3 or a service like it: where it is, and requests signed with Signature Version 4.

use std::io::{ErrorKind, Read};
use std::path::PathBuf;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ring::{digest, hmac};
use ureq::http::{Method, Request};

use super::client::{self, Client, Reply};
use super::fault::RequestFault;
use super::url::{self, Scheme};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const RESERVED_IN_PATH: &AsciiSet = &RESERVED.remove(b'/');
/// No reply but an object's content has cause to be longer.
const LONGEST_DOCUMENT: u64 = 1 << 20;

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
struct Credentials {
    id: String,
    secret: String,
    token: Option<String>,
}

/// Names in lower case. Those of a query must be in order.
pub type Pairs<'a> = &'a [(&'a str, &'a str)];

impl S3Object {
    /// `name` is `BUCKET/KEY`, and all else comes from the `AWS_*` variables.
    pub fn from_environment(name: &str) -> Result<Self, RequestFault> {
        Self::new(name, |name| {
            std::env::var(name).ok().filter(|it| !it.is_empty())
        })
    }

    fn new(name: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self, RequestFault> {
        let invalid = |words| Err(RequestFault::lasting(ErrorKind::InvalidInput, words));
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
        let credentials = match (
            variable("AWS_ACCESS_KEY_ID"),
            variable("AWS_SECRET_ACCESS_KEY"),
        ) {
            (None, None) => None,
            (Some(id), Some(secret)) => Some(Credentials {
                id,
                secret,
                token: variable("AWS_SESSION_TOKEN"),
            }),
            _ => return invalid("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set"),
        };
        Ok(Self {
            scheme,
            host: host.into(),
            path: format!("{prefix}/{}", utf8_percent_encode(key, RESERVED_IN_PATH)),
            region,
            credentials,
            authorities: variable("AWS_CA_BUNDLE").map(PathBuf::from),
        })
    }

    /// Sends a request about the object once, and gives the reply whatever its status.
    pub fn send(
        &self,
        client: &Client,
        method: Method,
        (query, headers): (Pairs, Pairs),
        body: &[u8],
    ) -> Result<Reply, RequestFault> {
        let pair = |(name, value): &(&str, &str)| {
            format!("{name}={}", utf8_percent_encode(value, RESERVED))
        };
        let query = query.iter().map(pair).collect::<Vec<_>>().join("&");
        let mut headers: Vec<_> = headers
            .iter()
            .map(|&(name, value)| (name, value.into()))
            .collect();
        headers.push(("host", self.host.clone()));
        if let Some(credentials) = &self.credentials {
            self.sign(credentials, (&method, &query), &mut headers, body);
        }
        let mark = if query.is_empty() { "" } else { "?" };
        let url = format!("{}://{}{}{mark}{query}", self.scheme, self.host, self.path);
        let has_body = matches!(method, Method::PUT | Method::POST);
        let request = headers.into_iter().fold(
            Request::builder().method(method).uri(url),
            |request, (name, value)| request.header(name, value),
        );
        match has_body {
            true => client.send(request.body(body)),
            false => client.send(request.body(())),
        }
    }

    /// Adds the headers that prove who sends the request, and that nobody has changed it.
    fn sign(
        &self,
        credentials: &Credentials,
        (method, query): (&Method, &str),
        headers: &mut Vec<(&str, String)>,
        body: &[u8],
    ) {
        let hash = |bytes: &[u8]| hex(digest::digest(&digest::SHA256, bytes).as_ref());
        let time = jiff::Timestamp::now()
            .strftime("%Y%m%dT%H%M%SZ")
            .to_string();
        let body = hash(body);
        headers.push(("x-amz-content-sha256", body.clone()));
        headers.push(("x-amz-date", time.clone()));
        headers.extend(
            credentials
                .token
                .clone()
                .map(|token| ("x-amz-security-token", token)),
        );
        headers.sort();
        let names = headers
            .iter()
            .map(|(name, _)| *name)
            .collect::<Vec<_>>()
            .join(";");
        let lines: String = (headers.iter())
            .map(|(name, value)| format!("{name}:{}\n", value.trim()))
            .collect();
        let request = format!("{method}\n{}\n{query}\n{lines}\n{names}\n{body}", self.path);
        let scope = format!("{}/{}/s3/aws4_request", &time[..8], self.region);
        let statement = format!(
            "AWS4-HMAC-SHA256\n{time}\n{scope}\n{}",
            hash(request.as_bytes())
        );
        let first_key = format!("AWS4{}", credentials.secret).into_bytes();
        let signature = scope
            .split('/')
            .chain([&statement[..]])
            .fold(first_key, |key, text| {
                let key = hmac::Key::new(hmac::HMAC_SHA256, &key);
                hmac::sign(&key, text.as_bytes()).as_ref().to_vec()
            });
        let (id, signature) = (&credentials.id, hex(&signature));
        headers.push((
            "authorization",
            format!("AWS4-HMAC-SHA256 Credential={id}/{scope}, SignedHeaders={names}, Signature={signature}"),
        ));
    }

    /// The fault that `reply` stands for. Of the service's words it has only the code, since the
    /// rest may quote the credentials.
    pub fn refusal(&self, mut reply: Reply) -> RequestFault {
        let mut fault = client::refusal(&reply);
        let document = document(&mut reply).unwrap_or_default();
        if let Some(code) = element(&document, "Code").filter(|code| is_plain(code)) {
            fault.words += &format!(" ({code})");
            fault.is_passing |= code == "RequestTimeout";
        }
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

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn document(reply: &mut Reply) -> Result<String, RequestFault> {
    let mut bytes = Vec::new();
    (reply.body_mut().as_reader().take(LONGEST_DOCUMENT)).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The text of the first element of this name. Those that are needed hold no markup or escapes.
pub fn element<'a>(document: &'a str, name: &str) -> Option<&'a str> {
    let (_, after) = document.split_once(&format!("<{name}>"))?;
    Some(after.split_once('<')?.0)
}

#[cfg(test)]
#[test]
fn the_variables_say_where_an_object_is() {
    let place = |name, variables: Pairs| {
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
