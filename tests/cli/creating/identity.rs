//! Files that look like others: by their times, or by their inode numbers.

use std::os::unix::fs::MetadataExt;

use hufpack::{Archive, ArchiveWriter, CreateOptions, Entry, Selection, Settings};

use crate::forge::{directory, file, number, segment};
use crate::support::Scratch;
use crate::system::{SOURCES, lacks_mounts};

/// Two files that only their content and their inode numbers tell apart.
fn twins() -> Scratch {
    let scratch = Scratch::new();
    let script = "mkdir -p src/{blue,green}/in
        for try in {1..500}; do
            rm -f src/*/in/f; echo 1 > src/blue/in/f; echo 2 > src/green/in/f
            test $(stat -c %.9Y%.9Z src/*/in/f | uniq | wc -l) = 1 && exit
        done; exit 1";
    scratch.shell(script).ok();
    scratch
}

const SWAP: &str = "sleep 0.02; mv src/blue src/t; mv src/green src/blue; mv src/t src/green";

#[test]
fn an_update_sees_that_directories_were_swapped() {
    for paths in ["src", "src/blue/in", "src/blue/in/f"] {
        let script = format!(
            "hufpack create a.hpk src; {SWAP}
            hufpack append --update a.hpk {paths}; hufpack cat a.hpk src/blue/in/f"
        );
        assert_eq!(twins().output(&script), "2", "{paths}");
    }
}

#[test]
fn an_update_distrusts_an_entry_without_an_inode_number() {
    let scratch = Scratch::new();
    let script = "mkdir src; echo 2 > src/f; chmod 755 src/f; touch -d @0 src/f";
    scratch.shell(script).ok();
    let status = scratch.path("src/f").metadata().unwrap();
    let steps = [status.ctime(), status.ctime_nsec()].map(|step| number(2 * step as u64));
    let twin = file("src/f", "1\n").tag(6, steps.concat());
    scratch.write("a.hpk", segment([directory("src"), twin]));
    let update = "hufpack append --update a.hpk src; hufpack cat a.hpk src/f";
    assert_eq!(scratch.output(update), "2");
}

#[test]
fn an_update_keeps_hard_links_together() {
    for (change, name) in [
        ("mv src/c src/d", "d/f"),
        ("mv src/c src/a", "a/f"),
        // The names are in different segments, though none has changed.
        ("hufpack append a.hpk src/c", "c/f"),
    ] {
        let scratch = Scratch::new();
        let script = format!(
            "mkdir -p src/{{b,c}}; echo x > src/b/f; ln -s f src/b/l; ln -P src/b/* src/c
            hufpack create a.hpk src; {change}; hufpack append --delete a.hpk src
            cp a.hpk once.hpk; hufpack append --delete a.hpk src; cmp a.hpk once.hpk"
        );
        scratch.shell(&script).ok();
        for source in SOURCES {
            let script = format!(
                "rm -rf out; hufpack extract {source} -C out
                cd out/src; test b/f -ef {name}; stat -c %h b/f b/l"
            );
            assert_eq!(scratch.shell(&script).ok().lines(), ["2", "2"], "{change}");
        }
    }
}

#[test]
fn a_directory_that_shows_within_itself_once_is_no_loop() {
    if lacks_mounts() {
        return;
    }
    let script = "mkdir -p src/again; touch src/f; mount --bind src src/again
        hufpack create - src | hufpack list - | xargs";
    assert_eq!(
        Scratch::new().with_mounts(script).ok().text().trim_end(),
        "src src/again src/again/again src/again/f src/f"
    );
}

#[test]
fn only_the_name_that_is_replaced_is_the_old_archive() {
    let scratch = Scratch::new();
    let script = "mkdir -p src/kept; hufpack create src/a.hpk src/kept
        ln src/a.hpk src/monday.hpk; ln src/a.hpk src/kept/a.hpk; hufpack create -v --force src/a.hpk src";
    let run = scratch.shell(script);
    run.exits(0, "src/a.hpk is the archive itself");
    assert_eq!(
        scratch.output("hufpack list src/a.hpk | xargs"),
        "src src/kept src/kept/a.hpk src/monday.hpk"
    );
}

#[test]
fn a_file_that_is_read_last_does_not_replace_a_later_entry_of_its_path() {
    let settings = Settings::new();
    let options = CreateOptions::new().directory("/proc");
    let mut writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    writer.add_paths(["version"]).unwrap();
    writer.add(Entry::file("version"), &b"later"[..]).unwrap();
    let bytes = std::io::Cursor::new(writer.finish().unwrap().0);
    let archive = Archive::from_reader(bytes, "archive", &settings).unwrap();
    let entries = archive.entries(&Selection::new()).unwrap();
    assert_eq!(
        Vec::from_iter(entries.map(|entry| entry.unwrap().size())),
        [5]
    );
}

#[test]
fn a_reproducible_archive_is_the_same_for_a_copy() {
    let script = "mkdir -p one/src; echo x > one/src/f; cp -a one two
        cmp <(hufpack create --reproducible - -C one src) <(hufpack create --reproducible - -C two src)";
    Scratch::new().shell(script).ok();
}
