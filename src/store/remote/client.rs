//! Sending requests, and trying again after a passing fault.

use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ureq::http::{Request, Response, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body, Proxy};

use super::fault::RequestFault;
use crate::model::error::plural;
use crate::runtime::locks::lock;
use crate::runtime::undo::UndoLog;

const MOST_TRIES: u32 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const IDLE_CONNECTIONS: usize = 64;

pub type Reply = Response<Body>;

pub struct Client {
    /// How long a transfer may go without progress, over all of its tries.
    limit: Duration,
    undo: Arc<UndoLog>,
    /// A file of certificates to trust in the place of the system's.
    authorities: Option<PathBuf>,
    agents: Mutex<Vec<(Route, Agent)>>,
    has_been_answered: AtomicBool,
}

/// What requests must have in common to share connections.
#[derive(Clone, Copy, PartialEq)]
struct Route {
    /// A forked child must leave its parent's alone.
    process: u32,
    is_secure: bool,
    /// A proxy would take a loopback address for its own.
    is_loopback: bool,
}

impl Route {
    fn to(uri: &Uri) -> Self {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        Self {
            process: std::process::id(),
            is_secure: uri.scheme_str() == Some("https"),
            is_loopback: host == "localhost"
                || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()),
        }
    }
}

impl Client {
    pub fn new(limit: Duration, undo: &Arc<UndoLog>, authorities: Option<PathBuf>) -> Self {
        Self {
            limit,
            undo: Arc::clone(undo),
            authorities,
            agents: Mutex::default(),
            has_been_answered: AtomicBool::new(false),
        }
    }

    /// One for tidying up, which a cancellation does not stop and which soon gives up.
    pub fn for_undoing(&self) -> Self {
        let limit = self.limit.min(Duration::from_secs(10));
        Self::new(limit, &Arc::default(), self.authorities.clone())
    }

    fn agent(&self, route: Route) -> Agent {
        if let Some((_, agent)) = lock(&self.agents).iter().find(|it| it.0 == route) {
            return agent.clone();
        }
        // A stalled request is dropped in time for others to be tried.
        let stall = Some(self.limit / 3);
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent(concat!("hufpack/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .max_idle_connections(IDLE_CONNECTIONS)
            .max_idle_connections_per_host(IDLE_CONNECTIONS)
            .timeout_resolve(stall)
            .timeout_connect(stall)
            .timeout_per_read(stall)
            .timeout_per_write(stall)
            .timeout_recv_response(stall)
            .proxy(Proxy::try_from_env().filter(|_| !route.is_loopback))
            .tls_config(self.tls(route.is_secure));
        let agent = config.build().new_agent();
        lock(&self.agents).push((route, agent.clone()));
        agent
    }

    /// Reading the certificates takes longer than a small request, so plain HTTP does without.
    fn tls(&self, is_secure: bool) -> TlsConfig {
        let found = match &self.authorities {
            _ if !is_secure => Vec::new(),
            Some(file) => rustls_native_certs::load_certs_from_paths(Some(file), None).certs,
            None => rustls_native_certs::load_native_certs().certs,
        };
        let roots = found
            .iter()
            .map(|der| Certificate::from_der(der).to_owned());
        // It lacks post-quantum key exchange, but the provider that has that takes minutes to build.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider)
            .root_certs(RootCerts::new_with_certs(&roots.collect::<Vec<_>>()))
            .build()
    }

    pub fn check_cancelled(&self) -> Result<(), RequestFault> {
        self.undo.check().map_err(|_| RequestFault::cancelled())
    }

    /// Sends `request` once, and gives the reply whatever its status.
    pub fn send(
        &self,
        request: ureq::http::Result<Request<impl AsSendBody>>,
    ) -> Result<Reply, RequestFault> {
        self.check_cancelled()?;
        let request = request.map_err(ureq::Error::from)?;
        let reply = self.agent(Route::to(request.uri())).run(request)?;
        self.has_been_answered.store(true, Relaxed);
        Ok(reply)
    }

    /// Calls `attempt` until it succeeds, or fails for good.
    pub fn persist<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, RequestFault>,
    ) -> Result<T, RequestFault> {
        let (since, mut tries) = (Instant::now(), 0);
        loop {
            tries += 1;
            match attempt() {
                Ok(outcome) => return Ok(outcome),
                Err(fault) => self.pause_after(fault, tries, since)?,
            }
        }
    }

    /// Waits until it is time for the next try, or gives `fault` back if there is to be none.
    fn pause_after(
        &self,
        mut fault: RequestFault,
        tries: u32,
        since: Instant,
    ) -> Result<(), RequestFault> {
        use ErrorKind::{ConnectionAborted, ConnectionReset, Other, TimedOut};
        // A server that could never be reached is more likely mistyped than restarting.
        let is_there = self.has_been_answered.load(Relaxed)
            || matches!(
                fault.kind,
                ConnectionAborted | ConnectionReset | TimedOut | Other
            );
        // Chance keeps the threads that failed together from coming back together.
        let share = 0.5 + f64::from(RandomState::new().hash_one(()) as u8) / 512.0;
        let pause = (FIRST_PAUSE * (1 << (tries - 1))).min(LONGEST_PAUSE);
        let pause = pause.mul_f64(share).max(fault.pause);
        let has_time = since.elapsed().saturating_add(pause) < self.limit;
        if !(fault.is_passing && is_there && has_time && tries < MOST_TRIES) {
            if fault.is_passing && tries > 1 {
                fault.words += &format!(", after {}", plural(tries, "try"));
            }
            return Err(fault);
        }
        let start = Instant::now();
        while let Some(left) = pause.checked_sub(start.elapsed()) {
            self.check_cancelled()?;
            std::thread::sleep(left.min(FIRST_PAUSE));
        }
        Ok(())
    }
}

pub fn header<'a>(reply: &'a Reply, name: &str) -> Option<&'a str> {
    std::str::from_utf8(reply.headers().get(name)?.as_bytes()).ok()
}

/// The fault that `reply` stands for, if its status is not the one that was wanted.
pub fn refusal(reply: &Reply) -> RequestFault {
    let seconds = header(reply, "retry-after").and_then(|seconds| seconds.parse().ok());
    RequestFault {
        pause: Duration::from_secs(seconds.unwrap_or(0)),
        ..RequestFault::of_status(reply.status())
    }
}
