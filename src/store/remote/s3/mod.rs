//! An object in S3 or a service like it: where it is, and requests about it.

mod credentials;
mod document;
pub mod folder;
mod process;
mod profile;
mod provider;
mod signature;
pub mod writer;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::http::{Method, Request, StatusCode};

use super::client::{self, Attempt, Reply};
use super::fault::RequestFault;
use super::url::{self, Scheme};
use credentials::Credentials;
use document::Document;
use profile::ProfileFiles;
use provider::Provider;
use signature::Signed;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const RESERVED_IN_PATH: &AsciiSet = &RESERVED.remove(b'/');

/// What services answer to credentials that have expired or been withdrawn.
const EXPIRY_CODES: [&str; 4] = [
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "TokenRefreshRequired",
];

#[derive(Clone)]
pub struct S3Object {
    scheme: &'static str,
    host: String,
    /// What stands before the key in a request's path, without the slash.
    bucket_path: String,
    key: String,
    region: String,
    provider: Arc<Provider>,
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
    /// `name` is `BUCKET/KEY`, and all else comes from the `AWS_*` variables and the profile.
    pub fn from_environment(name: &str) -> Result<Self, RequestFault> {
        Self::new(name, super::variable)
    }

    fn new(name: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self, RequestFault> {
        let invalid = |words| Err(RequestFault::invalid(words));
        let (bucket, key) = name.split_once('/').unwrap_or((name, ""));
        if !is_plain(bucket) || key.is_empty() {
            return invalid("it is not of the form s3://BUCKET/KEY");
        }
        let files = ProfileFiles::new(&variable);
        let profile = files.load()?;
        let setting = |name: &str, key| variable(name).or_else(|| profile.get(key));
        let region = variable("AWS_REGION").or_else(|| setting("AWS_DEFAULT_REGION", "region"));
        let region = region.unwrap_or_else(|| "us-east-1".into());
        if !is_plain(&region) {
            return invalid("AWS_REGION, or the profile's region, is not the name of a region");
        }
        let endpoint = variable("AWS_ENDPOINT_URL_S3").or_else(|| variable("AWS_ENDPOINT_URL"));
        let is_ignored = setting(
            "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS",
            "ignore_configured_endpoint_urls",
        )
        .is_some_and(|value| value.eq_ignore_ascii_case("true"));
        let endpoint = (endpoint.or_else(|| profile.s3_endpoint())).filter(|_| !is_ignored);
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
            _ => {
                return invalid(
                    "AWS_ENDPOINT_URL, or endpoint_url, must start with http:// or https://",
                );
            }
        };
        let (host, prefix) = rest.split_at(url::authority_len(rest));
        Ok(Self {
            scheme,
            host: host.into(),
            bucket_path: prefix.into(),
            key: key.into(),
            region,
            provider: Provider::new(&variable, files, &profile)?.into(),
            authorities: setting("AWS_CA_BUNDLE", "ca_bundle").map(PathBuf::from),
        })
    }

    /// Encoded, and so as it is signed.
    fn path(&self) -> String {
        let key = utf8_percent_encode(&self.key, RESERVED_IN_PATH);
        format!("{}/{key}", self.bucket_path)
    }

    /// The bucket itself, and the key up to its last slash.
    fn bucket_and_prefix(&self) -> (Self, &str) {
        let bucket = Self {
            key: String::new(),
            ..self.clone()
        };
        let prefix_len = self.key.rfind('/').map_or(0, |slash| slash + 1);
        (bucket, &self.key[..prefix_len])
    }

    /// The object whose key has `name` after the last slash of this one's.
    pub fn sibling(&self, name: &str) -> Self {
        let (bucket, prefix) = self.bucket_and_prefix();
        let key = format!("{prefix}{name}");
        Self { key, ..bucket }
    }

    /// Sends `request`, and again only if its credentials have expired and there are new ones. A reply
    /// that is not wanted is a fault.
    pub fn send(
        &self,
        attempt: &Attempt,
        request: &S3Request,
        is_wanted: impl Fn(&Reply) -> bool,
    ) -> Result<Reply, RequestFault> {
        let send = |credentials: Option<&Credentials>| {
            let reply = self.send_signed(attempt, request, credentials)?;
            if is_wanted(&reply) {
                return Ok(reply);
            }
            Err(self.refusal(reply))
        };
        let credentials = self.provider.current(attempt.client)?;
        let outcome = send(credentials.as_deref());
        if let (Err(fault), Some(refused)) = (&outcome, &credentials)
            && may_mean_expiry(fault, &request.method)
            && let Some(renewed) = self.provider.replace(refused, attempt.client)?
        {
            return send(Some(&renewed));
        }
        outcome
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
        let path = self.path();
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
                path: &path,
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
        let url = format!("{}://{}{path}{mark}{query}", self.scheme, self.host);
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
        } else if fault.kind == ErrorKind::PermissionDenied
            && let Provider::Anonymous(reason) = &*self.provider
        {
            fault.words += &format!("; {reason}");
        }
        fault
    }
}

fn may_mean_expiry(fault: &RequestFault, method: &Method) -> bool {
    // The reply to a `HEAD` has the status of `ExpiredToken`, but no document.
    EXPIRY_CODES.iter().any(|code| fault.has_code(code))
        || method == Method::HEAD && fault.status == Some(StatusCode::BAD_REQUEST)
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
            object.scheme,
            object.host,
            object.path()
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

#[cfg(test)]
#[test]
fn a_profile_says_where_an_object_is_unless_a_variable_does() {
    let config = tempfile::NamedTempFile::new().unwrap();
    let text = "[default]\nendpoint_url = http://general\nca_bundle = own.pem\nregion = north
[profile special]\nendpoint_url = http://general\nservices = own
[services own]\nec2 =\n  endpoint_url = http://other\ns3 =\n  endpoint_url = http://special";
    std::fs::write(&config, text).unwrap();
    let object = |(name, value): (&str, &str)| {
        let variable = |wanted: &str| match wanted {
            "AWS_CONFIG_FILE" => config.path().to_str().map(String::from),
            _ => (wanted == name).then(|| value.into()),
        };
        S3Object::new("b/k", variable).unwrap()
    };
    for (variable, host) in [
        (("", ""), "general"),
        (("AWS_PROFILE", "special"), "special"),
        (("AWS_ENDPOINT_URL", "http://variable"), "variable"),
        (
            ("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "TRUE"),
            "b.s3.north.amazonaws.com",
        ),
    ] {
        assert_eq!(object(variable).host, host);
    }
    assert_eq!(object(("", "")).authorities, Some("own.pem".into()));
}
