//! Archives as file systems, seen through the kernel by ordinary programs.

use std::fs::File;
use std::os::unix::fs::FileExt;

use crate::forge::{self, segment};
use crate::support::{Run, Scratch, is_installed, noise, text};
use crate::system::{lacks_fuse, lacks_root};

/// Mounts on `m` with `arguments`, and runs `script`, which finds the program's number in `$pid`.
/// The result has the script's output, and the program's messages and exit code.
pub fn mounted(scratch: &Scratch, arguments: &str, script: &str) -> Run {
    mounted_after(scratch, "true", arguments, script)
}

/// The same, where the program's own shell first runs `setup`.
pub fn mounted_after(scratch: &Scratch, setup: &str, arguments: &str, script: &str) -> Run {
    scratch.with_mounts(&format!(
        r#"mkdir -p m
        ({setup}; exec env --default-signal hufpack mount {arguments} m) & pid=$!
        trap 'kill -9 $pid; exit 99' ERR
        is_mounted() {{ grep -q " $PWD/m " /proc/self/mounts; }}
        until is_mounted; do kill -0 $pid; sleep 0.01; done
        {script}
        trap - ERR
        ! is_mounted || fusermount3 -u m
        wait $pid"#
    ))
}

/// A script that prints all metadata under `root`, but for the link counts of directories.
fn inventory(root: &str) -> String {
    format!(
        r"(cd {root}
        find . -type d -printf '%p %m %U:%G %T@\n' -o -printf '%p %y %m %U:%G %T@ %n %s %l\n' | sort
        find . -type b,c | sort | xargs -r stat -c '%n %t:%T'
        find . | sort | xargs -d '\n' getfattr -h -d -m - -e hex)"
    )
}

#[test]
fn a_mount_shows_what_was_archived() {
    if !is_installed("setcap setfacl setfattr") | lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    (0..700).for_each(|index| scratch.write(format!("src/many/{index}"), index.to_string()));
    scratch.output(
        r"cd src; ln long.txt part1/same; ln long.txt part2/same; mkfifo fifo
        mknod device c 300 70000; chown 1234:5678 noise.bin; chmod 4751 noise.bin; chmod 1777 hollow
        setfattr -n user.note -v hello empty; setfacl -m u:1234:r long.txt; setfacl -dm g:7:rx part0
        setcap cap_net_raw+p part3/file3.txt; touch -d '1931-02-03 04:05:06.789' empty
        echo odd > $'caf\xe9 \t%'; chmod 750 .",
    );
    scratch.run("create a.hpk --block-size 16K -C src .").ok();
    let script = format!(
        r#"diff -r --no-dereference -x fifo -x device src m
        test m/long.txt -ef m/part2/same -a ! -e m/absent
        grep " $PWD/m " /proc/self/mounts | grep -q ro,nosuid,nodev
        (touch m/new 2>&1 || true) | grep -q Read-only
        {}"#,
        inventory("m")
    );
    let expected = scratch.shell(&inventory("src")).ok().text();
    assert!(expected.contains("user.note") && expected.contains("posix_acl_default"));
    for arguments in ["a.hpk", "-j1 --memory 64K a.hpk", "- < <(cat a.hpk)"] {
        assert_eq!(mounted(&scratch, arguments, &script).ok().text(), expected);
    }
    scratch.run("extract a.hpk -C out --no-same-owner").ok();
    let seen = mounted(&scratch, "a.hpk --no-same-owner", &inventory("m/part3"));
    assert_eq!(
        seen.ok().text(),
        scratch.shell(&inventory("out/part3")).ok().text()
    );
    let script = "stat -c '%a %u' m/noise.bin";
    let seen = mounted(&scratch, "a.hpk --no-same-owner", script);
    assert_eq!(seen.ok().text(), "751 0\n");
}

#[test]
fn df_shows_the_size_of_the_archive() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("file", noise(1, 300_000));
    scratch.run("create a.hpk file").ok();
    let size = scratch.read("a.hpk").len().next_multiple_of(512);
    let seen = mounted(
        &scratch,
        "a.hpk",
        "echo $(df -B1 --output=size,used,avail m | tail -1)",
    );
    assert_eq!(seen.ok().text(), format!("{size} {size} 0\n"));
}

