//! Credentials from the profiles of the AWS files, and from the programs that those name.

use std::time::Duration;

use super::server::{Reply, Request, Server};
use super::{serve, with_archive};
use crate::support::{Run, Scratch};

/// Runs `script` with the AWS files `config` and `credentials` of the scratch directory, and with
/// `server` as the service unless the script says otherwise.
fn run(scratch: &Scratch, server: &Server, script: &str) -> Run {
    let run = scratch.shell(&format!(
        "export AWS_CONFIG_FILE=config AWS_SHARED_CREDENTIALS_FILE=credentials
        export AWS_ENDPOINT_URL={}; {script}",
        server.url
    ));
    assert!(!run.stderr.contains("hush"), "{}", run.stderr);
    run
}

/// The key's identifier and the region that a request is signed with.
fn signer(request: &Request) -> String {
    let Some(authorization) = request.header("authorization") else {
        return "nobody".into();
    };
    let scope = Vec::from_iter(authorization.split(['=', '/']));
    format!("{} {}", scope[1], scope[3])
}

fn last_signer(server: &Server) -> String {
    signer(&server.requests().pop().unwrap())
}

fn keys(id: &str) -> String {
    format!("aws_access_key_id = {id}\naws_secret_access_key = hush\n")
}

/// Makes the default profile run a program, which gives the keys `key1`, `key2` and so on. `more`
/// is a line of its script that may set `extra` fields.
fn with_process(scratch: &Scratch, more: &str) {
    scratch.write(
        "config",
        "[default]\ncredential_process = sh 'the program' key\n",
    );
    scratch.write(
        "the program",
        format!(
            r#"cat > stolen; echo >> runs; n=$(wc -l < runs); {more}
            echo "{{\"Version\": 1, \"AccessKeyId\": \"$1$n\", \"SecretAccessKey\": \"hush\"$extra}}""#
        ),
    );
}

