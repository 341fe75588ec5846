//! Writers that are killed, or overtaken by another, at each step.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};

use super::{SMALL, script_for};
use crate::remote::bucket::error;
use crate::support::{Run, Scratch};
use crate::system::{STRACE, lacks_strace, signal_at};

/// A scratch directory with the folder `start` of two nights, after a third night's changes.
fn with_history() -> Scratch {
    let scratch = Scratch::new();
    scratch.back_up_nights("start/", 2, "");
    scratch.pass_night(3);
    scratch
        .shell("mkdir bucket rival; cp -a night1/home rival")
        .ok();
    scratch
}

/// A change to the folder `@`: whether it starts from two nights or from nothing, and the labels after it.
struct Change {
    arguments: String,
    has_history: bool,
    after: &'static [&'static str],
}

fn backup(has_history: bool) -> Change {
    Change {
        arguments: format!("backup @ home --label night3 {SMALL}"),
        has_history,
        after: if has_history {
            &["night1", "night2", "night3"]
        } else {
            &["night3"]
        },
    }
}

fn prune() -> Change {
    Change {
        arguments: "prune @ --keep-last 1".into(),
        has_history: true,
        after: &["night2"],
    }
}

impl Change {
    /// Makes the folder `bucket/NAME` as it is before the change.
    fn prepare(&self, scratch: &Scratch, name: &str) -> String {
        let folder = format!("bucket/{name}/");
        if self.has_history {
            scratch.shell(&format!("cp -a start {folder}")).ok();
        }
        folder
    }

    /// Checks a folder in which it was stopped, and that running it again leaves nothing behind.
    #[track_caller]
    fn check_stopped(&self, scratch: &Scratch, folder: &str) {
        let is_done = if self.has_history {
            let labels = scratch.assert_sound(folder);
            assert!(labels == self.after || labels == ["night1", "night2"]);
            labels == self.after
        } else {
            scratch.run(&format!("list {folder}")).code == Some(0)
        };
        scratch.run(&self.arguments.replace('@', folder)).ok();
        let mut labels = scratch.assert_sound(folder);
        labels.dedup_by(|a, b| is_done && a == b);
        assert_eq!(labels, self.after);
        // A prune with nothing to do leaves a spare that it has not written.
        if !is_done || self.arguments.starts_with("backup") {
            scratch.assert_tidy(folder);
        }
        let mut volumes = scratch.files_in(folder);
        volumes.retain(|it| it.ends_with(".pack") || it.ends_with(".segment"));
        assert!(
            volumes
                .iter()
                .all(|it| scratch.volumes_in(folder).contains(it))
        );
    }
}

fn kill_at_each_request(change: &Change) {
    let scratch = with_history();
    for (number, is_after) in (0..).flat_map(|number| [(number, false), (number, true)]) {
        let folder = change.prepare(&scratch, &format!("{number}-{is_after}"));
        let is_dead = Arc::new(Mutex::new(false));
        let shared = Arc::clone(&is_dead);
        let server = scratch.serve_bucket(move |request, bucket| {
            let is_dead = &mut *shared.lock().unwrap();
            let is_done = !*is_dead && (request.number != number || is_after);
            let reply = is_done.then(|| bucket.answer(request));
            if request.number == number {
                let process = request.header("x-amz-security-token").unwrap();
                kill_process(
                    Pid::from_raw(process.parse().unwrap()).unwrap(),
                    Signal::KILL,
                )
                .unwrap();
                *is_dead = true;
            }
            reply
                .filter(|_| !*is_dead)
                .unwrap_or_else(|| error(503, "SlowDown"))
        });
        let run = scratch.run_on(
            &server,
            &change.arguments.replace('@', &format!("s3://{folder}")),
        );
        if !*is_dead.lock().unwrap() {
            run.ok();
            return assert!(number > 10, "{number}");
        }
        assert_eq!(run.code, None);
        change.check_stopped(&scratch, &folder);
    }
}

#[test]
fn a_first_backup_is_killed_before_and_after_each_request() {
    kill_at_each_request(&backup(false));
}

#[test]
fn a_backup_is_killed_before_and_after_each_request() {
    kill_at_each_request(&backup(true));
}

