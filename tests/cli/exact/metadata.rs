//! Modes, times, owners and attributes, for root and for other users.

use crate::support::{Scratch, is_installed, noise};
use crate::system::{SOURCES, STRACE, lacks_mounts, lacks_root, lacks_strace, signal_at};

const SPECIAL_BITS: &str = "mkdir -p src/{shared,sticky}; cd src; echo a > setuid; echo b > setgid
    chmod 4755 setuid; chmod 2711 setgid; chmod 2750 shared; chmod 1777 sticky; cd ..";

#[test]
fn modes_do_not_depend_on_the_umask() {
    let scratch = Scratch::new();
    let script = "mkdir src; cd src
        for mode in 400 444 600 640 644 666 755 777; do echo text > $mode; chmod $mode $mode; done
        for mode in 500 700 755 777; do mkdir -m $mode d$mode; done; mkfifo -m 662 fifo";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
    for umask in ["000", "077"] {
        let script = format!("umask {umask}; hufpack extract a.hpk -C {umask}");
        scratch.shell(&script).ok();
        scratch.assert_same_trees("src", &format!("{umask}/src"));
    }
}

#[test]
fn times_to_the_nanosecond_before_1970_and_after_2106() {
    let scratch = Scratch::new();
    scratch.write("src/long", noise(1, 20_000));
    let script = "cd src; export TZ=UTC
        for year in 1902 1969 2001 2107 2400; do
            mkdir d$year; echo text > d$year/file; ln -s file d$year/link; mkfifo d$year/fifo
            touch -h -d \"$year-12-31 23:59:59.123456789\" d$year/* d$year long
        done";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
    let times = scratch.output("TZ=UTC stat -c %y out/src/d1969/link out/src/d2107");
    assert_eq!(
        times,
        "1969-12-31 23:59:59.123456789 +0000\n2107-12-31 23:59:59.123456789 +0000"
    );
}

#[test]
fn root_restores_owners_special_bits_and_capabilities() {
    if !is_installed("setcap setfattr") | lacks_root() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/capable", noise(1, 20_000));
    scratch.shell(SPECIAL_BITS).ok();
    let script = "cd src; ln -s setuid link; mkfifo fifo; echo c > closed; chmod 0 closed
        chown -h 1234:4000000000 *; chmod 4755 setuid; chmod 2711 setgid
        setcap cap_net_raw+ep capable; setfattr -h -n trusted.note -v text link fifo";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
    assert!(scratch.inventory("out/src").contains("security.capability"));

    for source in SOURCES {
        let script = format!(
            "rm -rf out; hufpack extract {source} -C out --no-same-owner
            cd out/src; stat -c %a,%u:%g setuid setgid link; getcap capable"
        );
        assert_eq!(scratch.output(&script), "755,0:0\n711,0:0\n777,0:0");
    }
}

#[test]
fn other_users_get_no_owners_special_bits_capabilities_or_devices() {
    if !is_installed("setcap") | lacks_root() {
        return;
    }
    let scratch = Scratch::new();
    scratch.shell(SPECIAL_BITS).ok();
    let script = "setcap cap_net_raw+ep src/setuid; hufpack create a.hpk src
        mknod null1 c 1 3; mknod null2 c 1 3; hufpack create b.hpk null1 null2";
    scratch.shell(script).ok();
    for source in SOURCES {
        let run = scratch.unprivileged(&format!(
            "rm -rf out; umask 022; hufpack extract {source} -C out
            cd out/src; stat -c %a,%u setuid setgid shared sticky"
        ));
        run.exits(0, "privileged attributes for 1 entry");
        assert_eq!(
            run.lines(),
            ["755,65534", "711,65534", "750,65534", "755,65534"]
        );
    }
    scratch
        .unprivileged("hufpack extract b.hpk -C devices")
        .exits(1, "device nodes or FIFOs for 2 entries");
    assert_eq!(scratch.names("devices"), "");
}

#[test]
fn owners_go_by_name_unless_numbers_are_asked_for() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir src; touch src/{named,nameless} passwd group
        chown 2001:3001 src/named; chown 2009:3009 src/nameless
        mount --bind passwd /etc/passwd; mount --bind group /etc/group
        echo ann:x:2001:3001::/:/bin/sh > passwd; echo crew:x:3001: > group
        hufpack create a.hpk src
        echo ann:x:2002:3002::/:/bin/sh > passwd; echo crew:x:3002: > group
        hufpack extract a.hpk -C by-name; hufpack diff a.hpk -C by-name
        hufpack extract a.hpk -C by-number --numeric-owner
        hufpack diff a.hpk -C by-number --numeric-owner
        stat -c %u:%g by-{name,number}/src/{named,nameless}";
    assert_eq!(
        scratch.with_mounts(script).ok().lines(),
        ["2002:3002", "2009:3009", "2001:3001", "2009:3009"]
    );
}

