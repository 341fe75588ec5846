//! What becomes of reading when the server misbehaves.

use std::sync::Arc;

use hufpack::{Archive, ErrorKind, Settings};

use super::server::{Reply, Server, stall};
use super::{SHORT_TIMEOUT, assert_extracts, reserved_port, serve, with_archive};
use crate::support::{Run, Scratch};

#[track_caller]
fn assert_fails(run: Run, message: &str) {
    let stderr = &run.exits(2, message).stderr;
    assert!(
        !stderr.contains("damage") && stderr.lines().count() <= 2,
        "{stderr}"
    );
}

#[test]
fn passing_faults_are_outlasted() {
    let scratch = with_archive();
    let server = serve(&scratch, |request, reply| match request.number {
        0 | 5 => Reply::new(503, "busy"),
        1 | 7 => reply.cut_after(0),
        3 => Reply::new(429, "").with("Retry-After", 0),
        _ => reply.cut_after(700_000),
    });
    assert_extracts(&scratch, &server, "");

    let stalls_once = serve(&scratch, |request, reply| {
        if request.number == 2 {
            stall();
        }
        reply
    });
    assert_extracts(&scratch, &stalls_once, SHORT_TIMEOUT);

    let archive = scratch.read("a.hpk");
    let without_ranges = Server::start(move |request| {
        let reply = Reply::new(200, &archive[..]).with("ETag", "1");
        reply.cut_after((request.number + 1) << 21)
    });
    assert_extracts(&scratch, &without_ranges, "");
    assert_eq!(without_ranges.requests().len(), 3);
}

#[test]
fn a_lasting_fault_is_never_called_damage() {
    let scratch = with_archive();
    type Answer = fn(Reply) -> Reply;
    let faults: [(Answer, &str); 5] = [
        (|_| Reply::new(503, ""), "503 Service Unavailable"),
        (
            |reply| reply.cut_after(0),
            "closed before the reply was complete",
        ),
        (|_| Reply::new(404, ""), "404 Not Found"),
        (
            |reply| reply.with("ETag", "new"),
            "has changed on the server",
        ),
        (
            |_| Reply::new(206, "x").with("Content-Range", "bytes 5-1/3"),
            "another range",
        ),
    ];
    // Side by side, since those that may pass take the whole timeout.
    std::thread::scope(|scope| {
        for (fault, message) in faults {
            for (command, sound) in [("test", 1), ("extract -C out", 3)] {
                let server = serve(&scratch, move |request, reply| {
                    if request.number < sound {
                        reply
                    } else {
                        fault(reply)
                    }
                });
                let arguments = format!("{command} {SHORT_TIMEOUT} {}/a", server.url);
                scope.spawn(move || assert_fails(Scratch::new().run(&arguments), message));
            }
        }
    });
    scratch.output("hufpack create a.tar.gz src; hufpack create a.zip src");
    for name in ["a.hpk", "a.tar.gz", "a.zip"] {
        let content = scratch.read(name);
        let server = Server::start(move |_| Reply::new(200, &content[..]).cut_after(1 << 20));
        assert_fails(scratch.run(&format!("test {}/a", server.url)), "broke off");
    }
    let silent = Server::start(|_| stall());
    assert_fails(
        scratch.run(&format!("list --timeout 1 {}/a", silent.url)),
        "in time",
    );
    let port = reserved_port();
    assert_fails(
        scratch.run(&format!("list http://127.0.0.1:{port}/a")),
        "refused",
    );
    let circle = Server::start(|_| Reply::new(302, "").with("Location", "again"));
    assert_fails(
        scratch.run(&format!("list {}/a", circle.url)),
        "without end",
    );
}

#[test]
fn an_object_that_grows_is_another_even_without_a_tag() {
    let scratch = with_archive();
    let archive = scratch.read("a.hpk");
    let server =
        Server::start(move |request| request.range_of(&archive.repeat(1 + request.number.min(1))));
    assert_fails(
        scratch.run(&format!("list {}/a", server.url)),
        "has changed",
    );
}

#[test]
fn a_redirect_is_followed_again_only_when_it_has_expired() {
    let scratch = with_archive();
    let server = serve(&scratch, |request, reply| {
        match (&request.target[..], request.number) {
            ("/a", 0) => Reply::new(307, "").with("Location", "/first"),
            ("/a", _) => Reply::new(307, "").with("Location", "second"),
            ("/first", 3..) => Reply::new(403, ""),
            _ => reply,
        }
    });
    scratch
        .run(&format!("cat {}/a src/large --length 1", server.url))
        .ok();
    let targets: Vec<_> = server.requests().into_iter().map(|it| it.target).collect();
    assert_eq!(
        targets[..6],
        ["/a", "/first", "/first", "/first", "/a", "/second"]
    );
}

#[test]
fn an_open_archive_works_again_when_its_server_does() {
    let scratch = with_archive();
    let is_down = Arc::new(std::sync::Mutex::new(false));
    let seen = Arc::clone(&is_down);
    let server = serve(&scratch, move |_, reply| {
        if *seen.lock().unwrap() {
            Reply::new(403, "")
        } else {
            reply
        }
    });
    let archive = Archive::open_url(&format!("{}/a", server.url), &Settings::new()).unwrap();
    let (entry, mut bytes) = (archive.entry("src/large").unwrap(), [0; 9]);
    *is_down.lock().unwrap() = true;
    let error = archive.read_at(&entry, &mut bytes, 1 << 20).unwrap_err();
    assert_eq!(
        error.kind(),
        ErrorKind::Io(std::io::ErrorKind::PermissionDenied)
    );
    *is_down.lock().unwrap() = false;
    archive.read_at(&entry, &mut bytes, 1 << 20).unwrap();
    assert!(scratch.read("src/large")[1 << 20..].starts_with(&bytes));
    assert!(archive.test().unwrap().is_clean());
}

#[test]
fn encrypted_backups_are_read_by_url() {
    let scratch = with_archive();
    scratch.shell(
        "rm a.hpk; key=$(hufpack keygen key); hufpack backup a.hpk src --recipient $key --identity key
        echo more >> src/large; hufpack backup a.hpk src --identity key",
    ).exits(0, "");
    let server = serve(&scratch, |_, reply| reply);
    assert_extracts(&scratch, &server, "--identity key");
    scratch
        .run(&format!("list {}/a", server.url))
        .exits(2, "encrypted");
}

#[test]
fn json_tells_a_missing_archive_from_a_refusal() {
    let scratch = with_archive();
    for (status, kind) in [(404, "no-archive"), (403, "denied"), (400, "io")] {
        let server = Server::start(move |_| Reply::new(status, ""));
        let run = scratch.run(&format!("extract --json {}/a.hpk?secret=1", server.url));
        let object: serde_json::Value = run.exits(2, "the server answered").text().parse().unwrap();
        assert_eq!(object["kind"], kind);
        assert!(!run.text().contains("secret=1"));
    }
}
