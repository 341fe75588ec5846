//! Every command that writes, with every way to give a key, on plain and encrypted inputs.

use hufpack::{
    Archive, ArchiveWriter, CreateOptions, Destination, Entry, ErrorKind, Format, Keys, Remedy,
    Selection, Settings,
};

use super::vouching::stored_keys;
use super::{tampering, with_keys};
use crate::reference::Frame;
use crate::support::{Scratch, noise};

/// What opens an archive.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Lock {
    None,
    /// The identity `key`.
    Identity,
    /// The passphrase in `words`.
    Passphrase,
}

/// One way to give a key.
struct Way {
    environment: &'static str,
    options: &'static str,
    /// The secret that it has, and whether that is on the command line.
    secret: (Lock, bool),
    /// What it asks of an output, apart from its secret.
    asks: Option<Lock>,
}

const fn way(
    environment: &'static str,
    options: &'static str,
    secret: (Lock, bool),
    asks: Option<Lock>,
) -> Way {
    Way {
        environment,
        options,
        secret,
        asks,
    }
}

const IDENTITY: &str = "HUFPACK_IDENTITY=key";
const PASSPHRASE: &str = "HUFPACK_PASSPHRASE_FILE=words";
const NO_SECRET: (Lock, bool) = (Lock::None, false);

#[rustfmt::skip]
const WAYS: [Way; 13] = [
    way("", "", NO_SECRET, None),
    way("", "--plain", NO_SECRET, Some(Lock::None)),
    way("", "--identity key", (Lock::Identity, true), None),
    way("", "--identity key --plain", (Lock::Identity, true), Some(Lock::None)),
    way("", "--passphrase-file words", (Lock::Passphrase, true), None),
    way("", "--recipient $(cat key.pub)", NO_SECRET, Some(Lock::Identity)),
    way("", "--recipients-file key.pub", NO_SECRET, Some(Lock::Identity)),
    way(IDENTITY, "", (Lock::Identity, false), None),
    way(IDENTITY, "--recipients-file key.pub", (Lock::Identity, false), Some(Lock::Identity)),
    way(IDENTITY, "--plain", (Lock::Identity, false), Some(Lock::None)),
    way(PASSPHRASE, "", (Lock::Passphrase, false), None),
    way(PASSPHRASE, "--encrypt", (Lock::Passphrase, false), Some(Lock::Passphrase)),
    way(PASSPHRASE, "--plain", (Lock::Passphrase, false), Some(Lock::None)),
];

impl Way {
    /// The lock of what is made from files on the disk, or `None` if that is refused.
    fn for_new(&self) -> Option<Lock> {
        let is_contradictory = self.secret.1 && self.asks == Some(Lock::None);
        (!is_contradictory).then_some(self.asks.unwrap_or(self.secret.0))
    }

    fn for_adding(&self, input: Lock) -> Option<Lock> {
        let opens = input == Lock::None || input == self.secret.0;
        self.for_new().filter(|&lock| opens && lock == input)
    }

    fn for_copy(&self, input: Lock) -> Option<Lock> {
        match (input, self.secret) {
            // An identity says that the input must be encrypted.
            (Lock::None, (Lock::Identity, is_named)) => {
                self.asks.filter(|&asks| asks == Lock::None && !is_named)
            }
            (Lock::None, _) => self.for_new(),
            _ => (input == self.secret.0).then_some(self.asks.unwrap_or(input)),
        }
    }

    /// For the commands that keep an archive's keys, and take no options for others.
    fn for_keeping(&self, input: Lock, needs_key: bool) -> Option<Lock> {
        let opens = input == self.secret.0 || self.secret.0 == Lock::None && !needs_key;
        (opens && self.asks.is_none()).then_some(input)
    }
}

/// `secret`, and `in.hpk` and `in.tar.hpk`, which hold it and have the lock `input`.
fn with_inputs(input: Lock) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("secret", noise(3, 500));
    let keys = match input {
        Lock::None => "",
        Lock::Identity => "--identity key",
        Lock::Passphrase => "--passphrase-file words",
    };
    let script = format!(
        "hufpack keygen key > key.pub; echo 'correct horse' > words; hufpack create in.tar secret
        hufpack backup in.hpk secret key.pub {keys}; hufpack in.tar {keys}; hufpack create in.zip secret"
    );
    scratch.shell(&script).ok();
    if input == Lock::Passphrase {
        lower_work_factor(&scratch, "in.hpk");
        lower_work_factor(&scratch, "in.tar.hpk");
    }
    let again = format!("backup in.hpk secret key.pub {keys}");
    scratch.run(&again).ok();
    scratch
}

