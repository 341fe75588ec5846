//! Storing from and syncing to a file system that ignores case. Each script runs the program as `h`:
//! the Linux one on exFAT, and the Windows one under Wine.

use super::clashes::on_exfat;
use crate::support::{Run, Scratch};
use crate::system::lacks_images;

/// Runs `script` in an empty directory. The one above it has the archives of [`with_twins`].
pub type Place = fn(&Scratch, &str) -> Run;

fn with_twins() -> Scratch {
    let scratch = Scratch::new();
    let script =
        "mkdir -p fd/x m/Docs m/docs; echo file > fd/X; echo in > fd/x/in; echo ok > fd/other
        echo 1 > m/Docs/one; echo 2 > m/docs/two; echo upper > README; echo lower > readme
        hufpack create fd.hpk fd; hufpack create m.hpk m; hufpack create r.hpk README readme";
    scratch.shell(script).ok();
    scratch
}

pub fn a_sync_leaves_a_name_that_two_entries_stand_for(place: Place) {
    let scratch = with_twins();
    let script = "mkdir u; echo old > u/Rep.txt; h create u.hpk u; rm u/Rep.txt; echo new > u/rep.txt
        h append --update u.hpk u
        for _ in 1 2; do h extract u.hpk --sync || echo $?; cat u/*; done
        echo edited > u/rep.txt; h extract u.hpk --sync --exclude Rep.txt; cat u/*
        echo lower > readme; h extract ../r.hpk --sync || echo $?; cat readme
        mkdir -p fd/x; echo in > fd/x/in; touch fd/extra; h extract ../fd.hpk --sync || echo $?
        mkdir -p m/Docs; echo 1 > m/Docs/one; echo 2 > m/Docs/two; h extract ../m.hpk --sync || echo $?
        find fd m -type f | LC_ALL=C sort";
    let run = place(&scratch, script);
    for pair in [
        "u/Rep.txt and u/rep.txt",
        "README and readme",
        "fd/X and fd/x",
        "m/Docs and m/docs",
    ] {
        run.exits(0, &format!("{pair} are not synced"));
    }
    assert_eq!(
        run.lines().join(" "),
        "1 new 1 new new 1 lower 1 1 fd/other fd/x/in m/Docs/one m/Docs/two"
    );
}

pub fn a_sync_spares_what_was_left_out_in_another_case(place: Place) {
    for (store, sync) in [
        ("backup y.hpk y --exclude Logs/x.log", ""),
        ("create y.hpk y --exclude /y/Logs/x.log", ""),
        ("backup y.hpk y --gitignore", ""),
        ("create y.hpk y --gitignore", ""),
        (
            "create y.hpk --no-recursion y y/Logs y/Logs/kept",
            "--delete-excluded --exclude Logs/x.log",
        ),
    ] {
        let script = format!(
            "mkdir -p y/Logs; echo kept > y/Logs/kept; echo log > y/Logs/x.log; echo /Logs/x.log > y/.gitignore
            h {store}; mv y/Logs between; mv between y/logs; touch y/logs/extra
            h extract y.hpk --sync {sync}; ls y/logs"
        );
        let run = place(&Scratch::new(), &script);
        assert_eq!(run.ok().lines(), ["kept", "x.log"], "{store}");
    }
}

pub fn paths_are_stored_and_excluded_however_they_are_typed(place: Place) {
    let script = "mkdir -p Home/Work Home/Secret; echo old > Home/Work/f; touch Home/Secret/key Home/A.TMP
        h backup b.hpk Home/Work; echo newer > Home/Work/f; h backup b.hpk home/WORK
        h backup c.hpk -C Home Work; h backup c.hpk -C HOME work
        for it in b c; do hufpack log --json $it.hpk | grep -o '\"series\": *\"[^\"]*' | uniq | wc -l; done
        h extract b.hpk -C restored; cat restored/Home/Work/f
        for pattern in Home/Secret home/Secret ./HOME/secret; do
            h create - home --exclude $pattern --exclude '*.tmp' | hufpack list - | sed 's,/$,,' | paste -sd ' '
        done | sort -u";
    let run = place(&Scratch::new(), script);
    assert_eq!(
        run.ok().lines(),
        ["1", "1", "newer", "Home Home/Work Home/Work/f"]
    );
}

pub fn twins_in_a_new_directory_get_no_advice_to_overwrite(place: Place) {
    // Wine looks for a name in another case before it makes a file, and not in one step with that.
    let script = "mkdir empty
        for target in new empty; do h extract -j 1 --io-threads 1 ../r.hpk -C $target || echo $?; done";
    let run = place(&with_twins(), script);
    assert_eq!(run.lines(), ["1", "1"]);
    assert_eq!(
        run.stderr.matches("another entry has taken").count(),
        2,
        "{}",
        run.stderr
    );
    assert!(!run.stderr.contains("--overwrite"), "{}", run.stderr);
}

/// Makes each of the above a test that runs in `$place`, unless `$lacks`.
macro_rules! case_tests {
    ($lacks:expr, $place:expr) => {
        case_tests!(
            $lacks,
            $place,
            a_sync_leaves_a_name_that_two_entries_stand_for
            a_sync_spares_what_was_left_out_in_another_case
            paths_are_stored_and_excluded_however_they_are_typed
            twins_in_a_new_directory_get_no_advice_to_overwrite
        );
    };
    ($lacks:expr, $place:expr, $($name:ident)*) => {$(
        #[test]
        fn $name() {
            if !$lacks {
                $crate::target::case::$name($place);
            }
        }
    )*};
}
pub(crate) use case_tests;

mod exfat {
    use super::*;

    fn place(scratch: &Scratch, script: &str) -> Run {
        let script = format!("h() {{ hufpack \"$@\"; }}\n(cd out\n{script})");
        on_exfat(scratch, &script)
    }

    case_tests!(lacks_images("mkfs.exfat mount.exfat-fuse"), place);
}

#[test]
fn where_case_counts_every_spelling_is_a_name_of_its_own() {
    let scratch = with_twins();
    let script = "hufpack create - m fd/X --exclude docs --exclude OTHER fd/other | hufpack list - | grep -c .
        hufpack create a.hpk readme fd/OTHER || echo $?
        hufpack create a.hpk m --exclude '*.tmp'; touch m/a.tmp m/B.TMP; echo edited > m/docs/two
        hufpack extract a.hpk --sync; ls m | LC_ALL=C sort; cat m/docs/two";
    assert_eq!(
        scratch
            .shell(script)
            .exits(0, "cannot read fd/OTHER")
            .lines()
            .join(" "),
        "5 2 Docs a.tmp docs 2"
    );
}
