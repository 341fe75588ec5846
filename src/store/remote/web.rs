//! An object on a web server: its password, and its redirects.

use std::io::ErrorKind;
use std::sync::Mutex;

use ureq::http::Request;

use super::client::{self, Attempt, Reply};
use super::fault::RequestFault;
use super::url;
use crate::runtime::locks::lock;

const MOST_REDIRECTS: usize = 10;

pub struct WebObject {
    url: String,
    /// Where the redirects last led, which saves following them for each range.
    target: Mutex<Option<String>>,
}

impl WebObject {
    pub fn new(url: &str) -> Self {
        Self {
            url: url::sendable(url.as_bytes()),
            target: Mutex::default(),
        }
    }

    /// The first reply that is not a redirect, whatever its status.
    pub fn get(&self, attempt: &Attempt, range: Option<&str>) -> Result<Reply, RequestFault> {
        let target = lock(&self.target).clone();
        if let Some(target) = target {
            let followed = self.follow(attempt, target, range);
            // A signed URL that a redirect gave may have expired.
            let is_refused = |reply: &Reply| {
                reply.status().is_client_error() && !client::refusal(reply).is_transient
            };
            if !followed.as_ref().is_ok_and(|(reply, _)| is_refused(reply)) {
                return self.remember(followed);
            }
        }
        self.remember(self.follow(attempt, self.url.clone(), range))
    }

    /// Keeps a target only while it works. After a fault, the first server may name another.
    fn remember(
        &self,
        followed: Result<(Reply, String), RequestFault>,
    ) -> Result<Reply, RequestFault> {
        *lock(&self.target) = match &followed {
            Ok((reply, last)) if reply.status().is_success() && *last != self.url => {
                Some(last.clone())
            }
            _ => None,
        };
        Ok(followed?.0)
    }

    /// The first reply that is not a redirect, and the URL that gave it.
    fn follow(
        &self,
        attempt: &Attempt,
        mut url: String,
        range: Option<&str>,
    ) -> Result<(Reply, String), RequestFault> {
        for _ in 0..=MOST_REDIRECTS {
            let mut request = Request::builder();
            if let Some(range) = range {
                request = request.header("range", range);
            }
            if let Some(authorization) = self.authorization(&url) {
                request = request.header("authorization", authorization);
            }
            let reply = attempt.send(&url::without_user(&url), request, None)?;
            let is_redirect = matches!(reply.status().as_u16(), 300..=303 | 307 | 308);
            let Some(location) = reply.headers().get("location").filter(|_| is_redirect) else {
                return Ok((reply, url));
            };
            url = url::redirect(&url, &url::sendable(location.as_bytes())).ok_or_else(|| {
                let words = "the server redirects to another protocol, or from HTTPS to HTTP";
                RequestFault::permanent(ErrorKind::Other, words)
            })?;
            let mut delay = client::refusal(&reply);
            if delay.pause >= attempt.client.limit {
                delay.is_transient = true;
                return Err(delay);
            }
            attempt.client.hold_requests(delay.pause);
        }
        let words = "the server redirects without end";
        Err(RequestFault::permanent(ErrorKind::Other, words))
    }

    /// The password that was typed goes only to the scheme, host and port that it was typed for.
    fn authorization(&self, url: &str) -> Option<String> {
        let typed = url::authorization(&self.url).filter(|_| url::is_same_origin(url, &self.url));
        url::authorization(url).or(typed)
    }
}
