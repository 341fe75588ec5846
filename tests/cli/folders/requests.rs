//! What a folder asks of a server, and what it does about the answers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hufpack::{BackupOptions, CreateOptions};

use super::SMALL;
use crate::remote::bucket::{Bucket, error};
use crate::remote::server::{Reply, Server};
use crate::support::{Scratch, noise};

#[test]
fn requests_do_not_grow_with_the_history() {
    let scratch = Scratch::new();
    let server = scratch.serve_bucket(|request, bucket| bucket.answer(request));
    scratch.shell("hufpack keygen key > public").ok();
    let identity = String::from_utf8(scratch.read("key")).unwrap();
    let keys = hufpack::Keys::new().identities(&identity).unwrap();
    let options = CreateOptions::new().settings(hufpack::Settings::new().keys(keys));
    let (options, snapshot) = (
        options.directory(scratch.path("")),
        BackupOptions::new().series("s"),
    );
    let count = |arguments: &str| {
        let before = server.requests().len();
        scratch
            .run_on(&server, &format!("{arguments} --identity key"))
            .ok();
        server.requests().len() - before
    };
    for night in 0..150 {
        for file in 0..20 {
            scratch.write(
                format!("home/{night}/{file}"),
                noise(100 * night + file, 50),
            );
        }
        let report = hufpack::backup(scratch.path("bucket/a/"), ["home"], &snapshot, &options);
        assert!(report.unwrap().is_clean());
        if night % 30 == 29 {
            assert!(count("cat s3://bucket/a/ home/7/7") <= 10, "{night}");
            assert!(
                count("backup s3://bucket/a/ home --series s") <= 20,
                "{night}"
            );
        }
    }
}

#[test]
fn a_web_server_needs_no_listing_and_no_ranges() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 2, "");
    for gives_ranges in [true, false] {
        let folder = scratch.path("a");
        let server = Server::start(move |request| {
            let name = request
                .target
                .strip_prefix("/a/")
                .and_then(|it| it.strip_suffix("?t=1"));
            match name.and_then(|name| std::fs::read(folder.join(name)).ok()) {
                None => Reply::new(404, ""),
                Some(bytes) if gives_ranges && request.header("range").is_some() => {
                    // Every third reply breaks off.
                    let cut = if request.number % 3 == 2 {
                        1000
                    } else {
                        usize::MAX
                    };
                    request.range_of(&bytes).cut_after(cut)
                }
                Some(bytes) => Reply::new(200, bytes),
            }
        });
        let url = &server.url;
        scratch.remove("out");
        scratch.run(&format!("extract {url}/a/?t=1 -C out")).ok();
        scratch.assert_same_trees("night2", "out");
        scratch.run(&format!("test {url}/a/?t=1")).ok();
        scratch
            .run(&format!("list {url}/b/?t=1"))
            .exits(2, "its head is missing");
        scratch
            .run(&format!("backup {url}/a/?t=1 home"))
            .exits(2, "only an s3:// URL");
    }
}

#[test]
fn a_link_to_a_file_may_end_in_a_slash() {
    let scratch = Scratch::new();
    scratch.write("file", "content");
    let archive = scratch.run("create - file").ok().stdout.clone();
    let server = Server::start(move |request| match &request.target[..] {
        "/download/" => Reply::new(200, archive.clone()),
        _ => Reply::new(404, ""),
    });
    let run = scratch.run(&format!("cat {}/download/ file", server.url));
    assert_eq!(run.ok().stdout, b"content");
}

#[test]
fn a_service_that_does_not_keep_a_condition_is_never_written_to() {
    let scratch = Scratch::new();
    scratch.shell("mkdir bucket").ok();
    scratch.back_up_nights("bucket/a/", 2, "");
    let before = scratch.volumes_in("bucket/a");
    let ignoring = |ignored| {
        let mut bucket = Bucket::new(scratch.path(""));
        bucket.ignored = ignored;
        Server::start(move |request| bucket.answer(request))
    };
    let refusing = scratch.serve_bucket(|request, bucket| {
        if request
            .header("if-match")
            .or(request.header("if-none-match"))
            .is_some()
        {
            return error(501, "NotImplemented");
        }
        bucket.answer(request)
    });
    for (server, folders) in [
        (ignoring(&["if-match"]), &["a", "new"][..]),
        (ignoring(&["if-none-match"]), &["new"]),
        (refusing, &["a", "new"]),
    ] {
        for folder in folders {
            let run = scratch.run_on(&server, &format!("backup s3://bucket/{folder}/ home"));
            run.exits(2, "the service does not write conditionally");
        }
        let mut changes = server
            .requests()
            .into_iter()
            .filter(|it| it.method != "GET");
        assert!(changes.all(|request| request.target.ends_with("/lock")));
        scratch.run_on(&server, "test s3://bucket/a/").ok();
    }
    assert_eq!(scratch.volumes_in("bucket/a"), before);
}

