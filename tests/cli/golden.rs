//! Archives of format 1 that every release must open. They are never made again.
//!
//! | Beside `NAME.hpk` | Holds |
//! |---|---|
//! | `NAME.sha256` | The checksums of the files that it was made from |
//! | `NAME.jsonl` | Its entries |
//! | `NAME.identity` or `NAME.passphrase` | What opens it, if it is encrypted |
//! | `NAME.log.jsonl`, `NAME.N.sha256` | Its snapshots, and the checksums as of each but the last |

mod features;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use age::secrecy::SecretString;
use serde_json::{Map, Value};

use crate::reference::{self, Entry, Frame, Kind, Segment, State};
use crate::support::{Run, Scratch};

const HISTORIES: [&str; 3] = ["backups", "pruned", "encrypted-backups"];

fn path(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/golden")
        .join(file)
}

fn read(file: &str) -> Option<Vec<u8>> {
    std::fs::read(path(file)).ok()
}

fn read_text(file: &str) -> Option<String> {
    Some(String::from_utf8(read(file)?).unwrap())
}

/// The age file in an encrypted archive's first frame.
fn stored_key(archive: &[u8]) -> &[u8] {
    let (header, rest) = archive[20..].split_at(Frame::HEADER_LEN);
    assert_eq!(header[4..7], [Frame::KEY, 0, 0]);
    &rest[..u32::from_le_bytes(header[20..24].try_into().unwrap()) as usize]
}

/// The key of an encrypted archive or pack, as the `age` crate alone finds it.
fn archive_key(archive: &[u8], identity: &str) -> [u8; 32] {
    #[allow(deprecated, reason = "the crate prefers post-quantum keys")]
    let key = match identity.parse::<age::x25519::Identity>() {
        Ok(identity) => age::decrypt(&identity, stored_key(archive)),
        Err(_) => {
            let identity: age::pq::Identity = identity.parse().unwrap();
            age::decrypt(&identity, stored_key(archive))
        }
    };
    key.unwrap().try_into().unwrap()
}

/// The golden folder's identity, its archive key, and the stored key of its first pack.
fn folder_keys() -> (String, [u8; 32], Vec<u8>) {
    let pack = read("folder/ec242c27-00000002-1fa7514b25248cc2-000000.pack").unwrap();
    let text = read_text("folder.identity").unwrap();
    let identity = text.lines().last().unwrap();
    (
        identity.into(),
        archive_key(&pack, identity),
        stored_key(&pack).into(),
    )
}

/// One of the archives, as `a.hpk` in a scratch directory, with its checksums as `sums`.
struct Golden {
    name: &'static str,
    archive: Vec<u8>,
    scratch: Scratch,
    /// The arguments that give the program its secret.
    unlock: &'static str,
    /// The archive key, as the `age` crate alone finds it.
    key: Option<[u8; 32]>,
}

impl Golden {
    fn open(name: &'static str) -> Self {
        let (scratch, archive) = (Scratch::new(), read(&format!("{name}.hpk")).unwrap());
        scratch.write("a.hpk", &archive);
        scratch.write("sums", read(&format!("{name}.sha256")).unwrap());
        let (unlock, key) = if let Some(text) = read_text(&format!("{name}.passphrase")) {
            scratch.write("secret", &text);
            let identity = age::scrypt::Identity::new(SecretString::from(text.trim_end()));
            let key = age::decrypt(&identity, stored_key(&archive)).unwrap();
            ("--passphrase-file secret", Some(key.try_into().unwrap()))
        } else if let Some(text) = read_text(&format!("{name}.identity")) {
            scratch.write("secret", &text);
            let identity = text.lines().last().unwrap();
            ("--identity secret", Some(archive_key(&archive, identity)))
        } else {
            ("", None)
        };
        Self {
            name,
            archive,
            scratch,
            unlock,
            key,
        }
    }

    /// Runs the program, with the archive on its standard input too.
    fn run(&self, arguments: &str) -> Run {
        (self.scratch).pipe(&self.archive, &format!("{arguments} {}", self.unlock))
    }

    fn segments(&self) -> Vec<Segment> {
        reference::segments_with_key(&self.archive, self.key.as_ref()).unwrap()
    }

    /// Fails unless the command prints the objects in `NAME.extension`, perhaps with more fields.
    fn assert_prints(&self, command: &str, extension: &str) {
        let printed = self.run(&format!("{command} --json a.hpk")).ok().lines();
        let expected = read_text(&format!("{}.{extension}", self.name)).unwrap();
        assert_eq!(printed.len(), expected.lines().count());
        for (printed, expected) in printed.iter().zip(expected.lines()) {
            let [printed, expected] = [&printed[..], expected]
                .map(|line| serde_json::from_str::<Map<String, Value>>(line).unwrap());
            let is_printed = |(key, value)| printed.get(key) == Some(value);
            assert!(expected.iter().all(is_printed), "{printed:?}");
        }
    }

    /// Fails unless the files under `root` are just those that the file `sums` lists.
    fn assert_holds(&self, root: &str, sums: &str) {
        let count = |script: &str| self.scratch.shell(script).ok().lines().len();
        let checked = count(&format!("cd {root}; sha256sum --check --strict ../{sums}"));
        let found = count(&format!("find {root} -type f -printf '\\n'"));
        assert_eq!(checked, found, "{}: {root}", self.name);
    }

