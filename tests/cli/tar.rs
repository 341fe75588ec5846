//! GNU tar and bsdtar as the clients of `convert` and of the filter.

pub mod crafted;

use std::fs;

use crate::support::{Scratch, is_installed};

/// GNU tar with all that it can carry.
const GNU: &str = "tar --xattrs --xattrs-include='*' --acls";
const BSD: &str = "bsdtar --xattrs --acls";

/// With a sample tree in `src`, unless a program that these tests drive is missing.
fn scratch() -> Option<Scratch> {
    let scratch = is_installed("tar bsdtar gzip zstd xz setfacl setfattr").then(Scratch::new)?;
    scratch.sample_tree("src");
    Some(scratch)
}

/// Adds names and times that the oldest headers have no room for.
fn add_odd_names(scratch: &Scratch) {
    let script = r#"cd src
        long=$(printf 'long%.0s' {1..40})
        mkdir -p $long/$long
        for name in plain $'bad\xff' $'cafe\xcc\x81' $'new\nline'; do
            echo "$name" > "$name"; echo "$name" > "$long/$long/$name"
            ln "$long/$long/$name" "hard-$name"; ln -s "$long/$long/$name" "soft-$name"
        done
        ln -P soft-plain twin; mkfifo fifo; chmod 751 plain
        touch -d @-86400 past; touch -d @9000000000 future"#;
    scratch.shell(script).ok();
}

fn use_whole_seconds(scratch: &Scratch) {
    let script = "find src -newermt 2001-01-01 ! -name future -exec touch -hd @1000000000 {} +";
    scratch.shell(script).ok();
}

/// Attributes, ACLs and numbers of links.
fn details(scratch: &Scratch, root: &str) -> String {
    let script = format!(
        "cd {root}; export LC_ALL=C
        find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex
        find . ! -type d -printf '%p %n\n' | sort"
    );
    scratch.shell(&script).ok().text()
}

/// Runs `script`, which must restore `src` under `out`, and removes the copy after checking it.
#[track_caller]
fn assert_restores(scratch: &Scratch, script: &str) {
    let script = format!("export LC_ALL=C.UTF-8; mkdir out; {script}");
    scratch.shell(&script).exits(0, "");
    scratch.assert_same_trees("src", "out/src");
    let (original, copy) = (details(scratch, "src"), details(scratch, "out/src"));
    assert_eq!(original, copy, "{script}");
    fs::remove_dir_all(scratch.path("out")).unwrap();
}

#[track_caller]
fn assert_imports(scratch: &Scratch, make_tar: &str) {
    let script = format!("{make_tar} | hufpack convert --force - a.hpk");
    assert_restores(
        scratch,
        &(script + "; hufpack test a.hpk; hufpack x a.hpk -C out"),
    );
}

#[track_caller]
fn assert_exports(scratch: &Scratch, extractor: &str) {
    let script = "hufpack create --force --block-size 64K a.hpk src; hufpack convert a.hpk -";
    assert_restores(scratch, &format!("{script} | {extractor} -xpf - -C out"));
}

#[test]
fn tar_uses_the_filter_both_ways() {
    let Some(scratch) = scratch() else { return };
    let script = "tar -H pax -I hufpack -cf a.tar.hpk src; tar -I hufpack -xpf a.tar.hpk -C out";
    assert_restores(&scratch, script);
    assert_restores(&scratch, "hufpack extract a.tar.hpk -C out");
    assert_restores(
        &scratch,
        "hufpack convert a.tar.hpk - --format tar | tar -xp -C out",
    );
    scratch.shell("echo text | hufpack > text.hpk").ok();
    (scratch.run("convert text.hpk a.tar")).exits(2, "no name to give");
    assert!(!scratch.exists("a.tar"));
    let script = "hufpack create - src | cat - text.hpk | hufpack convert - a.tar";
    scratch.shell(script).exits(1, "no name to give");
    assert_restores(&scratch, "tar -xpf a.tar -C out");
}

