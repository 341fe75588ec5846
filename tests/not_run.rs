//! Ends `cargo test` with a list of what did not run, and how to get it.
//!
//! Cargo runs the tests in the order of their names, so this comes after `cli`, which leaves a record.

use std::collections::{BTreeMap, BTreeSet};

const RECORD: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/not-run.tsv");

/// A line for each program that the tests drive: its name and its Debian package.
const PROGRAMS: &str = include_str!("programs.txt");

const ON_REQUEST: &str = "\
These run only on request:

  The examples in the library's documentation    cargo test --doc
  The slow set                                   cargo test --release --test cli -- --ignored
  The Python package's tests                     .ci/python
  The fuzz targets                               .ci/fuzz

CONTRIBUTING.md has the rest, such as other processors.
";

fn package_of(program: &str) -> Option<&'static str> {
    let mut lines = PROGRAMS.lines();
    lines.find_map(|line| line.strip_prefix(program)?.strip_prefix(' '))
}

fn remedy(need: &str) -> String {
    match (package_of(need), need) {
        (Some(package), _) => format!("apt install {package}"),
        (None, "weed") => "install SeaweedFS, which conda-forge has as seaweedfs".into(),
        (None, "hufpack.exe") => "run .ci/windows".into(),
        (None, "root") => "run as root".into(),
        (None, _) => "run as root, and if in a container, a privileged one".into(),
    }
}

fn print_unmet_needs(record: &str) {
    let mut tests_by_need = BTreeMap::<_, BTreeSet<_>>::new();
    for (need, test) in record.lines().filter_map(|line| line.split_once('\t')) {
        tests_by_need.entry(need).or_default().insert(test);
    }
    let tests: BTreeSet<_> = tests_by_need.values().flatten().collect();
    println!(
        "{} of the tests did not run, or not in full. They are named in {RECORD}.\n",
        tests.len()
    );
    println!("  Tests  Need                   How to get it");
    for (need, tests) in &tests_by_need {
        println!("  {:5}  {need:21}  {}", tests.len(), remedy(need));
    }
    let packages: BTreeSet<_> = tests_by_need.into_keys().filter_map(package_of).collect();
    if packages.len() > 1 {
        let packages = Vec::from_iter(packages).join(" ");
        println!("\nFor all of those packages: apt install {packages}");
    }
    println!();
}

fn main() {
    // A test runner that asks for the tests here is to find none.
    if std::env::args().any(|argument| argument == "--list") {
        return;
    }
    println!();
    match std::fs::read_to_string(RECORD) {
        Ok(record) if !record.is_empty() => print_unmet_needs(&record),
        _ => println!("No test was left out for lack of a program or a privilege.\n"),
    }
    println!("{ON_REQUEST}");
}
