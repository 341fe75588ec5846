//! What reading by URL costs, in requests and in bytes.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

use hufpack::{Archive, Settings};

use super::server::Reply;
use super::{assert_extracts, serve, with_archive};
use crate::support::{Scratch, noise};

/// The requests and the bytes that `command` takes for `a.hpk`, whose URL stands for `@`. Its output
/// must be what the file gives.
#[track_caller]
fn cost(scratch: &Scratch, command: &str) -> (usize, usize) {
    let server = serve(scratch, |_, reply| reply);
    let remote = scratch.run(&command.replace('@', &format!("{}/a", server.url)));
    let local = scratch.run(&command.replace('@', "a.hpk"));
    assert!(remote.ok().stdout == local.ok().stdout, "{command}");
    (server.requests().len(), server.bytes_sent())
}

#[test]
fn one_member_of_a_zip_file_costs_its_directory_and_little_more() {
    let scratch = Scratch::new();
    for number in 0..2000 {
        scratch.write(format!("src/{number:0100}"), noise(number, 3000));
    }
    scratch.run("create --format zip a.hpk src").ok();
    let (requests, bytes) = cost(&scratch, &format!("cat @ src/{:0100}", 700));
    assert!(requests <= 4 && bytes < 1 << 20, "{requests}, {bytes}");
    let (requests, bytes) = cost(&scratch, "test @");
    assert!(requests < 20 && bytes < 8 << 20, "{requests}, {bytes}");
}

#[test]
fn one_file_costs_a_few_ranges_and_neighbours_share_one() {
    let scratch = with_archive();
    let (server, len) = (
        serve(&scratch, |_, reply| reply),
        scratch.read("a.hpk").len(),
    );
    let run = scratch.run(&format!("cat {}/a src/part1/file5.txt", server.url));
    assert_eq!(run.ok().stdout, scratch.read("src/part1/file5.txt"));
    assert!(server.requests().len() <= 4 && server.bytes_sent() < len / 20);

    // The archive has over 80 blocks.
    let server = serve(&scratch, |_, reply| reply);
    assert_extracts(&scratch, &server, "-j2");
    assert!(server.requests().len() < 20, "{}", server.requests().len());
    assert!(server.bytes_sent() < len + len / 20);
}

#[test]
fn parity_and_tests_take_few_requests_and_fetch_nothing_twice() {
    let scratch = with_archive();
    for parity in ["", "--recovery 5", "--recovery 60"] {
        let create = format!("create a.hpk --force --block-size 64K src {parity}");
        scratch.run(&create).ok();
        let len = scratch.read("a.hpk").len();
        for command in ["test @", "extract --overwrite -C out @", "inspect @"] {
            let (requests, bytes) = cost(&scratch, command);
            assert!(requests < 14, "{command} {parity}: {requests}");
            assert!(bytes < len + len / 10, "{command} {parity}: {bytes}");
        }
    }
}

#[test]
fn a_test_has_several_requests_under_way() {
    let scratch = with_archive();
    scratch.write("src/large", noise(3, 9 << 20));
    scratch.run("create a.hpk --force src").ok();
    // The first long reply is held back until another long one has been asked for.
    let (asked, changed) = (Mutex::new(0), Condvar::new());
    let server = serve(&scratch, move |request, reply| {
        if request.range(usize::MAX).len() >= 2 << 20 {
            let mut asked = asked.lock().unwrap();
            *asked += 1;
            changed.notify_all();
            let patience = Duration::from_secs(60);
            let waited = changed.wait_timeout_while(asked, patience, |asked| *asked < 2);
            if waited.unwrap().1.timed_out() {
                return Reply::new(403, "");
            }
        }
        reply
    });
    scratch.run(&format!("test {}/a", server.url)).ok();
}

#[test]
fn many_small_snapshots_come_in_a_few_requests() {
    for options in ["", "--recovery 5 --identity key"] {
        let scratch = Scratch::new();
        scratch.write("src/large", noise(3, 2 << 20));
        let reading = options.trim_start_matches("--recovery 5");
        scratch.output("hufpack keygen key 2> /dev/null");
        for night in 0..40 {
            scratch.write(format!("src/{night}"), noise(night, 9000));
            let run = scratch.run(&format!("backup a.hpk src {options}"));
            run.exits(0, "");
        }
        for command in ["list @", "log @", "cat @ src/7"] {
            let (requests, _) = cost(&scratch, &format!("{command} {reading}"));
            assert!(requests <= 12, "{command} {options}: {requests}");
        }
        let (requests, _) = cost(&scratch, &format!("extract --sync @ {reading}"));
        assert!(requests <= 20, "sync {options}: {requests}");
        let server = serve(&scratch, |_, reply| reply);
        assert_extracts(&scratch, &server, reading);
        let requests = server.requests().len();
        assert!(requests <= 20, "extract {options}: {requests}");
    }
}

#[test]
fn a_large_snapshot_costs_one_request_and_little_of_its_bytes() {
    let scratch = Scratch::new();
    for night in 0..10 {
        scratch.write("src/file", noise(night, 1 << 20));
        scratch.run("backup a.hpk src --recovery 5").exits(0, "");
    }
    let (requests, bytes) = cost(&scratch, "list @");
    assert!(requests <= 10 + 3, "{requests}");
    assert!(bytes < scratch.read("a.hpk").len() / 5, "{bytes}");
}

#[test]
fn damage_is_named_by_url_as_it_is_in_a_file() {
    let scratch = with_archive();
    scratch
        .run("create a.hpk --force --block-size 64K --recovery 5 src")
        .ok();
    let sound = scratch.read("a.hpk");
    let archive = Archive::open(scratch.path("a.hpk"), &Settings::new()).unwrap();
    let layout = archive.layout().unwrap();
    for kind in ["entries", "block"] {
        let region = layout.iter().filter(|it| it.kind == kind).nth(20).unwrap();
        let position = (region.position + region.len - 1) as usize;
        let mut damaged = sound.clone();
        damaged[position] ^= 1;
        scratch.write("a.hpk", damaged);
        let server = serve(&scratch, |_, reply| reply);
        for command in ["test", "extract --overwrite -C out"] {
            let url = format!("{}/a.hpk", server.url);
            let remote = scratch.run(&format!("{command} {url}"));
            let local = scratch.run(&format!("{command} a.hpk"));
            assert_eq!((remote.code, local.code), (Some(1), Some(1)), "{command}");
            assert_eq!(remote.stderr.replace(&url, "a.hpk"), local.stderr);
        }
    }
}

#[test]
fn grep_and_hash_give_by_url_what_they_give_from_a_file() {
    let scratch = with_archive();
    let server = serve(&scratch, |_, reply| reply);
    for command in ["grep -c tree", "hash"] {
        let local = scratch.run(&format!("{command} a.hpk"));
        let remote = scratch.run(&format!("{command} {}/a.hpk", server.url));
        assert!(local.ok().lines().len() > 1);
        assert_eq!(remote.ok().text(), local.text());
    }
}
