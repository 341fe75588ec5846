//! Uploads to a service that fails at a chosen step.

use std::io::{BufReader, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::server::{Reply, Request, Server, listen, read_head, stall};
use super::{SHORT_TIMEOUT, s3_variables};
use crate::support::{Run, Scratch, is_installed, noise};

const MARK: &str = "x-amz-meta-hufpack-upload";
const RESULT: &str = "<CompleteMultipartUploadResult xmlns='x'></CompleteMultipartUploadResult>";
/// The lengths of a file that takes one request, and of one that takes two parts.
const SMALL: usize = 1000;
const LARGE: usize = 9 << 20;

/// What a request asks for, in a word.
fn step(request: &Request) -> &'static str {
    match &request.method[..] {
        "HEAD" => "look",
        "POST" if request.target.contains("uploads") => "begin",
        "PUT" if request.target.contains("partNumber") => "part",
        "PUT" => "put",
        "POST" => "commit",
        _ => "abort",
    }
}

fn usual_reply(request: &Request) -> Reply {
    match step(request) {
        "look" => Reply::new(404, ""),
        "begin" => Reply::new(200, "<UploadId>a/b</UploadId>"),
        "commit" => Reply::new(200, RESULT),
        _ => Reply::new(200, "").with("ETag", "\"tag\""),
    }
}

fn upload_to(url: &str, len: usize, options: &str) -> Run {
    let scratch = Scratch::new();
    scratch.write("file", noise(1, len));
    scratch.shell(&format!(
        "{}; export AWS_SESSION_TOKEN=$$; exec hufpack create s3://bucket/a file -0 {options}",
        s3_variables(url)
    ))
}

/// Uploads a file to a service that answers as usual wherever `fault` does not.
fn upload(
    len: usize,
    options: &str,
    fault: impl Fn(&Request) -> Option<Reply> + Send + Sync + 'static,
) -> (Run, String, Server) {
    let server =
        Server::start(move |request| fault(request).unwrap_or_else(|| usual_reply(request)));
    let run = upload_to(&server.url, len, options);
    let steps: Vec<_> = server.requests().iter().map(step).collect();
    (run, steps.join(" "), server)
}

/// Answers the first requests for the step `wanted` with `replies`, in order.
fn at_first<const N: usize>(
    wanted: &'static str,
    replies: [Reply; N],
) -> impl Fn(&Request) -> Option<Reply> {
    let replies = Mutex::new(replies.into_iter());
    move |request| (step(request) == wanted).then(|| replies.lock().unwrap().next())?
}

fn error(status: u16, code: &str) -> Reply {
    Reply::new(status, format!("<Error><Code>{code}</Code></Error>"))
}

fn at(wanted: &'static str, status: u16, body: &'static str) -> impl Fn(&Request) -> Option<Reply> {
    move |request| (step(request) == wanted).then(|| Reply::new(status, body))
}

#[test]
fn a_failure_removes_the_parts() {
    let denial = "<Error><Code>AccessDenied</Code><Message>hush-hush</Message></Error>";
    let (run, steps, _) = upload(LARGE, "", at("part", 403, denial));
    run.exits(
        2,
        "cannot write s3://bucket/a: the server answered 403 Forbidden (AccessDenied)\n",
    );
    assert_eq!(steps, "look begin part part abort");

    let (run, steps, _) = upload(LARGE, SHORT_TIMEOUT, at("commit", 200, "<Error></Error>"));
    run.exits(2, "cannot write s3://bucket/a");
    assert!(steps.ends_with("commit look abort"), "{steps}");
}

#[test]
fn a_signal_removes_the_parts() {
    let (run, steps, _) = upload(LARGE, "", |request| {
        if step(request) != "part" {
            return None;
        }
        // The script has put the process's number in the token.
        let process = request.header("x-amz-security-token")?.parse().unwrap();
        let process = rustix::process::Pid::from_raw(process)?;
        _ = rustix::process::kill_process(process, rustix::process::Signal::TERM);
        stall()
    });
    assert_eq!(run.code, None, "{}", run.stderr);
    assert!(
        steps.contains("abort") && !steps.contains("commit"),
        "{steps}"
    );
}