#[test]
fn every_header_format_is_read() {
    let Some(scratch) = scratch() else { return };
    use_whole_seconds(&scratch);
    assert_imports(&scratch, "tar -H v7 -c src");
    scratch.write(format!("src/{0}/{0}", "prefix".repeat(15)), "text");
    use_whole_seconds(&scratch);
    assert_imports(&scratch, "tar -H ustar -c src");
    add_odd_names(&scratch);
    assert_imports(&scratch, "tar -H pax -c src");
    assert_imports(&scratch, "bsdtar --format pax -cf - src");
    use_whole_seconds(&scratch);
    assert_imports(&scratch, "tar -H gnu -c src");
    assert_imports(&scratch, "tar -H oldgnu -c src");
}

#[test]
fn both_tars_restore_odd_names_links_and_times() {
    let Some(scratch) = scratch() else { return };
    add_odd_names(&scratch);
    assert_exports(&scratch, "tar");
    assert_exports(&scratch, "LC_ALL=C bsdtar");
}

#[test]
fn fractions_before_1970_keep_their_meaning() {
    let Some(scratch) = scratch() else { return };
    (scratch.shell("touch -d @-1.25 src/a; touch -d @-100.000000001 src/b")).ok();
    assert_imports(&scratch, "tar -H pax -c src");
    assert_imports(&scratch, "bsdtar --format pax -cf - src");
    assert_exports(&scratch, "tar");
}

#[test]
fn compressed_input_is_read_to_its_checksum() {
    let Some(scratch) = scratch() else { return };
    scratch.shell("tar -H pax -cf a.tar src").ok();
    for (program, checksum) in [("gzip", 6), ("zstd --long=30", 2), ("xz -0", 10)] {
        let halves = format!(
            "head -c 300 a.tar | {program} > packed; tail -c +301 a.tar | {program} >> packed"
        );
        scratch.shell(&halves).ok();
        assert_imports(&scratch, "cat packed");
        assert_imports(&scratch, "head -c 700 /dev/zero | cat packed -");

        let mut packed = scratch.read("packed");
        let len = packed.len();
        for cut in [20, len / 2, len - 1] {
            (scratch.pipe(&packed[..cut], "convert - b.hpk")).exits(2, "standard input");
        }
        let followed = [&packed[..], b"some other data"].concat();
        (scratch.pipe(&followed, "convert --force - c.hpk")).exits(1, "after its end marker");
        scratch.run("test c.hpk").ok();
        let early =
            format!("(head -c 5000 a.tar | {program}; echo more) | hufpack convert - b.hpk");
        scratch.shell(&early).exits(2, "other data follows");
        packed[len - checksum] ^= 1;
        (scratch.pipe(&packed, "convert - b.hpk")).exits(2, "cannot read");
        assert!(!scratch.exists("b.hpk"));
    }
    (scratch.shell("gzip < src/long.txt | hufpack convert - b.hpk")).exits(2, "holds no tar file");
}

#[test]
fn holes_stay_holes() {
    let Some(scratch) = scratch() else { return };
    let script = r#"cd src; truncate -s 3M hole
        for at in {1..40}; do echo $at | dd of=many bs=64K seek=$at status=none; done
        echo start > $'tail\xff'; truncate -s 2000001 $'tail\xff'"#;
    scratch.shell(script).ok();
    use_whole_seconds(&scratch);
    let has_holes = "[ $(du -sk out | cut -f1) -lt 1500 ]";
    for tar in [
        "tar -S -H gnu",
        "tar -S -H pax --sparse-version=0.0",
        "tar -S -H pax --sparse-version=0.1",
        "tar -S -H pax --sparse-version=1.0",
        "bsdtar --format pax",
    ] {
        let script = format!("{tar} -cf - src | hufpack convert --force - a.hpk");
        assert_restores(
            &scratch,
            &format!("{script}; hufpack x a.hpk -C out; {has_holes}"),
        );
    }
    scratch.run("convert a.hpk a.tar").ok();
    assert!(scratch.read("a.tar").len() < 1_000_000);
    for tar in ["tar", "bsdtar"] {
        assert_restores(&scratch, &format!("{tar} -xpf a.tar -C out; {has_holes}"));
    }
}

