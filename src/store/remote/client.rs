//! Sending requests, directly or through a proxy, until they succeed or fail for good.

use std::cell::Cell;
use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ureq::http::{Request, Response, Uri, request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::{Agent, Body, SendBody};

use super::fault::RequestFault;
use super::proxy::Proxy;
use super::retry::{Retries, retry_after};
use super::{transport, variable};
use crate::model::name::escape_path;
use crate::runtime::locks::lock;
use crate::runtime::undo::UndoLog;

const IDLE_CONNECTIONS: usize = 64;
/// How often a wait looks whether the operation has been cancelled.
pub const CANCEL_INTERVAL: Duration = Duration::from_millis(100);

pub type Reply = Response<Body>;

pub struct Client {
    /// How long a transfer may go without progress, over all of its tries.
    pub limit: Duration,
    undo: Arc<UndoLog>,
    /// A file of certificates to trust in the place of the system's.
    authorities: Option<PathBuf>,
    agents: Mutex<Vec<(Route, Agent)>>,
    has_been_answered: AtomicBool,
    /// The end of the wait that the server has asked for, which all threads keep to.
    not_before: Mutex<Instant>,
}

/// What requests must have in common to share connections.
#[derive(Clone, PartialEq)]
struct Route {
    /// A forked child must leave its parent's alone.
    process: u32,
    uses_tls: bool,
    /// A proxy that gives a tunnel.
    tunnel: Option<ureq::Proxy>,
    /// The requests' own origin, if they are addressed to a proxy that forwards them.
    forwarded_to: Option<String>,
    /// How long a connection may be silent.
    patience: Duration,
}

/// One try of a transfer, which may take several requests.
pub struct Attempt<'a> {
    pub client: &'a Client,
    patience: Duration,
    /// When content last moved, or else when the try began.
    last_progress: Cell<Instant>,
}

impl Client {
    pub fn new(limit: Duration, undo: &Arc<UndoLog>, authorities: Option<PathBuf>) -> Self {
        Self {
            limit,
            undo: Arc::clone(undo),
            authorities,
            agents: Mutex::default(),
            has_been_answered: AtomicBool::new(false),
            not_before: Mutex::new(Instant::now()),
        }
    }

    /// One for tidying up, which a cancellation does not stop and which soon gives up.
    pub fn for_undoing(&self) -> Self {
        let limit = self.limit.min(Duration::from_secs(10));
        Self::new(limit, &Arc::default(), self.authorities.clone())
    }

    pub fn check_cancelled(&self) -> Result<(), RequestFault> {
        self.undo.check().map_err(|_| RequestFault::cancelled())
    }

    /// Calls `transfer` until it succeeds, or fails for good.
    pub fn persist<T>(
        &self,
        mut transfer: impl FnMut(&Attempt) -> Result<T, RequestFault>,
    ) -> Result<T, RequestFault> {
        let mut retries = Retries::new(self.limit);
        loop {
            let attempt = Attempt {
                client: self,
                patience: retries.patience(),
                last_progress: Cell::new(Instant::now()),
            };
            let fault = match transfer(&attempt) {
                Ok(outcome) => return Ok(outcome),
                Err(fault) if !self.has_reached_server(&fault) => return Err(fault),
                Err(fault) => fault,
            };
            let asked = fault.pause;
            let pause = retries.pause_after(fault, attempt.last_progress.get().elapsed())?;
            self.hold_requests(asked);
            self.sleep_until(Instant::now() + pause)?;
        }
    }

    /// A server that could never be reached is more likely mistyped than restarting.
    fn has_reached_server(&self, fault: &RequestFault) -> bool {
        use ErrorKind::{ConnectionAborted, ConnectionReset, TimedOut};
        self.has_been_answered.load(Relaxed)
            || matches!(fault.kind, ConnectionAborted | ConnectionReset | TimedOut)
    }

    /// Lets no thread send a request before `pause` is over, which must be within the limit.
    pub fn hold_requests(&self, pause: Duration) {
        let not_before = &mut *lock(&self.not_before);
        *not_before = (Instant::now() + pause).max(*not_before);
    }