#[test]
fn a_rival_that_comes_meanwhile_is_not_replaced() {
    let refuse = |request: &Request| request.header("if-none-match").map(|_| Reply::new(412, ""));
    let (run, steps, _) = upload(LARGE, "", refuse);
    run.exits(2, "s3://bucket/a already exists; use --force");
    assert_eq!(steps, "look begin part part look commit look abort");
    let (run, steps, _) = upload(LARGE, "--force", refuse);
    run.ok();
    assert_eq!(steps, "begin part part commit");
}

#[test]
fn a_part_is_sent_again_and_a_lost_reply_does_not_undo_a_commit() {
    let (mark, is_committed) = (Mutex::new(String::new()), Mutex::new(false));
    let (run, steps, server) = upload(LARGE, "", move |request| {
        let (mut mark, mut is_committed) = (mark.lock().unwrap(), is_committed.lock().unwrap());
        mark.extend(request.header(MARK));
        match step(request) {
            "part" if request.number == 2 => Some(Reply::new(503, "")),
            "look" if *is_committed => Some(Reply::new(200, "").with(MARK, &mark)),
            "commit" if *is_committed => Some(Reply::new(404, "")),
            "commit" => {
                *is_committed = true;
                Some(Reply::new(200, RESULT).cut_after(1))
            }
            _ => None,
        }
    });
    run.ok();
    assert_eq!(steps, "look begin part part part look commit commit look");
    let commit = &server.requests()[6];
    assert_eq!(commit.target, "/bucket/a?uploadId=a%2Fb");
    assert_eq!(
        String::from_utf8_lossy(&commit.body)
            .matches("<ETag>\"tag\"")
            .count(),
        2
    );
}

#[test]
fn a_commit_succeeds_only_on_its_result() {
    let unfinished = [
        "",
        "<?xml version='1.0'?>\n ",
        &RESULT[..50],
        "<html>Log in</html>",
    ];
    let replies = unfinished.map(|body| Reply::new(200, body));
    let (run, steps, _) = upload(LARGE, "--force", at_first("commit", replies));
    run.ok();
    assert_eq!(steps.matches("commit").count(), 5);

    let (run, steps, _) = upload(LARGE, SHORT_TIMEOUT, at("commit", 200, ""));
    run.exits(2, "does not say that the upload is complete");
    assert!(steps.ends_with("abort"), "{steps}");
    for body in ["", "<html>Log in</html>"] {
        let (run, _, _) = upload(SMALL, "", at("put", 200, body));
        run.exits(2, "does not answer as S3 does");
    }
}

#[test]
fn an_error_keeps_its_code_and_is_tried_again_only_if_it_may_pass() {
    for (len, wanted, status, code) in [
        (SMALL, "put", 409, "ConditionalRequestConflict"),
        (SMALL, "put", 400, "BadDigest"),
        (LARGE, "part", 400, "RequestTimeout"),
        (LARGE, "commit", 200, "SlowDown"),
    ] {
        upload(len, "", at_first(wanted, [error(status, code)]))
            .0
            .ok();
    }
    for (reply, message) in [
        (
            error(200, "InvalidPart"),
            "reports an error (InvalidPart)\n",
        ),
        (error(200, "PreconditionFailed"), "already exists"),
    ] {
        let (run, steps, _) = upload(LARGE, "", at_first("commit", [reply]));
        run.exits(2, message);
        assert!(steps.ends_with("look commit look abort"), "{steps}");
    }
    let replies = [
        error(409, "ConditionalRequestConflict"),
        error(404, "NoSuchUpload"),
    ];
    let (run, _, _) = upload(LARGE, "", at_first("commit", replies));
    run.exits(2, "(ConditionalRequestConflict), and then");
}

#[test]
fn a_refusal_that_comes_before_the_part_is_sent_is_named() {
    for closes in [true, false] {
        let parts = Arc::new(AtomicUsize::new(0));
        let counted = Arc::clone(&parts);
        let url = listen(move |stream| {
            let request = read_head(&mut BufReader::new(&stream)).unwrap();
            let (status, body) = match step(&request) {
                "begin" => (200, "<UploadId>a</UploadId>"),
                _ => (400, "<Error><Code>EntityTooLarge</Code></Error>"),
            };
            let is_first_part = request.target.contains("partNumber=1&");
            counted.fetch_add(is_first_part.into(), Relaxed);
            let head = format!("Content-Length: {}\r\nConnection: close", body.len());
            (&stream)
                .write_all(format!("HTTP/1.1 {status} X\r\n{head}\r\n\r\n{body}").as_bytes())?;
            if is_first_part && !closes {
                stall();
            }
            Ok(())
        });
        upload_to(&url, LARGE, &format!("--force {SHORT_TIMEOUT}"))
            .exits(2, "400 Bad Request (EntityTooLarge)");
        assert_eq!(parts.load(Relaxed), 1);
    }
}