/// Makes the passphrase of the archive `name` quick to try, which otherwise takes a second each time.
fn lower_work_factor(scratch: &Scratch, name: &str) {
    let (archive, passphrase) = (scratch.read(name), || "correct horse".into());
    let identity = age::scrypt::Identity::new(passphrase());
    let key = age::decrypt(&identity, &stored_keys(&archive)[0]).unwrap();
    let mut recipient = age::scrypt::Recipient::new(passphrase());
    // With as many digits as before, so that no frame moves.
    recipient.set_work_factor(10);
    let stored = age::encrypt(&recipient, &key).unwrap();
    let mut pieces = tampering::frames(&archive);
    for frame in pieces.iter_mut().filter(|piece| piece[4] == Frame::KEY) {
        frame[Frame::HEADER_LEN..].copy_from_slice(&stored);
    }
    scratch.write(name, tampering::joined(pieces));
}

/// The lock of the file `out`. Noise is stored as it is in every format, so it shows unless it is encrypted.
fn lock_of(scratch: &Scratch) -> Lock {
    let out = scratch.read("out");
    let holds = |bytes: &[u8]| memchr::memmem::find(&out, bytes).is_some();
    if holds(&noise(3, 500)[..32]) {
        assert!(!holds(b"age-encryption.org"));
        return Lock::None;
    } else if holds(b"\n-> scrypt ") {
        return Lock::Passphrase;
    }
    scratch.run("test out --identity key").ok();
    Lock::Identity
}

/// Runs `command`, in every way. Its `@` stands for the program, and `%` for the options.
fn check(scratch: &Scratch, command: &str, expected: impl Fn(&Way) -> Option<Lock>) {
    for way in &WAYS {
        scratch.remove("out");
        // Without a terminal, nothing is asked.
        let program = format!("{} setsid -w hufpack", way.environment);
        let line = command.replace('@', &program).replace('%', way.options);
        let run = scratch.shell(&line);
        let found = (run.code == Some(0)).then(|| lock_of(scratch));
        assert_eq!(found, expected(way), "{line}: {}", run.stderr);
        if found.is_none() {
            assert_eq!(run.code, Some(2), "{line}: {}", run.stderr);
            let is_untouched = !scratch.exists("out")
                || [&[][..], &scratch.read("in.hpk")].contains(&&scratch.read("out")[..]);
            assert!(is_untouched, "{line}");
        }
    }
}

/// Tar and zip have no encryption.
fn only_plain(lock: Option<Lock>) -> Option<Lock> {
    lock.filter(|&lock| lock == Lock::None)
}

#[test]
fn a_new_archive_has_the_key_that_is_in_play() {
    let scratch = with_inputs(Lock::None);
    for command in [
        "@ create out secret %",
        "@ append out secret %",
        "@ backup out secret %",
        "@ create out --stdin-name secret % < secret",
        "@ backup out --stdin-name secret --from-command 'cat secret' %",
        "@ secret -o out %",
        "@ % < secret > out",
    ] {
        check(&scratch, command, Way::for_new);
    }
    for command in [
        "@ create - secret --format tar % > out",
        "@ create out secret --format zip %",
        "@ create out secret --reproducible %",
        "@ secret -o out.gz % || exit $?; mv out.gz out",
    ] {
        check(&scratch, command, |way| only_plain(way.for_new()));
    }
    for input in ["in.tar", "in.zip"] {
        let command = format!("@ convert {input} out --format hpk %");
        check(&scratch, &command, |way| way.for_copy(Lock::None));
    }
}

