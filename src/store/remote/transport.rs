//! Two layers on the client's connections, for what HTTP asks of a client and `ureq` does not do.
//!
//! `Messages` lies above any TLS, and `EarlyReplies` below it.

use std::io::ErrorKind;
use std::time::Duration;

use ureq::Error;
use ureq::unversioned::transport::{
    Buffers, ConnectProxyConnector, ConnectionDetails, Connector, NextTimeout, RustlsConnector,
    SocksConnector, TcpConnector, Transport,
};

/// `origin` is that of the requests, as in `http://host`, if they are sent to a proxy to forward.
pub fn connector(origin: Option<String>) -> impl Connector {
    ().chain(SocksConnector::default())
        .chain(ConnectProxyConnector::default())
        .chain(TcpConnector::default())
        .chain(EarlyRepliesConnector)
        .chain(RustlsConnector::default())
        .chain(MessagesConnector { origin })
}

/// A server may refuse a request before its body has been sent, and close (RFC 9112, 9.5). So after
/// a failed write, this drops the rest of the request, and lets the reply be read if there is one.
#[derive(Debug)]
struct EarlyReplies<T> {
    inner: T,
    is_broken: bool,
    write_failure: Option<Error>,
}

#[derive(Debug)]
struct EarlyRepliesConnector;

impl<T: Transport> Connector<T> for EarlyRepliesConnector {
    type Out = EarlyReplies<T>;

    fn connect(&self, _: &ConnectionDetails, inner: Option<T>) -> Result<Option<Self::Out>, Error> {
        Ok(inner.map(|inner| EarlyReplies {
            inner,
            is_broken: false,
            write_failure: None,
        }))
    }
}

impl<T: Transport> Transport for EarlyReplies<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        if !self.is_broken {
            self.write_failure = self.inner.transmit_output(amount, timeout).err();
            self.is_broken = self.write_failure.is_some();
        }
        Ok(())
    }

    fn await_input(&mut self, mut timeout: NextTimeout) -> Result<bool, Error> {
        if !self.is_broken {
            return self.inner.await_input(timeout);
        }
        // Any reply has arrived already.
        timeout.per_read = Some(Duration::from_millis(100).into());
        match self.inner.await_input(timeout) {
            Ok(true) => Ok(true),
            other => self.write_failure.take().map_or(other, Err),
        }
    }

    fn is_open(&mut self) -> bool {
        !self.is_broken && self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}

/// Gives a forwarding proxy each request's whole URL (RFC 9112, 3.2.2), and keeps a broken
/// connection from passing for the end of a reply that has no length (RFC 9112, 8).
#[derive(Debug)]
struct Messages<T> {
    inner: T,
    origin: Option<String>,
    /// Whether the next bytes to be sent start a request. They do once a reply has been awaited.
    is_between_requests: bool,
}

#[derive(Debug)]
struct MessagesConnector {
    origin: Option<String>,
}

impl<T: Transport> Connector<T> for MessagesConnector {
    type Out = Messages<T>;

    fn connect(&self, _: &ConnectionDetails, inner: Option<T>) -> Result<Option<Self::Out>, Error> {
        Ok(inner.map(|inner| Messages {
            inner,
            origin: self.origin.clone(),
            is_between_requests: true,
        }))
    }
}

impl<T: Transport> Transport for Messages<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.inner.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let starts_request = std::mem::take(&mut self.is_between_requests);
        let Some(origin) = self.origin.as_ref().filter(|_| starts_request) else {
            return self.inner.transmit_output(amount, timeout);
        };
        let output = self.inner.buffers().output();
        let (room, head) = (output.len(), &output[..amount]);
        let path = memchr::memchr(b' ', head).map_or(0, |space| space + 1);
        let head = [&head[..path], origin.as_bytes(), &head[path..]].concat();
        for piece in head.chunks(room) {
            self.inner.buffers().output()[..piece.len()].copy_from_slice(piece);
            self.inner.transmit_output(piece.len(), timeout)?;
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
        self.is_between_requests = true;
        match self.inner.await_input(timeout) {
            // `ureq` takes these three for an orderly close.
            Err(Error::Io(cause))
                if matches!(
                    cause.kind(),
                    ConnectionAborted | ConnectionReset | UnexpectedEof
                ) =>
            {
                Err(Error::Io(BrokenPipe.into()))
            }
            other => other,
        }
    }

    fn is_open(&mut self) -> bool {
        self.inner.is_open()
    }

    fn is_tls(&self) -> bool {
        self.inner.is_tls()
    }
}
