//! Options, losses and changing files when the output is a tar or zip file.

use std::io::Read;
use std::process::Stdio;

use super::{FORMATS, assert_restores, scratch};
use crate::support::{Run, Scratch, is_installed, noise, text};

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let Some(scratch) = scratch() else { return };
    // Long enough for two pieces of each codec.
    scratch.write("src/longer", text(3, 1 << 20).repeat(9));
    for format in FORMATS {
        let level = if format == "tar" { 0 } else { 1 };
        let create = format!("hufpack create - -{level} --format {format} src");
        let script = format!(
            "{create} -j1 > a; {create} -j5 | cmp - a; {create} --memory 1M | cmp - a
            bsdtar -xOf a src/longer | cmp - src/longer"
        );
        scratch.shell(&script).ok();
    }
    let python = "import zlib; z = zlib.decompressobj(31); z.decompress(open('a.tgz', 'rb').read()); print(z.eof, z.unused_data)";
    let script = format!("hufpack create -1 a.tgz src; python3 -c \"{python}\"");
    assert_eq!(scratch.output(&script), "True b''", "one gzip member");
}

#[test]
fn a_reproducible_file_depends_on_no_time_zone_umask_or_copy() {
    let Some(scratch) = scratch() else { return };
    scratch
        .shell("mkdir copy; cp -r src copy; chmod -R go= copy")
        .ok();
    for format in ["tar.gz", "zip"] {
        let create = format!(
            "SOURCE_DATE_EPOCH=900000000 hufpack create - -1 --format {format} --reproducible \
                --normalize-modes --prefix v1 src"
        );
        let script = format!("TZ=UTC-9 {create} > a; TZ=UTC+5 {create} -C copy | cmp - a");
        scratch.shell(&script).ok();
        let listing = scratch.output("TZ=UTC bsdtar -tvf a v1/src/plain");
        assert!(
            listing.starts_with("-rwxr-xr-x") && listing.contains("1998"),
            "{listing}"
        );
    }
}

#[test]
fn the_name_gives_the_format_unless_the_option_does() {
    let scratch = Scratch::new();
    scratch.write("f", "content");
    for (arguments, magic) in [
        ("a.ZIP", &b"PK"[..]),
        ("a.tgz", b"\x1f\x8b"),
        ("a.tzst", b"\x28\xb5"),
        ("a.txz", b"\xfd7zXZ"),
        ("a.bin --format zip", b"PK"),
        ("b.zip --format tar.gz", b"\x1f\x8b"),
    ] {
        scratch.run(&format!("create {arguments} f")).ok();
        let name = arguments.split(' ').next().unwrap();
        assert!(scratch.read(name).starts_with(magic), "{arguments}");
    }
    scratch
        .shell("hufpack create a.7z --format hpk f; hufpack diff a.7z")
        .ok();
    let before = scratch.names(".");
    for (arguments, message) in [
        ("create c.tar.bz2 f", "does not write"),
        ("create c.gz f", "does not write"),
        (
            "create c.zip --dedup f",
            "a ZIP file cannot have duplicates",
        ),
        ("create c.tgz --recovery 5 f", "cannot have parity"),
        (
            "create c.tar.xz --block-size 1M f",
            "cannot have a block size",
        ),
        ("create c.tar -9 f", "cannot have a level"),
        ("create c.zip f gone", "gone"),
        ("create a.tgz f", "use --force"),
        ("append c.zip f", "only hufpack archives"),
        ("append a.ZIP f", "is a ZIP file"),
    ] {
        scratch.run(arguments).exits(2, message);
    }
    assert_eq!(scratch.names("."), before);
}

#[test]
fn a_tar_file_holds_all_that_an_archive_does() {
    let Some(scratch) = scratch().filter(|_| is_installed("setfacl setfattr")) else {
        return;
    };
    let script = r#"cd src; mkfifo fifo; ln large twin; echo x > $'bad\xff'; touch -d @1.5 plain
        echo start > sparse; truncate -s 30M sparse; echo end >> sparse
        for file in large plain sparse hollow; do setfattr -n user.a -v b $file; done
        setfacl -m u:12345:r noise.bin"#;
    scratch.shell(script).ok();
    scratch.run("create a.tar src").ok();
    assert!(scratch.read("a.tar").len() < 3 << 20);
    for extract in [
        "hufpack x a.tar",
        "tar --xattrs --xattrs-include='*' --acls -xpf a.tar",
    ] {
        scratch
            .shell(&format!("mkdir out; {extract} -C out"))
            .exits(0, "");
        assert_eq!(scratch.inventory("src"), scratch.inventory("out/src"));
        scratch.assert_same_trees("src", "out/src");
        scratch.remove("out");
    }
}

