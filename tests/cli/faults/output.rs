//! A new archive appears whole under its name, or not at all.

use crate::support::{Scratch, is_installed, noise};
use crate::system::{STRACE, lacks_mounts, lacks_root, lacks_strace, signal_at};

const CREATE: &str = "hufpack create -j1 --block-size 4K to/a.hpk src";

fn tree() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/file", noise(1, 400_000));
    std::fs::create_dir(scratch.path("to")).unwrap();
    scratch
}

/// Fails unless `script`, which ends in [`CREATE`], fails so and leaves `to` as it was, both with
/// an old archive there and without.
#[track_caller]
fn assert_leaves_nothing(scratch: &Scratch, script: &str, code: i32, message: &str) {
    scratch
        .shell(&format!("rm -f to/a.hpk; {script} || exit $?"))
        .exits(code, message);
    assert_eq!(scratch.names("to"), "");
    scratch.write("to/a.hpk", "old");
    scratch
        .shell(&format!("{script} --force || exit $?"))
        .exits(code, message);
    assert_eq!(scratch.names("to"), "a.hpk");
    assert_eq!(scratch.read("to/a.hpk"), b"old");
}

/// Adds more names than a pipe holds, so that with `-v` the program waits until they are read.
fn hold_with_names(scratch: &Scratch) {
    for index in 0..600 {
        scratch.write(format!("src/{index:0250}"), "");
    }
}

/// An option for strace that refuses the unnamed file. It can only count calls, so a trial counts.
fn refuse_unnamed_files(scratch: &Scratch) -> String {
    let script = format!("strace -o trace -e trace=openat {CREATE}; rm to/a.hpk");
    scratch.shell(&script).ok();
    let trace = scratch.trace();
    let index = trace.iter().position(|line| line.contains("O_TMPFILE"));
    format!(
        "-e inject=openat:error=EOPNOTSUPP:when={}",
        index.unwrap() + 1
    )
}

#[test]
fn a_limit_on_file_sizes_leaves_nothing() {
    let script = format!("ulimit -f 100; {CREATE}");
    assert_leaves_nothing(&tree(), &script, 2, "to/a.hpk: File too large");
}

#[test]
fn a_full_disk_leaves_the_old_archive() {
    if lacks_mounts() {
        return;
    }
    let run = tree().with_mounts(&format!(
        "mount -t tmpfs -o size=200k none to; echo old > to/a.hpk
        {CREATE} --force || echo $?; ls -A to; cat to/a.hpk"
    ));
    run.exits(0, "to/a.hpk: No space left on device");
    assert_eq!(run.lines(), ["2", "a.hpk", "old"]);
}

#[test]
fn a_failed_write_or_sync_leaves_nothing() {
    if lacks_strace() {
        return;
    }
    let scratch = tree();
    for fault in ["write:error=EIO:when=5", "fsync:error=EIO"] {
        let script = format!("{STRACE} -e inject={fault} {CREATE}");
        assert_leaves_nothing(&scratch, &script, 2, "Input/output error");
    }
}

#[test]
fn a_signal_leaves_nothing() {
    if lacks_strace() {
        return;
    }
    let scratch = tree();
    // Only a file without a name can vanish with a process that is killed.
    let kill = (!cfg!(hufpack_posix)).then_some(("KILL", 137));
    for (signal, code) in [("INT", 130), ("TERM", 143)].into_iter().chain(kill) {
        let script = format!(
            "env --default-signal {STRACE} {} {CREATE}",
            signal_at("pread64", 60, signal)
        );
        assert_leaves_nothing(&scratch, &script, code, "");
    }
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux has unnamed files to refuse")]
fn a_named_temporary_file_is_removed_too() {
    if lacks_strace() {
        return;
    }
    let scratch = tree();
    let refusal = refuse_unnamed_files(&scratch);
    hold_with_names(&scratch);
    // With `--plain`, an old archive is not opened to see whether it is encrypted, so the count holds.
    let failed = format!("strace -o trace {refusal} -e inject=fsync:error=EIO {CREATE} --plain");
    let stopped = format!(
        "test -p names || mkfifo names; stop() {{
            strace -D -o trace {refusal} {CREATE} --plain -v $@ 2> names &
            exec < names; read; ls -A to >&2; kill $!; wait $!
        }}; stop"
    );
    for (script, code, message) in [(failed, 2, "Input/output"), (stopped, 143, ".hufpack-")] {
        assert_leaves_nothing(&scratch, &script, code, message);
        scratch.assert_injected("O_TMPFILE");
    }
}

