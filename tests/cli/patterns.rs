//! A pattern takes no more than was asked, in every command and from a file or a pipe.

use crate::support::Scratch;
use crate::system::SOURCES;

/// `a.hpk` holds these files, each with its path and a space as its content.
fn archived(paths: &[&str]) -> Scratch {
    let scratch = Scratch::new();
    for path in paths {
        scratch.write(format!("src/{path}"), format!("{path} "));
    }
    scratch.run("create a.hpk -C src .").ok();
    scratch
}

/// Fails unless `choice`, as words for bash, takes just the files `expected`, which are sorted.
#[track_caller]
fn assert_chooses(scratch: &Scratch, choice: &str, expected: &str) {
    let files = "find out -type f | LC_ALL=C sort | xargs cat";
    for source in SOURCES {
        for script in [
            format!("hufpack cat {source} {choice}"),
            format!(
                "hufpack list {source} {choice} | (cd src; xargs sh -c 'find \"$@\" -prune -type f' - | xargs cat)"
            ),
            format!(
                "hufpack extract {source} -C out {choice}; hufpack diff {source} -C out {choice} --content-only; {files}"
            ),
            format!("hufpack convert {source} - {choice} | tar -xC out; {files}"),
        ] {
            let found = scratch.output(&format!("rm -rf out; mkdir out; {script}"));
            assert_eq!(found, expected, "{script}");
        }
    }
}

#[test]
fn a_path_that_names_an_entry_is_no_glob() {
    // One match of the glob comes before the entry in the archive, and one after.
    let scratch = archived(&["app/I/page", "app/[Id]/page", "app/d/page"]);
    scratch.write("list", "app/[Id]/page\n");
    for choice in ["'app/[Id]/page'", "'app/[Id]'", "-T list"] {
        assert_chooses(&scratch, choice, "app/[Id]/page");
    }
    assert_chooses(&scratch, "'app/[dI]/page'", "app/I/page app/d/page");
}

#[test]
fn an_exclusion_from_the_top_spares_the_same_name_further_down() {
    let scratch = archived(&["sys/a", "usr/sys/b", "z"]);
    for (pattern, kept) in [
        ("/sys", "usr/sys/b z"),
        ("./sys", "usr/sys/b z"),
        ("sys", "z"),
    ] {
        assert_chooses(&scratch, &format!("--exclude {pattern}"), kept);
        let script = format!("hufpack create - -C src . --exclude {pattern} | hufpack cat -");
        assert_eq!(scratch.output(&script), kept);
    }
}

#[test]
fn patterns_match_characters_and_not_bytes() {
    let scratch = archived(&["ab", "è", "é", "語"]);
    assert_chooses(&scratch, "'?'", "è é 語");
    assert_chooses(&scratch, "'??'", "ab");
    assert_chooses(&scratch, "--exclude '[é]'", "ab è 語");
}
