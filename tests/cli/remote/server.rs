//! A small HTTP server on loopback, whose every reply is up to a closure.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

#[derive(Clone)]
pub struct Request {
    /// How many came before it.
    pub number: usize,
    pub method: String,
    pub target: String,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.headers.iter();
        Some(&headers.find(|it| it.0.eq_ignore_ascii_case(name))?.1)
    }

    /// The bytes that are asked for, of an object of `len` bytes.
    pub fn range(&self, len: usize) -> Range<usize> {
        let range = self.header("range").unwrap().strip_prefix("bytes=");
        let number = |text: &str| text.parse::<usize>().unwrap();
        match range.unwrap().split_once('-').unwrap() {
            ("", suffix) => len - number(suffix)..len,
            (first, "") => number(first)..len,
            (first, last) => number(first)..len.min(number(last) + 1),
        }
    }

    /// The reply of a sound server that holds `content`.
    pub fn range_of(&self, content: &[u8]) -> Reply {
        let Range { start: first, end } = self.range(content.len());
        if first >= content.len() {
            return Reply::new(416, "");
        }
        let last = end - 1;
        let range = format!("bytes {first}-{last}/{}", content.len());
        Reply::new(206, &content[first..=last]).with("Content-Range", range)
    }
}

pub struct Reply {
    status: u16,
    headers: String,
    pub body: Vec<u8>,
    /// After this much of the body, the connection is closed.
    cut: usize,
    /// The pause after each byte of the body.
    pause: Duration,
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self {
            status,
            headers: String::new(),
            body: body.into(),
            cut: usize::MAX,
            pause: Duration::ZERO,
        }
    }

    pub fn with(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.headers += &format!("{name}: {value}\r\n");
        self
    }

    pub fn cut_after(self, cut: usize) -> Self {
        Self { cut, ..self }
    }

    pub fn trickling(self, pause: Duration) -> Self {
        Self { pause, ..self }
    }
}

/// Leaves a request without a reply.
pub fn stall() -> ! {
    loop {
        std::thread::park();
    }
}

/// Gives each connection to `handle`, on a thread of its own, and returns the URL to connect to.
pub fn listen(handle: impl Fn(TcpStream) -> io::Result<()> + Send + Sync + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let handle = Arc::new(handle);
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let handle = Arc::clone(&handle);
            std::thread::spawn(move || _ = handle(stream));
        }
    });
    url
}

/// It serves until the process ends.
pub struct Server {
    pub url: String,
    /// Each request, with the length of the body that answered it.
    log: Arc<Mutex<Vec<(Request, usize)>>>,
}

impl Server {
    pub fn start(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let log = Arc::default();
        let shared = Arc::clone(&log);
        let url = listen(move |stream| serve(&stream, &answer, &shared));
        Self { url, log }
    }

    pub fn requests(&self) -> Vec<Request> {
        self.log
            .lock()
            .unwrap()
            .iter()
            .map(|it| it.0.clone())
            .collect()
    }

    pub fn bytes_sent(&self) -> usize {
        self.log.lock().unwrap().iter().map(|it| it.1).sum()
    }
}

fn serve(
    mut stream: &TcpStream,
    answer: impl Fn(&Request) -> Reply,
    log: &Mutex<Vec<(Request, usize)>>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut input = BufReader::new(stream);
    while let Some(mut request) = read_request(&mut input)? {
        {
            let mut log = log.lock().unwrap();
            request.number = log.len();
            log.push((request.clone(), 0));
        }
        let Reply {
            status,
            headers,
            body,
            cut,
            pause,
        } = answer(&request);
        let (len, sent) = (body.len(), &body[..cut.min(body.len())]);
        log.lock().unwrap()[request.number].1 = sent.len();
        let head = format!("HTTP/1.1 {status} X\r\nContent-Length: {len}\r\n{headers}\r\n");
        stream.write_all(head.as_bytes())?;
        for piece in sent.chunks(if pause.is_zero() { usize::MAX } else { 1 }) {
            stream.write_all(piece)?;
            std::thread::sleep(pause);
        }
        if cut < len {
            break;
        }
    }
    Ok(())
}

fn read_request(input: &mut BufReader<&TcpStream>) -> io::Result<Option<Request>> {
    let Some(mut request) = read_head(input) else {
        return Ok(None);
    };
    let len = request.header("content-length");
    request.body = vec![0; len.map_or(0, |len| len.parse().unwrap())];
    input.read_exact(&mut request.body)?;
    Ok(Some(request))
}

/// The next request, without its body.
pub fn read_head(input: &mut BufReader<&TcpStream>) -> Option<Request> {
    let mut lines = (input.by_ref().lines().map_while(Result::ok)).take_while(|it| !it.is_empty());
    let first = lines.next()?;
    let mut words = first.split(' ').map(str::to_owned);
    let header = |line: String| line.split_once(": ").map(|(a, b)| (a.into(), b.into()));
    Some(Request {
        number: 0,
        method: words.next().unwrap(),
        target: words.next().unwrap(),
        headers: lines.filter_map(header).collect(),
        body: Vec::new(),
    })
}