#[test]
fn a_service_without_conditions_is_written_to_only_if_the_key_is_seen_to_be_free() {
    let refuse =
        |request: &Request| (request.header("if-none-match")).map(|_| error(501, "NotImplemented"));
    for (len, ending) in [(SMALL, "look put put"), (LARGE, "look commit commit")] {
        let (run, steps, _) = upload(len, "", refuse);
        run.ok();
        assert!(steps.ends_with(ending), "{steps}");
    }
    let unreadable = at("look", 403, "");
    let (run, steps, _) = upload(SMALL, "", move |it| unreadable(it).or_else(|| refuse(it)));
    run.exits(2, "use --force");
    assert_eq!(steps, "look look put");

    // This service would ignore the condition.
    let rival = at_first("look", [Reply::new(404, ""), Reply::new(200, "")]);
    let (run, steps, _) = upload(LARGE, "", rival);
    run.exits(2, "already exists");
    assert_eq!(steps, "look begin part part look abort");
}

#[test]
fn parts_are_of_one_size_and_carry_their_checksums() {
    if !is_installed("openssl") {
        return;
    }
    let scratch = Scratch::new();
    for (len, sizes) in [(SMALL, 0), (17 << 20, 2)] {
        let (run, _, server) = upload(len, "", |_| None);
        run.ok();
        let requests = server.requests();
        let puts = Vec::from_iter(requests.iter().filter(|it| it.method == "PUT"));
        let full = puts.iter().filter(|it| it.body.len() == 8 << 20).count();
        assert_eq!((puts.len(), full), (sizes + 1, sizes));
        for request in puts {
            scratch.write("part", &request.body);
            let expected = scratch.output("openssl md5 -binary part | base64");
            assert_eq!(request.header("content-md5"), Some(&expected[..]));
        }
    }
}

#[test]
fn a_request_that_has_made_progress_for_longer_than_the_timeout_is_tried_again() {
    let body = format!("{:100}<Error><Code>InternalError</Code></Error>", "");
    let slow = Reply::new(200, body).trickling(Duration::from_millis(25));
    let (run, steps, _) = upload(LARGE, "--timeout 3", at_first("commit", [slow]));
    run.ok();
    assert!(steps.ends_with("commit commit"), "{steps}");
}

#[test]
fn an_archive_that_may_not_fit_is_refused_before_its_first_part() {
    let server = Server::start(usual_reply);
    let scratch = Scratch::new();
    scratch.write("src/a", noise(1, LARGE));
    let run = |arguments: &str| {
        let variables = s3_variables(&server.url);
        scratch.shell(&format!(
            "{variables}; timeout 60 hufpack {arguments} -0 --memory 64M"
        ))
    };
    scratch.output("truncate -s 200G src/b; tar -cf big.tar src/a; truncate -s 200G big.tar");
    for arguments in [
        "create s3://bucket/a.zip src",
        "convert big.tar s3://bucket/a.hpk",
    ] {
        let refused = run(arguments);
        refused.exits(2, "may become larger than 156 GiB");
        assert!(refused.stderr.contains("--memory"), "{}", refused.stderr);
    }
    assert!(server.requests().iter().all(|it| step(it) == "look"));
    // Holes take no room in this format.
    run("create s3://bucket/a.hpk src").ok();
}

#[test]
fn a_local_file_never_takes_an_upload() {
    let (server, scratch) = (Server::start(usual_reply), Scratch::new());
    scratch.write("s3:/bucket/a", "local");
    let variables = s3_variables(&server.url);
    let run = scratch.shell(&format!(
        "{variables}; hufpack create --force s3://bucket/a s3:"
    ));
    run.exits(2, "both a URL and a local file");
    assert_eq!(scratch.read("s3:/bucket/a"), b"local");
}
