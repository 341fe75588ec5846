//! What a prune or a removal leaves alone, and what it must not.

use super::SMALL;
use crate::reference;
use crate::support::{Scratch, noise};

impl Scratch {
    fn packs_in(&self, folder: &str) -> Vec<String> {
        let mut volumes = self.volumes_in(folder);
        volumes.retain(|name| name.ends_with(".pack"));
        volumes
    }

    fn len_of(&self, folder: &str) -> usize {
        let files = self.files_in(folder).into_iter();
        files
            .map(|it| self.read(format!("{folder}/{it}")).len())
            .sum()
    }
}

#[test]
fn only_packs_with_much_that_is_dead_are_read_and_replaced() {
    let scratch = Scratch::new();
    // Each pack holds ten files.
    for number in 0..30 {
        scratch.write(format!("home/{number:02}"), noise(number, 16 << 10));
    }
    let backup = "hufpack backup bucket/a/ home --block-size 16K --volume-size 175K";
    let script = format!(
        "mkdir bucket; {backup}; rm home/00 home/1[0-5] home/2?
        mkdir last; cp -a home last; {backup} --label last"
    );
    scratch.shell(&script).ok();
    let [slightly, mostly, wholly] = &scratch.packs_in("bucket/a")[..] else {
        panic!("{:?}", scratch.packs_in("bucket/a"));
    };
    let server = scratch.serve_bucket(|request, bucket| bucket.answer(request));
    scratch
        .run_on(&server, "prune s3://bucket/a/ --keep-last 1")
        .ok();
    let methods = |name: &String| {
        let requests = server.requests().into_iter();
        let mut methods = Vec::from_iter(
            requests
                .filter(|it| it.target.ends_with(name))
                .map(|it| it.method),
        );
        methods.dedup();
        methods.join(" ")
    };
    assert_eq!(
        [slightly, mostly, wholly].map(methods),
        ["", "GET DELETE", "DELETE"]
    );
    assert_eq!(scratch.assert_sound("bucket/a"), ["last"]);
    scratch.assert_tidy("bucket/a");
    reference::folder::read(&scratch.path("bucket/a"), None).unwrap();

    // What has moved is still found by its hash.
    let packs = scratch.packs_in("bucket/a");
    scratch
        .shell(&format!("mv home/19 home/new; {backup}"))
        .ok();
    assert_eq!(scratch.packs_in("bucket/a"), packs);
}

#[test]
fn a_large_prune_needs_room_for_only_a_few_volumes() {
    let scratch = Scratch::new();
    for number in 0..120 {
        scratch.write(format!("home/{number:03}"), noise(number, 15 << 10));
    }
    let backup = format!("hufpack backup bucket/a/ home {SMALL}");
    let script = format!(
        "mkdir bucket; {backup}; rm home/*[02468]; mkdir last; cp -a home last; {backup} --label last"
    );
    scratch.shell(&script).ok();
    let (before, folder) = (scratch.len_of("bucket/a"), scratch.path("bucket/a"));
    let server = scratch.serve_bucket(move |request, bucket| {
        let files = std::fs::read_dir(&folder).unwrap().flatten();
        let len: u64 = files.filter_map(|it| Some(it.metadata().ok()?.len())).sum();
        if len as usize > before + 6 * (64 << 10) {
            return crate::remote::bucket::error(403, "QuotaExceeded");
        }
        bucket.answer(request)
    });
    scratch
        .run_on(&server, "prune s3://bucket/a/ --keep-last 1")
        .ok();
    assert!(scratch.len_of("bucket/a") < before * 6 / 10);
    assert_eq!(scratch.assert_sound("bucket/a"), ["last"]);
    scratch.assert_tidy("bucket/a");
}

#[test]
fn small_packs_are_gathered_with_their_parity() {
    let scratch = Scratch::new();
    for night in 1..=14 {
        scratch.pass_night(night);
        let recovery = if night == 3 { 5 } else { 0 };
        let arguments = format!("backup a/ home --label night{night} --recovery {recovery}");
        scratch.run(&arguments).ok();
    }
    assert_eq!(scratch.packs_in("a").len(), 14);
    scratch.run("prune a --keep-last 99").ok();
    let segments = reference::folder::segments(&scratch.path("a"), None).unwrap();
    let packs = segments.iter().filter(|segment| segment.is_pack);
    let has_parity = packs.map(|it| it.frames_of(reference::Frame::PARITY).count() > 0);
    assert_eq!(Vec::from_iter(has_parity), [false, true]);
    assert_eq!(scratch.assert_sound("a").len(), 14);
    let files = scratch.files_in("a");
    scratch.run("prune a --keep-last 99").ok();
    assert_eq!(scratch.files_in("a"), files);
}

#[test]
fn no_byte_or_hash_of_what_is_removed_stays_in_any_file() {
    for last_step in ["remove a home/secret", "prune a --drop 1"] {
        let scratch = Scratch::new();
        let (old, new) = (b"hush-hush-1".to_vec(), noise(77, 200));
        scratch.write("home/a", noise(1, 100_000));
        scratch.write("home/z", &old);
        scratch.run("backup a/ home -0").ok();
        scratch.write("home/secret", &new);
        // The first prune leaves a few dead bytes at the end of a block.
        let script = "rm home/z; hufpack backup a home; hufpack prune a --keep-last 1
            rm home/secret; mkdir last; cp -a home last; hufpack backup a home --label last";
        scratch.shell(script).ok();
        let hash = blake3::hash(&new).as_bytes()[..20].to_vec();
        let holds = |secret: &Vec<u8>| {
            let mut files = scratch.files_in("a").into_iter();
            files.any(|it| memchr::memmem::find(&scratch.read(format!("a/{it}")), secret).is_some())
        };
        assert_eq!([&old, &new, &hash].map(holds), [true; 3]);
        scratch.run(last_step).ok();
        assert_eq!([&old, &new, &hash].map(holds), [false; 3], "{last_step}");
        scratch.shell("hufpack test a; hufpack diff a").ok();
    }
}

#[test]
fn a_reader_is_told_of_a_prune_and_not_of_damage() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 2, "");
    let archive = hufpack::Archive::open(scratch.path("a"), &Default::default()).unwrap();
    scratch.run("backup a home").ok();
    assert!(archive.test().unwrap().is_clean());
    let archive = hufpack::Archive::open(scratch.path("a"), &Default::default()).unwrap();
    scratch.run("prune a --keep-last 1").ok();
    let error = archive.test().unwrap_err();
    assert!(
        error
            .to_string()
            .contains("pruned or replaced since it was opened"),
        "{error}"
    );
}
