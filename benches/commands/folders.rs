//! A folder of volumes in SeaweedFS beside restic, and on a disk beside a single file.

use std::path::Path;
use std::time::Duration;

use hufpack::{BackupOptions, CreateOptions, Keys, Settings, Timestamp};

use crate::common::{median, time};
use crate::object_store::{ObjectStore, Traffic};
use crate::shell::Shell;
use crate::table;

/// Set to a night's number and a folder, it has this program make that backup and nothing else. The
/// `hufpack` program cannot give a snapshot a date.
pub const NIGHT_VARIABLE: &str = "HUFPACK_BENCH_NIGHT";

const NIGHTS: i64 = 60;
const ROUNDS: usize = 5;
/// 01:00 on 1 January 2024, in UTC.
const FIRST_NIGHT: i64 = 1_704_070_800;
const RULES: &str = "--keep-daily 7 --keep-weekly 4";
const HOME: &str =
    "rm -rf home key; mkdir home; cp -aL $IN/binary $IN/db home; cp -a $IN/tree/ home/tree
    hufpack keygen key > /dev/null";
const SURROUNDINGS: &str =
    "export TZ=UTC HUFPACK_IDENTITY=key RESTIC_PASSWORD=x XDG_CACHE_HOME=$PWD/cache";

/// A line in 100 source files, four pages of `binary`, and 1,000 rows in `db`. `$N` is the night.
const CHANGES: &str = r#"python3 -c "
import pathlib, random, sqlite3
random.seed($N)
for path in random.sample(sorted(pathlib.Path('home/tree').rglob('*.c')), 100):
    with path.open('a') as file: file.write('/* night $N */\n')
with open('home/binary', 'r+b') as file:
    for page in random.sample(range(25000), 4):
        file.seek(4096 * page); file.write(random.randbytes(4096))
with sqlite3.connect('home/db') as db:
    db.execute('create table if not exists added (number, words)')
    db.executemany('insert into added values (?, ?)', ((n, f'row {random.random()}') for n in range(1000)))""#;

fn seconds_of(night: i64) -> i64 {
    FIRST_NIGHT + night * 86_400
}

pub fn back_up_one_night(order: &str) {
    let (night, folder) = order.split_once(' ').expect("it has two words");
    let time = Timestamp::new(seconds_of(night.parse().expect("it is a number")), 0);
    let settings = Settings::new().keys(Keys::from_environment().expect("there is a key"));
    let (snapshot, options) = (BackupOptions::new().time(time), CreateOptions::new());
    let report = hufpack::backup(folder, ["home"], &snapshot, &options.settings(settings));
    assert!(report.expect("the backup works").is_clean());
}

/// What one tool's nights have cost.
#[derive(Default)]
struct Costs {
    backups: Vec<Traffic>,
    prunes: Vec<Traffic>,
}

