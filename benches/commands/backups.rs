//! Backups of files and of dumps beside restic and borg, and how a long history bears on the commands.

use std::time::Duration;

use crate::common::{median, time};
use crate::shell::Shell;
use crate::table;

const ROUNDS: usize = 5;

const NIGHTS: [(&str, &str); 8] = [
    ("The first", "true"),
    ("Unchanged", "true"),
    ("A folder renamed", "mv home/tree/drivers home/tree/devices"),
    ("`chmod -R`", "chmod -R g+w home"),
    (
        "16 places of `binary`",
        "for n in $(seq 16); do
            head -c 4096 /dev/urandom | dd of=home/binary bs=4096 seek=$((n * 1500)) conv=notrunc status=none
         done",
    ),
    (
        "A line in 1,000 files",
        "find home/tree -name '*.c' | sort | awk 'NR % 30 == 0 && NR <= 30000' |
            while read -r file; do echo '/* more */' >> \"$file\"; done",
    ),
    (
        "Rows in `db`",
        "python3 -c \"import sqlite3
db = sqlite3.connect('home/db')
db.execute('create table added (number, words)')
db.executemany('insert into added values (?, ?)', ((n, f'row {n * n}') for n in range(20000)))
db.commit()\"",
    ),
    ("A folder deleted", "rm -r home/tree/arch"),
];

/// Its store, and how it makes that, backs up and restores. `$N` is the night's number.
const TOOLS: [[&str; 4]; 3] = [
    [
        "a.hpk",
        "true",
        "hufpack backup a.hpk home",
        "hufpack extract a.hpk -C out",
    ],
    [
        "restic",
        "restic -q -r restic init",
        "restic -q -r restic backup home",
        "restic -q -r restic restore latest --target out",
    ],
    [
        "borg",
        "borg init -e none borg",
        "borg create -C zstd,3 borg::$N home",
        "cd out; borg extract ../borg::$N",
    ],
];

const SURROUNDINGS: &str =
    "export RESTIC_PASSWORD=x XDG_CACHE_HOME=$PWD/cache BORG_BASE_DIR=$PWD/cache";

pub fn measure(shell: &Shell) {
    let size = |store| size_of(shell, store);
    // By night, with the restore last, and then by tool.
    let mut times = vec![[const { Vec::<Duration>::new() }; 3]; NIGHTS.len() + 1];
    let mut sizes = vec![[0.0; 3]; NIGHTS.len()];
    for _ in 0..ROUNDS {
        shell.run("rm -rf home cache a.hpk restic borg; mkdir home; cp -aL $IN/binary $IN/db home; cp -a $IN/tree/ home/tree");
        TOOLS
            .iter()
            .for_each(|[_, init, ..]| shell.run(&format!("{SURROUNDINGS}; {init}")));
        for (night, (_, change)) in NIGHTS.iter().enumerate() {
            shell.run(change);
            for (tool, [store, _, backup, _]) in TOOLS.iter().enumerate() {
                times[night][tool].push(time(|| {
                    shell.run(&format!("{SURROUNDINGS}; N={night}; {backup}"))
                }));
                sizes[night][tool] = size(store);
            }
        }
        for (tool, [.., restore]) in TOOLS.iter().enumerate() {
            shell.clear();
            let script = format!("{SURROUNDINGS}; N={}; {restore}", NIGHTS.len() - 1);
            times[NIGHTS.len()][tool].push(time(|| shell.run(&script)));
        }
    }
    let names = NIGHTS
        .iter()
        .map(|(name, _)| *name)
        .chain(["Restoring the last"]);
    let rows = names.zip(times).enumerate().map(|(night, (name, times))| {
        let [ours, restic, borg] = times.map(|times| median(times).as_secs_f64());
        let mut row = vec![
            name.into(),
            format!("{ours:.2}"),
            format!("{:.1}", restic / ours),
            format!("{:.1}", borg / ours),
        ];
        row.extend((0..3).map(|tool| {
            sizes
                .get(night)
                .map_or(String::new(), |it| format!("{:.4}", it[tool] / 1e6))
        }));
        row
    });
    let header = [
        "Night",
        "hufpack, s",
        "× restic",
        "× borg",
        "hufpack, MB",
        "restic, MB",
        "borg, MB",
    ];
    table(&header, &rows.collect::<Vec<_>>());
    shell.run("hufpack prune a.hpk --keep-last 1; hufpack backup fresh.hpk home");
    println!(
        "After `prune --keep-last 1`: {:.3} × a fresh backup.\n",
        size("a.hpk") / size("fresh.hpk")
    );
    shell.run("rm -rf home cache a.hpk fresh.hpk restic borg");
}

