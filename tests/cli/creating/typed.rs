//! What is typed is done or refused, and what is done well is done in silence.

use crate::support::{Scratch, noise};
use crate::system::lacks_images;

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