#[test]
fn what_a_zip_file_cannot_hold_is_reported() {
    let Some(scratch) = scratch().filter(|_| is_installed("setfattr")) else {
        return;
    };
    let create = "hufpack create -1 --force a.zip src";
    let script = format!("ln src/plain src/twin; truncate -s 2M src/hole; {create}");
    scratch
        .shell(&script)
        .exits(0, "such as src/twin, is stored as a copy");
    scratch
        .shell(
            "unzip -p a.zip src/twin | cmp - src/plain; unzip -p a.zip src/hole | cmp - src/hole",
        )
        .ok();
    (scratch.shell(&format!("setfattr -n user.a -v b src/large; {create}")))
        .exits(1, "cannot hold extended attributes or ACLs");
    scratch.shell(&format!("{create} --no-xattrs")).exits(0, "");
    let convert = "hufpack create a.tar src/large; hufpack convert --no-xattrs a.tar b.zip";
    scratch.shell(convert).ok();
    (scratch.shell(&format!("mkfifo src/fifo; {create} --no-xattrs")))
        .exits(1, "src/fifo is left out: a ZIP file cannot hold");
}

#[test]
fn the_output_and_what_cannot_be_read_are_left_out() {
    let scratch = Scratch::new();
    for name in ["closed/file", "open", "secret"] {
        scratch.write(format!("src/{name}"), name);
    }
    for name in ["a.tar", "a.zip"] {
        let script = format!("chmod 0 src/{{closed,secret}}; hufpack create src/{name} src");
        (scratch.unprivileged(&script))
            .exits(1, "src/secret: cannot read it")
            .exits(1, "src/closed: cannot read the directory");
        let listed = scratch.output(&format!("hufpack list src/{name}; rm src/{name}"));
        assert_eq!(listed, "src\nsrc/closed\nsrc/open");
    }
    let script = "chmod -R u+rwx src; hufpack create -v - --format tar src > src/a; hufpack list src/a src/a";
    scratch
        .shell(script)
        .exits(2, "src/a is the archive itself");
}

#[test]
fn files_that_lie_about_their_size_are_stored_whole() {
    let Some(scratch) = scratch() else { return };
    let script = "for file in proc/version sys/devices/system/cpu/possible; do
            hufpack create - --format tar -C / $file | tar -xO | cmp - <(cat /$file)
        done";
    scratch.shell(script).ok();
}

/// Makes `a.tar` of `src`, and runs `change` while a full pipe holds the program within `src/a`.
fn create_during(scratch: &Scratch, change: &str) -> Run {
    let mut command = scratch.hufpack("create - --format tar src");
    let mut child = (command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn())
    .unwrap();
    let mut first = [0];
    child
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut first)
        .unwrap();
    scratch.shell(change).ok();
    let run = Run::from(child.wait_with_output().unwrap());
    scratch.write("a.tar", [&first[..], &run.stdout].concat());
    run
}

#[test]
fn a_file_that_changes_is_named_and_does_not_disturb_the_next() {
    let Some(scratch) = scratch() else { return };
    let prepare = || {
        scratch.write("src/a", noise(1, 4 << 20));
        scratch.shell("touch -d 2001-01-01 src/a").ok();
    };
    for (change, message) in [
        ("truncate -s 3M src/a", "src/a: it shrank"),
        ("echo other 1<> src/a", "src/a: it changed"),
        ("echo more >> src/a", "src/a grew"),
    ] {
        prepare();
        create_during(&scratch, change).exits(1, message);
        scratch
            .shell("tar -xOf a.tar src/large | cmp - src/large")
            .ok();
    }
    prepare();
    create_during(&scratch, "echo short > src/large; chmod 600 src/large").ok();
    assert_restores(&scratch, "tar -xpf a.tar -C out");
}
