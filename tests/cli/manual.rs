//! The documentation's `sh` blocks run as printed. Its `console` blocks need the checkout.

use std::path::Path;

use crate::support::{Scratch, is_installed};
use crate::system::lacks_fuse;

pub fn shell_blocks(page: &str) -> impl Iterator<Item = &str> {
    let blocks = page.split("```sh\n").skip(1);
    blocks.map(|block| block.split("```").next().unwrap())
}

/// A directory with the tree `src` that the pages take for granted.
fn with_sources() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/lib.rs", include_str!("../../src/lib.rs"));
    scratch
}

#[test]
fn every_page_runs_as_printed() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = std::fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut blocks_run = 0;
    // That page needs an object store, so `remote::seaweed` runs it.
    let pages = pages.filter(|page| !page.ends_with("remote.md"));
    for page in pages.chain([root.join("README.md")]) {
        let scratch = with_sources();
        for script in shell_blocks(&std::fs::read_to_string(&page).unwrap()) {
            assert!(!script.contains("://"), "{page:?} would use the network");
            let mounts = script.contains("hufpack mount");
            if mounts && lacks_fuse() || script.contains("parallel ") && !is_installed("parallel") {
                continue;
            }
            let run = if mounts {
                // The script would wait for ever for a mount that has failed.
                scratch.write("script", script);
                scratch.with_mounts("timeout 120 bash -euo pipefail script")
            } else {
                scratch.shell(script)
            };
            assert_eq!(run.code, Some(0), "{page:?}:\n{script}{}", run.stderr);
            blocks_run += 1;
        }
    }
    assert!(blocks_run >= 10);
}

/// A doc comment on a flattened struct of arguments would replace a command's own summary.
#[test]
fn each_command_opens_its_help_with_its_line_in_the_list() {
    let scratch = Scratch::new();
    let list = scratch.output("COLUMNS=200 hufpack --help");
    let (_, commands) = list.split_once("Commands:\n").unwrap();
    let lines = commands.lines().take_while(|line| !line.is_empty());
    for line in lines.filter(|line| !line.starts_with("  help")) {
        let (command, summary) = line.trim().split_once(' ').unwrap();
        let help = scratch.output(&format!("COLUMNS=200 hufpack {command} --help"));
        let first = help.lines().next().unwrap();
        assert!(summary.trim().starts_with(first), "{command}: {first}");
    }
}
