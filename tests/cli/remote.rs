//! Archives by URL, on servers that the tests start on loopback.

pub mod bucket;
mod credentials;
mod faults;
mod nginx;
mod proxies;
mod requests;
mod seaweed;
pub mod server;
mod standards;
mod uploads;

use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::support::{Scratch, noise};
use server::{Reply, Request, Server};

/// For a test that waits for the timeout. A try is given up after a third of it, which even a busy
/// machine does not need for a sound reply.
const SHORT_TIMEOUT: &str = "--timeout 6";

/// A scratch directory with the tree `src`, and `a.hpk` of it, which takes several reads.
fn with_archive() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/large", noise(3, 5 << 20));
    scratch.run("create a.hpk --block-size 64K src").ok();
    scratch
}

/// Serves `a.hpk` by `answer`, which is given the sound reply.
fn serve(
    scratch: &Scratch,
    answer: impl Fn(&Request, Reply) -> Reply + Send + Sync + 'static,
) -> Server {
    let archive = scratch.read("a.hpk");
    Server::start(move |request| answer(request, request.range_of(&archive)))
}

#[track_caller]
fn assert_extracts(scratch: &Scratch, server: &Server, options: &str) {
    scratch.remove("out");
    let arguments = format!("extract {}/a -C out {options}", server.url);
    assert_eq!(scratch.run(&arguments).code, Some(0));
    scratch.assert_same_trees("src", "out/src");
}

/// A port on which nothing listens, and which the system gives to nobody else while the tests run.
/// A server can still ask for it by its number.
fn reserved_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    // A connection that stays open keeps the port taken.
    let client = TcpStream::connect(address).unwrap();
    std::mem::forget((client, listener.accept().unwrap()));
    // Closing would leave it listening in any child that another test is just starting.
    let listener = TcpStream::from(OwnedFd::from(listener));
    listener.shutdown(Shutdown::Both).unwrap();
    address.port()
}

/// A server program, which ends when this is dropped.
struct Daemon(Child);

impl Daemon {
    /// Returns once it listens on `port`.
    fn start(scratch: &Scratch, command: &mut Command, port: u16) -> Self {
        let log = std::fs::File::create(scratch.path("daemon.log")).unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log);
        let mut daemon = Self(child.spawn().unwrap());
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            let log = || String::from_utf8_lossy(&scratch.read("daemon.log")).into_owned();
            assert!(daemon.0.try_wait().unwrap().is_none(), "{}", log());
            std::thread::sleep(Duration::from_millis(20));
        }
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Lines for a script that uses the S3 service at `url`.
pub fn s3_variables(url: &str) -> String {
    format!(
        "export AWS_ENDPOINT_URL={url} AWS_ACCESS_KEY_ID=tester AWS_SECRET_ACCESS_KEY=hush-hush"
    )
}
