//! SeaweedFS on loopback, behind a relay that counts requests and bytes and can delay each request.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::shell::Shell;

/// The bytes are all that went over the connections, headers included.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub requests: u64,
    pub uploaded: u64,
    pub downloaded: u64,
}

pub struct ObjectStore<'a> {
    shell: &'a Shell,
    weed: Child,
    /// Of the service itself, and of the relay.
    ports: (u16, u16),
    traffic: Arc<Mutex<Traffic>>,
}

fn listen() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
    let port = listener.local_addr().expect("it is bound").port();
    (listener, port)
}

impl<'a> ObjectStore<'a> {
    /// One with an empty bucket called `bucket`, whose data is in the shell's directory.
    pub fn start(shell: &'a Shell, delay: Duration) -> Self {
        let (relay, relay_port) = listen();
        let ports = [(); 8].map(|()| listen()).map(|(_, port)| port);
        let mut weed = Command::new("weed");
        weed.args(
            "server -s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 -dir=. -master.telemetry=false".split(' '),
        );
        weed.args("-master.volumeSizeLimitMB=1024 -volume.max=40 -volume.minFreeSpace=0 -s3.port.iceberg=0".split(' '));
        for (service, ports) in ["s3", "master", "volume", "filer"]
            .iter()
            .zip(ports.chunks(2))
        {
            weed.arg(format!("-{service}.port={}", ports[0]));
            weed.arg(format!("-{service}.port.grpc={}", ports[1]));
        }
        shell.run("rm -rf weed; mkdir weed");
        weed.current_dir(shell.path("weed"))
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        weed.env("AWS_ACCESS_KEY_ID", "bench")
            .env("AWS_SECRET_ACCESS_KEY", "bench-secret");
        let store = Self {
            shell,
            weed: weed.spawn().expect("SeaweedFS is on the PATH as weed"),
            ports: (ports[0], relay_port),
            traffic: Arc::default(),
        };
        let traffic = Arc::clone(&store.traffic);
        std::thread::spawn(move || {
            for client in relay.incoming().flatten() {
                let traffic = Arc::clone(&traffic);
                std::thread::spawn(move || _ = serve(&client, ports[0], delay, &traffic));
            }
        });
        store.curl("", "-X PUT --retry 30 --retry-delay 1 --retry-all-errors");
        // The first object waits for the service to make room.
        store.curl(
            "/first",
            "-X PUT -d x --retry 30 --retry-delay 1 --retry-all-errors",
        );
        store
    }

    fn curl(&self, rest: &str, options: &str) -> String {
        self.shell.output(&format!(
            "curl -sSf --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 -u bench:bench-secret \
                -H x-amz-content-sha256:UNSIGNED-PAYLOAD {options} 'http://127.0.0.1:{}/bucket{rest}'",
            self.ports.0
        ))
    }

    /// A line for a script that is to reach it through the relay.
    pub fn variables(&self) -> String {
        format!(
            "export AWS_ENDPOINT_URL_S3=http://127.0.0.1:{} AWS_ACCESS_KEY_ID=bench AWS_SECRET_ACCESS_KEY=bench-secret AWS_DEFAULT_REGION=us-east-1",
            self.ports.1
        )
    }

    pub fn restic_repository(&self, prefix: &str) -> String {
        format!("s3:http://127.0.0.1:{}/bucket/{prefix}", self.ports.1)
    }

    pub fn traffic_of(&self, work: impl FnOnce()) -> Traffic {
        let take = || std::mem::take(&mut *self.traffic.lock().expect("no relay panics"));
        take();
        work();
        take()
    }

    /// The sum of the lengths of the objects under `prefix`.
    pub fn size_of(&self, prefix: &str) -> u64 {
        let listing = self.curl(&format!("?list-type=2&prefix={prefix}%2F"), "");
        assert!(!listing.contains("<IsTruncated>true"));
        let sizes = listing.split("<Size>").skip(1);
        let size = |rest: &str| rest.split('<').next()?.parse::<u64>().ok();
        sizes
            .map(|rest| size(rest).expect("a size is a number"))
            .sum()
    }
}

impl Drop for ObjectStore<'_> {
    fn drop(&mut self) {
        _ = self.weed.kill();
        _ = self.weed.wait();
        _ = std::fs::remove_dir_all(self.shell.path("weed"));
    }
}

/// Relays one connection. Both programs give each request's length.
fn serve(
    client: &TcpStream,
    port: u16,
    delay: Duration,
    traffic: &Mutex<Traffic>,
) -> io::Result<()> {
    const BUFFER: usize = 256 << 10;
    let server = TcpStream::connect(("127.0.0.1", port))?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let tally = || traffic.lock().expect("no relay panics");
    let pass_replies = || -> io::Result<()> {
        let mut buffer = vec![0; BUFFER];
        while let len @ 1.. = (&server).read(&mut buffer)? {
            tally().downloaded += len as u64;
            (&mut &*client).write_all(&buffer[..len])?;
        }
        client.shutdown(Shutdown::Both)
    };
    let pass_requests = || -> io::Result<()> {
        let mut input = BufReader::with_capacity(BUFFER, client);
        loop {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                if input.read_line(&mut head)? == 0 {
                    return Ok(());
                }
            }
            let lower = head.to_ascii_lowercase();
            assert!(!lower.contains("\ntransfer-encoding"));
            let len = lower
                .lines()
                .find_map(|it| it.strip_prefix("content-length: "));
            let len: u64 = len.map_or(0, |len| len.parse().expect("it is a number"));
            tally().requests += 1;
            tally().uploaded += head.len() as u64 + len;
            std::thread::sleep(delay);
            (&server).write_all(head.as_bytes())?;
            io::copy(&mut (&mut input).take(len), &mut &server)?;
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(pass_replies);
        _ = pass_requests();
        server.shutdown(Shutdown::Both)
    })
}
