//! The share of each command's work that only one thread can do at a time.

use crate::shell::Shell;
use crate::{prepare, table};

const ROUNDS: usize = 5;
const CORES: f64 = 32.0;

/// The functions that workers run in turn under `--dedup`. The copy into the history has no name of its own, and is missed.
const IN_TURN: [&str; 4] = [
    "dedup::history",
    "dedup::sharing::Deduplicator",
    "dedup::known",
    "common_prefix",
];

/// The percentages of `perf`'s samples that fall on the walker, the caller, the writer without the kernel, the
/// workers' turn at the duplicates, and the writer's time in the kernel, which is mostly `write`.
fn shares(shell: &Shell, before: &str, arguments: &str) -> [f64; 5] {
    shell.clear();
    let report = shell.output(&format!(
        "{before}
        perf record -q -F 5000 -o samples hufpack {arguments} > /dev/null
        perf report -q -n -i samples --sort comm,sym"
    ));
    let (mut counts, mut total) = ([0.0; 5], 0.0);
    for line in report.lines() {
        let words = Vec::from_iter(line.split_whitespace());
        let [_, samples, thread, mode, ..] = words[..] else {
            continue;
        };
        let samples: f64 = samples.parse().expect("perf prints a number");
        total += samples;
        let column = match (thread, mode) {
            ("walker", _) => 0,
            ("hufpack", _) => 1,
            ("writer", "[k]") => 4,
            ("writer", _) => 2,
            _ if IN_TURN.iter().any(|name| line.contains(name)) => 3,
            _ => continue,
        };
        counts[column] += samples;
    }
    counts.map(|count| 100.0 * count / total)
}

pub fn measure(shell: &Shell) {
    prepare(shell, "tree");
    shell.run(
        "hufpack keygen key; hufpack backup two.hpk -C $IN tree
        hufpack backup two.hpk -C $IN tree --exclude drivers",
    );
    let jobs = [
        ("`create`", "", "create out/a -C $IN tree"),
        (
            "`create` with duplicates, parity and a key",
            "",
            "create out/a -C $IN tree --dedup --recovery 5 --identity key",
        ),
        ("First `backup`", "", "backup out/a -C $IN tree"),
        ("`extract`", "", "extract tree.hpk -C out"),
        ("`test`", "", "test tree.hpk"),
        ("`prune`", "cp two.hpk out/a", "prune out/a --keep-last 1"),
    ];
    let row = |(job, before, arguments): (&str, &str, &str)| {
        let rounds = [(); ROUNDS].map(|()| shares(shell, before, arguments));
        let medians: [f64; 5] = std::array::from_fn(|column| {
            let mut shares = rounds.map(|round| round[column]);
            shares.sort_by(f64::total_cmp);
            shares[ROUNDS / 2]
        });
        let [walker, caller, writer, turn, kernel] = medians;
        let busiest = walker.max(caller).max(writer + kernel).max(turn);
        let figures = medians.into_iter().chain([CORES.min(100.0 / busiest)]);
        [job.to_owned()]
            .into_iter()
            .chain(figures.map(|figure| format!("{figure:.1}")))
            .collect()
    };
    table(
        &[
            "% of the work on tree",
            "Walker",
            "Caller",
            "Writer",
            "Turn at duplicates",
            "Writer in the kernel",
            "Bound on 32 cores, ×",
        ],
        &jobs.map(row),
    );
    shell.run("rm key two.hpk");
}
