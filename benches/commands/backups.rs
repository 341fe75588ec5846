//! Seven nights of backups beside restic and borg, and how a long history bears on the commands.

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
    let size = |store: &str| -> f64 {
        let bytes = shell.output(&format!("du -sb {store} | cut -f 1"));
        bytes.trim().parse().expect("du prints a number")
    };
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
        "cp -a $IN/html/ home; mapfile -t files < <(find home -type f | sort)
         for n in $(seq 1000); do
             for k in 1 2 3; do echo $n >> \"${files[n * k * 37 % ${#files[@]}]}\"; done
             hufpack backup 1000.hpk home
             if [ $n = 100 ]; then cp 1000.hpk 100.hpk; cp -a home home100; fi
         done
         hufpack backup 100.hpk -C home100 . --prefix home
         echo \"${files[500]}\" > one",
    );
    let row = |(name, [few, many]): (&str, [&str; 2])| {
        let times = shell.race(&[few, many]);
        let peak = shell.peak_mebibytes(many);
        vec![
            name.into(),
            format!("{:.3}", times[0]),
            format!("{:.3}", times[1]),
            format!("{:.2}", times[1] / times[0]),
            format!("{peak:.0}"),
        ]
    };
    let rows = [
        (
            "`backup`",
            [
                "hufpack backup 100.hpk -C home100 . --prefix home",
                "hufpack backup 1000.hpk home",
            ],
        ),
        (
            "`list`",
            [
                "hufpack list 100.hpk > out/a",
                "hufpack list 1000.hpk > out/a",
            ],
        ),
        (
            "`cat`",
            [
                "hufpack cat 100.hpk -T one > out/a",
                "hufpack cat 1000.hpk -T one > out/a",
            ],
        ),
    ];
    table(
        &["Snapshots", "100, s", "1,000, s", "× the time", "Peak MiB"],
        &rows.map(row),
    );
    shell.run("rm -rf home home100 100.hpk 1000.hpk one");
}
