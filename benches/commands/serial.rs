//! The share of each command's work that only one thread can do at a time.

use crate::shell::Shell;
use crate::{prepare, table};

const ROUNDS: usize = 5;
const CORES: f64 = 32.0;

/// The threads of which a command has one, by name.
const THREADS: [&str; 4] = ["walker", "hufpack", "checker", "writer"];

/// For each of the workers' turns at the duplicates, parts of the names of the functions that run in it.
const TURNS: [&[&str]; 4] = [
    &["Numbering::number", "ChunkNumbers", "collections::btree"],
    &["Shard::exchange"],
    &["History::push"],
    &["dedup::placing", "dedup::repeat", "ChunkPlaces"],
];

/// How many locks each of those turns is spread over. The table's hashes fall evenly on its shards.
const LOCKS: [f64; TURNS.len()] = [1.0, 4.0, 1.0, 1.0];

/// The kernel's functions that take the archive's bytes, and start them on their way to the disk.
const WRITE: &[&str] = &["vfs_write", "sync_file_range"];

/// Percentages of all samples.
#[derive(Default)]
struct Shares {
    threads: [f64; THREADS.len()],
    turns: [f64; TURNS.len()],
    /// The writer's time in [`WRITE`], which is left out of its own share.
    write: f64,
}

fn shares(shell: &Shell, before: &str, arguments: &str) -> Shares {
    shell.clear();
    // A sample's stack has the kernel's functions, and then the program's function that it was in.
    let script = shell.output(&format!(
        "{before}
        perf record -q -g -F 5000 -o samples hufpack {arguments} > /dev/null
        perf script -i samples -F comm,ip,sym --no-inline"
    ));
    let samples = Vec::from_iter(script.trim().split("\n\n"));
    let (mut shares, each) = (Shares::default(), 100.0 / samples.len() as f64);
    for sample in samples {
        let thread = sample.split_whitespace().next().unwrap_or_default();
        let is_in = |names: &&[&str]| names.iter().any(|name| sample.contains(name));
        if thread == "writer" && is_in(&WRITE) {
            shares.write += each;
        } else if let Some(index) = THREADS.iter().position(|&name| name == thread) {
            shares.threads[index] += each;
        } else if let Some(index) = TURNS.iter().position(is_in) {
            shares.turns[index] += each / LOCKS[index];
        }
    }
    shares
}

/// The figures of one row but the last, from one run.
fn figures(shell: &Shell, before: &str, arguments: &str) -> [f64; 6] {
    let shares = shares(shell, before, arguments);
    let has_turns = arguments.starts_with("backup") || arguments.contains("--dedup");
    let longest_turn = if has_turns {
        // The turn at the history is too short to be sure of a sample.
        let [numbering, table, _, placing] = shares.turns;
        let are_seen = numbering.min(table).min(placing) > 0.0;
        assert!(are_seen, "the functions of a turn have other names now");
        shares.turns.into_iter().fold(0.0, f64::max)
    } else {
        0.0
    };
    let [walker, caller, checker, writer] = shares.threads;
    [walker, caller, checker, writer, longest_turn, shares.write]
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
        let rounds = [(); ROUNDS].map(|()| figures(shell, before, arguments));
        let medians: [f64; 6] = std::array::from_fn(|column| {
            let mut shares = rounds.map(|round| round[column]);
            shares.sort_by(f64::total_cmp);
            shares[ROUNDS / 2]
        });
        let [walker, caller, checker, writer, turn, write] = medians;
        let busiest = [walker, caller, checker, writer + write, turn];
        let busiest = busiest.into_iter().fold(0.0, f64::max);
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
            "Checker",
            "Writer",
            "Longest turn at duplicates",
            "Writer in `write`",
            "Bound on 32 cores, ×",
        ],
        &jobs.map(row),
    );
    shell.run("rm key two.hpk");
}