fn check_all_that_reads(input: Lock) {
    let scratch = with_inputs(input);
    for command in ["append", "backup"] {
        let command = format!("cp in.hpk out; @ {command} out secret %");
        check(&scratch, &command, |way| way.for_adding(input));
    }
    for command in [
        "@ convert in.hpk out --format hpk %",
        "cat in.tar.hpk | @ convert - out --format hpk %",
    ] {
        check(&scratch, command, |way| way.for_copy(input));
    }
    for command in [
        "@ convert in.hpk - % > out",
        "@ convert in.tar.hpk out --format zip %",
    ] {
        check(&scratch, command, |way| only_plain(way.for_copy(input)));
    }
    for command in ["prune out --keep-last 1", "remove out key.pub"] {
        let command = format!("cp in.hpk out; @ {command} %");
        check(&scratch, &command, |way| way.for_keeping(input, true));
    }
    check(&scratch, "@ repair in.hpk out %", |way| {
        way.for_keeping(input, false)
    });
}

#[test]
fn what_is_made_from_a_plain_input_has_the_key_that_is_in_play() {
    check_all_that_reads(Lock::None);
}

#[test]
fn what_is_made_from_an_input_for_an_identity_stays_encrypted() {
    check_all_that_reads(Lock::Identity);
}

#[test]
fn what_is_made_from_an_input_with_a_passphrase_stays_encrypted() {
    check_all_that_reads(Lock::Passphrase);
}

#[test]
fn every_key_that_is_named_is_used_or_refused() {
    let scratch = with_keys();
    let script = "hufpack keygen third > third.pub; echo words > words
        hufpack create a.hpk src --identity key --identity other --recipients-file third.pub
        hufpack convert a.hpk same.hpk --identity key -1
        hufpack convert a.hpk fewer.hpk --identity key --recipients-file third.pub
        hufpack src/long.txt -o stream.hpk --identity key --recipients-file other.pub
        for key in key other third; do hufpack diff a.hpk --identity $key; done
        for key in key other third; do hufpack diff same.hpk --identity $key; done
        for key in key other; do hufpack test stream.hpk --identity $key; done
        hufpack diff fewer.hpk --identity third";
    scratch.shell(script).ok();
    (scratch.run("list fewer.hpk --identity key")).exits(2, "the wrong one");
    for arguments in [
        "create b.hpk src --encrypt --recipients-file key.pub",
        "create b.hpk src --encrypt --identity key",
        "create b.hpk src --passphrase-file words --recipients-file key.pub",
        "create b.hpk src --plain --recipients-file key.pub",
        "backup b.hpk src --passphrase-file words --recipients-file key.pub",
        "convert a.hpk b.hpk --identity key --encrypt --recipients-file key.pub",
        "keygen b.hpk --passphrase-file words",
    ] {
        scratch.run(arguments).exits(2, "");
        assert!(!scratch.exists("b.hpk"), "{arguments}");
    }
}

#[test]
fn the_library_drops_encryption_only_when_it_is_asked_to() {
    let scratch = Scratch::new();
    let keys = Keys::new().identities(&Keys::generate().0).unwrap();
    let settings = Settings::new().keys(keys);
    let options = CreateOptions::new().settings(settings.clone());
    let write = |options: &CreateOptions| {
        let mut writer = ArchiveWriter::new(Vec::new(), options).unwrap();
        writer.add(Entry::file("f"), &noise(3, 500)[..]).unwrap();
        writer.finish().unwrap().0
    };
    let shows = |bytes: &[u8]| memchr::memmem::find(bytes, &noise(3, 500)).is_some();
    assert!(shows(&write(&options.clone().plain(true))));
    scratch.write("a.hpk", write(&options));
    assert!(!shows(&scratch.read("a.hpk")));

    let convert = |format, options: CreateOptions| {
        let file = std::fs::File::open(scratch.path("a.hpk")).unwrap();
        let (output, options) = (
            Destination::path(scratch.path("out")),
            options.replace(true),
        );
        let archive = Archive::from_file(file, "a.hpk", &settings).unwrap();
        let converted = archive.convert(format, output, &Selection::new(), &options);
        converted.map(|_| shows(&scratch.read("out")))
    };
    assert!(!convert(Format::Hufpack, CreateOptions::new()).unwrap());
    assert!(convert(Format::Tar, CreateOptions::new().plain(true)).unwrap());
    let refusal = convert(Format::Tar, CreateOptions::new()).unwrap_err();
    assert_eq!(refusal.remedy(), Some(Remedy::WritePlain));

    let archive = Archive::open(scratch.path("a.hpk"), &settings).unwrap();
    let refused = archive.repair(scratch.path("b"), &CreateOptions::new().plain(true));
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidInput);
    assert!(!scratch.exists("b"));
}
