//! The Windows program under Wine, beside the Linux one. `.ci/windows` builds it and runs these.
//!
//! Wine has no symbolic links, junctions or alternate streams of its own, and follows those of Linux.

mod case;
mod confinement;
mod privacy;
mod sharing;

use std::path::Path;

use crate::needs::lacks;
use crate::remote::bucket::Bucket;
use crate::remote::s3_variables;
use crate::remote::server::Server;
use crate::support::{Run, Scratch, is_installed, noise};

fn lacks_wine() -> bool {
    !is_installed("wine") | lacks("hufpack.exe", std::env::var_os("HUFPACK_EXE").is_some())
}

/// Takes out Wine's own complaints about its link to its server, which it sometimes prints as a process ends.
/// One may be cut short, and so be followed on its line by a message of the program's.
fn without_client_errors(stderr: &str) -> String {
    let mut kept = String::new();
    for line in stderr.split_inclusive('\n') {
        let Some((before, error)) = line.split_once("wine client error:") else {
            kept += line;
            continue;
        };
        kept += before;
        kept += error.find("hufpack").map_or("", |start| &error[start..]);
    }
    kept
}

#[test]
fn only_what_wine_itself_prints_is_taken_out() {
    let stderr = "a\nwine client error:7: write: failed\nwine client error:8: hufpack: b\nwine client error:9: ";
    assert_eq!(without_client_errors(stderr), "a\nhufpack: b\n");
}

impl Scratch {
    /// Like `shell`, with the Windows program as the command `win`.
    fn wine(&self, script: &str) -> Run {
        // Wine decodes arguments and names by the locale. Debian's has no preloader, so a heap at a random
        // address can take a place that Windows needs, and the process then fails to start.
        let mut run = self.shell(&format!(
            "export LC_ALL=C.UTF-8; win() {{ setarch -R wine launch.exe \"$@\"; }}\n{script}"
        ));
        run.stderr = without_client_errors(&run.stderr);
        run
    }

    /// A tree that both systems can hold, with times in steps of 100 ns.
    fn portable_tree(&self, root: &str) {
        self.sample_tree(root);
        self.write(format!("{root}/Ünï 日本 🙂/large.bin"), noise(3, 300_000));
        let deep = format!("{root}/{}file", format!("{}/", "long".repeat(20)).repeat(5));
        self.write(deep, "beyond 260 characters");
        let script = format!(
            "cd {root}; rm link; ln long.txt hard; chmod -R a=rX,u+w .; chmod a-w noise.bin
            find . -exec touch -d '2001-02-03 04:05:06.1234567' {{}} +; touch -d 1960-01-01 empty"
        );
        self.shell(&script).ok();
    }
}

#[test]
fn every_golden_archive_gives_what_it_does_on_linux() {
    if lacks_wine() {
        return;
    }
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    let files = folder.read_dir().unwrap().map(|it| it.unwrap().path());
    let archives = Vec::from_iter(files.filter(|it| it.extension().is_some_and(|it| it == "hpk")));
    assert!(archives.len() >= 17);
    for archive in archives {
        let scratch = Scratch::new();
        let name = archive.file_stem().unwrap().to_str().unwrap();
        let mut unlock = String::new();
        for (extension, option) in [
            ("identity", "--identity"),
            ("passphrase", "--passphrase-file"),
        ] {
            if let Ok(secret) = std::fs::read(archive.with_extension(extension)) {
                scratch.write("secret", secret);
                unlock = format!("{option} secret");
            }
        }
        scratch.write("a.hpk", std::fs::read(&archive).unwrap());
        scratch.write(
            "sums",
            std::fs::read(archive.with_extension("sha256")).unwrap(),
        );
        let list = format!("list --json a.hpk {unlock}");
        assert_eq!(
            scratch.wine(&format!("win {list}")).ok().text(),
            scratch.run(&list).text()
        );

        let extract = format!("win extract a.hpk -C out {unlock}");
        let check = "cd out; sha256sum --check --strict --quiet";
        match name {
            "streams" => _ = scratch.wine("win -d < a.hpk | sha256sum --check sums").ok(),
            "kinds" => {
                (scratch
                    .wine(&extract)
                    .exits(1, r"odd\xff\nname: Windows allows no control character"))
                .exits(1, "could not restore symbolic links for")
                .exits(1, "could not restore device nodes or FIFOs for 3 entries");
                scratch
                    .shell(&format!("{check} <(grep -av odd ../sums)"))
                    .ok();
            }
            _ => {
                let run = scratch.wine(&extract);
                println!("{name}: {}", run.stderr);
                // All that is missing is the one lost entry, and the links that Wine cannot make.
                let is_expected =
                    |line: &str| line.contains("m/lost") || line.contains("symbolic links for");
                assert!(run.stderr.lines().all(is_expected));
                run.exits(i32::from(!run.stderr.is_empty()), "");
                scratch.shell(&format!("{check} ../sums")).ok();
            }
        }
    }
}

