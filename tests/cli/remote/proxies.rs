//! Requests through the proxies that the environment names.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::server::{Reply, Server, listen};
use super::{s3_variables, serve, with_archive};

/// The server's URL, with a spelling of its address that is not exempt as loopback is.
fn proxied(server: &Server) -> String {
    server.url.replace("127.0.0.1", "127.1")
}

#[test]
fn an_http_url_is_forwarded_with_the_proxys_own_password() {
    let scratch = with_archive();
    let (origin, proxy) = (serve(&scratch, |_, it| it), serve(&scratch, |_, it| it));
    let (url, address) = (proxied(&origin), proxy.url.replace("//", "//p:q%40@"));
    let with_password = url.replace("//", "//a:b@");
    scratch.output(&format!(
        "http_proxy={address} all_proxy={} hufpack extract '{with_password}/a?x' -C out",
        origin.url
    ));
    scratch.assert_same_trees("src", "out/src");
    assert!(origin.requests().is_empty() && proxy.requests().len() > 3);
    for request in proxy.requests() {
        assert_eq!(request.target, format!("{url}/a?x"));
        assert_eq!(request.header("host"), url.strip_prefix("http://"));
        assert_eq!(request.header("authorization"), Some("Basic YTpi"));
        assert_eq!(
            request.header("proxy-authorization"),
            Some("Basic cDpxQA==")
        );
    }

    let asked = proxy.requests().len();
    scratch.output(&format!(
        "export http_proxy={address}; hufpack list {}/a
        no_proxy='a.test, 127.1' hufpack list {url}/a
        http_proxy= https_proxy={address} hufpack list {url}/a",
        origin.url
    ));
    assert_eq!(proxy.requests().len(), asked);
    let has_password = |it: &super::Request| it.header("proxy-authorization").is_some();
    assert!(!origin.requests().iter().any(has_password));
}

#[test]
fn an_upload_is_forwarded_whole() {
    let scratch = with_archive();
    let origin = Server::start(|_| Reply::new(403, ""));
    let proxy = Server::start(|request| match &request.method[..] {
        "HEAD" => Reply::new(404, ""),
        _ => Reply::new(200, "").with("ETag", 1),
    });
    let url = proxied(&origin);
    scratch.output(&format!(
        "{}; http_proxy={} hufpack create s3://bucket/a --block-size 64K src",
        s3_variables(&url),
        proxy.url
    ));
    let put = proxy.requests().pop().unwrap();
    assert_eq!(put.target, format!("{url}/bucket/a"));
    assert!(put.body == scratch.read("a.hpk") && origin.requests().is_empty());
}

#[test]
fn a_proxy_that_refuses_or_cannot_be_used_is_named_and_not_bypassed() {
    let scratch = with_archive();
    let (origin, proxy) = (
        serve(&scratch, |_, it| it),
        Server::start(|_| Reply::new(407, "")),
    );
    let (url, address) = (proxied(&origin), proxy.url.replace("//", "//p:secret@"));
    let secure = url.replace("http", "https");
    let silent = listen(|_| Ok(())).replace("http", "socks5");
    for (variable, url, message) in [
        (
            format!("http_proxy={address}"),
            &url,
            "407 Proxy Authentication Required",
        ),
        (
            format!("HTTPS_PROXY={address}"),
            &secure,
            "the proxy answered 407 Proxy Authentication Required (through the proxy in HTTPS_PROXY)",
        ),
        (
            format!("ALL_PROXY={silent}"),
            &url,
            "through the proxy in ALL_PROXY",
        ),
        (
            format!("all_proxy={}", address.replace("http", "ftp")),
            &url,
            "all_proxy is not the URL",
        ),
    ] {
        let timeout = if variable.ends_with(&silent) { 1 } else { 60 };
        let run = scratch.shell(&format!(
            "{variable} hufpack list --timeout {timeout} {url}/a"
        ));
        assert!(!run.exits(2, message).stderr.contains("secret"));
    }
    let methods = Vec::from_iter(proxy.requests().into_iter().map(|it| it.method));
    assert_eq!(methods, ["GET", "CONNECT"]);
    assert!(origin.requests().is_empty());
}

/// Takes a SOCKS 5 request for a host by its name, and joins the client to `server` instead.
fn relay(mut client: TcpStream, server: &str) -> io::Result<()> {
    let mut greeting = [0; 2];
    client.read_exact(&mut greeting)?;
    client.read_exact(&mut vec![0; greeting[1].into()])?;
    client.write_all(&[5, 0])?;
    let mut request = [0; 5];
    client.read_exact(&mut request)?;
    assert_eq!(request[..4], [5, 1, 0, 3]);
    client.read_exact(&mut vec![0; usize::from(request[4]) + 2])?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
    let server = TcpStream::connect(server)?;
    std::thread::scope(|scope| {
        scope.spawn(|| io::copy(&mut &server, &mut &client));
        io::copy(&mut &client, &mut &server)?;
        server.shutdown(std::net::Shutdown::Both)
    })
}

#[test]
fn a_socks_proxy_carries_the_requests() {
    let scratch = with_archive();
    let (named, reached) = (serve(&scratch, |_, it| it), serve(&scratch, |_, it| it));
    let (address, connections) = (
        reached.url.replace("http://", ""),
        Arc::new(AtomicUsize::new(0)),
    );
    let counted = Arc::clone(&connections);
    let proxy = listen(move |client| {
        counted.fetch_add(1, Relaxed);
        relay(client, &address)
    });
    let proxy = proxy.replace("http", "socks5h");
    scratch.output(&format!(
        "all_proxy={proxy} hufpack test {}/a",
        proxied(&named)
    ));
    assert!(connections.load(Relaxed) > 0 && named.requests().is_empty());
}
