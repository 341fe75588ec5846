//! What HTTP allows a server to do: redirect, ask for a wait, be slow, and not know a length.

use std::io::{BufReader, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::server::{Reply, Request, Server, listen, read_head};
use super::{SHORT_TIMEOUT, assert_extracts, serve, with_archive};
use crate::support::Scratch;

fn with_small_archive() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("file", "hello");
    scratch.run("create a.hpk file").ok();
    scratch
}

fn redirect(location: impl std::fmt::Display) -> Reply {
    Reply::new(302, "").with("Location", location)
}

#[test]
fn a_password_follows_redirects_to_its_own_origin_and_to_no_other() {
    let scratch = with_small_archive();
    let other = Server::start(|request| redirect(request.target.split_once('?').unwrap().1));
    let elsewhere = other.url.clone();
    let server = serve(&scratch, move |request, reply| {
        let own = format!("http://{}", request.header("host").unwrap());
        match &request.target[..] {
            _ if request.header("authorization") != Some("Basic YTpiL2M=") => Reply::new(401, ""),
            "/absolute" => redirect(format!("{own}/x/../away#part")),
            "/away" => redirect(format!("{elsewhere}/?{own}/a")),
            "/a" => reply,
            _ => Reply::new(404, ""),
        }
    });
    let url = server.url.replace("//", "//a:b%2Fc@");
    assert_eq!(
        scratch.output(&format!("hufpack list {url}/absolute")),
        "file"
    );
    let [seen] = &other.requests()[..] else {
        panic!("the other server is asked once");
    };
    assert_eq!(seen.header("authorization"), None);
}

#[test]
fn a_mirror_that_fails_is_left_for_the_one_that_the_server_names_next() {
    let scratch = with_archive();
    let server = serve(&scratch, |request, reply| {
        match (&request.target[..], request.number) {
            ("/a", 0) => redirect("/first"),
            ("/a", _) => redirect("/second"),
            ("/first", 2..) => Reply::new(503, ""),
            _ => reply,
        }
    });
    assert_extracts(&scratch, &server, "");
}

#[test]
fn no_request_comes_before_the_time_that_the_server_names() {
    let scratch = with_small_archive();
    let answers: [fn() -> Reply; 2] = [
        // The server's clock is years behind.
        || {
            Reply::new(503, "")
                .with("Date", "Tue, 03 Mar 2020 10:00:00 GMT")
                .with("Retry-After", "Tue, 03 Mar 2020 10:00:01 GMT")
        },
        || redirect("/b").with("Retry-After", 1),
    ];
    for answer in answers {
        let first = Mutex::new(None);
        let server = serve(&scratch, move |request, reply| {
            let since = *first.lock().unwrap().get_or_insert_with(Instant::now);
            match request.number {
                0 => answer(),
                _ if since.elapsed() < Duration::from_secs(1) => Reply::new(403, ""),
                _ => reply,
            }
        });
        scratch.run(&format!("list {}/a", server.url)).ok();
    }
    for status in [429, 307] {
        let server = Server::start(move |_| {
            Reply::new(status, "")
                .with("Location", "/b")
                .with("Retry-After", 3600)
        });
        scratch
            .run(&format!("list {}/a", server.url))
            .exits(2, "a wait of 3,600 seconds");
        assert_eq!(server.requests().len(), 1);
    }
}

#[test]
fn a_server_that_answers_within_the_timeout_is_waited_for() {
    let scratch = with_small_archive();
    let server = serve(&scratch, |_, reply| {
        std::thread::sleep(Duration::from_millis(1500));
        reply
    });
    scratch
        .run(&format!("list --timeout 4 {}/a", server.url))
        .ok();
}

/// A range of `content`, from a server that does not say how long that is.
fn without_length(request: &Request, content: &[u8]) -> Reply {
    let range = request.range(content.len());
    if range.is_empty() {
        return Reply::new(416, "");
    }
    let header = format!("bytes {}-{}/*", range.start, range.end - 1);
    Reply::new(206, &content[range]).with("Content-Range", header)
}

#[test]
fn ranges_may_come_without_the_whole_length() {
    let scratch = with_archive();
    let archive = scratch.read("a.hpk");
    let server = Server::start(move |request| without_length(request, &archive));
    assert_extracts(&scratch, &server, "");
    let before = server.bytes_sent();
    scratch.run(&format!("list {}/a", server.url)).ok();
    assert!(server.bytes_sent() - before < 200_000);

    let archive = scratch.read("a.hpk");
    let gives_no_end = Server::start(move |request| match request.header("range") {
        Some("bytes=-1") => Reply::new(400, ""),
        Some(_) => without_length(request, &archive),
        None => Reply::new(200, &archive[..]),
    });
    assert_extracts(&scratch, &gives_no_end, "");
}

#[test]
fn a_range_may_start_early_and_end_early() {
    let scratch = with_archive();
    let archive = scratch.read("a.hpk");
    let server = Server::start(move |request| {
        let start = request.range(archive.len()).start / 500_000 * 500_000;
        let end = archive.len().min(start + 500_000);
        let header = format!("bytes {start}-{}/{}", end - 1, archive.len());
        Reply::new(206, &archive[start..end]).with("Content-Range", header)
    });
    assert_extracts(&scratch, &server, "");
}

#[test]
fn a_reply_without_a_length_is_whole_only_if_its_connection_ends_in_order() {
    let scratch = with_small_archive();
    for is_reset in [false, true] {
        // What is sent is a whole archive, as one that is cut between two snapshots would be.
        let archive = scratch.read("a.hpk");
        let url = listen(move |stream| {
            if is_reset {
                // A socket that is closed with bytes unread is reset.
                stream.peek(&mut [0])?;
            } else {
                read_head(&mut BufReader::new(&stream));
            }
            (&stream).write_all(&[b"HTTP/1.1 200 OK\r\n\r\n", &archive[..]].concat())
        });
        let run = scratch.run(&format!("test {SHORT_TIMEOUT} {url}/a"));
        if is_reset {
            run.exits(2, "broke off");
        } else {
            run.exits(0, "does not give ranges");
        }
    }
}
