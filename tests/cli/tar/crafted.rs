//! Tar files made byte by byte, and archives that are damaged on purpose.

use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;

use hufpack::{
    Archive, CreateOptions, Destination, ErrorKind, Format, Monitor, Selection, Settings,
};

use super::scratch;
use crate::support::{Run, Scratch, noise, text};

fn seal(header: &mut [u8]) {
    header[148..156].fill(b' ');
    let sum: u32 = header[..512].iter().map(|&byte| u32::from(byte)).sum();
    header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
}

/// A member that no tar would write as asked.
pub fn member(flag: u8, name: &str, target: &str, data: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 512];
    let size = format!("{:011o}", data.len());
    let fields = [
        (0, name),
        (100, "644"),
        (124, &size),
        (157, target),
        (257, "ustar\x0000"),
    ];
    for (at, field) in fields {
        bytes[at..][..field.len()].copy_from_slice(field.as_bytes());
    }
    bytes[156] = flag;
    seal(&mut bytes);
    bytes.extend(data);
    bytes.resize(bytes.len().next_multiple_of(512), 0);
    bytes
}

fn file(name: &str, data: &str) -> Vec<u8> {
    member(b'0', name, "", data.as_bytes())
}

fn link(name: &str, target: &str) -> Vec<u8> {
    member(b'1', name, target, b"")
}

fn pax(records: &[&str]) -> Vec<u8> {
    let spell = |record: &&str| format!("{:07} {record}\n", record.len() + 9);
    member(
        b'x',
        "pax",
        "",
        String::from_iter(records.iter().map(spell)).as_bytes(),
    )
}

/// Converts the members to `a.hpk`.
fn import(scratch: &Scratch, members: &[Vec<u8>]) -> Run {
    let tar = [members.concat(), vec![0; 1024]].concat();
    scratch.pipe(&tar, "convert --force - a.hpk")
}

#[test]
fn a_repeated_name_is_extracted_as_its_last_member_and_never_replaces_the_users_file() {
    let members = [
        file("a", "old"),
        link("b", "a"),
        file("a", "new"),
        link("c", "b"),
        link("d", "a"),
        file("e", "in the way"),
        member(b'5', "e/", "", b""),
        file("e/f", "below"),
        link("d", "a"),
        member(b'5', "h/", "", b""),
        file("h", "no directory"),
        file("mine", "first"),
        link("g", "mine"),
        file("mine", "second"),
    ];
    let scratch = Scratch::new();
    scratch.write("a.tar", [members.concat(), vec![0; 1024]].concat());
    for (option, code, mine) in [
        ("", 1, "user's"),
        ("--skip-existing", 0, "user's"),
        ("--overwrite", 0, "second"),
    ] {
        scratch.remove("out");
        scratch.write("out/mine", "user's");
        let run = scratch.run(&format!("extract a.tar -C out {option}"));
        assert_eq!(run.code, Some(code), "{}", run.stderr);
        assert_eq!(scratch.names("out"), "a b c d e e/f g h mine");
        let names = ["a", "b", "c", "d", "e/f", "g", "h", "mine"];
        let content = names.map(|name| scratch.output(&format!("cat out/{name}")));
        assert_eq!(
            content,
            [
                "new",
                "old",
                "old",
                "new",
                "below",
                "first",
                "no directory",
                mine
            ]
        );
    }
}

#[test]
fn a_huge_sparse_file_with_ragged_ranges_goes_both_ways() {
    let Some(scratch) = scratch() else { return };
    let map = [
        "GNU.sparse.size=10000000003",
        "GNU.sparse.map=700,2,10000000000,3",
    ];
    import(&scratch, &[pax(&map), file("huge", "abcde")]).ok();
    scratch.run("convert a.hpk a.tar").ok();
    for tar in ["tar", "bsdtar"] {
        let script = format!("{tar} -xf a.tar; head -c 703 huge | tail -c 4; tail -c 4 huge");
        assert_eq!(scratch.shell(&script).ok().stdout, b"\0ab\0\0cde");
        assert_eq!(
            scratch.path("huge").metadata().unwrap().size(),
            10_000_000_003
        );
    }
}

