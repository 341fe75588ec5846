//! What a pipe brings stays private until the index has said that it counts.

use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_mounts, lacks_strace, signal_at};

#[test]
fn nothing_has_its_name_before_the_pipe_ends_and_a_deleted_file_never_does() {
    let scratch = Scratch::new();
    scratch.write("src/kept", noise(1, 50_000));
    scratch.write("src/secret", noise(2, 50_000));
    let script = "hufpack create a.hpk --block-size 4K src; length=$(stat -c %s a.hpk)
        rm src/secret; hufpack append a.hpk --update --delete src
        (head -c $length a.hpk
            until [ -n \"$(find out -name secret 2> /dev/null)\" ]; do sleep 0.05; done
            (cd out; find . -mindepth 1 -maxdepth 1 -printf '%m %.9f\\n') > meanwhile
            tail -c +$((length + 1)) a.hpk) | hufpack extract - -C out
        cat meanwhile";
    assert_eq!(scratch.output(script).trim(), "700 .hufpack-");
    assert_eq!(scratch.names("out"), "src src/kept");
    scratch.assert_same_trees("src", "out/src");
}

#[test]
fn a_new_tree_takes_one_rename() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/long", noise(1, 50_000));
    scratch.run("create a.hpk --block-size 16K src").ok();
    let script = format!("cat a.hpk | {STRACE} -e trace=/^rename hufpack extract - -C out");
    scratch.shell(&script).ok();
    // A symbolic link is made later, under a temporary name of its own.
    let from_stage = |call: &&String| call.contains("\"src\",") || call.contains("\"long\"");
    assert_eq!(scratch.trace().iter().filter(from_stage).count(), 1);
    scratch.assert_same_trees("src", "out/src");
}

#[test]
fn new_files_go_to_the_file_system_and_the_group_of_their_own_directory() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/mounted/new/file", noise(1, 2 << 20));
    let run = scratch.with_mounts(
        "hufpack create a.hpk --block-size 64K -C src mounted/new
        mkdir out; mount -t tmpfs -o size=200k none out
        mkdir out/mounted; mount -t tmpfs none out/mounted; chmod g+s out/mounted
        cat a.hpk | hufpack extract - -C out --no-same-owner
        cmp {src,out}/mounted/new/file; ls -A out/mounted; find out/mounted/new -perm -g+s",
    );
    assert_eq!(run.ok().lines(), ["new", "out/mounted/new"]);
}

#[test]
fn a_directory_is_as_private_as_its_entry_before_anything_is_published_in_it() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/inner/secret", "secret");
    let script =
        "hufpack create later.hpk src; chmod 700 src; hufpack append later.hpk --update src
        hufpack create top.hpk -C src .; mkdir -p later/src";
    scratch.shell(script).ok();
    // The first is a directory of the user's, which only a later segment closes. The second is the target itself.
    for (name, directory) in [("later", "later/src"), ("top", "top")] {
        let kill = signal_at("/^rename", 1, "KILL");
        let script = format!(
            "cat {name}.hpk | {STRACE} {kill} hufpack extract - -C {name} --overwrite || stat -c %a {directory}"
        );
        assert_eq!(scratch.shell(&script).lines(), ["700"], "{name}");
    }
}

#[test]
fn a_new_directory_is_not_taken_for_one_of_the_users_that_differs_in_case() {
    let scratch = Scratch::new();
    scratch.write("k/A/f", "text");
    let script = "mkdir k/a; touch k/A/empty k/a/other; hufpack create a.hpk k
        mkdir -p out/k/a; echo mine > out/k/a/other
        cat a.hpk | hufpack extract - -C out --overwrite --io-threads 1; hufpack diff a.hpk -C out";
    scratch.shell(script).ok();
}