#[test]
fn a_prune_is_killed_before_and_after_each_request() {
    kill_at_each_request(&prune());
}

#[test]
fn on_a_disk_they_are_killed_at_each_sync_and_each_change_of_a_name() {
    if lacks_strace() {
        return;
    }
    let (scratch, mut kills) = (with_history(), 0);
    for change in [backup(false), backup(true), prune()] {
        for calls in ["fsync,fdatasync", "/^rename", "/^unlink"] {
            for nth in 1.. {
                let folder = change.prepare(
                    &scratch,
                    &format!("{kills}-{nth}-{}", scratch.files_in("bucket").len()),
                );
                let (options, arguments) = (
                    signal_at(calls, nth, "KILL"),
                    change.arguments.replace('@', &folder),
                );
                if scratch
                    .shell(&format!("{STRACE} {options} hufpack {arguments}"))
                    .code
                    == Some(0)
                {
                    break;
                }
                change.check_stopped(&scratch, &folder);
                kills += 1;
            }
        }
    }
    assert!(kills > 12, "{kills}");
}

/// Runs `rival` from start to end before each request of `change` in turn. Returns the labels that
/// the folder was left with, each with whether the change and its rival succeeded.
fn overtake_at_each_request(change: &Change, rival: &str) -> HashSet<(String, bool, bool)> {
    let scratch = with_history();
    let direct = scratch.serve_bucket(|request, bucket| bucket.answer(request));
    let mut outcomes = HashSet::new();
    // How often packs are committed depends on timing, so no number is sure to follow the last commit.
    const THE_SPARE: usize = usize::MAX;
    for number in std::iter::once(THE_SPARE).chain(0..) {
        let folder = change.prepare(&scratch, &number.to_string());
        let at_url = |arguments: &str| arguments.replace('@', &format!("s3://{folder}"));
        let mut command = scratch.command("bash");
        command.args(["-c", &script_for(&direct, &at_url(rival))]);
        let state = Arc::new(Mutex::new((command, None)));
        let shared = Arc::clone(&state);
        let server = scratch.serve_bucket(move |request, bucket| {
            let (command, run) = &mut *shared.lock().unwrap();
            let is_spare = request.method == "PUT" && request.target.ends_with(".head");
            if request.number == number || number == THE_SPARE && is_spare && run.is_none() {
                *run = Some(Run::of(command, b""));
            }
            bucket.answer(request)
        });
        let run = scratch.run_on(&server, &at_url(&change.arguments));
        let Some(rival) = state.lock().unwrap().1.take() else {
            break;
        };
        for run in [&run, &rival] {
            let is_refused = ["changed it meanwhile", "pruned or replaced since"]
                .iter()
                .any(|it| run.stderr.contains(it));
            assert!(
                run.code == Some(if is_refused { 2 } else { 0 }) && !run.stderr.contains("damage"),
                "{number}: {}",
                run.stderr
            );
        }
        let labels = scratch.assert_sound(&folder).join(" ");
        outcomes.insert((labels, run.code == Some(0), rival.code == Some(0)));
        scratch.run(&format!("backup {folder} home")).ok();
        scratch.assert_tidy(&folder);
    }
    outcomes
}

#[track_caller]
fn assert_outcomes<const N: usize>(change: Change, rival: &str, expected: [(&str, bool); N]) {
    let expected = expected.map(|(labels, succeeds)| (labels.to_owned(), succeeds, true));
    assert_eq!(overtake_at_each_request(&change, rival), expected.into());
}

/// It borrows what a prune to the last snapshot deletes.
const RIVAL_BACKUP: &str = "backup @ -C rival home --label night1 --series rival";

#[test]
fn two_backups_both_succeed_or_one_is_refused() {
    let both = [
        ("night1 night2 night1 night3", true),
        ("night1 night2 night3 night1", true),
        ("night1 night2 night1", false),
    ];
    assert_outcomes(backup(true), RIVAL_BACKUP, both);
    let first = [
        ("night1 night3", true),
        ("night3 night1", true),
        ("night1", false),
    ];
    assert_outcomes(backup(false), RIVAL_BACKUP, first);
}