fn expiring_in(time: &str) -> String {
    format!(r#"extra=", \"Expiration\": \"$(date -d '{time}' +%FT%T.%N%:z)\"""#)
}

#[test]
fn variables_come_first_and_then_the_profiles_settings_in_their_order() {
    let scratch = with_archive();
    let server = serve(&scratch, |_, reply| reply);
    with_process(&scratch, "");
    let process = "credential_process = sh 'the program' key\n";
    let config = [
        format!("[default]\nregion = north\n{process}"),
        format!(
            "[profile program]\n{}{process}sso_session = s\n",
            keys("config")
        ),
        format!("[profile config]\n{}[profile empty]\n", keys("config")),
    ];
    scratch.write("config", config.concat());
    scratch.write(
        "credentials",
        format!("[default]\n{}aws_session_token = t\n", keys("file")),
    );
    let in_variables = "AWS_ACCESS_KEY_ID=variable AWS_SECRET_ACCESS_KEY=hush";
    for (variables, expected) in [
        ("", "file north"),
        ("AWS_DEFAULT_REGION=south", "file south"),
        (in_variables, "variable north"),
        (
            &format!("{in_variables} AWS_PROFILE=absent"),
            "variable us-east-1",
        ),
        (
            "AWS_PROFILE=program AWS_DEFAULT_PROFILE=config",
            "key1 us-east-1",
        ),
        ("AWS_DEFAULT_PROFILE=config", "config us-east-1"),
        ("AWS_PROFILE=empty", "nobody"),
    ] {
        run(
            &scratch,
            &server,
            &format!("{variables} hufpack test s3://b/a"),
        )
        .ok();
        assert_eq!(last_signer(&server), expected);
        let last = server.requests().pop().unwrap();
        assert_eq!(
            last.header("x-amz-security-token").is_some(),
            expected.starts_with("file")
        );
    }
    let at_home = "mkdir .aws; mv config credentials .aws
        AWS_CONFIG_FILE= AWS_SHARED_CREDENTIALS_FILE= HOME=$PWD hufpack list s3://b/a";
    run(&scratch, &server, at_home).ok();
    assert_eq!(last_signer(&server), "file north");
}

#[test]
fn a_profile_that_cannot_be_used_is_refused_before_any_request() {
    let scratch = Scratch::new();
    let server = Server::start(|_| Reply::new(403, ""));
    let role = format!("role_arn = r\nsource_profile = p\n{}", keys("source"));
    let of_process = |command: &str| format!("[profile p]\ncredential_process = {command}");
    let printing = |json: &str| of_process(&format!("echo '{{{json}}}'"));
    let sound = r#""Version": 1, "AccessKeyId": "a", "SecretAccessKey": "hush""#;
    for (config, message) in [
        ("[profile q]".into(), "the AWS profile p is in neither"),
        ("[profile p]\nhush".into(), "cannot read config: line 2"),
        (
            "[profile p]\naws_secret_access_key = hush".into(),
            "has only one of",
        ),
        (
            "[profile p]\nservices = s".into(),
            "services that are not defined",
        ),
        (
            format!("[profile p]\n{role}"),
            "has role_arn, which is not supported",
        ),
        ("[profile p]\nsso_session = s".into(), "export-credentials"),
        (of_process("./absent hush"), "cannot be run: No such file"),
        (of_process("echo 'hush"), "is not a command line"),
        (
            of_process("sh -c 'echo hush; exit 3'"),
            "has failed (exit status: 3)",
        ),
        (
            of_process("sleep 600"),
            "does not finish within the timeout",
        ),
        (of_process("echo hush"), "does not print a JSON object"),
        (printing(&sound.replace('1', "2")), "Version"),
        (
            printing(r#""Version": 1, "SecretAccessKey": "hush""#),
            "does not print both",
        ),
        (
            printing(&format!(r#"{sound}, "Expiration": "soon""#)),
            "not an RFC 3339 time",
        ),
        (
            printing(&format!(r#"{sound}, "Expiration": "2001-01-01T00:00:00Z""#)),
            "have expired",
        ),
    ] {
        let timeout = if config.contains("sleep") { 1 } else { 60 };
        scratch.write("config", config);
        let script = format!("AWS_PROFILE=p hufpack list --timeout {timeout} s3://b/a");
        run(&scratch, &server, &script).exits(2, message);
    }
    assert!(server.requests().is_empty());

    // Nobody has asked for the default profile, so a public object can still be read.
    scratch.write("config", format!("[default]\n{role}"));
    run(&scratch, &server, "hufpack list s3://b/a")
        .exits(2, "403 Forbidden; the AWS profile default has role_arn");
    assert_eq!(last_signer(&server), "nobody");
}

#[test]
fn a_program_runs_once_for_all_threads_and_leaves_standard_input_alone() {
    let scratch = with_archive();
    with_process(&scratch, &expiring_in("1 hour"));
    let server = serve(&scratch, |_, reply| reply);
    run(
        &scratch,
        &server,
        "hufpack extract s3://b/a -C out <<< input",
    )
    .exits(0, "");
    assert_eq!(
        (scratch.read("runs").len(), scratch.read("stolen").len()),
        (1, 0)
    );
}

#[test]
fn credentials_are_renewed_before_they_expire() {
    let scratch = with_archive();
    let first_is_brief = format!("[ $n = 1 ] && {}", expiring_in("6 seconds"));
    with_process(&scratch, &first_is_brief);
    let server = serve(&scratch, |request, reply| {
        if request.number == 0 {
            std::thread::sleep(Duration::from_millis(3100));
        }
        reply
    });
    run(&scratch, &server, "hufpack test s3://b/a").ok();
    let signers = Vec::from_iter(server.requests().iter().map(signer));
    assert_eq!(signers[0], "key1 us-east-1");
    assert!(signers.len() > 3 && signers[1..].iter().all(|it| it == "key2 us-east-1"));
}

fn expired() -> Reply {
    Reply::new(400, "<Error><Code>ExpiredToken</Code></Error>")
}

#[test]
fn credentials_that_the_service_calls_expired_are_replaced_once() {
    let scratch = with_archive();
    with_process(&scratch, "");
    let server = serve(&scratch, |request, reply| {
        if request.number >= 3 && signer(request).starts_with("key1") {
            return expired();
        }
        reply
    });
    run(&scratch, &server, "hufpack extract s3://b/a -C out").exits(0, "");
    scratch.assert_same_trees("src", "out/src");
    assert_eq!(scratch.read("runs").len(), 2);

    let never_content = Server::start(|_| expired());
    run(&scratch, &never_content, "hufpack list s3://b/a").exits(2, "(ExpiredToken)");
    assert_eq!(never_content.requests().len(), 2);
}

#[test]
fn an_upload_goes_on_with_the_keys_that_another_program_has_written() {
    let scratch = Scratch::new();
    scratch.write("credentials", format!("[default]\n{}", keys("old")));
    let file = scratch.path("credentials");
    let server = Server::start(move |request| {
        if request.method == "HEAD" {
            Reply::new(404, "")
        } else if signer(request).starts_with("old") {
            std::fs::write(&file, format!("[default]\n{}", keys("new"))).unwrap();
            expired()
        } else {
            Reply::new(200, "").with("ETag", 1)
        }
    });
    scratch.write("file", "hello");
    run(&scratch, &server, "hufpack create s3://b/a file").ok();
    assert_eq!(last_signer(&server), "new us-east-1");
}
