//! URLs: telling them from paths, showing them without their secrets, and following redirects.

use base64::Engine;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use crate::model::name::escape;

/// What a request cannot hold as it is typed. A `%` is taken to start an escape already.
const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Http,
    Https,
    S3,
}

/// The scheme, and what follows its `://`.
pub fn split(url: &str) -> Option<(Scheme, &str)> {
    let (scheme, rest) = url.split_once("://")?;
    match &scheme.to_ascii_lowercase()[..] {
        "http" => Some((Scheme::Http, rest)),
        "https" => Some((Scheme::Https, rest)),
        "s3" => Some((Scheme::S3, rest)),
        _ => None,
    }
}

/// Whether `text` starts with `http://`, `https://` or `s3://`.
pub fn is_url(text: &str) -> bool {
    split(text).is_some()
}

/// The length of the user, host and port with which `rest` starts.
pub fn authority_len(rest: &str) -> usize {
    rest.find(['/', '?', '#']).unwrap_or(rest.len())
}

/// Whether what stands for the port is none, as where a password holds a bare slash.
pub fn has_bad_port(authority: &str) -> bool {
    let after_user = authority.rsplit(['@', ']']).next().unwrap_or_default();
    (after_user.split_once(':')).is_some_and(|(_, port)| port.parse::<u16>().is_err())
}

/// `url` for a message: without its user, password and query, any of which may be a secret.
pub fn label(url: &str) -> String {
    let Some((scheme, rest)) = split(url) else {
        return escape(url.as_bytes()).to_string();
    };
    let authority = &rest[..authority_len(rest)];
    let searched = if has_bad_port(authority) {
        rest
    } else {
        authority
    };
    let mut shown = &rest[searched.rfind('@').map_or(0, |at| at + 1)..];
    if scheme != Scheme::S3 {
        shown = shown.split(['?', '#']).next().unwrap_or_default();
    }
    let prefix = &url[..url.len() - rest.len()];
    format!("{prefix}{}", escape(shown.as_bytes()))
}

/// An HTTP URL in the form that a request takes.
pub fn sendable(url: &str) -> String {
    let without_fragment = url.split('#').next().unwrap_or_default();
    utf8_percent_encode(without_fragment, UNSENDABLE).to_string()
}

/// The `Authorization` header for the user and password in `url`, which the client would send
/// without undoing their escapes.
pub fn authorization(url: &str) -> Option<String> {
    let (_, rest) = split(url)?;
    let (user, _) = rest[..authority_len(rest)].rsplit_once('@')?;
    let mut pair: Vec<u8> = percent_decode_str(user).collect();
    pair.extend((!user.contains(':')).then_some(b':'));
    Some(format!(
        "Basic {}",
        base64::prelude::BASE64_STANDARD.encode(pair)
    ))
}

/// Where the `Location` of a reply to `base` leads, unless that is to another protocol or from
/// HTTPS to plain HTTP.
pub fn redirect(base: &str, location: &str) -> Option<String> {
    let (scheme, rest) = split(base)?;
    let start = base.len() - rest.len();
    let origin = &base[..start + authority_len(rest)];
    let path = base[origin.len()..].split('?').next().unwrap_or_default();
    let target = match location.as_bytes() {
        _ if location[..authority_len(location)].contains(':') => location.to_owned(),
        [b'/', b'/', ..] => format!("{}{}", &base[..start], &location[2..]),
        [b'/', ..] => format!("{origin}{location}"),
        [b'?', ..] => format!("{origin}{path}{location}"),
        _ => {
            let (mut directory, mut name) = (parent(path), location);
            while let Some((dots @ ("." | ".."), after)) = name.split_once('/') {
                directory = if dots == ".." {
                    parent(directory)
                } else {
                    directory
                };
                name = after;
            }
            format!("{origin}{directory}/{name}")
        }
    };
    let next = split(&target)?.0;
    (next == Scheme::Https || next == scheme).then(|| sendable(&target))
}

fn parent(path: &str) -> &str {
    &path[..path.rfind('/').unwrap_or(0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_has_no_secret() {
        for (url, expected) in [
            ("https://ann:pw@host:8/a@b?sig=x#y", "https://host:8/a@b"),
            ("https://ann:p/w?@host/a?sig=x", "https://host/a"),
            ("http://[::1]:80/a@b", "http://[::1]:80/a@b"),
            ("s3://id:se/cret@bucket/a", "s3://bucket/a"),
            ("s3://bucket/what?#é @%41", "s3://bucket/what?#é @%41"),
        ] {
            assert_eq!(label(url), expected);
        }
    }

    #[test]
    fn a_redirect_is_resolved_and_never_drops_encryption() {
        for (location, expected) in [
            ("https://other/x y", Some("https://other/x%20y")),
            ("//other/x", Some("https://other/x")),
            ("/x?to=http://y", Some("https://host/x?to=http://y")),
            ("?r", Some("https://host/a/b/c?r")),
            ("x", Some("https://host/a/b/x")),
            ("./../../../x", Some("https://host/x")),
            ("http://host/x", None),
            ("s3://bucket/x", None),
            ("file:///x", None),
        ] {
            let target = redirect("https://host/a/b/c?q=/", location);
            assert_eq!(target.as_deref(), expected);
        }
    }
}