#[test]
fn the_later_of_two_members_wins_and_links_keep_the_earlier() {
    let scratch = Scratch::new();
    let members = [
        file("a", "old"),
        link("b", "./a"),
        file("./a", "new"),
        link("a", "a"),
    ];
    import(&scratch, &members).ok();
    assert_eq!(scratch.run("cat a.hpk a b").ok().text(), "newold");
    import(&scratch, &[file("/etc/a", "")]).ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), ["etc/a"]);
    import(&scratch, &[]).ok();
    assert_eq!(scratch.run("convert a.hpk -").ok().stdout, [0; 10240]);
}

#[test]
fn the_size_in_a_hard_links_header_is_ignored() {
    let scratch = Scratch::new();
    let link = member(b'1', "b", "a", b"data")[..512].to_vec();
    import(
        &scratch,
        &[file("a", "data"), pax(&["mtime=1"]), link, file("c", "!")],
    )
    .ok();
    assert_eq!(scratch.run("cat a.hpk b c").ok().text(), "data!");
}

#[test]
fn the_library_tells_damage_from_a_failing_input_and_can_be_cancelled() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::TimedOut.into())
        }
    }
    let scratch = Scratch::new();
    let convert = |input: Box<dyn Read + Send>, monitor| {
        let (output, options) = (
            Destination::path(scratch.path("a.hpk")),
            CreateOptions::new(),
        );
        let archive = Archive::from_reader(input, "it", &Settings::new().monitor(monitor));
        let converted =
            archive.and_then(|it| it.convert(Format::Hufpack, output, &Selection::new(), &options));
        converted.unwrap_err().kind()
    };
    let reader = |bytes: &[u8]| Box::new(io::Cursor::new(bytes.to_vec()));
    scratch.write(
        "a.tar",
        [member(b'0', "a", "", &noise(1, 9000)), vec![0; 1024]].concat(),
    );
    let mut packed = scratch.shell("gzip < a.tar").ok().stdout.clone();
    let failure = convert(
        Box::new(reader(&packed[..5000]).chain(Failing)),
        Monitor::new(),
    );
    assert_eq!(failure, ErrorKind::Io(io::ErrorKind::TimedOut));
    packed[4000] ^= 1;
    assert_eq!(convert(reader(&packed), Monitor::new()), ErrorKind::Damaged);

    let monitor = Monitor::new();
    let canceller = monitor.clone();
    let monitor = monitor.on_warning(move |_| canceller.cancel());
    let start = file("/noticed", "");
    assert_eq!(
        convert(Box::new(reader(&start).chain(io::repeat(0))), monitor),
        ErrorKind::Cancelled
    );
}