#[test]
fn the_order_is_write_sync_name_sync() {
    if lacks_strace() {
        return;
    }
    let scratch = tree();
    let script =
        format!("{STRACE} -e 'trace=/^(write|f.*sync|rename|link|unlink)' {CREATE} --force");
    let middles = if cfg!(hufpack_posix) {
        // What is unlinked is the empty file that shows which mode a new one gets.
        ["unlink sync rename", "sync rename"]
    } else {
        ["sync link", "sync link rename"]
    };
    for middle in middles {
        scratch.shell(&script).ok();
        let calls = scratch.successful_calls().join(" ");
        assert_eq!(calls, format!("write {middle} sync"));
    }
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux has these calls")]
fn file_systems_that_refuse_the_usual_calls_get_the_same_archive() {
    if lacks_strace() {
        return;
    }
    let scratch = tree();
    let expected = scratch.run("create - --block-size 4K src").stdout;
    let unnamed = refuse_unnamed_files(&scratch);
    let (rename, link) = (
        "-e inject=renameat2:error=EINVAL:when=1",
        "-e inject=linkat:error=EPERM",
    );
    for (faults, refused) in [
        (unnamed.clone(), "O_TMPFILE"),
        (link.to_owned(), "linkat"),
        (format!("{unnamed} {rename}"), "RENAME_NOREPLACE"),
        (format!("{unnamed} {rename} {link}"), "linkat"),
    ] {
        let script = format!("rm -f to/a.hpk; strace -o trace {faults} {CREATE}");
        scratch.shell(&script).ok();
        scratch.assert_injected(refused);
        assert_eq!(scratch.names("to"), "a.hpk");
        assert!(scratch.read("to/a.hpk") == expected);
    }
}

#[test]
fn an_archive_that_appears_meanwhile_is_not_replaced() {
    if lacks_strace() {
        return;
    }
    let scratch = tree();
    hold_with_names(&scratch);
    let rename = "-e inject=renameat2:error=EINVAL";
    for faults in [
        "",
        rename,
        &format!("{rename} -e inject=linkat:error=EPERM"),
    ] {
        let run = scratch.shell(&format!(
            "rm -f to/a.hpk
            strace -o trace {faults} {CREATE} -v 2>&1 | {{ read; echo other > to/a.hpk; tail -1 >&2; }}"
        ));
        run.exits(2, "to/a.hpk already exists");
        assert_eq!(scratch.names("to"), "a.hpk");
        assert_eq!(scratch.read("to/a.hpk"), b"other\n");
    }
}

#[test]
fn a_replaced_archive_stays_as_private_as_it_was() {
    if !is_installed("setfacl") {
        return;
    }
    let scratch = tree();
    for before in ["chmod 600", "chmod 640", "setfacl -m u:1234:r,g::-,o::-"] {
        let script =
            format!("rm -f to/*; echo old > to/a.hpk; {before} to/a.hpk; getfacl to/a.hpk");
        let access = scratch.output(&script);
        let script =
            format!("umask 022; {CREATE} --force; hufpack test to/a.hpk; getfacl to/a.hpk");
        assert_eq!(scratch.output(&script), access);
    }
}

#[test]
fn a_replaced_archive_keeps_its_owner_or_shuts_out_the_new_group() {
    if lacks_root() {
        return;
    }
    let scratch = tree();
    let replace = format!("{CREATE} --force; stat -c %a,%u:%g to/a.hpk");
    let script = format!("umask 022; install -m 640 -o 12 -g 34 /dev/null to/a.hpk; {replace}");
    assert_eq!(scratch.output(&script), "640,12:34");
    let script = format!(
        "chmod -R a+rwX src to; chmod 755 .; chmod 640 to/a.hpk; cp $(which hufpack) .
        setpriv --reuid 65534 --regid 65534 --clear-groups ./{replace}"
    );
    assert_eq!(scratch.output(&script), "600,65534:65534");
    // Anyone could have put it in such a directory.
    let script = format!("chmod 1777 to; chmod 666 to/a.hpk; umask 077; {replace}");
    assert_eq!(scratch.output(&script), "600,0:0");
}

#[test]
fn a_fifo_or_a_link_is_written_through() {
    let scratch = tree();
    for option in ["", "--force"] {
        let script = format!(
            "rm -f to/*; mkfifo to/a.hpk; hufpack test - < to/a.hpk & {CREATE} {option}
            wait $!; test -p to/a.hpk"
        );
        scratch.shell(&script).ok();
    }
    let script = format!(
        "rm to/*; echo old > real; ln -s ../real to/a.hpk; {CREATE} --force
        test -L to/a.hpk; hufpack test real"
    );
    scratch.shell(&script).ok();
    scratch
        .shell("hufpack create - src > /dev/full")
        .exits(2, "No space left on device");
}

#[test]
fn a_device_is_written_to_and_never_replaced() {
    if lacks_mounts() {
        return;
    }
    let run = tree().with_mounts(
        "mount -t tmpfs none to; mknod to/null c 1 3; mknod to/full c 1 7
        hufpack create to/null src; hufpack create --force to/null src
        hufpack create --force to/full src || echo $?; stat -c %F to/*",
    );
    run.exits(0, "to/full: No space left on device");
    let device = "character special file";
    assert_eq!(run.lines(), ["2", device, device]);
}
