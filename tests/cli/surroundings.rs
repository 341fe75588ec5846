//! What the process inherits: its standard streams, its signals and its place in a container.

use std::io::{Read, Write};

use rustix::io::ioctl_fionbio;

use crate::support::{Scratch, noise};
use crate::system::{lacks_mounts, lacks_strace};

#[test]
fn an_error_at_the_close_of_standard_output_fails_every_command() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch
        .shell("seq 9 > f; hufpack f; hufpack create a.hpk f")
        .ok();
    for command in [
        "create - f",
        "-c f",
        "-dc f.hpk",
        "cat a.hpk f",
        "list a.hpk",
        "test --json a.hpk",
        "convert a.hpk -",
        "repair a.hpk -",
        "inspect a.hpk",
        "man",
        "--help",
    ] {
        let script = format!(
            ": > out; strace -f -qq -o trace -P $PWD/out -e inject=close:error=EDQUOT hufpack {command} > out"
        );
        scratch.shell(&script).exits(2, "quota exceeded");
    }
}

#[test]
fn a_report_that_cannot_be_written_is_a_failure() {
    let scratch = Scratch::new();
    scratch
        .shell("seq 9 > f; hufpack create a.hpk f; seq 8 > f")
        .ok();
    for command in ["diff a.hpk", "test --json a.hpk", "--version"] {
        scratch
            .shell(&format!("hufpack {command} > /dev/full"))
            .exits(2, "No space left");
    }
}

#[test]
fn a_closed_standard_stream_is_not_taken_for_an_empty_one() {
    let scratch = Scratch::new();
    let script = "seq 9 > f; hufpack create a.hpk f <&- >&-; hufpack test a.hpk";
    scratch.shell(script).ok();
    for command in [
        "create - f >&-",
        "-c f >&-",
        "cat a.hpk >&-",
        "list a.hpk >&-",
        "convert a.hpk - >&-",
        "-o b.hpk <&-",
        "create b.hpk -T - <&-",
    ] {
        let run = scratch.shell(&format!("hufpack {command}"));
        run.exits(2, "Bad file descriptor");
    }
    assert!(!scratch.exists("b.hpk"));
}

#[test]
fn complaints_about_the_command_line_are_escaped_too() {
    let scratch = Scratch::new();
    for typed in [
        "--\x1b[2J\u{202e}",
        "create a.hpk . --level \x1b[2J\u{202e}",
    ] {
        let run = scratch.run(typed);
        assert!(run.exits(2, r"\x1b[2J\xe2\x80\xae").stderr.is_ascii());
    }
}

/// Runs it between non-blocking pipes. The input is empty at first, and the outputs are read in
/// pieces so small that they fill.
fn through_non_blocking_pipes(scratch: &Scratch, arguments: &str, input: &[u8]) -> Vec<u8> {
    let ((stdin, mut feed), (mut drain, stdout)) =
        (std::io::pipe().unwrap(), std::io::pipe().unwrap());
    ioctl_fionbio(&stdin, true).unwrap();
    ioctl_fionbio(&stdout, true).unwrap();
    let mut child = (scratch.hufpack(arguments).stdin(stdin))
        .stderr(stdout.try_clone().unwrap())
        .stdout(stdout)
        .spawn()
        .unwrap();
    let (mut output, mut piece) = (Vec::new(), [0; 64]);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(200));
            input.chunks(64).try_for_each(|piece| feed.write_all(piece))
        });
        std::thread::sleep(std::time::Duration::from_millis(400));
        while let len @ 1.. = drain.read(&mut piece).unwrap() {
            output.extend(&piece[..len]);
        }
    });
    assert!(child.wait().unwrap().success(), "{arguments}");
    output
}

#[test]
fn non_blocking_streams_are_waited_for() {
    let (scratch, data) = (Scratch::new(), noise(1, 3 << 20));
    let run = |arguments, input: &[u8]| through_non_blocking_pipes(&scratch, arguments, input);
    assert!(run("-d", &run("", &data)) == data);
    scratch.write("f", &data);
    scratch.write("a.hpk", run("create - -T -", b"f\n"));
    assert!(run("cat a.hpk f", b"") == data);

    scratch
        .shell(&format!("mkdir d; touch d/{}{{1..1000}}", "n".repeat(200)))
        .ok();
    let names = run("create -v b.hpk d", b"");
    assert_eq!(String::from_utf8(names).unwrap().lines().count(), 1002);
}

#[test]
fn a_dash_is_standard_output_even_where_dev_is_empty() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    let script = "seq 9 > f; mount -t tmpfs none /dev; hufpack create - f > a.hpk
        hufpack repair a.hpk - | cmp - a.hpk; test ! -e /dev/stdout";
    scratch.with_mounts(script).exits(0, "the output is a copy");
}

#[test]
fn ignored_signals_stay_ignored() {
    let scratch = Scratch::new();
    // Opening the list blocks until hufpack has opened it too, which is after it set up signals.
    let script = "mkfifo names; echo 1 > f
        (trap '' INT TERM HUP; exec hufpack create a.hpk -T names) &
        exec 3> names; for signal in INT TERM HUP; do kill -$signal $!; done
        echo f >&3; exec 3>&-; wait $!; hufpack cat a.hpk f";
    assert_eq!(scratch.output(script), "1");

    scratch.write("big", noise(1, 3 << 20));
    let closed = "hufpack create - big | head -c 1 > /dev/null";
    scratch.shell(closed).exits(141, "");
    scratch
        .shell(&format!("trap '' PIPE; {closed}"))
        .exits(2, "closed the pipe");
}

#[test]
fn the_first_process_of_a_container_ends_on_sigterm() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    for command in ["create a.hpk -T pipe", "list a.hpk -T pipe"] {
        let script = format!(
            "rm -f pipe; mkfifo pipe; unshare --pid --fork hufpack {command} &
            exec 3> pipe; kill -TERM $(cat /proc/$!/task/$!/children); wait $!"
        );
        scratch.shell(&script).exits(143, "");
    }
    assert!(!scratch.exists("a.hpk"));
}