#[test]
fn the_golden_folder_gives_its_files() {
    if lacks_wine() {
        return;
    }
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden");
    let script = format!(
        "cp -r '{golden}'/folder* .; export HUFPACK_IDENTITY=folder.identity
        win test folder; win extract folder -C out; cd out; sha256sum --check ../folder.sha256"
    );
    Scratch::new().wine(&script).ok();
}

#[test]
fn trees_go_in_both_directions_in_every_format() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.portable_tree("src");
    for (maker, taker) in [("win", "hufpack"), ("hufpack", "win")] {
        for way in [
            format!(
                "{maker} create --force --block-size 64K a.hpk src; {taker} extract a.hpk -C out; {taker} diff a.hpk -C out"
            ),
            format!("{maker} create - --dedup src | {taker} extract - -C out"),
            format!("{maker} create --force a.tar.zst src; {taker} extract a.tar.zst -C out"),
        ] {
            scratch.remove("out");
            scratch.wine(&format!("umask 022; {way}")).ok();
            scratch.assert_same_trees("src", "out/src");
            scratch.shell("test out/src/hard -ef out/src/long.txt").ok();
        }
        let zip = format!(
            "{maker} create --force -0 a.zip src; {taker} extract a.zip -C unzipped --overwrite"
        );
        scratch.wine(&zip).exits(0, "hard links");
        scratch.shell("diff -r src unzipped/src").ok();
    }
}

#[test]
fn a_backup_is_pruned_and_restored_with_encryption() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.portable_tree("src");
    let script = r"umask 022; win keygen key > recipient; export HUFPACK_IDENTITY=key
        win backup b.hpk src; hufpack extract b.hpk -C out
        chmod o-r b.hpk; rm -r src/part1; echo new > src/new; echo more >> src/part2/file2.txt
        touch -d 2002-02-02 src src/new src/part2/file2.txt
        win backup b.hpk src; win prune b.hpk --keep-last 1; win extract --sync b.hpk -C out";
    scratch.wine(script).exits(0, "");
    scratch.assert_same_trees("src", "out/src");
    let log = scratch.run("log --json b.hpk --identity key").ok().lines();
    assert_eq!(log.len(), 1);
    scratch.run("list b.hpk").exits(2, "encrypted");
    // Wine shows an access control list as a mode.
    assert_eq!(
        scratch.output("find key b.hpk -perm /o=r; find . -name '.hufpack*'"),
        ""
    );
}

#[test]
fn both_programs_back_up_to_one_folder_of_volumes() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.portable_tree("src");
    let script = r"umask 022; options='--series both --volume-size 1M'
        head -c 3M /dev/urandom > src/gone; win backup 'folder\' src $options
        rm src/gone; touch -d 2002-02-02 src; hufpack backup folder/ src $options
        win backup folder src $options; win prune folder --keep-last 1
        hufpack test folder; win extract folder -C out; du -sk folder | cut -f 1";
    let run = scratch.wine(script);
    let taken: u32 = run.exits(0, "").lines().last().unwrap().parse().unwrap();
    assert!(taken < 1500, "{taken} KiB");
    scratch.assert_same_trees("src", "out/src");
    assert_eq!(scratch.output("find folder -name '.hufpack*'"), "");
}