/// A line is added to three files of `html` for each snapshot.
pub fn measure_long_history(shell: &Shell) {
    shell.run(
        "cp -a $IN/html/ home1000; mapfile -t files < <(find home1000 -type f -printf '%P\\n' | sort)
         cp -a home1000 home100
         for count in 100 1000; do
             for n in $(seq $count); do
                 for k in 1 2 3; do echo $n >> \"home$count/${files[n * k * 37 % ${#files[@]}]}\"; done
                 hufpack backup $count.hpk -C home$count .
             done
         done
         echo \"${files[500]}\" > one",
    );
    // `@` is the number of snapshots. The archive grows with `backup`, so that comes last.
    let jobs = [
        ("`list`", "hufpack list @.hpk > out/a"),
        ("`cat`", "hufpack cat @.hpk -T one > out/a"),
        ("`log`", "hufpack log @.hpk > out/a"),
        (
            "`convert --exclude`",
            "hufpack convert @.hpk out/a.hpk --exclude '*.js'",
        ),
        (
            "`prune` of three, with a copy first",
            "cp @.hpk out/a; hufpack prune out/a --drop 2 --drop 50 --drop 90",
        ),
        ("`backup`", "hufpack backup @.hpk -C home@ ."),
    ];
    let row = |(name, script): (&str, &str)| {
        let [few, many] = ["100", "1000"].map(|count| script.replace('@', count));
        let times = shell.race(&[&few, &many]);
        let peak = shell.peak_mebibytes(&format!("bash -c \"{many}\""));
        vec![
            name.into(),
            format!("{:.3}", times[0]),
            format!("{:.3}", times[1]),
            format!("{:.2}", times[1] / times[0]),
            format!("{peak:.0}"),
        ]
    };
    table(
        &["Snapshots", "100, s", "1,000, s", "× the time", "Peak MiB"],
        &jobs.map(row),
    );
    shell.run("rm -rf home100 home1000 100.hpk 1000.hpk one");
}

/// Two dumps of a made-up table of 200 MB. In the second, 100 runs of rows differ: 1 % of all.
const DUMPS: &str = r#"python3 -c "
import random
random.seed(1)
words = [''.join(random.choices('etaoinshrdlu', k=random.randint(3, 9))) for _ in range(5000)]
def row(n):
    text = ' '.join(random.choices(words, k=8))
    return f'{n}\t{random.randrange(10**6)}\t{random.randrange(10**5) / 100}\t2024-03-{n % 28 + 1:02}\t{text}\n'
rows = [row(n) for n in range(2_250_000)]
open('first.sql', 'w').writelines(rows)
for start in random.sample(range(0, len(rows), 225), 100):
    rows[start:start + 225] = map(row, range(start, start + 225))
open('second.sql', 'w').writelines(rows)""#;

pub fn measure_dumps(shell: &Shell) {
    shell.run(DUMPS);
    let tools = [
        ("a.hpk", "hufpack backup a.hpk --stdin-name db.sql"),
        (
            "restic",
            "restic -q -r restic backup --stdin --stdin-filename db.sql",
        ),
    ];
    // By dump, and then by tool.
    let mut times = [const { [const { Vec::<Duration>::new() }; 2] }; 2];
    let mut sizes = [[0.0; 2]; 3];
    let dumps = ["first", "second"];
    for _ in 0..ROUNDS {
        shell.run(&format!(
            "{SURROUNDINGS}; rm -rf a.hpk restic cache; restic -q -r restic init"
        ));
        for (night, dump) in dumps.iter().enumerate() {
            for (tool, (store, backup)) in tools.iter().enumerate() {
                let script = format!("{SURROUNDINGS}; cat {dump}.sql | {backup}");
                times[night][tool].push(time(|| shell.run(&script)));
                sizes[night + 1][tool] = size_of(shell, store);
            }
        }
    }
    let rows = times.into_iter().enumerate().map(|(night, times)| {
        let [ours, restic] = times.map(|times| median(times).as_secs_f64());
        let added = |tool: usize| (sizes[night + 1][tool] - sizes[night][tool]) / 1e6;
        vec![
            format!("The {}", dumps[night]),
            format!("{ours:.2}"),
            format!("{:.1}", restic / ours),
            format!("{:.2}", added(0)),
            format!("{:.2}", added(1)),
        ]
    });
    let header = [
        "Dump",
        "hufpack, s",
        "× restic",
        "hufpack adds, MB",
        "restic adds, MB",
    ];
    table(&header, &rows.collect::<Vec<_>>());
    shell.run("rm -rf first.sql second.sql a.hpk restic cache");
}

fn size_of(shell: &Shell, store: &str) -> f64 {
    let bytes = shell.output(&format!("du -sb {store} | cut -f 1"));
    bytes.trim().parse().expect("du prints a number")
}
