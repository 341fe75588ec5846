//! `extract --touch` gives the present time, and changes nothing else.

use hufpack::{Archive, ErrorKind, ExtractOptions, Settings};

use crate::support::Scratch;

const OLD: i64 = 1_000_000_000;

#[test]
fn all_that_is_extracted_gets_one_new_time() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let script = format!("find src -exec touch -hd @{OLD} {{}} +; mkdir marker; touch marker/now");
    scratch.shell(&script).ok();
    let (start, _) = scratch.snapshot("marker").pop_first().unwrap().1.modified;
    let commands = [
        "hufpack create --block-size 64K a.hpk src; hufpack extract --touch a.hpk -C out",
        "rm -r out; cat a.hpk | hufpack extract -m - -C out",
        "rm -r out; hufpack create a.tar.gz src; hufpack extract -m a.tar.gz -C out",
        "rm -r out; hufpack extract a.hpk -C out; hufpack extract -m --overwrite a.hpk -C out",
    ];
    for command in commands {
        scratch.shell(command).ok();
        let (mut expected, found) = (scratch.snapshot("src"), scratch.snapshot("out/src"));
        let time = found.values().next().unwrap().modified;
        assert!((start..start + 3600).contains(&time.0), "{command}");
        expected.values_mut().for_each(|node| node.modified = time);
        assert_eq!(found, expected, "{command}");
    }
    scratch.run("extract -m --sync a.hpk").exits(2, "--touch");
    let archive = Archive::open(scratch.path("a.hpk"), &Settings::new()).unwrap();
    let refused = archive.sync(scratch.path("out"), &ExtractOptions::new().touch(true));
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_stream_does_not_take_its_archives_time() {
    let script = format!(
        "seq 9 | hufpack > a.hpk; touch -d @{OLD} a.hpk; hufpack extract --touch a.hpk; test a -nt a.hpk"
    );
    Scratch::new().shell(&script).ok();
}