#[test]
fn archives_and_folders_go_to_a_bucket_and_back() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.portable_tree("src");
    scratch.shell("mkdir bucket").ok();
    let bucket = Bucket::new(scratch.path(""));
    let server = Server::start(move |request| bucket.answer(request));
    let script = format!(
        "umask 022; {}
        win create s3://bucket/a.hpk src; hufpack extract bucket/a.hpk -C first
        win extract s3://bucket/a.hpk -C second
        win backup s3://bucket/b/ src; win backup s3://bucket/b/ src
        win prune s3://bucket/b/ --keep-last 1; win extract s3://bucket/b/ -C third",
        s3_variables(&server.url)
    );
    scratch.wine(&script).exits(0, "");
    for copy in ["first", "second", "third"] {
        scratch.assert_same_trees("src", &format!("{copy}/src"));
    }
}

#[test]
fn typed_paths_take_backslashes_drives_and_wildcards() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    for file in [
        "d/a.txt",
        "d/B.TXT",
        "d/c.log",
        "d/sub/e.txt",
        "f/sub/e.txt",
    ] {
        scratch.write(file, file);
    }
    let stored = |arguments: &str| {
        let script = format!("win create -q - {arguments} | hufpack list - | paste -sd ' '");
        scratch.wine(&script).ok().text().trim_end().to_owned()
    };
    assert_eq!(
        stored(r"'d\*.txt' '?\sub\e.txt'"),
        "d/B.TXT d/a.txt d/sub/e.txt f/sub/e.txt"
    );
    assert_eq!(
        stored(r"-C 'd\sub' '*' -C '..\..' 'f\sub\e.txt'"),
        "e.txt f/sub/e.txt"
    );
    let absolute = scratch.path("d/sub").to_str().unwrap().to_owned();
    let typed = absolute.replace('/', r"\");
    let excluded = stored(&format!(r"'Z:{typed}' --exclude 'Z:{typed}\e.txt'"));
    assert_eq!(excluded.trim_end_matches('/'), &absolute[1..]);
    assert_eq!(
        stored(&format!(r"'\\?\Z:{typed}\e.txt'")),
        format!("{}/e.txt", &absolute[1..])
    );
    scratch
        .wine("win create a.hpk 'd/*.none'")
        .exits(2, "cannot read d/*.none");
    scratch
        .wine("win create at-12:30.hpk d")
        .exits(2, "cannot create at-12:30.hpk: Windows allows no ':'");

    let script =
        r"win create a.hpk d; win cat a.hpk 'd\sub\e.txt'; win 'd\*.log'; win -dc 'd\*.hpk'";
    assert_eq!(scratch.wine(script).ok().text(), "d/sub/e.txtd/c.log");
}

#[test]
fn a_path_may_start_at_a_drives_directory_and_wildcards_pass_over_files() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    for file in ["W/desktop.ini", "W/d/a.jpg", "W/d/secret"] {
        scratch.write(file, file);
    }
    for paths in [
        r"'W\*\*.jpg'",
        r"'W\*\a.jpg'",
        r"'Z:W\d\a.jpg'",
        r"'Z:W\d\*' --exclude 'Z:W\d\secret'",
    ] {
        let script = format!("win create -q - {paths} | hufpack list -");
        assert_eq!(scratch.wine(&script).ok().lines(), ["W/d/a.jpg"], "{paths}");
    }
    let script = "win backup -q b.hpk Z:W; win extract b.hpk -C out; diff -r W out/W";
    scratch.wine(script).ok();
    for option in ["", "--sync"] {
        let script = format!(r"win extract b.hpk {option} -C 'Q:\x'");
        scratch
            .wine(&script)
            .exits(2, "the drive or share Q:/ is not there");
    }
}

#[test]
fn no_output_goes_to_a_device_that_is_named_like_a_file() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("d/file", "content");
    scratch.run("create a.hpk d").ok();
    for command in [
        "create nul.zip d",
        "create d/aux.hpk d",
        "create --force nul.hpk d",
        "append nul.hpk d",
        "backup nul.hpk d",
        "convert a.hpk nul.tar",
        "d/file -o nul.hpk",
        "keygen nul.key",
    ] {
        (scratch.wine(&format!("win {command}"))).exits(2, "Windows keeps that name for a device");
    }
    scratch.wine("win create NUL d").ok();
    assert_eq!(scratch.names(""), "a.hpk d d/file");
}