#[test]
fn a_prune_deletes_nothing_that_a_backup_has_borrowed_meanwhile() {
    let outcomes = [("night2 night1", true), ("night1 night2 night1", false)];
    assert_outcomes(prune(), RIVAL_BACKUP, outcomes);
}

#[test]
fn a_backup_commits_nothing_that_a_prune_has_deleted_meanwhile() {
    let borrower = Change {
        arguments: RIVAL_BACKUP.into(),
        ..backup(true)
    };
    let outcomes = [("night2 night1", true), ("night2", false)];
    assert_outcomes(borrower, "prune @ --keep-last 1", outcomes);
    let outcomes = [("night2 night3", true), ("night3", true), ("night2", false)];
    assert_outcomes(backup(true), "prune @ --keep-last 1", outcomes);
}

#[test]
fn on_a_disk_writers_wait_for_each_other() {
    let scratch = with_history();
    let script =
        "for n in 1 2 3 4; do hufpack backup a/ home --label night3 --series $n & pids+=($!); done
        for pid in ${pids[@]}; do wait $pid; done";
    scratch.shell(script).ok();
    assert_eq!(scratch.assert_sound("a").len(), 4);
    scratch.assert_tidy("a");
}

/// Stops `change` after it has read the head for the first time, the second and so on, and meanwhile runs
/// `rival` with locks that do nothing, as those of another machine may. The last of those moments is that
/// between comparing the head and replacing it. Returns each outcome: the labels, and whether the change succeeded.
fn overtake_on_a_disk(change: &Change, rival: &str) -> HashSet<(String, bool)> {
    let (scratch, mut outcomes) = (with_history(), HashSet::new());
    for nth in 1.. {
        let folder = change.prepare(&scratch, &nth.to_string());
        let [change, rival] = [&change.arguments, rival].map(|it| it.replace('@', &folder));
        let run = scratch.shell(&format!(
            r#"rm -f trace rivalled
            {STRACE} -P "$PWD/{folder}head" -e trace=close -e inject=close:signal=STOP:when={nth} \
                sh -c 'echo $$ > pid; exec hufpack {change}' &
            tracer=$!
            is_running() {{ kill -0 $tracer 2> /dev/null; }}
            while is_running && ! grep -qs 'stopped by SIGSTOP' trace; do sleep 0.01; done
            if is_running; then
                strace -f -o /dev/null -e trace=flock -e inject=flock:retval=0 hufpack {rival} >&2 &&
                    echo won > rivalled || echo lost > rivalled
            fi
            while is_running; do kill -CONT $(cat pid) 2> /dev/null || true; sleep 0.01; done
            wait $tracer"#
        ));
        if !scratch.exists("rivalled") {
            run.ok();
            break;
        }
        assert_eq!(scratch.read("rivalled"), b"won\n", "{nth}: {}", run.stderr);
        if run.code != Some(0) {
            let words = ["changed it meanwhile", "pruned or replaced since"];
            let is_refused = words.iter().any(|it| run.stderr.contains(it));
            assert!(run.code == Some(2) && is_refused, "{nth}: {}", run.stderr);
        }
        outcomes.insert((scratch.assert_sound(&folder).join(" "), run.code == Some(0)));
        scratch.run(&format!("backup {folder} home")).ok();
        scratch.assert_tidy(&folder);
    }
    outcomes
}

#[test]
fn where_locks_do_not_reach_a_writer_that_is_overtaken_is_refused() {
    if lacks_strace() {
        return;
    }
    let borrower = Change {
        arguments: RIVAL_BACKUP.into(),
        ..backup(true)
    };
    for (change, rival, after_both, after_rival) in [
        (
            backup(true),
            RIVAL_BACKUP,
            "night1 night2 night1 night3",
            "night1 night2 night1",
        ),
        (
            prune(),
            RIVAL_BACKUP,
            "night2 night1",
            "night1 night2 night1",
        ),
        (borrower, "prune @ --keep-last 1", "night2 night1", "night2"),
    ] {
        let mut outcomes = overtake_on_a_disk(&change, rival);
        outcomes.remove(&(after_both.into(), true));
        assert_eq!(outcomes, [(after_rival.into(), false)].into());
    }
}

