//! Credentials from the program that a profile names as its `credential_process`.

use std::io::{ErrorKind, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use miniserde::json::{self, Number, Value};
use zeroize::Zeroizing;

use super::credentials::Credentials;
use crate::model::error::describe;
use crate::runtime::pipeline;
use crate::store::remote::client::{CANCEL_INTERVAL, Client};
use crate::store::remote::fault::RequestFault;

const LONGEST_OUTPUT: usize = 64 << 10;

/// Runs `command`, with no shell. `profile` is for messages, which quote neither the command nor
/// its output, since both may hold secrets.
pub fn run(command: &str, profile: &str, client: &Client) -> Result<Credentials, RequestFault> {
    let failed = |complaint: String| {
        let words = format!("the credential_process of {profile} {complaint}");
        RequestFault::permanent(ErrorKind::PermissionDenied, words)
    };
    let words = crate::sys::shell::split_words(command).unwrap_or_default();
    let Some((program, arguments)) = words.split_first() else {
        return Err(failed("is not a command line".into()));
    };
    // Standard input may be bringing an archive. Standard error is left for its prompts and errors.
    let spawned = Command::new(program)
        .args(arguments)
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn();
    let mut child = spawned.map_err(|it| failed(format!("cannot be run: {}", describe(it))))?;
    let output = wait_for_output(&mut child, client);
    if output.is_err() {
        _ = child.kill();
        _ = child.wait();
    }
    client.check_cancelled()?;
    parse(&output.map_err(failed)?).map_err(|complaint| failed(complaint.into()))
}

/// The output of a child that succeeds within the client's limit, or else a complaint.
fn wait_for_output(child: &mut Child, client: &Client) -> Result<Zeroizing<Vec<u8>>, String> {
    let (stdout, (sender, receiver)) = (child.stdout.take(), mpsc::channel());
    let read = move || {
        let mut output = Zeroizing::new(Vec::with_capacity(LONGEST_OUTPUT));
        let mut stdout = stdout.expect("it is piped").take(LONGEST_OUTPUT as u64);
        // What is cut short is no JSON.
        _ = stdout.read_to_end(&mut output);
        _ = sender.send(output);
    };
    pipeline::spawn("credentials", read).map_err(|error| format!("cannot be run: {error}"))?;
    let (start, mut output) = (Instant::now(), None);
    while start.elapsed() < client.limit && client.check_cancelled().is_ok() {
        if output.is_none() {
            output = receiver.recv_timeout(CANCEL_INTERVAL).ok();
            continue;
        }
        match child
            .try_wait()
            .map_err(|it| format!("is lost: {}", describe(it)))?
        {
            Some(status) if status.success() => return Ok(output.unwrap_or_default()),
            Some(status) => return Err(format!("has failed ({status})")),
            None => std::thread::sleep(Duration::from_millis(2)),
        }
    }
    Err("does not finish within the timeout".into())
}

fn parse(output: &[u8]) -> Result<Credentials, &'static str> {
    let Ok(Value::Object(mut fields)) = json::from_str(str::from_utf8(output).unwrap_or_default())
    else {
        return Err("does not print a JSON object");
    };
    if !matches!(fields.get("Version"), Some(Value::Number(Number::U64(1)))) {
        return Err("does not print \"Version\": 1");
    }
    let mut text = |name| match fields.remove(name) {
        Some(Value::String(text)) if !text.is_empty() => Some(text),
        _ => None,
    };
    let keys = text("AccessKeyId").zip(text("SecretAccessKey"));
    let (id, secret) = keys.ok_or("does not print both AccessKeyId and SecretAccessKey")?;
    let expiry = text("Expiration").map(|time| time.parse()).transpose();
    let credentials = Credentials {
        id,
        secret: secret.into(),
        token: text("SessionToken").map(Zeroizing::new),
        expiry: expiry.map_err(|_| "prints an Expiration that is not an RFC 3339 time")?,
    };
    if credentials.has_expired() {
        return Err("prints credentials that have expired");
    }
    Ok(credentials)
}
