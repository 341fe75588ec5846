//! Each reading command, on each format, from a file, a pipe and a URL.

use super::scratch;
use crate::mount::mounted;
use crate::remote::server::Server;
use crate::support::{Scratch, text};
use crate::system::lacks_fuse;

/// Calls `check` with each way to give the archive as an argument.
fn each_way(format: &str, check: impl Fn(&Scratch, &str)) {
    let Some(scratch) = scratch() else { return };
    // It is longer than any member of a zip file that is decoded at once.
    scratch.write("src/longer", text(6, 100_003).repeat(70));
    let script = format!("touch -d @1000000000 src/longer src; hufpack create -1 a.{format} src");
    let script = if format == "tar" {
        script.replace("-1 ", "")
    } else {
        script
    };
    scratch.shell(&script).ok();
    let archive = scratch.read(format!("a.{format}"));
    let server = Server::start(move |request| request.range_of(&archive));
    for way in [
        format!("a.{format}"),
        format!("<(cat a.{format})"),
        format!("{}/a", server.url),
    ] {
        println!("{way}");
        check(&scratch, &way);
    }
}

fn check_commands(scratch: &Scratch, archive: &str) {
    let script = format!(
        "export LC_ALL=C.UTF-8; rm -rf out
        diff <(hufpack list {archive} | sort) <(find src | sort)
        hufpack test {archive}
        hufpack cat {archive} src/longer src/plain | cmp - <(cat src/longer src/plain)
        hufpack cat {archive} src/longer --offset 5000000 | cmp - <(tail -c +5000001 src/longer)
        hufpack extract {archive} -C out; hufpack diff {archive} -C out"
    );
    scratch.shell(&script).ok();
    scratch.assert_same_trees("src", "out/src");
    let script = "echo stray > out/src/stray; rm out/src/plain
        printf X | dd of=out/src/longer seek=6500000 bs=1 conv=notrunc status=none";
    scratch.shell(script).ok();
    let differences = scratch.shell(&format!("hufpack diff {archive} -C out --content-only"));
    assert_eq!((differences.code, differences.lines().len()), (Some(1), 3));
    (scratch.shell(&format!(
        "hufpack extract {archive} -C out --sync --delete-excluded"
    )))
    .ok();
    scratch.assert_same_trees("src", "out/src");
    if !lacks_fuse() {
        let backwards = "for skip in 6 3 5 0; do
            cmp <(dd if=m/src/longer bs=1M skip=$skip count=1 status=none) \\
                <(dd if=src/longer bs=1M skip=$skip count=1 status=none)
        done";
        let script = format!("{backwards}; diff -r --no-dereference src m/src");
        mounted(scratch, archive, &script).ok();
    }
}

#[test]
fn a_hufpack_archive_is_read_in_every_way() {
    each_way("hpk", check_commands);
}

#[test]
fn a_tar_file_is_read_in_every_way() {
    each_way("tar", check_commands);
}

#[test]
fn a_compressed_tar_file_is_read_in_every_way() {
    each_way("tar.gz", check_commands);
}

#[test]
fn a_zip_file_is_read_in_every_way() {
    each_way("zip", check_commands);
}
