//! Who may read what the program makes. Wine keeps an access control list as a mode, in which the bits
//! for others stand for Everyone. It hands no list down, so a file that inherits has the umask's mode.

use super::lacks_wine;
use crate::support::Scratch;

/// `private PATH...` lists all that others may not read there, on one line.
const PRELUDE: &str = r#"umask 022; chmod 755 .
    private() { find "$@" ! -perm -o=r | LC_ALL=C sort | paste -sd ' '; }"#;

#[track_caller]
fn lines_of(scratch: &Scratch, script: &str) -> Vec<String> {
    let run = scratch.wine(&format!("{PRELUDE}\n{script}"));
    run.exits(0, "").text().lines().map(String::from).collect()
}

/// The tree `src`, in which all but `open` and `long-open` is private.
fn with_secrets() -> Scratch {
    let scratch = Scratch::new();
    let script = "umask 022; mkdir -p src/closed; cd src; seq 9000 | tee long-open > long-secret
        echo text | tee open secret read-only > team
        chmod 600 secret long-secret; chmod 400 read-only; chmod 640 team; chmod 700 closed";
    scratch.shell(script).ok();
    scratch
}

const SECRETS: &str = "./closed ./long-secret ./read-only ./secret ./team";

#[test]
fn private_files_stay_private_in_both_directions() {
    if lacks_wine() {
        return;
    }
    let scratch = with_secrets();
    for way in [
        "hufpack create --force --block-size 4K a.hpk src; win extract a.hpk -C out; win diff a.hpk -C out",
        "hufpack create --block-size 4K - src | win extract - -C out",
        "hufpack create a.tar.gz src; win extract a.tar.gz -C out",
        "win create - src | hufpack extract - -C out",
    ] {
        let script = format!("rm -rf out; {way}; cd out/src; private .; find . ! -perm /222");
        assert_eq!(
            lines_of(&scratch, &script),
            [SECRETS, "./read-only"],
            "{way}"
        );
    }
}

#[test]
fn an_archive_is_as_private_as_what_it_holds() {
    if lacks_wine() {
        return;
    }
    let script = "mkdir made; win keygen made/key > /dev/null; win backup -q made/backup.hpk src/open
        for name in open secret; do
            win create made/$name.hpk src/$name; win src/$name -o made/$name.single
            win convert made/$name.hpk made/$name.zip
        done
        private made
        cp made/open.hpk made/appended.hpk; win append made/appended.hpk src/long-open; private made/a*
        win append made/appended.hpk src/secret; private made/a*";
    let expected = "made/backup.hpk made/key made/secret.hpk made/secret.single made/secret.zip";
    assert_eq!(
        lines_of(&with_secrets(), script),
        [expected, "", "made/appended.hpk"]
    );
}

#[test]
fn replacing_closes_a_file_and_never_opens_one() {
    if lacks_wine() {
        return;
    }
    let script = "mkdir made; cd made; touch stays-open was-closed was-open; chmod 600 was-closed
        win create --force stays-open ../src/open -q; win create --force was-closed ../src/open -q
        win create --force was-open ../src/secret -q; private .; cd ..
        hufpack create a.hpk src; cp -r src copy; chmod -R a+rX copy; echo old > copy/open; chmod 600 copy/open
        win extract a.hpk --strip-components 1 -C copy --overwrite; cmp src/open copy/open; cd copy; private .";
    let extracted = "./closed ./long-secret ./open ./read-only ./secret ./team";
    assert_eq!(
        lines_of(&with_secrets(), script),
        ["./was-closed ./was-open", extracted]
    );
}

#[test]
fn a_sync_closes_what_is_too_open_and_leaves_what_is_more_private() {
    if lacks_wine() {
        return;
    }
    let script = "hufpack create a.hpk src; hufpack extract a.hpk -C out
        chmod 600 out/src/open; win diff a.hpk -C out
        chmod a+rX out/src/secret out/src/closed; win diff a.hpk -C out > found || grep -c mode found
        win extract -q --sync a.hpk -C out; cd out/src; private .";
    let synced = "./closed ./long-secret ./open ./read-only ./secret ./team";
    assert_eq!(lines_of(&with_secrets(), script), ["2", synced]);
}

#[test]
fn an_archive_is_private_while_it_is_written_in_place_of_an_open_one() {
    if lacks_wine() {
        return;
    }
    // More than the pipes hold, so the program is reading, and has made its file.
    let script = "mkdir made; touch made/a.hpk; mkfifo input
        cat input | win create --force made/a.hpk --stdin-name data &
        exec 3> input; head -c 4M /dev/zero >&3; private made; exec 3>&-; wait $!";
    let found = lines_of(&Scratch::new(), script);
    assert!(found[0].starts_with("made/.hufpack-"), "{found:?}");
}