#[test]
fn what_cannot_be_carried_is_reported_and_the_rest_is_kept() {
    let scratch = Scratch::new();
    let with = |record: &str| [pax(&[record]), file("x", "")].concat();
    let acl = "SCHILY.acl.access=user::rw-,user:no-such-user:r--,group::r--,mask::r--,other::---";
    for (bytes, message) in [
        (member(b'Q', "x", "", b"data"), "type 'Q' is unknown"),
        (member(b'A', "x", "", b"1000004\0"), "Solaris ACL"),
        (member(b'D', "x/", "", b"Ya\0\0"), "incremental listing"),
        (member(b'1', "x", "gone", b""), "hard link to gone"),
        (member(b'2', "x", "", b""), "target is empty"),
        (file("..", "data"), "path is empty"),
        (
            [file("x", "1"), file("../x", "2")].concat(),
            "of another name",
        ),
        (
            with("SCHILY.acl.ace=owner@:r::allow"),
            "keyword SCHILY.acl.ace",
        ),
        (with("path=a\0b"), "zero byte"),
        (with("GNU.sparse.major=2"), "sparse form 2.0"),
        (
            with(&format!("SCHILY.xattr.{}=v", "n".repeat(256))),
            "without attributes",
        ),
        (with(acl), "no user no-such-user"),
        (
            with("SCHILY.acl.access=user::rw-,user::r--,group::r--,other::---"),
            "repeats a rule",
        ),
        (
            with("SCHILY.acl.access=user::rw-,user:7:r--,group::r--,other::---"),
            "lacks a mask",
        ),
        (with("uid=4294967296"), "x is stored without its uid"),
        (with("GNU.sparse.new=1"), "keyword GNU.sparse.new"),
        (
            with(&format!("uname={}", "n".repeat(256))),
            "x is stored without an owner's name",
        ),
    ] {
        import(&scratch, &[bytes, file("last", "kept")]).exits(1, message);
        scratch.run("test a.hpk").ok();
        assert_eq!(scratch.run("cat a.hpk last").ok().text(), "kept");
    }
    let joined = [file("a", ""), vec![0; 1024], file("b", "")];
    import(&scratch, &joined).exits(1, "data after its end marker");
    (scratch.pipe(&file("a", ""), "convert - b.hpk")).exits(1, "lacks its end marker");
}

#[test]
fn what_costs_no_file_anything_is_only_a_notice() {
    let scratch = Scratch::new();
    let with = |record: &str| [pax(&[record]), file("x", "data"), vec![0; 1024]].concat();
    let label = member(b'V', "Monday", "", b"");
    for (tar, message) in [
        (with("comment=a commit"), "keyword comment"),
        (with("VENDOR.build=7"), "keyword VENDOR.build"),
        (with("SCHILY.fflags=compressed"), "keyword SCHILY.fflags"),
        ([label, with("mtime=1")].concat(), "label Monday"),
        (
            [file("x", "data"), vec![0; 512]].concat(),
            "part of its end marker",
        ),
        (
            [with("mtime=1"), b"\n".to_vec()].concat(),
            "after its end marker",
        ),
    ] {
        (scratch.pipe(&tar, "convert --force - a.hpk")).exits(0, message);
        assert_eq!(scratch.run("cat a.hpk x").ok().text(), "data");
        (scratch.pipe(&tar, "extract - --overwrite")).exits(0, message);
    }
}

#[test]
fn attributes_of_macos_are_kept_in_the_archive_and_do_not_fail_an_extraction() {
    let scratch = Scratch::new();
    let attribute = pax(&["SCHILY.xattr.com.apple.quarantine=0081"]);
    import(&scratch, &[attribute, file("x", "data")]).ok();
    let listing = scratch.run("list --json a.hpk").ok().text();
    assert!(listing.contains("com.apple.quarantine"));
    (scratch.run("extract a.hpk -C out")).exits(0, "another operating system");
    scratch.run("diff a.hpk -C out").ok();
}

#[test]
fn the_size_of_an_old_directory_is_ignored() {
    let scratch = Scratch::new();
    let directory = member(0, "d/", "", &[1; 1024])[..512].to_vec();
    import(&scratch, &[directory, file("d/x", "1"), file("d/y", "2")]).ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), ["d", "d/x", "d/y"]);
}

#[test]
fn an_odd_field_costs_only_itself() {
    let scratch = Scratch::new();
    for (at, what) in [(100, "mode"), (108, "owner"), (136, "time")] {
        let mut odd = file("x", "data");
        odd[at..at + 3].copy_from_slice(b"9z9");
        seal(&mut odd);
        import(&scratch, &[odd, file("y", "!")]).exits(1, &format!("without its {what}"));
        assert_eq!(scratch.run("cat a.hpk x y").ok().text(), "data!");
    }
}