#[test]
fn attributes_and_acls() {
    if !is_installed("setfacl setfattr") {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/long", noise(1, 20_000));
    let script = "cd src; mkdir d; touch empty d/plain; echo text > small; mkfifo fifo
        setfattr -n user.binary -v 0x00ff0a00 long small empty d
        setfattr -n user.void small; setfattr -n user.long -v $(printf %02000d 7) small
        setfacl -m u:1234:rw,g:99:r long small fifo d; setfacl -d -m u:1234:rx d
        chmod a-w small";
    scratch.shell(script).ok();
    scratch.assert_round_trips();
    let inventory = scratch.inventory("out/src");
    assert!(inventory.contains("posix_acl_default") && inventory.contains("user.void"));
    scratch.unprivileged("hufpack extract a.hpk -C own").ok();
    assert_eq!(scratch.inventory("src"), scratch.inventory("own/src"));
}

#[test]
fn nothing_is_inherited_from_the_target_directory() {
    if !is_installed("setfacl") {
        return;
    }
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.run("create a.hpk src").ok();
    for source in SOURCES {
        let script = format!(
            "rm -rf out; mkdir -m 2755 out; setfacl -d -m u:1234:rwx,o::- out
            hufpack extract {source} -C out"
        );
        scratch.shell(&script).ok();
        assert_eq!(scratch.inventory("src"), scratch.inventory("out/src"));
    }
}

#[test]
fn a_missing_feature_gets_one_warning_and_widens_no_access() {
    if !is_installed("setfacl setfattr") | lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir src; cd src; for n in 1 2 3; do echo text > f$n; ln -s f$n l$n; done
        chmod 600 f?; setfacl -m u:1234:rw f?; setfattr -n user.note -v text f?
        hufpack create ../a.hpk .";
    scratch.shell(script).ok();
    for source in SOURCES {
        let run = scratch.shell(&format!(
            "rm -rf out; {STRACE} -e inject=/setxattr,symlinkat:error=EOPNOTSUPP \
                hufpack extract {source} -C out"
        ));
        run.exits(1, "extended attributes or ACLs for 3 entries");
        run.exits(1, "symbolic links for 3 entries");
        assert_eq!(run.stderr.lines().count(), 2);
        assert_eq!(scratch.output("cat out/f3; stat -c %a out/f3"), "text\n600");
    }
    let script = format!("{STRACE} -e inject=/listxattr:error=EOPNOTSUPP hufpack create b.hpk src");
    scratch.shell(&script).ok();
    scratch.assert_injected("listxattr");
}

#[test]
fn read_only_directories_are_filled_by_an_ordinary_user() {
    let scratch = Scratch::new();
    scratch.sample_tree("src/inner");
    let script = "ln src/inner/long.txt src/inner/part0/again; chmod -R a-w src
        hufpack create --block-size 4K a.hpk src";
    scratch.unprivileged(script).ok();
    for source in SOURCES {
        for option in ["", "--overwrite", "--skip-existing"] {
            let script = format!("hufpack extract {source} -C out {option}");
            scratch.unprivileged(&script).ok();
            scratch.assert_same_trees("src", "out/src");
        }
        scratch.remove("out");
    }
    scratch.remove("src");
}

/// Kills an extraction at its first `call`, and returns what others can read.
fn exposed(scratch: &Scratch, arguments: &str, call: &str) -> String {
    let kill = signal_at(call, 1, "KILL");
    let script = format!("umask 0; {STRACE} {kill} hufpack extract {arguments} -C out || exit $?");
    scratch.shell(&script).exits(137, "");
    assert_ne!(scratch.output("find out -type f"), "");
    scratch.output("find out ! -perm /077 -prune -o -type f -print")
}

#[test]
fn private_files_are_never_readable_by_others() {
    if lacks_strace() {
        return;
    }
    for len in [100, 20_000] {
        let scratch = Scratch::new();
        scratch.write("secret", noise(1, len));
        let script = "chmod 600 secret; hufpack create --block-size 4K a.hpk secret";
        scratch.shell(script).ok();
        for source in SOURCES {
            assert_eq!(exposed(&scratch, source, "pwrite64"), "");
            scratch.remove("out");
        }
    }
}

#[test]
fn files_in_private_directories_are_never_readable_by_others() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("home/letter", "text");
    scratch.shell("chmod 700 home; chmod 644 home/letter").ok();
    for (stored, before, option) in [
        ("home", "true", ""),
        ("-C home .", "true", ""),
        ("home", "mkdir -p out/home", "--overwrite"),
    ] {
        scratch.run(&format!("create --force a.hpk {stored}")).ok();
        for source in SOURCES {
            scratch
                .shell(&format!("rm -rf out; umask 0; {before}"))
                .ok();
            let arguments = format!("{source} {option}");
            assert_eq!(
                exposed(&scratch, &arguments, "utimensat"),
                "",
                "{stored} {option}"
            );
        }
    }
}
