//! What only some may read stays closed to the others: in an archive, and out of it again.

use crate::support::{Scratch, is_installed};
use crate::system::{STRACE, lacks_mounts, lacks_root, lacks_strace, signal_at};

/// `open` holds what everyone may read, and `closed` a file that only its owner may.
fn with_trees() -> Scratch {
    let scratch = Scratch::new();
    let script = "umask 022; mkdir open closed; echo a > open/f; ln -s f open/link
        echo a > closed/f; echo key > closed/id; chmod 600 closed/id";
    scratch.shell(script).ok();
    scratch
}

/// The mode of `out` after `script`.
fn mode_after(scratch: &Scratch, script: &str) -> String {
    let run = scratch.shell(&format!("umask 022; rm -f out; {script}; stat -c %a out"));
    run.exits(0, "").text().trim().to_owned()
}

#[test]
fn every_writer_closes_an_archive_that_holds_a_private_file() {
    let scratch = with_trees();
    for script in [
        "hufpack create out @",
        "hufpack create out @ --format tar.gz",
        "hufpack create out @ --format zip",
        "hufpack create out @ --normalize-modes --reproducible",
        "hufpack create out @ --format tar --normalize-modes",
        "hufpack create - @ > out",
        "hufpack create /dev/stdout @ > out",
        "hufpack create out open; hufpack create --force out @",
        "hufpack append out @",
        "hufpack create out open; hufpack append out @",
        "hufpack create out open; hufpack backup out @",
        "hufpack create - @ | hufpack convert - out --format hpk",
        "hufpack create - @ | hufpack convert - out --format zip",
        "hufpack create - @ --format tar | hufpack convert - out",
        "hufpack create --force in.hpk @; hufpack repair in.hpk out",
        "hufpack backup out @; hufpack backup out @; chmod 644 out; hufpack prune out --keep-last 1",
    ] {
        for (tree, mode) in [("open", "644"), ("closed", "600")] {
            let script = script.replace('@', tree);
            assert_eq!(mode_after(&scratch, &script), mode, "{script}");
        }
    }
    for script in [
        "hufpack backup out open",
        "hufpack backup b.hpk open; hufpack convert b.hpk out --format tar",
        "chmod 700 open; hufpack create out open",
    ] {
        assert_eq!(mode_after(&scratch, script), "600", "{script}");
    }
}

#[test]
fn a_group_keeps_its_access_only_if_it_is_the_archives() {
    let scratch = with_trees();
    let create = "hufpack create out closed";
    assert_eq!(
        mode_after(&scratch, &format!("chmod 640 closed/id; {create}")),
        "640"
    );
    if lacks_root() | !is_installed("setfacl") {
        return;
    }
    for change in [
        "chgrp 777 closed/id",
        "setfacl -m u:777:r,g::- closed/id",
        "chmod 644 closed/id; setfacl -m u:777:- closed/id",
        // The archive would inherit a reader.
        "setfacl -d -m u:777:r .",
    ] {
        let reset = "setfacl -b closed/id; chgrp 0 closed/id; chmod 640 closed/id";
        let script = format!("{reset}; {change}; {create}");
        assert_eq!(mode_after(&scratch, &script), "600", "{change}");
    }
}

#[test]
fn an_append_closes_the_archive_before_the_private_bytes_arrive() {
    if lacks_strace() {
        return;
    }
    let kill = signal_at("pwrite64", 1, "KILL");
    let script = format!(
        "hufpack create out open; {STRACE} {kill} hufpack append out closed || test $? = 137"
    );
    assert_eq!(mode_after(&with_trees(), &script), "600");
}

#[test]
fn an_archive_with_a_temporary_name_is_private_until_it_is_whole() {
    if lacks_mounts() | lacks_strace() {
        return;
    }
    // Without /proc, a file that has no name cannot be given one.
    let script = format!(
        "umask 022; {STRACE} {} unshare --mount sh -c 'mount -t tmpfs none /proc; hufpack create a open/f' || true
        mount -t tmpfs none /proc; hufpack create b open/f; hufpack create c closed
        stat -c %a .hufpack-*.tmp b c",
        signal_at("write", 1, "KILL")
    );
    let run = with_trees().with_mounts(&script);
    assert_eq!(run.exits(0, "").lines(), ["600", "644", "600"]);
}

#[test]
fn private_files_are_not_added_to_an_open_archive_of_another_user() {
    if lacks_root() {
        return;
    }
    let scratch = with_trees();
    (scratch.unprivileged("hufpack create a.hpk open")).ok();
    scratch.shell("chown 0 a.hpk; chmod 666 a.hpk").ok();
    let before = scratch.read("a.hpk");
    let as_user = "setpriv --reuid 65534 --regid 65534 --clear-groups .bin/hufpack append a.hpk";
    (scratch.shell(&format!("{as_user} closed"))).exits(2, "only its owner can close it");
    assert!(scratch.read("a.hpk") == before);
    scratch.shell(&format!("{as_user} open")).ok();
}

#[test]
fn a_single_file_keeps_its_acl_and_attributes_both_ways() {
    if !is_installed("setfacl setfattr getfattr") {
        return;
    }
    let scratch = Scratch::new();
    let script = "echo secret > f; setfattr -n user.origin -v here f; chmod 400 f
        setfacl -m u:777:rw,g::- f; echo text > plain; chmod 640 plain; setfacl -d -m u:778:r .
        show() { getfattr -d -m - -e hex $1 | tail -n +2; stat -c %a $1; }
        for f in f plain; do
            show $f > before; hufpack --rm $f; show $f.hpk | cmp - before
            hufpack extract $f.hpk -C out; show out/$f | cmp - before
            hufpack -d --rm $f.hpk; show $f | cmp - before
        done";
    scratch.unprivileged(script).ok();
    assert!(scratch.output("getfattr -d -m - f").contains("posix_acl"));
}

#[test]
fn a_file_whose_acl_cannot_be_kept_is_not_removed_and_its_copy_is_private() {
    if !is_installed("setfacl") | lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir bare; mount -t ramfs none bare; echo secret > f; chmod 644 f
        setfacl -m u:777:- f; hufpack --rm f -o bare/f.hpk || stat -c %a bare/f.hpk f";
    let run = scratch.with_mounts(script);
    assert_eq!(run.exits(0, "attributes and ACLs").lines(), ["600", "644"]);
}

#[test]
fn an_empty_target_takes_the_metadata_of_the_top_with_overwrite() {
    let scratch = with_trees();
    let script = "chmod 700 closed; touch -d 2001-01-01 closed; hufpack create a.hpk -C closed .";
    scratch.shell(script).ok();
    for source in crate::system::SOURCES {
        for (fill, option, is_taken) in [
            ("", "--overwrite", true),
            ("mkdir out/lost+found", "--overwrite", true),
            ("touch out/other", "--overwrite", false),
            ("", "", false),
        ] {
            let script = format!(
                "rm -rf out; mkdir -m 755 out\n{fill}\nhufpack extract -C out {option} {source}
                stat -c '%a %y' out"
            );
            let found = scratch.output(&script);
            assert!(
                found.starts_with(if is_taken { "700 2001" } else { "755" }),
                "{script}: {found}"
            );
        }
    }
}