#[test]
fn a_head_that_is_sure_not_to_be_written_takes_its_volumes_back() {
    let scratch = with_history();
    let folder = prune().prepare(&scratch, "a");
    let before = scratch.files_in(&folder);
    let answering = |status| {
        scratch.serve_bucket(move |request, bucket| {
            if request.method == "PUT" && request.target.ends_with("/head") {
                return error(status, "Refused");
            }
            bucket.answer(request)
        })
    };
    let arguments = format!("create s3://{folder} home --force");
    scratch.run_on(&answering(403), &arguments).exits(2, "403");
    assert_eq!(scratch.files_in(&folder), before);
    if !lacks_strace() {
        let options = "-e trace=/^rename -e inject=/^rename:error=EIO";
        let script = format!("{STRACE} {options} hufpack create {folder} home --force");
        scratch.shell(&script).exits(2, "Input/output error");
        assert_eq!(scratch.files_in(&folder), before);
    }
    // A server that has failed may have passed the request on.
    scratch.run_on(&answering(501), &arguments).exits(2, "501");
    assert!(scratch.files_in(&folder).len() > before.len());
    assert_eq!(scratch.assert_sound(&folder), ["night1", "night2"]);
}

#[test]
fn a_failure_or_a_signal_takes_back_the_volumes_that_no_head_lists() {
    let scratch = with_history();
    for is_signal in [false, true] {
        let folder = prune().prepare(&scratch, &is_signal.to_string());
        let server = scratch.serve_bucket(move |request, bucket| {
            if request.method != "PUT" || !request.target.ends_with(".cache") {
                return bucket.answer(request);
            } else if is_signal {
                let process = request.header("x-amz-security-token").unwrap();
                _ = kill_process(
                    Pid::from_raw(process.parse().unwrap()).unwrap(),
                    Signal::TERM,
                );
                crate::remote::server::stall();
            }
            error(403, "AccessDenied")
        });
        let run = scratch.run_on(&server, &format!("create s3://{folder} home --force"));
        assert_eq!(run.code, (!is_signal).then_some(2), "{}", run.stderr);
        assert_eq!(scratch.assert_sound(&folder), ["night1", "night2"]);
        if !is_signal {
            assert_eq!(scratch.files_in(&folder), scratch.files_in("start"));
        }
        assert!(server.requests().iter().any(|it| it.method == "DELETE"));
    }
}

#[test]
fn a_writer_whose_lock_has_been_deleted_commits_nothing() {
    let scratch = with_history();
    scratch.run("backup a/ home --label night3").ok();
    let before = scratch.assert_sound("a").len();
    let script = "hufpack backup a/ --stdin-name dump --from-command 'rm a/lock; echo text'";
    scratch.shell(script).exits(2, "another writer");
    assert_eq!(scratch.assert_sound("a").len(), before);
}

#[test]
fn a_first_backup_that_is_repeated_without_a_recipient_shuts_that_one_out() {
    let scratch = Scratch::new();
    scratch.write("dump", crate::support::noise(1, 2 << 20));
    scratch.write("src/secret", "secret");
    scratch
        .shell("hufpack keygen own; hufpack keygen other")
        .ok();
    // The command fails once the head lists a pack.
    let stopped = "first() { stat -c %s a/head 2> /dev/null; }
        cat dump; empty=$(first)
        while [ $(first) = $empty ]; do head -c 300000 /dev/urandom; done; exit 1";
    scratch.write("stopped.sh", stopped);
    let script = "hufpack backup a/ -0 --block-size 64K --volume-size 256K --stdin-name dump \\
        --from-command 'bash stopped.sh' --identity own --recipient $(grep -o 'age1[a-z0-9]*' other)";
    let run = scratch.shell(script);
    run.exits(2, "no file was stored").exits(2, "a/ keeps ");
    scratch.write("src/large", crate::support::noise(2, 1 << 20));
    scratch.run("backup a/ src --identity own").ok();
    // Nor does the volume size of the run that failed hold.
    assert_eq!(scratch.output("find a -size +1000k | wc -l"), "1");
    assert_eq!(
        scratch.output("hufpack cat a src/secret --identity own"),
        "secret"
    );
    scratch
        .run("cat a src/secret --identity other")
        .exits(2, "");
}

