//! Other programs at the same files, and a user who stops this one.

use super::lacks_wine;
use crate::support::Scratch;

/// `await COMMAND` waits for that to succeed, for a minute at most.
const AWAIT: &str =
    r#"await() { for _ in $(seq 1200); do "$@" && return; sleep 0.05; done; return 1; }"#;

#[test]
fn a_file_that_another_program_has_locked_costs_a_warning() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    let script = r#"mkdir d
        echo new | tee d/free d/locked > d/read-only; hufpack create a.hpk d
        echo old | tee d/free d/locked > d/read-only; chmod a-w d/read-only
        coproc wine hold.exe d/locked; read -r <&"${COPROC[0]}"
        win create b.hpk d || echo "create $?"
        win extract a.hpk --overwrite || echo "extract $?"
        hufpack cat b.hpk d/free; cat d/free d/locked d/read-only"#;
    let run = scratch.wine(script);
    run.exits(0, "cannot read it: Sharing violation")
        .exits(0, "cannot write d/locked: Sharing violation");
    assert_eq!(
        run.lines(),
        ["create 1", "extract 1", "old", "new", "old", "new"]
    );
    assert_eq!(scratch.names("d"), "free locked read-only");
}

#[test]
fn a_backup_waits_for_another_and_a_reader_for_neither() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    let script = format!(
        r#"{AWAIT}; echo 1 > first; echo 3 > third; hufpack create a.hpk first; mkfifo input
        cat input | win backup a.hpk --stdin-name second &
        # More than the pipes hold, so the backup is reading, and has the lock.
        exec 3> input; head -c 1M /dev/zero >&3
        win backup -v a.hpk third 2> log 3>&- &
        await grep -qs 'waiting for another change' log
        win list a.hpk 3>&-; exec 3>&-; wait; echo then; hufpack list a.hpk"#
    );
    assert_eq!(
        scratch.wine(&script).ok().lines(),
        ["first", "then", "first", "second", "third"]
    );
}

/// Where an open file cannot be replaced in one step, it stays aside until it is closed.
#[test]
fn an_archive_that_is_being_read_is_replaced_and_never_looks_temporary() {
    if lacks_wine() {
        return;
    }
    let script =
        "mkdir d; head -c 8M /dev/urandom > long; echo new > short; hufpack create d/a.hpk long
        win cat d/a.hpk long | {
            dd bs=1 count=1 status=none > got
            win create --force d/a.hpk short; find d -name '*.tmp'; cat >> got
        }
        cmp long got; hufpack cat d/a.hpk short";
    assert_eq!(Scratch::new().wine(script).ok().lines(), ["new"]);
}

/// Wine turns SIGINT into Ctrl-C.
#[test]
fn ctrl_c_leaves_no_new_file_and_an_archive_as_it_was() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.shell("mkdir d; echo 1 > first; hufpack create d/old.hpk first; cp d/old.hpk before; mkfifo input").ok();
    for (command, has_begun) in [
        ("create d/new.hpk", "compgen -G 'd/.hufpack*' > /dev/null"),
        ("backup d/old.hpk", r#"eval '! cmp -s before d/old.hpk'"#),
    ] {
        let script = format!(
            r#"{AWAIT}
            cat input | env --default-signal wine "$HUFPACK_EXE" {command} -0 --block-size 4K --stdin-name data &
            exec 3> input; head -c 4M /dev/urandom >&3; await {has_begun}
            kill -INT $!; await eval "! kill -0 $! 2> /dev/null"; exec 3>&-; wait $! && exit 1
            cmp before d/old.hpk"#
        );
        scratch.wine(&script).exits(0, "");
        assert_eq!(scratch.names("d"), "old.hpk");
    }
}
