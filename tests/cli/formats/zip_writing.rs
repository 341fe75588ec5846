//! The order and the form of a zip file's members, as readers of streams need them.

use std::io::Read;

use crate::support::{Scratch, is_installed, noise, text};

struct Streamed {
    name: String,
    method: u16,
    extra_len: usize,
    is_sound: bool,
}

/// Reads the members from the front, without the directory, by the rules of Java's `ZipInputStream`.
fn stream(mut bytes: &[u8]) -> Vec<Streamed> {
    let mut members = Vec::new();
    while bytes.starts_with(b"PK\x03\x04") {
        let header = bytes.split_off(..30).unwrap();
        let half = |at: usize| u16::from_le_bytes(*header[at..].first_chunk().unwrap());
        let word =
            |bytes: &[u8], at: usize| u32::from_le_bytes(*bytes[at..].first_chunk().unwrap());
        let (has_descriptor, method, extra_len) = (half(6) & 8 != 0, half(8), half(28).into());
        let name = str::from_utf8(bytes.split_off(..half(26).into()).unwrap()).unwrap();
        bytes = &bytes[extra_len..];
        let (before, mut content) = (bytes.len(), Vec::new());
        if method == 0 {
            assert!(
                !has_descriptor,
                "{name} is stored, so its end cannot be found"
            );
            content.extend(bytes.split_off(..word(header, 22) as usize).unwrap());
        } else {
            let mut decoder = flate2::bufread::DeflateDecoder::new(&mut bytes);
            decoder.read_to_end(&mut content).unwrap();
        }
        let (stored_len, mut numbers) = (before - bytes.len(), &header[14..]);
        if has_descriptor {
            numbers = (bytes.split_off(..16).unwrap().strip_prefix(b"PK\x07\x08")).unwrap();
        }
        let lens = [word(numbers, 4), word(numbers, 8)].map(|len| len as usize);
        assert_eq!(lens, [stored_len, content.len()], "{name}");
        members.push(Streamed {
            name: name.into(),
            method,
            extra_len,
            is_sound: word(numbers, 0) == crc32fast::hash(&content),
        });
    }
    assert!(bytes.starts_with(b"PK\x01\x02"));
    members
}

fn names(bytes: &[u8]) -> String {
    Vec::from_iter(stream(bytes).into_iter().map(|member| member.name)).join(" ")
}

#[test]
fn every_member_can_be_read_from_a_stream() {
    if !is_installed("unzip") {
        return;
    }
    let scratch = Scratch::new();
    for len in [0, 9, 1 << 20, (1 << 20) + 1, 2 << 20] {
        scratch.write(format!("src/noise{len}"), noise(1, len));
    }
    scratch.write("src/text", text(1, 1_200_000));
    for level in [0, 1] {
        let script = format!(
            "hufpack create -{level} --force a.zip src; hufpack create -{level} - --format zip src | cat > b.zip
            for zip in a.zip b.zip; do unzip -tq $zip; hufpack test $zip; done"
        );
        scratch.shell(&script).ok();
        for name in ["a.zip", "b.zip"] {
            let bytes = scratch.read(name);
            assert!(bytes.len() < (4 << 20) + 1_210_000, "noise hardly grows");
            let members = stream(&bytes);
            assert_eq!(members.len(), 7);
            assert!(members.iter().all(|member| member.is_sound));
            let is_stored = members.iter().all(|member| member.method == 0);
            assert_eq!(is_stored, (level, name) == (0, "a.zip"));
        }
    }
}

#[test]
fn members_are_in_the_order_of_the_paths_and_each_comes_once() {
    let scratch = Scratch::new();
    for name in ["a/x", "a/y", "b", "c/z"] {
        scratch.write(format!("src/{name}"), name);
    }
    let create = |paths: &str| scratch.run(&format!("create - --format zip -C src {paths}"));
    for (paths, expected) in [
        ("c b a", "c/ c/z b a/ a/x a/y"),
        ("b .", "b a/ a/x a/y c/ c/z"),
        ("a/y c a b c/z a/y", "a/y c/ c/z a/ a/x b"),
        ("--no-recursion . c/z a/y c a/x", "c/z a/y c/ a/x"),
        ("--prefix p b a --exclude y", "p/b p/a/ p/a/x"),
    ] {
        assert_eq!(names(&create(paths).ok().stdout), expected, "{paths}");
    }
    scratch.shell("ln -s a src/link; echo other > b").ok();
    for (paths, message, expected) in [
        (
            "link b link/x",
            "link is stored as something other",
            "link b",
        ),
        ("link/x link", "an earlier path has the name link", "link/x"),
        ("b a/x ../b", "../b is left out", "b a/x"),
    ] {
        assert_eq!(names(&create(paths).exits(1, message).stdout), expected);
    }
}

