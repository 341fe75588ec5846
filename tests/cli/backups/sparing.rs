//! What `extract --sync` must leave alone.

use crate::support::Scratch;

const TAG: &str = "Signature: 8a477f597d28d172789f06886806bc55";

/// Stores `s` with `words`, adds what `later` makes, syncs, and returns the files that are left.
fn files_after_sync(scratch: &Scratch, words: &str, later: &str) -> String {
    scratch.output(&format!(
        "rm -f a.hpk; hufpack -q {words}; touch s/stray; {later}
         hufpack extract a.hpk --sync; find s -type f -printf '%P\\n' | LC_ALL=C sort | xargs"
    ))
}

#[test]
fn a_sync_spares_what_the_runs_rules_left_out_or_would() {
    for command in ["create", "backup"] {
        let scratch = Scratch::new();
        for (path, content) in [
            (".gitignore", "*.env\n"),
            ("a.env", ""),
            ("a.iso", ""),
            ("cache/CACHEDIR.TAG", TAG),
            ("cache/old", ""),
        ] {
            scratch.write(format!("s/{path}"), content);
        }
        let words = format!("{command} a.hpk s --exclude '*.iso' --gitignore --exclude-caches");
        let later = "mkdir -p s/new/deep; touch s/cache/new s/new/{gone,b.iso,deep/b.env}
            cp -r s/cache s/new/cache";
        let left = ".gitignore a.env a.iso cache/CACHEDIR.TAG cache/new cache/old new/b.iso \
            new/cache/CACHEDIR.TAG new/cache/new new/cache/old new/deep/b.env";
        assert_eq!(files_after_sync(&scratch, &words, later), left);

        scratch
            .run("extract a.hpk --sync --delete-excluded --exclude a.iso")
            .ok();
        assert_eq!(
            scratch.names("s"),
            ".gitignore a.iso cache cache/CACHEDIR.TAG"
        );
    }
}

#[test]
fn the_rules_hold_under_a_prefix_and_after_a_rewrite() {
    let scratch = Scratch::new();
    scratch.shell("mkdir s; touch s/kept s/top s/secret").ok();
    let words = "backup a.hpk -C s . --prefix s --exclude /top";
    let later = "hufpack backup a.hpk -C s . --prefix s --exclude /top --exclude stray
        hufpack prune a.hpk --keep-last 1; hufpack remove a.hpk s/secret; touch s/other";
    assert_eq!(
        files_after_sync(&scratch, words, later),
        "kept secret stray top"
    );
    let later = "hufpack convert a.hpk b.hpk --exclude kept; mv b.hpk a.hpk";
    assert_eq!(
        files_after_sync(&scratch, "create a.hpk s --exclude stray", later),
        "kept secret stray top"
    );
    assert_eq!(
        files_after_sync(&scratch, "create a.hpk s --no-recursion", "true"),
        "kept secret stray top"
    );
}

#[test]
fn what_git_would_ignore_is_not_removed_when_the_ignore_file_has_gone() {
    for command in ["backup", "create"] {
        let scratch = Scratch::new();
        let script = format!(
            "mkdir s; echo '*.env' > s/.gitignore; touch s/old.env
             hufpack {command} a.hpk s --gitignore; rm s/.gitignore; touch s/new.env s/stray"
        );
        scratch.shell(&script).ok();
        scratch.run("extract a.hpk --sync").exits(1, "second sync");
        scratch.run("extract a.hpk --sync").ok();
        assert_eq!(scratch.names("s"), ".gitignore new.env old.env");
    }
}

#[test]
fn a_series_that_hides_a_dump_or_another_hosts_files_must_be_chosen() {
    let scratch = Scratch::new();
    let script = "mkdir s; touch s/f; echo rows | hufpack backup h.hpk --stdin-name db.sql
        hufpack backup h.hpk s; hufpack extract h.hpk -C out; hufpack extract h.hpk -C out --sync
        hufpack backup h.hpk -C s . --series top";
    scratch.shell(script).ok();
    scratch
        .run("extract h.hpk -C out --sync")
        .exits(2, "stream:db.sql");
    assert!(scratch.exists("out/db.sql"));
    scratch.run("extract h.hpk -C new").exits(0, "--series");
    scratch.run("extract h.hpk -C new --sync --series top").ok();
}