pub fn measure_nights(shell: &Shell) {
    let store = ObjectStore::start(shell, Duration::ZERO);
    let (variables, repository) = (store.variables(), store.restic_repository("restic"));
    let run = |script: &str| {
        store.traffic_of(|| shell.run(&format!("{SURROUNDINGS}; {variables}; {script}")))
    };
    let own = std::env::current_exe().expect("this program has a path");
    let ours =
        |night: i64, folder: &str| format!("{NIGHT_VARIABLE}='{night} {folder}' {}", own.display());
    let theirs = |night| {
        let date = format!("$(date -d @{} '+%F %T')", seconds_of(night));
        format!("restic -q -r {repository} backup home --time \"{date}\"")
    };
    shell.run(HOME);
    run(&format!("restic -q -r {repository} init"));
    let (mut costs, mut downloaded, mut copied) =
        ([Costs::default(), Costs::default()], Vec::new(), Vec::new());
    let prunes = [
        format!("hufpack prune s3://bucket/ours/ {RULES}"),
        format!("restic -q -r {repository} forget --prune {RULES}"),
    ];
    for night in 0..NIGHTS {
        if night > 0 {
            shell.run(&format!("N={night}; {CHANGES}"));
        }
        let backups = [ours(night, "s3://bucket/ours/"), theirs(night)];
        for ((costs, backup), prune) in costs.iter_mut().zip(backups).zip(&prunes) {
            costs.backups.push(run(&backup));
            costs.prunes.push(run(prune));
        }
        run(&format!(
            "{}; hufpack prune local/ {RULES}",
            ours(night, "local/")
        ));
        let share = shell.output(
            "rsync -a --delete --stats --no-human-readable local/ copy/ |
                awk '/^Total file size/ { all = $4 } /^Total bytes sent/ { print $4 / all }'",
        );
        if night > 0 {
            let sent = costs[0].backups[night as usize].downloaded;
            downloaded.push(100.0 * sent as f64 / store.size_of("ours") as f64);
            copied.push(100.0 * share.trim().parse::<f64>().expect("awk prints a number"));
        }
    }
    let sizes = ["ours", "restic"].map(|prefix| store.size_of(prefix) as f64 / 1e6);
    let uploaded = costs.each_ref().map(|it| {
        let all = it.backups.iter().chain(&it.prunes);
        all.map(|traffic| traffic.uploaded as f64 / 1e6)
            .sum::<f64>()
    });
    let file = "home/tree/kernel/Makefile";
    let reads = [
        run(&format!("hufpack cat s3://bucket/ours/ {file}")),
        run(&format!("restic -q -r {repository} dump latest {file}")),
    ];
    let unchanged = [
        run(&ours(NIGHTS, "s3://bucket/ours/")),
        run(&theirs(NIGHTS)),
    ];
    let pruned = prunes.each_ref().map(|prune| run(prune));
    run("hufpack test s3://bucket/ours/; hufpack diff s3://bucket/ours/; hufpack diff copy/");

    let row = |name: &str, [ours, theirs]: [f64; 2], digits| {
        let cells = [
            format!("{ours:.digits$}"),
            format!("{theirs:.digits$}"),
            format!("{:.2}", ours / theirs),
        ];
        [vec![name.to_owned()], cells.into()].concat()
    };
    let requests = |pair: [Traffic; 2]| pair.map(|it| it.requests as f64);
    let rows = [
        row("Uploaded in all, MB", uploaded, 1),
        row("Stored at the end, MB", sizes, 1),
        row("Requests for `cat` of one file", requests(reads), 0),
        row("Requests for an unchanged backup", requests(unchanged), 0),
        row("Requests for the prune after it", requests(pruned), 0),
    ];
    table(&["60 nights", "hufpack", "restic", "×"], &rows);
    let spread = |name: &str, shares: Vec<f64>| {
        let mean = shares.iter().sum::<f64>() / shares.len() as f64;
        let most = shares.into_iter().fold(0.0, f64::max);
        vec![name.to_owned(), format!("{mean:.2}"), format!("{most:.2}")]
    };
    let rows = [
        spread("Downloaded by a backup", downloaded),
        spread("Sent by `rsync` after a backup and a prune", copied),
    ];
    table(&["% of the folder, each night", "Mean", "Most"], &rows);
    shell.run("rm -rf home local copy cache");
}

pub fn measure_speed(shell: &Shell) {
    let store = ObjectStore::start(shell, Duration::from_millis(30));
    let run = |script: &str| {
        time(|| shell.run(&format!("{SURROUNDINGS}; {}; {script}", store.variables())))
    };
    shell.run(HOME);
    // By job, and then by tool.
    let mut times = [const { [const { Vec::<Duration>::new() }; 2] }; 2];
    for round in 0..ROUNDS {
        let (folder, repository) = (
            format!("s3://bucket/ours{round}/"),
            store.restic_repository(&format!("restic{round}")),
        );
        run(&format!("restic -q -r {repository} init"));
        let jobs = [
            [
                format!("hufpack backup {folder} home"),
                format!("restic -q -r {repository} backup home"),
            ],
            [
                format!("hufpack extract {folder} -C out"),
                format!("restic -q -r {repository} restore latest --target out"),
            ],
        ];
        for (times, script) in times.iter_mut().flatten().zip(jobs.iter().flatten()) {
            shell.run("rm -rf cache");
            shell.clear();
            times.push(run(script));
        }
    }
    let rows = ["First backup", "Full restore"]
        .into_iter()
        .zip(times)
        .map(|(name, times)| {
            let [ours, restic] = times.map(|times| median(times).as_secs_f64());
            vec![
                name.into(),
                format!("{ours:.2}"),
                format!("{restic:.2}"),
                format!("{:.1}", restic / ours),
            ]
        });
    let header = [
        "With 30 ms a request",
        "hufpack, s",
        "restic, s",
        "× as fast",
    ];
    table(&header, &rows.collect::<Vec<_>>());
    shell.run("rm -rf home cache");
}

pub fn measure_against_a_file(parents: [(&str, &Path); 2]) {
    let mut rows = Vec::new();
    for (place, parent) in parents {
        let shell = Shell::new(parent);
        shell.run(
            "hufpack create a.hpk -C $IN tree binary db; hufpack create a/ -C $IN tree binary db",
        );
        let jobs = [
            ("`create`", "hufpack create out/@ -C $IN tree binary db"),
            ("`extract`", "hufpack extract @ -C out"),
        ];
        for (job, script) in jobs {
            let [file, folder] = ["a.hpk", "a/"].map(|name| script.replace('@', name));
            let times = shell.race_for(&[&file, &folder], 11);
            let cells = [times[0], times[1], times[1] / times[0]].map(|it| format!("{it:.3}"));
            rows.push([vec![format!("{job}, {place}")], cells.into()].concat());
        }
    }
    table(&["Local", "A file, s", "A folder, s", "× the time"], &rows);
}
