//! Uploads to a service that fails at a chosen step.

use std::sync::Mutex;

use super::s3_variables;
use super::server::{Reply, Request, Server, stall};
use crate::support::{Run, Scratch, noise};

const MARK: &str = "x-amz-meta-hufpack-upload";

/// What a request asks for, in a word.
fn step(request: &Request) -> &'static str {
    match &request.method[..] {
        "HEAD" => "look",
        "POST" if request.target.contains("uploads") => "begin",
        "PUT" => "part",
        "POST" => "commit",
        _ => "abort",
    }
}

/// Uploads two parts to a service that answers as usual wherever `fault` does not.
fn upload(
    options: &str,
    fault: impl Fn(&Request) -> Option<Reply> + Send + Sync + 'static,
) -> (Run, String, Server) {
    let server = Server::start(move |request| {
        fault(request).unwrap_or_else(|| match step(request) {
            "look" => Reply::new(404, ""),
            "begin" => Reply::new(200, "<UploadId>a/b</UploadId>"),
            _ => Reply::new(200, "").with("ETag", "\"tag\""),
        })
    });
    let scratch = Scratch::new();
    scratch.write("file", noise(1, 9 << 20));
    let run = scratch.shell(&format!(
        "{}; export AWS_SESSION_TOKEN=$$; exec hufpack create s3://bucket/a file -0 {options}",
        s3_variables(&server.url)
    ));
    let steps: Vec<_> = server.requests().iter().map(step).collect();
    (run, steps.join(" "), server)
}

fn at(wanted: &'static str, status: u16, body: &'static str) -> impl Fn(&Request) -> Option<Reply> {
    move |request| (step(request) == wanted).then(|| Reply::new(status, body))
}

#[test]
fn a_failure_removes_the_parts() {
    let denial = "<Error><Code>AccessDenied</Code><Message>hush-hush</Message></Error>";
    let (run, steps, _) = upload("", at("part", 403, denial));
    run.exits(
        2,
        "cannot write s3://bucket/a: the server answered 403 Forbidden (AccessDenied)\n",
    );
    assert_eq!(steps, "look begin part part abort");

    let (run, steps, _) = upload("--timeout 2", at("commit", 200, "<Error></Error>"));
    run.exits(2, "cannot write s3://bucket/a");
    assert!(steps.ends_with("commit look abort"), "{steps}");
}

#[test]
fn a_signal_removes_the_parts() {
    let (run, steps, _) = upload("", |request| {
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
    let (run, steps, _) = upload("", refuse);
    run.exits(2, "s3://bucket/a already exists; use --force");
    assert_eq!(steps, "look begin part part commit look abort");
    let (run, steps, _) = upload("--force", refuse);
    run.ok();
    assert_eq!(steps, "begin part part commit");
}

#[test]
fn a_part_is_sent_again_and_a_lost_reply_does_not_undo_a_commit() {
    let (mark, is_committed) = (Mutex::new(String::new()), Mutex::new(false));
    let (run, steps, server) = upload("", move |request| {
        let (mut mark, mut is_committed) = (mark.lock().unwrap(), is_committed.lock().unwrap());
        mark.extend(request.header(MARK));
        match step(request) {
            "part" if request.number == 2 => Some(Reply::new(503, "")),
            "look" if *is_committed => Some(Reply::new(200, "").with(MARK, &mark)),
            "commit" if *is_committed => Some(Reply::new(404, "")),
            "commit" => {
                *is_committed = true;
                Some(Reply::new(200, "<Done/>").cut_after(1))
            }
            _ => None,
        }
    });
    run.ok();
    assert_eq!(steps, "look begin part part part commit commit look");
    let commit = &server.requests()[5];
    assert_eq!(commit.target, "/bucket/a?uploadId=a%2Fb");
    assert_eq!(
        String::from_utf8_lossy(&commit.body)
            .matches("<ETag>\"tag\"")
            .count(),
        2
    );
}