#[test]
fn attributes_and_acls_go_both_ways() {
    let Some(scratch) = scratch() else { return };
    let script = r#"cd src
        setfattr -n user.bytes -v 0x000a3d0aff00 long.txt
        setfattr -n $'user.50% \xff\n' -v odd long.txt
        setfattr -n user.empty hollow
        setfacl -m u:12345:rwx,u:root:r,g:54321:w,m:rw noise.bin
        setfacl -d -m g:root:rx hollow"#;
    scratch.shell(script).ok();
    assert_exports(&scratch, BSD);
    (scratch.shell("setfattr -n 'user.a=b%3D%41' -v escaped src/empty")).ok();
    assert!(details(&scratch, "src").contains("system.posix_acl_default"));
    // The second has the ACLs only as text.
    for tar in [GNU, &format!("{GNU} --xattrs-exclude='system.*'")] {
        assert_imports(&scratch, &format!("{tar} -H pax -c src"));
        assert_exports(&scratch, tar);
    }
    assert_imports(&scratch, &format!("{BSD} --format pax -cf - src"));
    let only_base64 = "--format pax --options xattrheader=LIBARCHIVE";
    assert_imports(&scratch, &format!("{BSD} {only_base64} -cf - src"));
}

#[test]
fn what_only_root_could_make_goes_both_ways() {
    let Some(scratch) = scratch() else { return };
    let long = "u".repeat(40);
    let script = format!(
        "tar -H gnu --owner=ann:3000000000 --group=staff:4000000 -C / -cf a.tar dev/null
        tar -H pax --owner={long}:5 --pax-option=gname=everyone,RHT.security.selinux:=u:r:t:s0 \
            -cf b.tar src/empty
        for name in a b; do hufpack convert $name.tar - | hufpack convert - $name.2.tar; done"
    );
    scratch.shell(&script).ok();
    for (arguments, expected) in [
        (
            "--numeric-owner -tvf a.2.tar",
            &["crw", "3000000000", "4000000", "1,3"][..],
        ),
        ("-tvf a.2.tar", &["ann", "staff"]),
        ("-tvf b.2.tar", &[&long, "everyone"]),
    ] {
        for tar in ["tar", "bsdtar"] {
            let listing = scratch.shell(&format!("{tar} {arguments}")).ok().text();
            assert!(
                expected.iter().all(|word| listing.contains(word)),
                "{listing}"
            );
        }
    }
    let tar = String::from_utf8_lossy(&scratch.read("b.2.tar")).into_owned();
    assert!(tar.contains(" RHT.security.selinux=u:r:t:s0\n"));
    assert!(tar.contains(" SCHILY.xattr.security.selinux=u:r:t:s0\0\n"));
}

#[test]
fn the_storing_options_apply() {
    let Some(scratch) = scratch() else { return };
    let script = "cp src/noise.bin src/copy; tar --sort=name -cf a.tar src
        tar --sort=name --owner=ann:7 --mtime=@5 -cf b.tar src
        for name in a b; do hufpack convert --reproducible $name.tar $name.hpk; done
        hufpack convert --dedup a.tar dedup.hpk; hufpack convert -0 a.tar stored.hpk";
    scratch.shell(script).ok();
    assert_eq!(scratch.read("a.hpk"), scratch.read("b.hpk"));
    assert!(scratch.read("stored.hpk").len() > 400_000);
    assert!(scratch.read("dedup.hpk").len() < 200_000);
    scratch.run("test dedup.hpk").ok();
}

#[test]
fn mistakes_harm_nothing() {
    let Some(scratch) = scratch() else { return };
    (scratch.shell("tar -cf a.tar src; hufpack create a.hpk src; echo BZh9 > a.bz2")).ok();
    let before = scratch.snapshot(".");
    for (arguments, message) in [
        ("a.tar a.hpk", "use --force"),
        ("a.hpk a.tar", "use --force"),
        ("--force a.hpk ./a.hpk", "is the input"),
        ("a.hpk b.tar.bz2", "does not write"),
        ("a.tar b.hpk nothing", "nothing"),
        ("-9 a.hpk b.tar", "cannot have a level"),
        ("a.bz2 b.hpk", "cannot read a.bz2"),
        ("src/long.txt b.hpk", "nor a tar or zip file"),
        ("src b.hpk", "src/ is a directory"),
        ("gone b.hpk", "cannot open gone"),
    ] {
        scratch
            .run(&format!("convert {arguments}"))
            .exits(2, message);
    }
    assert_eq!(scratch.snapshot("."), before);
}
