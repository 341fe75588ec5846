//! As much of S3 as a folder of volumes needs, with each object as a file.

use std::fs;
use std::path::PathBuf;
use std::sync::Mutex;

use super::server::{Reply, Request};

/// The key `KEY` of the bucket `bucket` is the file `ROOT/bucket/KEY`. No key needs escaping.
pub struct Bucket {
    root: PathBuf,
    /// Makes each request one step.
    turn: Mutex<()>,
    /// How many keys a listing gives at once.
    pub page_len: usize,
    /// The conditional headers that it pays no heed to.
    pub ignored: &'static [&'static str],
}

fn tag_of(content: &[u8]) -> String {
    format!("\"{}\"", &blake3::hash(content).to_hex()[..32])
}

pub fn error(status: u16, code: &str) -> Reply {
    Reply::new(status, format!("<Error><Code>{code}</Code></Error>"))
}

impl Bucket {
    pub fn new(root: PathBuf) -> Self {
        Self {
            root,
            turn: Mutex::default(),
            page_len: 1000,
            ignored: &[],
        }
    }

    pub fn answer(&self, request: &Request) -> Reply {
        let _turn = self.turn.lock().unwrap();
        let (path, query) = (request.target.split_once('?')).unwrap_or((&request.target, ""));
        let file = self.root.join(&path[1..]);
        if query.contains("list-type=2") {
            return self.list(file, query);
        }
        let content = fs::read(&file).ok();
        let condition = |name| {
            request
                .header(name)
                .filter(|_| !self.ignored.contains(&name))
        };
        match (&request.method[..], content) {
            ("GET", Some(content)) if request.header("range").is_some() => {
                request.range_of(&content).with("ETag", tag_of(&content))
            }
            ("GET", Some(content)) => Reply::new(200, &content[..]).with("ETag", tag_of(&content)),
            ("GET", None) => error(404, "NoSuchKey"),
            ("PUT", None) if condition("if-match").is_some() => error(404, "NoSuchKey"),
            ("PUT", Some(old))
                if condition("if-none-match").is_some()
                    || condition("if-match").is_some_and(|tag| tag != tag_of(&old)) =>
            {
                error(412, "PreconditionFailed")
            }
            ("PUT", _) => {
                fs::create_dir_all(file.parent().unwrap()).unwrap();
                fs::write(file, &request.body).unwrap();
                Reply::new(200, "").with("ETag", tag_of(&request.body))
            }
            ("DELETE", _) => {
                _ = fs::remove_file(file);
                Reply::new(204, "")
            }
            _ => error(400, "InvalidRequest"),
        }
    }

    fn list(&self, bucket: PathBuf, query: &str) -> Reply {
        let value = |name: &str| {
            let mut pairs = query.split('&').filter_map(|pair| pair.split_once('='));
            let found = pairs.find(|pair| pair.0 == name);
            found.map_or(String::new(), |pair| pair.1.replace("%2F", "/"))
        };
        let (prefix, after) = (value("prefix"), value("continuation-token"));
        let entries = fs::read_dir(bucket.join(&prefix)).into_iter().flatten();
        let describe = |it: fs::DirEntry| {
            (
                it.file_name().into_string().unwrap(),
                it.metadata().unwrap().len(),
            )
        };
        let mut files = Vec::from_iter(entries.flatten().map(describe));
        files.retain(|(name, _)| *name > after);
        files.sort();
        let mut page = String::from("<ListBucketResult>");
        for (name, len) in files.iter().take(self.page_len) {
            page += &format!("<Contents><Key>{prefix}{name}</Key><Size>{len}</Size></Contents>");
        }
        if files.len() > self.page_len {
            let last = &files[self.page_len - 1].0;
            page += "<IsTruncated>true</IsTruncated>";
            page += &format!("<NextContinuationToken>{last}</NextContinuationToken>");
        }
        Reply::new(200, page + "</ListBucketResult>")
    }
}