#[test]
fn other_users_get_what_the_permissions_allow_and_only_if_asked() {
    if !is_installed("setfacl") | lacks_root() | lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    // The mode of `masked` lets its group read, but that is only the mask of its ACL.
    scratch.output(
        "chmod 755 .; mkdir -m 755 src; cd src
        for name in public private own granted masked; do echo $name > $name; chmod 600 $name; done
        chmod 644 public; chown 4321 own; setfacl -m u:4321:r granted
        chgrp 4321 masked; setfacl -m u:7:r masked
        hufpack create ../a.hpk .; chmod 700 .; hufpack append ../a.hpk .",
    );
    for (arguments, top, readable) in [
        ("--segment 1", "m", ""),
        ("--segment 1 --allow-other", "m", "public\nown\ngranted\n"),
        ("--allow-other", "m", ""),
        ("--snapshots --allow-other", "m/1", "public\nown\ngranted\n"),
        ("--snapshots --allow-other", "m/2", ""),
    ] {
        let script = format!(
            "setpriv --reuid 4321 --regid 4321 --clear-groups \
                cat {top}/{{public,private,own,granted,masked}} 2> /dev/null || true"
        );
        let seen = mounted(&scratch, &format!("a.hpk {arguments}"), &script);
        assert_eq!(seen.ok().text(), readable, "{arguments}");
    }
}

#[test]
fn many_programs_read_at_once() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    (0..8).for_each(|seed| scratch.write(format!("src/{seed}"), text(seed, 700_000)));
    scratch.run("create a.hpk --block-size 32K src").ok();
    let script =
        "ls src | xargs -P 8 -I @ sh -c 'cmp -i 333333 src/@ m/src/@ && cmp src/@ m/src/@'";
    mounted(&scratch, "a.hpk -j4", script).ok();
}

#[test]
fn holes_stay_holes() {
    if !is_installed("perl") | lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    let file = File::create(scratch.path("sparse")).unwrap();
    file.write_all_at(&noise(1, 64 << 10), 1 << 20).unwrap();
    file.write_all_at(&noise(2, 64 << 10), 5 << 20).unwrap();
    file.set_len(9 << 20).unwrap();
    scratch.run("create a.hpk --block-size 16K sparse").ok();
    // Perl's 3 and 4 are SEEK_DATA and SEEK_HOLE.
    let script = r#"cmp sparse m/sparse; stat -c %b m/sparse
        perl -e 'open F, "m/sparse"; print $at >> 10, " " while $at = sysseek F, $at, 3 + $n++ % 2'"#;
    let seen = mounted(&scratch, "a.hpk", script);
    assert_eq!(seen.ok().text(), "256\n1024 1088 5120 5184 ");
}

#[test]
fn snapshots_also_have_names_by_time_and_by_label() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    for (seconds, label) in [(0, "daily"), (60, "v1/rc"), (120, "daily")] {
        scratch.write("f", format!("{seconds}\n"));
        let snapshot = hufpack::BackupOptions::new()
            .label(label)
            .series(&label[..1]);
        let snapshot = snapshot.time(hufpack::Timestamp::new(1_000_000_000 + seconds, 0));
        let options = hufpack::CreateOptions::new().directory(scratch.path(""));
        let report = hufpack::backup(scratch.path("a.hpk"), ["f"], &snapshot, &options);
        assert!(report.unwrap().is_clean());
    }
    let script = r#"ls m | xargs; cat m/by-label/{daily,v1_rc}/f m/by-time/*/f | xargs
        date -d "$(ls m/by-time | head -1)" +%s"#;
    let expected = ["1 2 3 by-label by-time", "120 60 0 60 120", "1000000000"];
    assert_eq!(
        mounted(&scratch, "a.hpk --snapshots", script).ok().lines(),
        expected
    );
    let names = mounted(&scratch, "a.hpk --snapshots --series d", "ls m | xargs");
    assert_eq!(names.ok().text(), "1 3 by-label by-time\n");
}

#[test]
fn snapshots_show_the_archive_after_each_segment() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    scratch.output(
        "mkdir src; echo 1 > src/a; echo gone > src/b; ln src/b src/c; hufpack create a.hpk src
        rm src/b; for n in {2..11}; do echo $n > src/a; hufpack append --delete a.hpk src; done",
    );
    let script = "echo m/*; cat m/{1,2,10,11}/src/a; echo m/[12]/src/*; stat -c %h m/[12]/src/c";
    assert_eq!(
        mounted(&scratch, "a.hpk --snapshots", script).ok().text(),
        "m/1 m/10 m/11 m/2 m/3 m/4 m/5 m/6 m/7 m/8 m/9\n1\n2\n10\n11\n\
         m/1/src/a m/1/src/b m/1/src/c m/2/src/a m/2/src/c\n2\n1\n"
    );
    for (arguments, content) in [("a.hpk", "11\n"), ("a.hpk --segment 3", "3\n")] {
        let seen = mounted(&scratch, arguments, "cat m/src/a");
        assert_eq!(seen.ok().text(), content);
    }
}

