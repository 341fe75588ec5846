//! Signature Version 4, which proves who sends a request and that nobody has changed it.

use ring::{digest, hmac};

use super::credentials::Credentials;

/// What a signature covers, apart from the headers.
pub struct Signed<'a> {
    pub method: &'a str,
    /// The path and the query, encoded as they are sent.
    pub path: &'a str,
    pub query: &'a str,
    pub body: &'a [u8],
    pub region: &'a str,
}

impl Signed<'_> {
    /// Adds the signature's headers to `headers`, whose names are in lower case.
    pub fn sign(&self, credentials: &Credentials, headers: &mut Vec<(&str, String)>) {
        let time = jiff::Timestamp::now()
            .strftime("%Y%m%dT%H%M%SZ")
            .to_string();
        let body = hash(self.body);
        headers.push(("x-amz-content-sha256", body.clone()));
        headers.push(("x-amz-date", time.clone()));
        if let Some(token) = &credentials.token {
            headers.push(("x-amz-security-token", token.to_string()));
        }
        headers.sort();
        let names = Vec::from_iter(headers.iter().map(|(name, _)| *name)).join(";");
        let lines: String = (headers.iter())
            .map(|(name, value)| format!("{name}:{}\n", value.trim()))
            .collect();
        let Self {
            method,
            path,
            query,
            region,
            ..
        } = self;
        let request = format!("{method}\n{path}\n{query}\n{lines}\n{names}\n{body}");
        let scope = format!("{}/{region}/s3/aws4_request", &time[..8]);
        let statement = format!(
            "AWS4-HMAC-SHA256\n{time}\n{scope}\n{}",
            hash(request.as_bytes())
        );
        // Each HMAC is the key of the next, and the last is the signature.
        let mut key = zeroize::Zeroizing::new([b"AWS4", credentials.secret.as_bytes()].concat());
        for text in scope.split('/').chain([&statement[..]]) {
            let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), text.as_bytes());
            key = tag.as_ref().to_vec().into();
        }
        let (id, signature) = (&credentials.id, hex(&key));
        headers.push((
            "authorization",
            format!("AWS4-HMAC-SHA256 Credential={id}/{scope}, SignedHeaders={names}, Signature={signature}"),
        ));
    }
}

fn hash(bytes: &[u8]) -> String {
    hex(digest::digest(&digest::SHA256, bytes).as_ref())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