#[test]
fn an_archive_without_rules_lists_what_would_go_and_changes_nothing_unless_told() {
    let scratch = Scratch::new();
    let script = "mkdir s; echo a > s/f; tar cf a.tar s; hufpack convert a.tar a.hpk
        echo b > s/f; hufpack extract a.hpk --sync; echo c > s/f; touch s/stray";
    scratch.shell(script).ok();
    let run = scratch.run("extract a.hpk --sync");
    assert_eq!(
        run.exits(2, "--delete-excluded").lines(),
        ["would remove s/stray"]
    );
    scratch
        .run("extract a.hpk --sync --dry-run")
        .exits(0, "--delete-excluded");
    assert!(scratch.exists("s/stray") && scratch.read("s/f") == b"c\n");
    scratch.run("extract a.hpk --sync --delete-excluded").ok();
    assert!(!scratch.exists("s/stray") && scratch.read("s/f") == b"a\n");
}

#[test]
fn the_files_that_the_command_uses_are_neither_removed_nor_replaced() {
    let scratch = Scratch::new();
    let script = "mkdir s; echo outdated > s/replaced.key; hufpack keygen key > /dev/null
        hufpack backup h.hpk s --identity key
        mv key s/key; echo nothing > s/patterns; touch s/stray
        HUFPACK_IDENTITY=s/key hufpack extract h.hpk --sync -X s/patterns --delete-excluded 2> s/log";
    scratch.shell(script).ok();
    assert_eq!(scratch.names("s"), "key log patterns replaced.key");
    scratch.shell("cp s/key s/replaced.key").ok();
    let sync = "extract h.hpk --sync --identity s/replaced.key";
    scratch.run(sync).exits(1, "this command uses it");
    assert!(scratch.read("s/replaced.key").len() > 50);
}

#[test]
fn the_working_directory_is_never_emptied_unless_it_is_named() {
    let scratch = Scratch::new();
    let script = "mkdir s; touch s/f mine; hufpack backup top.hpk -C s .; hufpack backup s.hpk s";
    scratch.shell(script).ok();
    for words in ["top.hpk", "s.hpk --strip-components 1"] {
        scratch
            .run(&format!("extract {words} --sync"))
            .exits(2, "-C");
    }
    assert!(scratch.exists("mine") && !scratch.exists("f"));
    scratch.run("extract top.hpk --sync -C .").ok();
    assert_eq!(scratch.names("."), "f top.hpk");
}

#[test]
#[cfg(not(hufpack_posix))]
fn nothing_is_removed_through_a_bind_mount() {
    if crate::system::lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir -p s/stored elsewhere; touch elsewhere/f; hufpack backup h.hpk s
        mkdir -p s/new/deep; touch s/new/stray
        mount --bind elsewhere s/stored; mount --bind elsewhere s/new/deep
        hufpack extract h.hpk --sync --delete-excluded; ls elsewhere s/new | xargs";
    assert_eq!(
        scratch.with_mounts(script).ok().lines(),
        ["elsewhere: f s/new: deep"]
    );
}

#[test]
fn a_read_only_directory_that_is_spared_keeps_its_mode() {
    let scratch = Scratch::new();
    let script = "mkdir s; hufpack create a.hpk s; mkdir s/extra; touch s/extra/{gone,kept}; chmod 555 s/extra
        hufpack extract a.hpk --sync --exclude kept; ls s/extra; stat -c %a s/extra; chmod 755 s/extra";
    assert_eq!(scratch.unprivileged(script).ok().lines(), ["kept", "555"]);
}