#[test]
fn a_reply_that_is_lost_or_fails_is_no_harm_wherever_it_comes() {
    let scratch = Scratch::new();
    scratch.pass_night(1);
    let mut bucket = Bucket::new(scratch.path(""));
    bucket.page_len = 2;
    // Each request works, and every other one is said to have failed.
    let seen = std::sync::Mutex::new(std::collections::HashSet::new());
    let server = Server::start(move |request| {
        let (reply, seen) = (bucket.answer(request), &mut *seen.lock().unwrap());
        let key = (
            request.method.clone(),
            request.target.clone(),
            request.header("range").map(String::from),
        );
        if seen.insert(key.clone()) {
            return error(500, "InternalError");
        }
        seen.remove(&key);
        reply
    });
    for arguments in [
        "backup @ home --label night1",
        "backup @ home --label night1",
        "prune @ --keep-last 1",
    ] {
        scratch
            .run_on(&server, &arguments.replace('@', "s3://bucket/a/"))
            .ok();
    }
    assert_eq!(scratch.assert_sound("bucket/a"), ["night1"]);
    scratch.assert_tidy("bucket/a");
}

#[test]
fn a_backup_needs_no_right_to_delete_and_a_prune_says_that_it_lacks_it() {
    let scratch = Scratch::new();
    let server = scratch.serve_bucket(|request, bucket| match &request.method[..] {
        "DELETE" => error(403, "AccessDenied"),
        _ => bucket.answer(request),
    });
    scratch.back_up_nights("bucket/a/", 1, "");
    scratch.pass_night(2);
    let run = scratch.run_on(&server, "backup s3://bucket/a/ home --label night2");
    run.exits(0, "cannot delete");
    let run = scratch.run_on(&server, "prune s3://bucket/a/ --keep-last 1");
    run.exits(1, "what is no longer needed stays for now");
    assert_eq!(scratch.assert_sound("bucket/a"), ["night2"]);
    scratch.run("prune bucket/a --keep-last 1").ok();
    scratch.assert_tidy("bucket/a");
}

#[test]
fn a_first_backup_that_is_repeated_sends_only_what_is_not_yet_up() {
    let scratch = Scratch::new();
    scratch.write("home/large", noise(1, 4 << 20));
    let script =
        "hufpack keygen key > public; hufpack keygen other > public; mkdir all; cp -a home all";
    scratch.shell(script).ok();
    for (number, (first, second)) in [("", ""), ("key", "key"), ("key", "other"), ("", "key")]
        .into_iter()
        .enumerate()
    {
        let packs = AtomicUsize::new(0);
        let failing = scratch.serve_bucket(move |request, bucket| {
            let is_pack = request.method == "PUT" && request.target.ends_with(".pack");
            if is_pack && packs.fetch_add(1, Relaxed) >= 60 {
                return error(403, "AccessDenied");
            }
            bucket.answer(request)
        });
        let with = |key: &str, arguments: String| match key {
            "" => arguments,
            _ => format!("{arguments} --identity {key}"),
        };
        let (folder, url) = (format!("bucket/{number}"), format!("s3://bucket/{number}/"));
        let backup = |key| with(key, format!("backup {url} home --label all {SMALL}"));
        scratch
            .run_on(&failing, &backup(first))
            .exits(2, "AccessDenied");
        scratch
            .run(&format!("list {folder}"))
            .exits(2, "holds no archive yet");
        let server = scratch.serve_bucket(|request, bucket| bucket.answer(request));
        scratch.run_on(&server, &backup(second)).ok();
        let packs = server
            .requests()
            .into_iter()
            .filter(|it| it.target.ends_with(".pack"));
        let sent: usize = packs.map(|request| request.body.len()).sum();
        assert_eq!(sent < 2 << 20, first == second, "{number}: {sent}");
        scratch.run(&with(second, format!("diff {folder}"))).ok();
        scratch.assert_tidy(&folder);
    }
}

#[test]
fn a_test_downloads_little_more_than_the_folder() {
    let scratch = Scratch::new();
    scratch.write("home/large", noise(1, 12 << 20));
    let sent = std::sync::Arc::new(AtomicUsize::new(0));
    let counted = std::sync::Arc::clone(&sent);
    let server = scratch.serve_bucket(move |request, bucket| {
        let reply = bucket.answer(request);
        counted.fetch_add(reply.body.len(), Relaxed);
        reply
    });
    for command in ["backup", "create"] {
        let arguments = format!("{command} bucket/{command}/ home -0 --volume-size 4M");
        scratch.run(&arguments).ok();
        let url = format!("s3://bucket/{command}/");
        scratch.run_on(&server, &format!("test {url}")).ok();
        let sent = sent.swap(0, Relaxed);
        assert!((12 << 20..14 << 20).contains(&sent), "{command}: {sent}");
    }
}