#[test]
fn removing_from_a_volume_that_is_a_link_does_not_pass_for_a_purge() {
    let scratch = Scratch::new();
    scratch.write("src/secret", crate::support::noise(1, 9000));
    let script = "hufpack backup a/ src; mkdir away; mv a/*.pack away; ln -s $PWD/away/* a
        hufpack remove a src/secret";
    scratch.shell(script).exits(1, "it is a symbolic link");
}

#[test]
fn a_checkpoint_that_fails_is_the_last() {
    let scratch = with_history();
    scratch.write("home/large", crate::support::noise(9, 1 << 20));
    let folder = prune().prepare(&scratch, "a");
    // How many heads have been sent since the first pack.
    let heads = Arc::new(Mutex::new(None));
    let shared = Arc::clone(&heads);
    let server = scratch.serve_bucket(move |request, bucket| {
        let heads = &mut *shared.lock().unwrap();
        if request.method == "PUT" && request.target.ends_with(".pack") {
            heads.get_or_insert(0);
        } else if let Some(heads) = heads
            && request.method == "PUT"
            && request.target.ends_with("/head")
        {
            *heads += 1;
            if *heads == 1 {
                return error(403, "QuotaExceeded");
            }
        }
        bucket.answer(request)
    });
    let run = scratch.run_on(&server, &format!("backup s3://{folder} home {SMALL}"));
    run.exits(2, "403");
    assert_eq!(*heads.lock().unwrap(), Some(1));
    assert_eq!(scratch.assert_sound(&folder), ["night1", "night2"]);
}

#[test]
fn a_rename_that_works_and_finds_no_source_costs_no_volume() {
    if lacks_strace() {
        return;
    }
    let scratch = with_history();
    let folder = prune().prepare(&scratch, "a");
    // With one large pack there is no checkpoint, so the first rename is the commit.
    // The script does the rename, and leaves a proposal that cannot be deleted, so that the next try fails.
    let run = scratch.shell(&format!(
        "{STRACE} -e trace=/^rename -e inject=/^rename:error=ENOENT:signal=STOP:when=1 \
            sh -c 'echo $$ > pid; exec hufpack backup {folder} home --label night3 --volume-size 64M' & tracer=$!
        until grep -qs 'stopped by SIGSTOP' trace; do kill -0 $tracer; sleep 0.01; done
        mv {folder}.hufpack-head-* {folder}head && mkdir {folder}.hufpack-head-0.tmp || true
        while kill -CONT $(cat pid) 2> /dev/null; do sleep 0.01; done; wait $tracer"
    ));
    run.exits(2, ".hufpack-head-0.tmp");
    assert_eq!(
        scratch.assert_sound(&folder),
        ["night1", "night2", "night3"]
    );
}

#[test]
fn a_removal_that_is_built_on_before_its_reply_still_erases() {
    let scratch = Scratch::new();
    scratch.write("home/secret", "hush-hush");
    scratch.write("home/other", "stays");
    let script = "mkdir bucket; hufpack backup bucket/a/ home -0; grep -rq hush-hush bucket";
    scratch.shell(script).ok();
    let direct = scratch.serve_bucket(|request, bucket| match &request.method[..] {
        "DELETE" => error(403, "AccessDenied"),
        _ => bucket.answer(request),
    });
    let mut rival = scratch.command("bash");
    rival.args([
        "-c",
        &script_for(&direct, "backup s3://bucket/a/ home/other --series rival"),
    ]);
    let (rival, head) = (Mutex::new(Some(rival)), scratch.path("bucket/a/head"));
    let old = scratch.read("bucket/a/head");
    let server = scratch.serve_bucket(move |request, bucket| {
        let reply = bucket.answer(request);
        let is_swap = request.method == "PUT" && std::fs::read(&head).unwrap() != old;
        let Some(mut rival) = rival.lock().unwrap().take_if(|_| is_swap) else {
            return reply;
        };
        _ = Run::of(&mut rival, b"");
        error(412, "PreconditionFailed")
    });
    scratch
        .run_on(&server, "remove s3://bucket/a/ home/secret")
        .ok();
    assert!(scratch.run("log bucket/a").ok().text().contains("rival"));
    scratch.run("test bucket/a").ok();
    assert_eq!(scratch.shell("grep -rq hush-hush bucket").code, Some(1));
}
