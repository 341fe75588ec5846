//! Archives whose names mean something else to Windows.

use super::lacks_wine;
use crate::forge::{Record, directory, file, segment, symlink};
use crate::strangers::foreign::PACKERS;
use crate::strangers::{open_directory, through};
use crate::support::{Run, Scratch};
use crate::system::lacks_mounts;

/// Extracts into `top/target` from a file and from a pipe. Nothing else under `top` may change.
#[track_caller]
fn extract(scratch: &Scratch, archive: &[u8], check: impl Fn(&Run)) {
    scratch.write("given", archive);
    scratch.write("top/outside/victim", "untouched");
    let before = scratch.snapshot("top/outside");
    for command in ["win extract given", "cat given | win extract - --overwrite"] {
        scratch.remove("top/target");
        let run = scratch.wine(&format!(r"{command} -C 'top\target'"));
        assert_eq!(scratch.snapshot("top/outside"), before);
        assert_eq!(scratch.output("ls -A top"), "outside\ntarget");
        check(&run);
    }
}

#[test]
fn no_name_leads_out_in_any_format() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    let outside = scratch.path("top/outside").to_str().unwrap().to_owned();
    let backward = outside.replace('/', r"\");
    let ways = [
        "../outside".into(),
        "a/../../outside".into(),
        r"..\outside".into(),
        r"a\..\..\outside".into(),
        ".. /outside".into(),
        "Z:../outside".into(),
        format!("Z:{outside}"),
        format!("Z:{backward}"),
        format!(r"\\?\Z:{backward}"),
        format!(r"\??\Z:{backward}"),
        format!(r"\\.\Z:{backward}"),
        backward,
    ];
    let own: fn(Vec<Record>) -> Vec<u8> = segment;
    for pack in PACKERS.into_iter().chain([own]) {
        let records =
            (ways.iter()).flat_map(|way| through(way).into_iter().chain([open_directory(way)]));
        let archive = pack(records.chain([file("plain", "content")]).collect());
        extract(&scratch, &archive, |run| {
            run.exits(1, "../outside/victim")
                .exits(1, "Windows allows no backslash in a name");
            assert_eq!(scratch.names("top/target"), "plain");
        });
    }
}

#[test]
fn a_name_that_windows_cannot_hold_is_reported_and_not_changed() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    let refused: [(&[u8], &str); 8] = [
        (b"NUL", "NUL: Windows keeps that name for a device"),
        (
            b"com1.txt",
            "com1.txt: Windows keeps that name for a device",
        ),
        (
            b"aux/file",
            "aux/file: Windows keeps that name for a device",
        ),
        (b"kept.", "kept.: Windows drops a dot or a space"),
        (b"kept ", "kept : Windows drops a dot or a space"),
        (b"kept:stream", "kept:stream: Windows allows no ':'"),
        (b"kept::$DATA", "kept::$DATA: Windows allows no ':'"),
        (
            b"caf\xe9",
            r"caf\xe9: Windows cannot hold a name that is not UTF-8",
        ),
    ];
    let records = refused.iter().map(|(name, _)| file(name, "other"));
    let others = [file("kept", "content"), symlink("link", "//server/share")];
    extract(&scratch, &segment(records.chain(others)), |run| {
        for (_, complaint) in refused {
            run.exits(1, complaint);
        }
        run.exits(1, "that link would lead to a server or a device");
        assert_eq!(scratch.names("top/target"), "kept");
        assert_eq!(scratch.read("top/target/kept"), b"content");
    });
}

#[test]
fn names_that_differ_only_in_case_are_reported() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    let records = [
        directory("Docs"),
        file("Docs/one", "1"),
        file("Implied/deep/one", "1"),
        file("README", "upper"),
        directory("docs"),
        file("docs/two", "2"),
        file("implied/other/two", "2"),
        file("readme", "lower"),
    ];
    scratch.write("a.hpk", segment(records));
    // Wine looks for a name in another case before it makes a file, and not in one step with that.
    let run = scratch.wine("win extract -j 1 --io-threads 1 --overwrite a.hpk -C out");
    run.exits(
        1,
        "readme is not extracted: another entry has taken the name",
    )
    .exits(
        1,
        "for 2 entries, such as docs: the file system takes two spellings",
    );
    assert_eq!(scratch.read("out/README"), b"upper");
    assert_eq!(scratch.names("out/Docs"), "one two");
}

/// Wine shows a mount point as a junction. Its server opens the files, so this takes one of its own.
#[test]
fn a_junction_is_not_written_through() {
    if lacks_wine() | lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write(
        "a.hpk",
        segment(through("way").into_iter().chain([file("plain", "content")])),
    );
    let script = r#"mkdir -p prefix out/way; mount -t tmpfs none out/way
        cp -a "$WINEPREFIX"/{*.reg,.update-timestamp,dosdevices} prefix; ln -s "$WINEPREFIX/drive_c" prefix
        export WINEPREFIX=$PWD/prefix
        wine launch.exe extract a.hpk -C out || echo "exit $?"; wineserver --kill || true; ls -A out/way"#;
    let run = scratch.with_mounts(script);
    run.exits(
        0,
        "way/new is not extracted: its path goes through a symbolic link",
    );
    assert_eq!(run.text(), "exit 1\n");
    assert_eq!(scratch.read("out/plain"), b"content");
}