#[test]
fn a_damaged_file_gives_an_error_and_no_wrong_byte() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    (0..3).for_each(|seed| scratch.write(format!("src/{seed}"), noise(seed, 200_000)));
    scratch.run("create a.hpk --block-size 16K src").ok();
    let mut archive = scratch.read("a.hpk");
    archive[300_000] ^= 1;
    scratch.write("a.hpk", archive);
    let script = "cmp src/0 m/src/0; cmp src/2 m/src/2; cat m/src/1 2>&1 > part || true";
    let seen = mounted(&scratch, "a.hpk", script);
    seen.exits(1, "src/1 is lost to damage");
    assert_eq!(seen.text(), "cat: m/src/1: Input/output error\n");
    assert!(scratch.read("src/1").starts_with(&scratch.read("part")));
}

#[test]
fn unfit_entries_are_named_and_never_pass_for_whole() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    let incomplete = |path| forge::file(path, "").with(|record| record.state = 2);
    let first = segment([
        forge::file("/rooted", "x"),
        forge::file("../above", "x"),
        forge::file("d//twice", "x"),
        forge::file("d/kept", "old"),
        incomplete("d/unread"),
        forge::file("n".repeat(2000), "x"),
    ]);
    scratch.write("a.hpk", [first, segment([incomplete("d/kept")])].concat());
    let script = "find m; cat m/d/kept m/d/unread 2>&1 || true";
    let seen = mounted(&scratch, "a.hpk", script);
    seen.exits(1, "/rooted is not shown")
        .exits(1, "its name is too long")
        .exits(1, "d/kept could not be read whole");
    assert_eq!(
        seen.text(),
        "m\nm/d\nm/d/kept\nm/d/unread\noldcat: m/d/unread: Input/output error\n"
    );
}

#[test]
fn a_signal_unmounts_even_what_is_in_use() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    scratch.output("echo x > file; hufpack create a.hpk file");
    for (signal, code) in [("TERM", 143), ("INT", 130), ("HUP", 129)] {
        let script = format!(
            "exec 5< m/file; kill -{signal} $pid; wait $pid || code=$?
            is_mounted || echo unmounted; exit $code"
        );
        let seen = mounted(&scratch, "a.hpk", &script);
        assert_eq!(seen.exits(code, "").text(), "unmounted\n");
    }
}

#[test]
fn what_cannot_be_mounted_is_explained() {
    let scratch = Scratch::new();
    scratch.output("mkdir m; echo x > file; hufpack create a.hpk file; hufpack file");
    for (arguments, message) in [
        ("a.hpk absent", "cannot mount a.hpk on absent: No such file"),
        ("a.hpk file", "cannot mount a.hpk on file: not a directory"),
        ("a.hpk m --segment 2", "has no segment 2"),
        ("file.hpk m", "holds a stream, and no files; use"),
        ("file m", "not a hufpack archive"),
    ] {
        scratch.run(&format!("mount {arguments}")).exits(2, message);
    }
    if !lacks_fuse() {
        let run = scratch.with_mounts("mount -t tmpfs none /dev; hufpack mount a.hpk m");
        run.exits(2, "the package fuse3");
    }
}

#[test]
fn encrypted_backups_are_mounted_with_their_key() {
    if lacks_fuse() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("file", text(1, 900_000));
    scratch.shell("hufpack keygen key > public").ok();
    for (archive, options) in [("a.hpk", ""), ("a/", "--volume-size 64K")] {
        let script = format!(
            "hufpack backup {archive} file --recipient $(cat public) --identity key {options}
            cp file old; echo more >> file; hufpack backup {archive} file --identity key"
        );
        scratch.shell(&script).exits(0, "");
        let (arguments, script) = (
            format!("{archive} --snapshots --identity key"),
            "cmp old m/1/file; cmp file m/2/file",
        );
        mounted(&scratch, &arguments, script).ok();
    }
}