#[test]
fn a_cut_or_damaged_tar_file_makes_no_archive() {
    let scratch = Scratch::new();
    let with = |records: &[&str]| [pax(records), file("x", "data")].concat();
    let mut flipped = file("x", "");
    flipped[3] ^= 1;
    let mut endless = member(b'L', "name", "", b"");
    endless[124..135].fill(b'7');
    seal(&mut endless);
    for (bytes, message) in [
        (flipped, "at byte 512: it fails its checksum"),
        (endless, "too long"),
        (member(b'g', "pax", "", &[0; 70_000]), "too long"),
        (pax(&["path=x"]), "cut short"),
        (member(b'g', "pax", "", b"99 a=b\n"), "record is malformed"),
        (with(&["size=9223372036854775807"]), "cut short"),
        (with(&["size=18446744073709551615"]), "out of range"),
        (
            with(&["GNU.sparse.size=9", "GNU.sparse.map=4,2,0,2"]),
            "out of order",
        ),
        (
            with(&["GNU.sparse.size=9", "GNU.sparse.map=6,4"]),
            "disagrees",
        ),
        (with(&["GNU.sparse.major=1"]), "longer than its member"),
    ] {
        import(&scratch, &[file("first", ""), bytes]).exits(2, message);
    }
    let whole = with(&["path=y"]);
    for len in (512..whole.len()).step_by(128) {
        (scratch.pipe(&whole[..len], "convert - a.hpk")).exits(2, "cut short");
    }
    assert!(!scratch.exists("a.hpk"));
}

#[test]
fn damaged_and_unsafe_entries_do_not_pass_for_good_ones() {
    let Some(scratch) = scratch() else { return };
    scratch.write("small", noise(1, 5000));
    scratch.write("large", noise(2, 17 << 20));
    fs::hard_link(scratch.path("small"), scratch.path("twin")).unwrap();
    for (paths, message, kept) in [
        (
            "small twin",
            "twin is lost to damage in the archive; it is left out",
            1,
        ),
        ("large", "the tar file has it with wrong bytes", 2),
    ] {
        (scratch.run(&format!("create -0 --force a.hpk {paths} src/empty"))).ok();
        let mut archive = scratch.read("a.hpk");
        archive[3000] ^= 1;
        scratch.write("a.hpk", archive);
        scratch.run("convert --force a.hpk a.tar").exits(1, message);
        assert_eq!(scratch.shell("tar -tf a.tar").ok().lines().len(), kept);
    }
    import(
        &scratch,
        &[member(b'2', "a", "elsewhere", b""), file("a/b", "")],
    )
    .ok();
    (scratch.run("convert --force a.hpk a.tar")).exits(1, "a/b lies under");
    assert_eq!(scratch.shell("tar -tf a.tar").ok().lines(), ["a"]);
}

#[test]
fn members_follow_their_blocks_and_can_be_chosen() {
    let Some(scratch) = scratch() else { return };
    let names = ["z/b", "z/a", "m", "a/y", "a/x"];
    import(&scratch, &names.map(|name| file(name, name))).ok();
    scratch.write("new", text(1, 10));
    scratch.run("append a.hpk new").ok();
    let list = |options: &str| {
        let script = format!("hufpack convert a.hpk - {options} | tar -t");
        scratch.shell(&script).ok().lines()
    };
    assert_eq!(list("--segment 1"), names);
    assert_eq!(list("z new --exclude b"), ["z/a", "new"]);
    scratch
        .run("convert a.hpk a.tar nothing")
        .exits(2, "nothing");
    assert!(!scratch.exists("a.tar"));
}

#[test]
fn many_links_to_a_file_with_large_attributes_stay_within_the_limits() {
    let scratch = Scratch::new();
    let attribute = format!("SCHILY.xattr.user.large={}", "v".repeat(1_000_000));
    let mut members = vec![pax(&[&attribute]), file("first", "old")];
    members.extend((0..70).map(|index| member(b'1', &index.to_string(), "first", b"")));
    members.push(file("69", "new"));
    import(&scratch, &members).ok();
    scratch.run("test a.hpk").ok();
    assert_eq!(scratch.run("cat a.hpk 68 69").ok().text(), "oldnew");
}
