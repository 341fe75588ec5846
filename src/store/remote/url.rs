//! URLs: telling them from paths, showing them without their secrets, and following redirects.

use base64::Engine;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};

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

/// If the path of `url` ends in a slash: all up to there, and any query.
pub fn split_folder(url: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = split(url)?;
    let query = rest.find(['?', '#']).filter(|_| scheme != Scheme::S3);
    let (path, query) = rest.split_at(query.unwrap_or(rest.len()));
    path.ends_with('/')
        .then(|| (&url[..url.len() - query.len()], query))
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

/// An HTTP URL, or a reference to one, in the form that a request takes.
pub fn sendable(url: &[u8]) -> String {
    let without_fragment = url.split(|&byte| byte == b'#').next().unwrap_or_default();
    percent_encode(without_fragment, UNSENDABLE).to_string()
}

pub fn without_user(url: &str) -> String {
    let rest = split(url).map_or(url, |(_, rest)| rest);
    let user_len = rest[..authority_len(rest)]
        .rfind('@')
        .map_or(0, |at| at + 1);
    let scheme = url[..url.len() - rest.len()].to_ascii_lowercase();
    format!("{scheme}{}", &rest[user_len..])
}

/// Whether two HTTP URLs have the same scheme, host and port.
pub fn is_same_origin(a: &str, b: &str) -> bool {
    let origin = |url| {
        let (scheme, rest) = split(url)?;
        let host = rest[..authority_len(rest)].rsplit('@').next()?;
        let usual_port = if scheme == Scheme::Https {
            ":443"
        } else {
            ":80"
        };
        Some((
            scheme,
            host.strip_suffix(usual_port)
                .unwrap_or(host)
                .to_ascii_lowercase(),
        ))
    };
    origin(a).is_some() && origin(a) == origin(b)
}

/// The `Authorization` header for the user and password in `url`.
pub fn authorization(url: &str) -> Option<String> {
    let (_, rest) = split(url)?;
    let (user, _) = rest[..authority_len(rest)].rsplit_once('@')?;
    let mut pair: Vec<u8> = percent_decode_str(user).collect();
    if !user.contains(':') {
        pair.push(b':');
    }
    Some(format!(
        "Basic {}",
        base64::prelude::BASE64_STANDARD.encode(pair)
    ))
}

/// Where the `Location` of a reply to `base` leads (RFC 3986, 5.2), unless that is to another
/// protocol or from HTTPS to plain HTTP. Both must be [`sendable`].
pub fn redirect(base: &str, location: &str) -> Option<String> {
    let (scheme, rest) = split(base)?;
    let (origin, path, _) = dissect(base)?;
    let target = match location.as_bytes() {
        _ if location[..authority_len(location)].contains(':') => location.to_owned(),
        [] => base.to_owned(),
        [b'/', b'/', ..] => format!("{}{}", &base[..base.len() - rest.len()], &location[2..]),
        [b'/', ..] => format!("{origin}{location}"),
        [b'?', ..] => format!("{origin}{path}{location}"),
        _ => format!(
            "{origin}{}/{location}",
            &path[..path.rfind('/').unwrap_or(0)]
        ),
    };
    let (next, (origin, path, query)) = (split(&target)?.0, dissect(&target)?);
    (next == Scheme::Https || next == scheme)
        .then(|| format!("{origin}{}{query}", without_dot_segments(path)))
}

/// What comes before the path, the path, and the query with its `?`.
fn dissect(url: &str) -> Option<(&str, &str, &str)> {
    let (_, rest) = split(url)?;
    let (origin, rest) = url.split_at(url.len() - rest.len() + authority_len(rest));
    let (path, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
    Some((origin, path, query))
}

/// `path` is empty, or starts with a slash.
fn without_dot_segments(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => _ = kept.pop(),
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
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
    fn an_origin_is_a_scheme_a_host_and_a_port() {
        let typed = "https://ann:pw@Host/a";
        assert!(is_same_origin(typed, "HTTPS://host:443/b"));
        for other in [
            "http://host/",
            "https://host:80/",
            "https://a.host/",
            "https://host@b/",
        ] {
            assert!(!is_same_origin(typed, other), "{other}");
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
            ("x/../y/./z?a/../b#c", Some("https://host/a/b/y/z?a/../b")),
            ("/x/..", Some("https://host/")),
            ("..", Some("https://host/a/")),
            ("#part", Some("https://host/a/b/c?q=/")),
            ("HTTPS://other?q", Some("HTTPS://other/?q")),
            ("http://host/x", None),
            ("s3://bucket/x", None),
            ("file:///x", None),
        ] {
            let target = redirect("https://host/a/b/c?q=/", &sendable(location.as_bytes()));
            assert_eq!(target.as_deref(), expected);
        }
    }
}