    fn sleep_until(&self, end: Instant) -> Result<(), RequestFault> {
        loop {
            self.check_cancelled()?;
            let left = end.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Ok(());
            }
            std::thread::sleep(left.min(CANCEL_INTERVAL));
        }
    }

    fn agent(&self, route: Route) -> Result<Agent, RequestFault> {
        let mut agents = lock(&self.agents);
        if let Some((_, agent)) = agents.iter().find(|it| it.0 == route) {
            return Ok(agent.clone());
        }
        let patience = Some(route.patience);
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent(concat!("hufpack/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .max_idle_connections(IDLE_CONNECTIONS)
            .max_idle_connections_per_host(IDLE_CONNECTIONS)
            .timeout_resolve(patience)
            .timeout_connect(patience)
            .timeout_per_read(patience)
            .timeout_per_write(patience)
            .proxy(route.tunnel.clone())
            .tls_config(self.tls(route.uses_tls)?);
        let connector = transport::connector(route.forwarded_to.clone());
        let agent = Agent::with_parts(config.build(), connector, DefaultResolver::default());
        agents.push((route, agent.clone()));
        Ok(agent)
    }

    /// Reading the certificates takes longer than a small request, so plain HTTP does without.
    fn tls(&self, is_needed: bool) -> Result<TlsConfig, RequestFault> {
        let found = match &self.authorities {
            _ if !is_needed => Vec::new(),
            Some(file) => {
                let found = rustls_native_certs::load_certs_from_paths(Some(file), None).certs;
                if found.is_empty() {
                    let words = format!("no certificate can be read from {}", escape_path(file));
                    return Err(RequestFault::invalid(words));
                }
                found
            }
            None => rustls_native_certs::load_native_certs().certs,
        };
        let roots = found
            .iter()
            .map(|der| Certificate::from_der(der).to_owned());
        // It lacks post-quantum key exchange, but the provider that has that takes minutes to build.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        Ok(TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider)
            .root_certs(RootCerts::new_with_certs(&roots.collect::<Vec<_>>()))
            .build())
    }
}

impl Attempt<'_> {
    /// Sends `request` for `url`, which has no user or password, and gives the reply whatever its
    /// status.
    pub fn send(
        &self,
        url: &str,
        request: request::Builder,
        body: Option<&[u8]>,
    ) -> Result<Reply, RequestFault> {
        let not_before = *lock(&self.client.not_before);
        self.client.sleep_until(not_before)?;
        let uri: Uri = (url.parse()).map_err(|_| RequestFault::invalid("the URL is malformed"))?;
        let proxy = Proxy::choose(&uri, variable)?;
        let (route, request) = self.route(uri, request, proxy.as_ref());
        let agent = self.client.agent(route)?;
        let sent = match body {
            None => run(&agent, request.body(SendBody::none())),
            Some(bytes) => {
                let (request, mut body) = (
                    request.header("content-length", bytes.len()),
                    self.watch(bytes),
                );
                run(&agent, request.body(SendBody::from_reader(&mut body)))
            }
        };
        let reply = sent.map_err(|mut fault| {
            if let Some(proxy) = &proxy {
                fault.words += &format!(" (through the proxy in {})", proxy.variable);
            }
            fault
        })?;
        self.client.has_been_answered.store(true, Relaxed);
        Ok(reply)
    }

    /// The way to `uri`, and `request` addressed for that way.
    fn route(
        &self,
        uri: Uri,
        mut request: request::Builder,
        proxy: Option<&Proxy>,
    ) -> (Route, request::Builder) {
        let mut route = Route {
            process: std::process::id(),
            uses_tls: uri.scheme_str() == Some("https") || proxy.is_some_and(Proxy::is_secure),
            tunnel: None,
            forwarded_to: None,
            patience: self.patience,
        };
        let Some(proxy) = proxy.filter(|proxy| proxy.forwards(&uri)) else {
            route.tunnel = proxy.map(|proxy| proxy.address.clone());
            return (route, request.uri(uri));
        };
        let host = uri.authority().map_or("", |it| it.as_str());
        if !(request.headers_ref()).is_some_and(|headers| headers.contains_key("host")) {
            request = request.header("host", host);
        }
        if let Some(authorization) = proxy.authorization() {
            request = request.header("proxy-authorization", authorization);
        }
        route.forwarded_to = Some(format!("http://{host}"));
        let path = uri.path_and_query().map_or("/", |it| it.as_str());
        (route, request.uri(format!("{}{path}", proxy.origin())))
    }

    /// Counts what is read from `content` as progress.
    pub fn watch<R: Read>(&self, content: R) -> Watched<'_, R> {
        Watched {
            content,
            last_progress: &self.last_progress,
        }
    }
}

fn run(
    agent: &Agent,
    request: ureq::http::Result<Request<SendBody>>,
) -> Result<Reply, RequestFault> {
    Ok(agent.run(request.map_err(ureq::Error::from)?)?)
}

pub struct Watched<'a, R> {
    content: R,
    last_progress: &'a Cell<Instant>,
}

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.content.read(buffer)?;
        if len > 0 {
            self.last_progress.set(Instant::now());
        }
        Ok(len)
    }
}

pub fn header<'a>(reply: &'a Reply, name: &str) -> Option<&'a str> {
    std::str::from_utf8(reply.headers().get(name)?.as_bytes()).ok()
}

/// The fault that `reply` stands for, if its status is not the one that was wanted.
pub fn refusal(reply: &Reply) -> RequestFault {
    let pause = header(reply, "retry-after").and_then(|it| retry_after(it, header(reply, "date")));
    RequestFault {
        pause: pause.unwrap_or_default(),
        ..RequestFault::of_status(reply.status())
    }
}