#[test]
fn a_list_in_a_code_page_is_refused() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("d/Gehälter.txt", "private");
    scratch.write("list", b"Geh\xe4lter.txt\r\n");
    for option in ["--exclude-from list", "-T list", "--null -T list"] {
        let run = scratch.wine(&format!("win create a.hpk d {option}"));
        run.exits(2, r"the list list holds Geh\xe4lter.txt");
    }
    scratch.write("list", "Gehälter.txt\r\n");
    let script = "win create a.hpk d --exclude-from list; hufpack list a.hpk | grep -c txt || true";
    assert_eq!(scratch.wine(script).ok().lines(), ["0"]);
}

#[test]
fn pipes_are_binary_and_a_console_gets_text() {
    if lacks_wine() || !is_installed("script") {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("Ünï", [&b"\r\n\x1a\n\0"[..], &noise(1, 100_000)].concat());
    scratch
        .wine("cat Ünï | win | hufpack -d | hufpack | win -d | cmp - Ünï")
        .ok();
    let script =
        r#"win create a.hpk --stdin-name out --from-command 'echo "a  b"'; hufpack cat a.hpk out"#;
    assert_eq!(scratch.wine(script).ok().text(), "\"a  b\"\r\n");
    let script = r#"hufpack create b.hpk Ünï; script -qec 'wine launch.exe list b.hpk' /dev/null"#;
    assert!(scratch.wine(script).ok().text().contains("Ünï"));
}

#[test]
fn the_progress_bar_keeps_to_one_line() {
    if lacks_wine() || !is_installed("script") {
        return;
    }
    // The input ends once the bar has been drawn three times, or after two minutes without that.
    let script = r#"mkfifo input; touch log
        for _ in $(seq 2400); do [ "$(grep -ao B/s log | wc -l)" -ge 3 ] && break; sleep 0.05; done > input &
        script -qefc 'cat input | wine launch.exe create a.hpk --stdin-name data' log"#;
    let shown = Scratch::new().wine(script).ok().text().to_owned();
    let lines = Vec::from_iter(shown.lines().filter(|line| line.contains("B/s")));
    assert!(
        lines.len() == 1 && lines[0].matches("B/s").count() >= 3,
        "{shown:?}"
    );
}

#[test]
fn holes_stay_holes() {
    if lacks_wine() {
        return;
    }
    let script = "echo start > file; truncate -s 40M file; echo middle >> file; truncate -s 80M file
        hufpack create a.hpk file; win extract a.hpk -C out; cmp file out/file; du -k out/file | cut -f 1";
    let taken: u32 = Scratch::new()
        .wine(script)
        .ok()
        .text()
        .trim()
        .parse()
        .unwrap();
    assert!(taken < 1000, "{taken} KiB");
}

#[test]
fn a_command_spares_the_file_that_its_output_goes_to() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("d/file", "content");
    let script = r#"cd d; win create - . > ../a.hpk; wine cmd /c 'launch.exe create - . > own.hpk'
        hufpack list own.hpk; wine cmd /c 'launch.exe extract --sync - -C . < ..\a.hpk > log'; ls"#;
    assert_eq!(
        scratch.wine(script).ok().lines(),
        [".", "file", "file", "log"]
    );
}

#[test]
fn single_files_behave_as_on_linux() {
    if lacks_wine() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("my folder/file", noise(1, 1 << 20));
    scratch.wine("win 'my folder'").exits(
        2,
        r#"is a directory; try: hufpack create "my folder.hpk" "my folder""#,
    );
    scratch
        .wine("win list 'my folder'")
        .exits(2, "is a directory");
    // Wine turns the right to read in a list that is set into that to execute too.
    let script =
        "cd 'my folder'; chmod 444 file; win --rm file; win -dc file.hpk | head -c 1 > /dev/null
        win -d --rm file.hpk; chmod a-x file; stat -c '%n %a %s' *";
    assert_eq!(scratch.wine(script).ok().text(), "file 444 1048576\n");
}