#[test]
fn a_name_of_any_kind_of_zip_file_gives_one() {
    let scratch = Scratch::new();
    scratch.write("f", "content");
    for extension in [
        "jar", "WAR", "whl", "epub", "cbz", "apk", "docx", "odt", "npz",
    ] {
        let script =
            format!("hufpack create a.{extension} f; hufpack convert a.{extension} b.{extension}");
        scratch.shell(&script).ok();
        assert_eq!(names(&scratch.read(format!("b.{extension}"))), "f");
        (scratch.run(&format!("append c.{extension} f"))).exits(2, "only hufpack archives");
    }
    scratch.run("create a.deb f").exits(2, "does not write");
}

#[test]
fn a_book_starts_with_its_bare_mimetype_however_it_is_made() {
    let scratch = Scratch::new();
    // It would be smaller if it were deflated.
    let mimetype = "application/epub+zip".repeat(5);
    scratch.write("book/mimetype", &mimetype);
    scratch.write("book/META-INF/MANIFEST.MF", "Manifest-Version: 1.0\n");
    scratch.write("book/META-INF/LICENSE", "");
    (scratch.shell("for a in b.hpk b.tgz b.zip; do hufpack create $a -C book .; done")).ok();
    for command in [
        "create a.epub -C book mimetype META-INF",
        "create a.epub -C book META-INF mimetype",
        "create a.epub -C book .",
        "convert b.hpk a.epub",
        "convert b.tgz a.epub",
        "convert b.zip a.epub",
    ] {
        scratch.run(&format!("{command} --force")).ok();
        let bytes = scratch.read("a.epub");
        assert!(
            bytes[30..].starts_with(format!("mimetype{mimetype}").as_bytes()),
            "{command}"
        );
        let members = stream(&bytes);
        assert_eq!(
            (members.len(), members[0].method, members[0].extra_len),
            (4, 0, 0)
        );
    }
    (scratch.pipe(&scratch.read("b.tgz"), "convert - c.epub")).exits(2, "must start with mimetype");
    for command in ["convert b.hpk a.jar", "convert b.tgz a.jar"] {
        scratch.run(&format!("{command} --force")).ok();
        let members = stream(&scratch.read("a.jar"));
        assert_eq!(
            (members.len(), &members[0].name[..]),
            (4, "META-INF/MANIFEST.MF")
        );
    }
}

#[test]
fn a_manifest_leads_however_it_is_named() {
    let scratch = Scratch::new();
    for name in ["A", "META-INF/LICENSE", "META-INF/MANIFEST.MF"] {
        scratch.write(format!("app/{name}"), "");
    }
    let own = "META-INF/ META-INF/MANIFEST.MF";
    for (paths, expected) in [
        (".", format!("{own} A META-INF/LICENSE")),
        ("META-INF A", format!("{own} META-INF/LICENSE A")),
        ("A META-INF/", format!("{own} A META-INF/LICENSE")),
        ("A META-INF/MANIFEST.MF", "META-INF/MANIFEST.MF A".into()),
        (". --exclude *.MF", "META-INF/ A META-INF/LICENSE".into()),
        (". --exclude META-INF", "A".into()),
    ] {
        scratch
            .run(&format!("create --force a.jar -C app {paths}"))
            .ok();
        assert_eq!(names(&scratch.read("a.jar")), expected);
    }
}

#[test]
fn of_members_with_one_path_the_last_wins_whatever_its_kind() {
    if !is_installed("tar") {
        return;
    }
    let scratch = Scratch::new();
    let script = "echo old > a; mkdir b; tar -cf t.tar a b; rm -r a b
        mkdir a; echo old > b; tar -rf t.tar a b; rm -r a b
        echo new > a; mkdir b; tar -rf t.tar a b
        hufpack convert t.tar t.zip; hufpack extract t.zip -C out; test -d out/b; cat out/a";
    assert_eq!(scratch.output(script), "new");
}

#[test]
fn a_member_with_zeros_for_what_is_lost_fails_its_checksum() {
    let scratch = Scratch::new();
    scratch.write("large", noise(1, 17 << 20));
    scratch.write("small", "sound");
    let mut archive = scratch.run("create -0 - large small").ok().stdout.clone();
    archive[3 << 20] ^= 1;
    scratch.write("a.hpk", archive);
    scratch
        .run("convert -0 a.hpk a.zip")
        .exits(1, "large is lost");
    let members = stream(&scratch.read("a.zip"));
    assert_eq!(
        Vec::from_iter(members.iter().map(|it| it.is_sound)),
        [false, true]
    );
    (scratch.run("extract a.zip -C out")).exits(1, "large is damaged: it fails its checksum");
    assert_eq!(scratch.names("out"), "small");
}