    /// Extracts from the file, from a pipe and with the reference reader. Device nodes are left out,
    /// since they need root.
    fn assert_gives_its_files(&self, code: i32) {
        self.assert_prints("list", "jsonl");
        for (root, source) in [("file", "a.hpk"), ("pipe", "-")] {
            let arguments = format!("extract {source} -C {root} --exclude char --exclude block");
            self.run(&arguments).exits(code, "");
            self.assert_holds(root, "sums");
        }
        let entries = reference::read_with_key(&self.archive, self.key.as_ref());
        write_files(&self.scratch, "reference", entries.unwrap());
        self.assert_holds("reference", "sums");
    }

    /// Extracts the archive as of each segment but the last.
    fn assert_gives_its_earlier_states(&self) {
        for number in 1..self.segments().len() {
            let sums = format!("{}.{number}.sha256", self.name);
            self.scratch.write(&sums, read(&sums).unwrap());
            self.run(&format!("extract a.hpk --segment {number} -C {number}"))
                .ok();
            self.assert_holds(&number.to_string(), &sums);
        }
    }
}

/// Writes the whole files among the reference reader's entries under `root`.
fn write_files(scratch: &Scratch, root: &str, entries: Vec<Entry>) {
    for entry in entries {
        if (entry.metadata.kind, entry.state) == (Kind::File, State::Whole) {
            let path = Path::new(root).join(OsStr::from_bytes(&entry.path));
            scratch.write(path, entry.content);
        }
    }
}

#[test]
fn archives_of_files_give_what_they_were_made_from() {
    for name in [
        "levels",
        "methods",
        "kinds",
        "duplicates",
        "parity",
        "segments",
        "planes",
        "smallest",
        "variants",
        "repeats",
        "passphrase",
        "recipients",
        "post-quantum",
    ] {
        let golden = Golden::open(name);
        golden.run("test a.hpk").ok();
        golden.assert_gives_its_files(0);
    }
}

#[test]
fn histories_give_every_snapshot_and_take_another() {
    for name in HISTORIES {
        let golden = Golden::open(name);
        golden.run("test a.hpk").ok();
        golden.assert_gives_its_files(0);
        golden.assert_prints("log", "log.jsonl");
        golden.assert_gives_its_earlier_states();
        let count = golden.segments().len();

        // The stored hashes must still find the content, now that it has other names.
        golden.run("backup a.hpk file --adopt").ok();
        let grown = golden.scratch.read("a.hpk");
        let segments = reference::segments_with_key(&grown, golden.key.as_ref()).unwrap();
        let added = &segments[count];
        assert!(added.borrows && added.frames_of(Frame::BLOCK).count() == 0);
    }
}

/// A segment from `create`, and then two series of standalone snapshots.
#[test]
fn series_give_every_snapshot() {
    let golden = Golden::open("series");
    golden.run("test a.hpk").ok();
    golden.assert_gives_its_files(0);
    golden.assert_prints("log", "log.jsonl");
    golden.assert_gives_its_earlier_states();
}

/// Snapshot 2 was lost whole, snapshot 3 built on it, and snapshot 4 came after the repair.
#[test]
fn a_gap_stays_visible_and_ends_with_the_next_snapshot() {
    let golden = Golden::open("gap");
    let lost = "part of the history of snapshot 3 is lost";
    golden.run("test a.hpk").exits(1, lost);
    golden.run("list a.hpk --segment 3").exits(1, lost);
    golden.assert_gives_its_files(0);
}

/// It is encrypted, has parts of several volumes, and was pruned before its last backup.
#[test]
fn a_folder_gives_every_snapshot_and_takes_another() {
    let (scratch, golden) = (
        Scratch::new(),
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden"),
    );
    let script = format!(
        "cp -r '{golden}'/folder* .; export HUFPACK_IDENTITY=folder.identity
        hufpack test folder
        check() {{ hufpack extract folder -C out$1 $2; (cd out$1; sha256sum --check ../folder$1.sha256); }}
        check .1 '--segment 1'; check .2 '--segment 2'; check '' ''
        hufpack backup folder out --adopt; hufpack prune folder --keep-last 1; hufpack test folder"
    );
    scratch.shell(&script).ok();

    let (_, key, _) = folder_keys();
    let entries = reference::folder::read(&path("folder"), Some(&key));
    write_files(&scratch, "reference", entries.unwrap());
    scratch
        .shell("cd reference; sha256sum --check ../folder.sha256; diff -r . ../out")
        .ok();
}

#[test]
fn a_lost_entry_stays_marked() {
    let golden = Golden::open("marked");
    golden.run("test a.hpk").exits(1, "m/lost is lost");
    golden.assert_gives_its_files(1);
}

#[test]
fn streams_give_their_joined_data() {
    let golden = Golden::open("streams");
    golden.assert_prints("list", "jsonl");
    let script = "hufpack -d < a.hpk | sha256sum --check sums";
    golden.scratch.shell(script).ok();
    let streams = reference::read(&golden.archive).unwrap().into_iter();
    assert!(golden.run("-d").ok().stdout == Vec::from_iter(streams.flat_map(|it| it.content)));
}

#[test]
fn parity_still_mends_and_needs_no_key() {
    for (name, len) in [("parity", 10_000), ("recipients", 2000)] {
        let Golden {
            archive, scratch, ..
        } = Golden::open(name);
        let mut damaged = archive.clone();
        damaged[..len].fill(0);
        let repaired = scratch.pipe(&damaged, "repair - -");
        assert!(repaired.exits(0, "is sound").stdout == archive, "{name}");
    }
}
