//! What is typed is done or refused, and what is done well is done in silence.

use crate::support::{Scratch, noise};
use crate::system::{lacks_images, lacks_root};

#[test]
fn a_command_that_does_not_exist_writes_no_file() {
    let scratch = Scratch::new();
    scratch.write("d/.env", "TOKEN=1");
    scratch.shell("hufpack create a.hpk d; mkdir add").ok();
    let before = scratch.names(".");
    for arguments in [
        "delete a.hpk d/.env",
        "-9 Update a.hpk d/.env",
        "add a.hpk d/.env",
        "compress d/.env --rm",
        "craete b.tar d/.env",
    ] {
        (scratch.run(arguments)).exits(2, "is neither a command nor a file");
        assert_eq!(scratch.names("."), before, "{arguments}");
    }
}

#[test]
fn bench_gives_the_ratio_of_all_its_input() {
    let scratch = Scratch::new();
    scratch.write("d/a", noise(1, 200_000));
    scratch.write("d/b", vec![b'x'; 600_000]);
    for path in ["d", "joined", "<(cat joined)"] {
        let script = "cat d/* > joined; hufpack bench --levels 1 --runs 1 -j1 --limit 200K --json";
        let report = scratch.output(&format!("{script} {path}"));
        let report: serde_json::Value = serde_json::from_str(&report).unwrap();
        let ratio = report["results"][0]["ratio"].as_f64().unwrap();
        assert!((2.0..4.5).contains(&ratio), "{path}: {ratio}");
    }
}

#[test]
fn a_time_that_the_target_moves_is_reported() {
    if lacks_images("mkfs.xfs") {
        return;
    }
    let scratch = Scratch::new();
    // Without `bigtime`, XFS has times up to 2038.
    let script = "truncate -s 300M image; mkfs.xfs -q -m bigtime=0 image; mkdir small src
        mount -o loop image small; for n in $(seq 40); do echo $n > src/$n; done
        touch -d 1970-01-01 src/20; hufpack create a.hpk src; hufpack extract a.hpk -C small/a
        touch -d 2100-01-01 src/9; hufpack create b.hpk src
        hufpack extract b.hpk -C small/b || echo $?
        hufpack --rm src/9 -o small/9.hpk || echo $?; cat src/9";
    let run = scratch.with_mounts(script);
    run.exits(0, "times to within two seconds for 1 entry, such as src/9");
    assert_eq!(run.exits(0, "9.hpk its time").lines(), ["1", "1", "9"]);
}

#[test]
fn each_directory_option_is_for_the_paths_after_it() {
    let scratch = Scratch::new();
    for directory in ["", "app/", "app/sub/", "conf/"] {
        for name in ["a", "b", "c"] {
            scratch.write(format!("{directory}{name}"), format!("{directory}{name} "));
        }
    }
    scratch.write("list", "b\n");
    for (sources, expected) in [
        ("-C app a -C $PWD/conf b c", "app/a conf/b conf/c "),
        ("a -C app b -C sub c", "a app/b app/sub/c "),
        ("-C app -C sub a", "app/sub/a "),
        ("-C app a -C ../conf -T list -C .. c", "app/a conf/b c "),
        ("a -C app b", "a app/b "),
        ("a b -C app", "app/a app/b "),
    ] {
        for command in ["create", "create --format zip", "append", "backup"] {
            let script = format!("rm -f out; hufpack {command} out {sources}; hufpack cat out '*'");
            assert_eq!(scratch.shell(&script).ok().text(), expected, "{script}");
        }
    }
    (scratch.run("create new a -C app b -C sub")).exits(2, "the last one has none");
    (scratch.run("create new -C app a -C ../conf a")).exits(1, "it would have the name a");
    (scratch.run("extract out -C x a -C y b")).exits(2, "one command for each -C");
    scratch.run("extract out -C x -C y a").ok();
    scratch.run("diff out -C x -C y a").ok();
    assert_eq!(scratch.read("x/y/a"), b"app/a ");
}

#[test]
fn a_name_for_piped_data_is_not_stored_in_place_of_the_data() {
    let scratch = Scratch::new();
    scratch.write("file", "data");
    for command in ["create", "create --format tar", "append", "backup"] {
        for source in [
            "/dev/stdin < <(echo data)",
            "/dev/stdin --dereference < <(echo data)",
            "/dev/stdin < file",
            "-C /dev stdin < /dev/null",
            "file <(echo data)",
            "/proc/self/fd/0 < file",
        ] {
            let script = format!("hufpack {command} out {source}");
            scratch.shell(&script).exits(2, "--stdin-name");
            assert!(!scratch.exists("out"), "{script}");
        }
    }
    let script = "ln -s /dev/stdout log; hufpack create a.hpk log
        hufpack create b.hpk /dev/stdin --dereference < file; hufpack cat b.hpk dev/stdin";
    assert_eq!(scratch.shell(script).ok().text(), "data");
}

#[test]
fn a_block_device_is_stored_as_a_node_only_within_a_tree_or_a_list() {
    if lacks_root() {
        return;
    }
    let scratch = Scratch::new();
    // No driver has this number, which is kept for examples.
    (scratch.shell("mkdir dev; mknod dev/disk b 42 0; ln -s disk dev/by-name")).ok();
    for path in ["dev/disk", "dev/by-name"] {
        (scratch.run(&format!("backup a.hpk {path}"))).exits(2, "is a block device");
    }
    for sources in ["dev", "dev/disk --no-recursion", "-T <(echo dev/disk)"] {
        let script = format!("hufpack create --force a.hpk {sources}; hufpack list --json a.hpk");
        assert!(scratch.output(&script).contains("block-device"));
    }
}

#[test]
fn a_sound_job_prints_nothing_unless_someone_is_watching() {
    let scratch = Scratch::new();
    scratch.write("d/file", "text");
    let _socket = std::os::unix::net::UnixListener::bind(scratch.path("d/socket")).unwrap();
    for command in ["create --force", "append -u", "backup"] {
        let job = format!("hufpack {command} d/a.hpk $PWD/d");
        scratch.remove("d/a.hpk");
        assert_eq!(scratch.shell(&format!("{job}; {job}")).ok().text(), "");
        for option in ["-v 2>&1", "--json"] {
            let said = scratch.output(&format!("{job} {option}"));
            for notice in ["stored relative", "is a socket", "is the archive itself"] {
                assert!(said.contains(notice), "{job} {option}: {said}");
            }
        }
    }
}
