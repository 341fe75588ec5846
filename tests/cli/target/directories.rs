//! Directories that exist, are symbolic links, or hand down their group.

use crate::support::{Scratch, is_installed, noise};
use crate::system::SOURCES;

const KEEP: &str = "-C out --keep-directory-symlink";

fn archived() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/lib/small", "new");
    scratch.write("src/lib/sub/long", noise(1, 50_000));
    scratch.run("create --block-size 4K a.hpk -C src lib").ok();
    scratch
}

#[test]
fn a_link_that_stays_inside_is_followed() {
    let scratch = archived();
    for source in SOURCES {
        for end in ["usr/lib", "$PWD/out/usr/lib", "../out/hop/lib"] {
            for option in ["", "--overwrite", "--skip-existing"] {
                let script = format!(
                    "rm -rf out; mkdir -p -m 711 out/usr/lib; ln -s usr out/hop; ln -s {end} out/lib
                    hufpack extract {source} {KEEP} {option}; test -L out/lib; stat -c %a out/usr/lib"
                );
                assert_eq!(scratch.output(&script), "711");
                scratch.assert_same_trees("src/lib", "out/usr/lib");
            }
        }
    }
    let script =
        format!("echo mine > out/lib/small; hufpack extract a.hpk {KEEP} --overwrite lib/small");
    scratch.shell(&script).ok();
    assert_eq!(scratch.read("out/usr/lib/small"), b"new");
}

#[test]
fn a_link_that_leads_outside_is_not_followed() {
    let scratch = archived();
    for end in ["../other", "$PWD/other", ".."] {
        let script = format!("rm -rf out; mkdir -p out other; ln -s {end} out/lib");
        scratch.shell(&script).ok();
        let extract = format!("extract a.hpk {KEEP}");
        scratch.run(&extract).exits(1, "out/lib already exists");
        scratch
            .run(&format!("{extract} --overwrite"))
            .exits(0, "out/lib was a symbolic link to a directory");
        scratch.assert_same_trees("src", "out");
        assert_eq!(scratch.names("other"), "");
        assert!(!scratch.exists("small"));
    }
}

#[test]
fn entries_that_meet_through_a_link_clash() {
    let scratch = archived();
    scratch.write("src/usr/lib/small", "other");
    scratch.run("create --force a.hpk -C src lib usr").ok();
    for before in ["", "echo mine > out/lib/small"] {
        let script = format!(
            "rm -rf out; mkdir -p out/usr/lib; ln -s usr/lib out/lib; {before}
            hufpack extract a.hpk {KEEP} --overwrite"
        );
        scratch
            .shell(&script)
            .exits(1, "another entry has taken the name");
    }
}

#[test]
fn an_inherited_setgid_bit_stays_and_is_no_difference() {
    let scratch = archived();
    let script = "hufpack create --force a.hpk -C src lib; mkdir -m 2775 out
        hufpack extract a.hpk -C out; test -g out/lib -a -g out/lib/sub; hufpack diff a.hpk -C out";
    scratch.unprivileged(script).ok();
    let run = scratch.unprivileged("chmod g-s out; hufpack diff a.hpk -C out");
    assert!(run.exits(1, "").text().starts_with("lib: mode differs"));
}

#[test]
fn an_overwritten_directory_has_only_the_archives_attributes() {
    if !is_installed("setfacl setfattr") {
        return;
    }
    let scratch = archived();
    let script = "setfattr -n user.kept -v new src/lib; hufpack create --force a.hpk -C src lib
        mkdir -p out/lib; setfattr -n user.kept -v old out/lib; setfattr -n user.old out/lib
        setfacl -d -m u:1234:r out/lib
        hufpack extract a.hpk -C out --overwrite; hufpack diff a.hpk -C out";
    scratch.shell(script).ok();
    assert_eq!(scratch.inventory("src/lib"), scratch.inventory("out/lib"));
}

#[test]
fn directories_that_shut_their_owner_out_are_finished_innermost_first() {
    let scratch = Scratch::new();
    let script = "mkdir -p src/{0..1}/{0..7}/{0..7}; tar --mode 0 --mtime @1000 -cf a.tar src
        hufpack convert a.tar a.hpk; hufpack extract a.hpk -C out
        for level in '' '/*' '/*/*' '/*/*/*'; do
            stat -c '%a %Y' out/src$level; chmod 700 out/src$level
        done";
    assert_eq!(scratch.unprivileged(script).ok().lines(), ["0 1000"; 147]);
}
