//! Other programs read what we write, and write what we read.

use hufpack::{ArchiveWriter, CreateOptions, Entry};

use super::{assert_restores, assert_restores_content, scratch};

#[test]
fn peers_read_our_tar_files() {
    let Some(scratch) = scratch() else { return };
    scratch
        .shell("ln src/plain src/twin; touch -d @1000000000 src")
        .ok();
    for format in ["tar", "tgz", "tar.zst", "tar.xz"] {
        scratch.run(&format!("create a.{format} src")).ok();
        for tar in ["tar", "bsdtar"] {
            let script =
                format!("{tar} -xpf a.{format} -C out; test out/src/plain -ef out/src/twin");
            assert_restores(&scratch, &script);
        }
    }
    // As a stream, Python reads only the first gzip member or xz stream.
    let python =
        "import sys, tarfile; tarfile.open(mode='r|*', fileobj=sys.stdin.buffer).extractall('out')";
    for format in ["tar", "tgz", "tar.xz"] {
        assert_restores_content(
            &scratch,
            &format!("python3 -W ignore -c \"{python}\" < a.{format}"),
        );
    }
    assert_restores_content(&scratch, "7z x -bso0 -oout a.tar");
    scratch
        .shell("for a in a.tgz a.tar.xz; do 7z x -so $a | cmp - a.tar; done")
        .ok();
}

#[test]
fn peers_read_our_zip_files() {
    let Some(scratch) = scratch() else { return };
    for level in [0, 1, 3] {
        scratch
            .run(&format!("create -{level} --force a.zip src"))
            .ok();
        assert_restores(&scratch, "bsdtar -xpf a.zip -C out");
        assert_restores_content(&scratch, "unzip -q a.zip -d out; test -x out/src/plain");
        assert_restores_content(&scratch, "7z x -bso0 -oout a.zip");
    }
    // Through a pipe, there are only the local headers and the descriptors to go by.
    let piped = "cat a.zip | bsdtar -xOf - src/large | cmp - src/large";
    scratch.shell(piped).ok();
    scratch
        .shell("rm src/{far,link} a.zip; hufpack create a.zip src")
        .ok();
    assert_restores_content(&scratch, "python3 -m zipfile -e a.zip out");
}

#[test]
fn we_read_the_peers_tar_files() {
    let Some(scratch) = scratch() else { return };
    for writer in [
        "tar -cf a src",
        "tar -czf a src",
        "tar --zstd -cf a src",
        "tar -I 'xz -0' -cf a src",
        "tar -cjf a src",
        "tar -I lz4 -cf a src",
        "tar -I hufpack -cf a src",
        "bsdtar -czf - src > a",
        "python3 -m tarfile -c a src",
    ] {
        assert_restores(
            &scratch,
            &format!("{writer}; hufpack test a; hufpack x a -C out"),
        );
        assert_restores(&scratch, "cat a | hufpack x - -C out");
    }
    assert_restores_content(
        &scratch,
        "7z a -bso0 -snl 7.tar src; hufpack x 7.tar -C out",
    );
}

#[test]
fn we_read_the_peers_zip_files() {
    let Some(scratch) = scratch() else { return };
    for writer in [
        "zip -qry a.zip src",
        "zip -qry0 -fz a.zip src",
        "zip -qry -Z bzip2 a.zip src",
        "zip -qry - src | cat > a.zip",
        "zip -qry b.zip src; cat src/noise.bin b.zip > a.zip",
        "cat src/noise.bin b.zip > a.zip; zip -qA a.zip; echo a signature >> a.zip",
        "bsdtar --format zip -cf - src | cat > a.zip",
        "bsdtar --format zip --options zip64 -cf a.zip src",
        "7z a -bso0 -snl -mx1 a.zip src",
        "7z a -bso0 -snl -mx1 -mm=Deflate64 a.zip src",
        "7z a -bso0 -snl -mx1 -mm=LZMA a.zip src",
    ] {
        let script = format!("rm -f a.zip; {writer}; hufpack test a.zip; hufpack x a.zip -C out");
        assert_restores(&scratch, &script);
    }
    assert_restores(&scratch, "cat a.zip | hufpack x - -C out");
    let python = "rm src/{far,link}; python3 -m zipfile -c p.zip src; hufpack x p.zip -C out";
    assert_restores_content(&scratch, python);
}

#[test]
fn over_65535_members_go_both_ways() {
    const COUNT: usize = 66_000;
    let Some(scratch) = scratch() else { return };
    let mut writer = ArchiveWriter::new(Vec::new(), &CreateOptions::new()).unwrap();
    for name in (0..COUNT).map(|index| index.to_string()) {
        writer.add(Entry::file(&name), name.as_bytes()).unwrap();
    }
    scratch.write("a.hpk", writer.finish().unwrap().0);
    let script = "hufpack convert -1 a.hpk a.zip; hufpack convert a.zip a.tar.zst
        bsdtar --format zip --options compression=store -cf b.zip @a.tar.zst";
    scratch.shell(script).ok();
    for count in [
        "unzip -Z1 a.zip | wc -l",
        "7z l -ba a.zip | wc -l",
        "bsdtar -tf a.zip | wc -l",
        "python3 -c 'import zipfile; print(len(zipfile.ZipFile(\"a.zip\").namelist()))'",
        "tar -tf a.tar.zst | wc -l",
        "hufpack list b.zip | wc -l",
    ] {
        assert_eq!(scratch.output(count), COUNT.to_string(), "{count}");
    }
    assert_eq!(
        scratch.output("unzip -p a.zip 65999; hufpack cat b.zip 65998"),
        "6599965998"
    );
}
