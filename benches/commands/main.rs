//! Whole commands beside tar, zstd, lz4, pigz, squashfs-tools, restic and borg.
//!
//!     HUFPACK_CORPUS=DIR cargo bench --bench commands [-- SECTION...]
//!
//! Output goes to `/dev/shm`, or for the `disk` section next to the corpus. Some sections run only
//! if they are named: `cold` needs root, to drop the page cache, `serial` needs `perf`, `slow-calls` needs `strace`,
//! and `interfaces` needs the Python package.

mod backups;
#[path = "../common/mod.rs"]
mod common;
mod encryption;
mod folders;
mod formats;
mod interfaces;
mod levels;
mod mount;
mod object_store;
mod remote;
mod repeats;
mod search;
mod serial;
mod shell;
mod slow_calls;
mod trees;
mod xz;

use common::{geometric_mean, print_table};
use shell::Shell;

const ITEMS: [&str; 6] = ["tree", "html", "text", "binary", "db", "reads"];
const TAR: &str = "tar --sort=name -cf - -C $IN";

fn table(header: &[&str], rows: &[Vec<String>]) {
    print_table(
        &header
            .iter()
            .map(|&cell| cell.to_owned())
            .collect::<Vec<_>>(),
        rows,
    );
}

/// Prints one row for each race: its name, our script, the peer's name, and the peer's script.
fn races(shell: &Shell, title: &str, races: &[[&str; 4]]) {
    let row = |&[job, ours, peer, theirs]: &[&str; 4]| {
        let times = shell.race(&[ours, theirs]);
        let [ours, theirs] = [times[0], times[1]];
        vec![
            job.into(),
            format!("{ours:.3}"),
            peer.replace('|', "\\|"),
            format!("{theirs:.3}"),
            format!("{:.2}", theirs / ours),
        ]
    };
    table(
        &[title, "hufpack, s", "Peer", "Peer, s", "× as fast"],
        &races.iter().map(row).collect::<Vec<_>>(),
    );
}

fn prepare(shell: &Shell, item: &str) {
    shell.run(&format!("hufpack create --force {item}.hpk -C $IN {item}; {TAR} {item} | zstd -3 -T0 > {item}.tar.zst"));
}

/// `settle` follows every script that writes.
fn create_and_extract(shell: &Shell, title: &str, settle: &str) {
    ["tree", "html", "binary"]
        .into_iter()
        .for_each(|item| prepare(shell, item));
    shell.run("zstd -3 -T0 < $IN/binary > binary.zst");
    let mut all = Vec::new();
    for item in ["tree", "html"] {
        all.push([
            format!("`create`, {item}"),
            format!("hufpack create out/a -C $IN {item}"),
            "`tar | zstd -3 -T0`".into(),
            format!("{TAR} {item} | zstd -3 -T0 > out/a"),
        ]);
        all.push([
            format!("`extract`, {item}"),
            format!("hufpack extract {item}.hpk -C out"),
            "`zstd -d | tar -x`".into(),
            format!("zstd -dc {item}.tar.zst | tar -xf - -C out"),
        ]);
    }
    all.push(
        [
            "`create`, binary",
            "hufpack create out/a -C $IN binary",
            "`zstd -3 -T0`",
            "zstd -q -3 -T0 $IN/binary -o out/a",
        ]
        .map(Into::into),
    );
    all.push(
        [
            "`extract`, binary",
            "hufpack extract binary.hpk -C out",
            "`zstd -d`",
            "zstd -qd binary.zst -o out/a",
        ]
        .map(Into::into),
    );
    shell.run("hufpack extract html.hpk -C old --overwrite");
    all.push(
        [
            "`extract --overwrite`, html",
            "hufpack extract html.hpk -C old --overwrite",
            "`zstd -d | tar -x`",
            "zstd -dc html.tar.zst | tar -xf - -C old",
        ]
        .map(Into::into),
    );
    for [_, ours, _, theirs] in &mut all {
        (*ours, *theirs) = (format!("{ours}{settle}"), format!("{theirs}{settle}"));
    }
    races(
        shell,
        title,
        &all.iter()
            .map(|race| race.each_ref().map(String::as_str))
            .collect::<Vec<_>>(),
    );
}

fn headline(shell: &Shell) {
    create_and_extract(shell, "Warm cache, to tmpfs", "");
    shell.run(&format!("{TAR} tree > tree.tar; mksquashfs $IN/tree tree.sqfs -comp zstd -Xcompression-level 3 -quiet -no-progress"));
    let extract = "hufpack extract tree.hpk -C out";
    let pigz = format!("{TAR} tree | pigz -H > out/a");
    races(
        shell,
        "On tree",
        &[
            [
                "`extract`",
                extract,
                "`tar -x`, uncompressed",
                "tar -xf tree.tar -C out",
            ],
            [
                "`extract`",
                extract,
                "`unsquashfs`",
                "unsquashfs -quiet -no-progress -d out/tree tree.sqfs",
            ],
            [
                "`test`",
                "hufpack test tree.hpk",
                "`zstd -t`",
                "zstd -qt tree.tar.zst",
            ],
            [
                "`list`",
                "hufpack list tree.hpk > out/a",
                "`tar -t`",
                "tar -I zstd -tf tree.tar.zst > out/a",
            ],
            [
                "`cat` of a small file",
                "hufpack cat tree.hpk tree/kernel/exit.c > out/a",
                "`tar -xO`",
                "tar -I zstd -xOf tree.tar.zst tree/kernel/exit.c > out/a",
            ],
            [
                "`create -1`",
                "hufpack create -1 out/a -C $IN tree",
                "`tar | pigz -H`",
                &pigz,
            ],
        ],
    );
    shell.run("rm tree.tar tree.sqfs");
}

fn scaling(shell: &Shell) {
    prepare(shell, "tree");
    shell.run("hufpack create -1 --force tree1.hpk -C $IN tree");
    let jobs = [
        ("`create -1`", "create -1 out/a$copy -C $IN tree"),
        ("`test` of level 1", "test tree1.hpk"),
        ("`create`", "create out/a$copy -C $IN tree"),
        ("`test`", "test tree.hpk"),
        ("`extract`", "extract tree.hpk -C out/a$copy"),
    ];
    let row = |(job, arguments): (&str, &str)| {
        let on = |cores: &str| format!("(copy={cores}; taskset -c {cores} hufpack {arguments})");
        // Two runs that share nothing show how much of a second core the machine really gives.
        let apart = format!("{} & {}; wait $!", on("0"), on("1"));
        let times = shell.race(&[&on("0"), &on("0,1"), &apart]);
        let memory =
            shell.peak_mebibytes(&format!("hufpack -j2 {}", arguments.replace("$copy", "")));
        vec![
            job.into(),
            format!("{:.3}", times[0]),
            format!("{:.3}", times[1]),
            format!("{:.2}", times[0] / times[1]),
            format!("{:.2}", 2.0 * times[0] / times[2]),
            format!("{memory:.0}"),
        ]
    };
    table(
        &[
            "On tree",
            "One core, s",
            "Two cores, s",
            "× as fast",
            "Two runs apart",
            "Peak MiB",
        ],
        &jobs.map(row),
    );
    shell.run("rm tree1.hpk");
}

fn features(shell: &Shell) {
    prepare(shell, "tree");
    shell.run(
        "mkdir two edited; cp -a $IN/tree two/a; cp -a $IN/tree two/b; cp $IN/binary edited/a",
    );
    let mut edited = common::read_item("binary");
    for tenth in 0..10 {
        let at = edited.len() / 21 * (2 * tenth + 1);
        edited.splice(at..at, *b"a short insertion");
    }
    std::fs::write(shell.path("edited/b"), edited).expect("the scratch directory can be written");
    let cases = [
        (
            "`--recovery 5`, tree",
            "--recovery 5 -C $IN tree",
            "without",
            "-C $IN tree",
        ),
        (
            "`--dedup`, tree",
            "--dedup -C $IN tree",
            "without",
            "-C $IN tree",
        ),
        (
            "`--dedup`, two copies of tree",
            "--dedup two",
            "without",
            "two",
        ),
        (
            "`--dedup`, two copies of tree",
            "--dedup two",
            "one copy",
            "two/a",
        ),
        (
            "`--dedup`, binary and an edited copy",
            "--dedup edited",
            "one copy",
            "edited/a",
        ),
    ];
    let row = |(case, with, against, without): (&str, &str, &str, &str)| {
        let [with, without] =
            [with, without].map(|arguments| format!("hufpack create out/a {arguments}"));
        let (times, sizes) = (
            shell.race(&[&with, &without]),
            [&with, &without].map(|script| shell.size_made(script)),
        );
        let memory = [&with, &without].map(|script| shell.peak_mebibytes(script));
        let figures = [
            format!("{:.4}", sizes[0] / sizes[1]),
            format!("{:.2}", times[0] / times[1]),
            format!("{:+.1}", memory[0] - memory[1]),
        ];
        [case.into(), against.into()]
            .into_iter()
            .chain(figures)
            .collect()
    };
    table(
        &[
            "`create`",
            "Against",
            "× the size",
            "× the time",
            "Peak MiB",
        ],
        &cases.map(row),
    );
    shell.run("rm -r two edited; cp tree.hpk before.hpk");
    races(
        shell,
        "Unchanged tree",
        &[[
            "`append --update`",
            "hufpack append --update tree.hpk -C $IN tree",
            "`create`",
            "hufpack create out/a -C $IN tree",
        ]],
    );
    shell.run("cmp tree.hpk before.hpk; rm before.hpk");
}

/// Whole archives, each level beside its peer.
fn sizes(shell: &Shell, pairings: &[(u8, &str)]) {
    let mut rows = Vec::new();
    for (level, peer) in pairings {
        let ratios = ITEMS.map(|item| {
            shell.size_made(&format!("hufpack create -{level} out/a -C $IN {item}"))
                / shell.remembered_size(item, peer)
        });
        let figures = ratios
            .into_iter()
            .chain([geometric_mean(ratios)])
            .map(|ratio| format!("{ratio:.4}"));
        rows.push(
            [format!(
                "{level} against `{}`",
                peer.trim_end_matches(" -T0")
            )]
            .into_iter()
            .chain(figures)
            .collect(),
        );
    }
    table(
        &[&["× the size, level"], &ITEMS[..], &["Geometric mean"]].concat(),
        &rows,
    );
}

/// Level 3 on this system's own directories, whose neighbouring files repeat each other.
fn directories(shell: &Shell) {
    let list = "ls -d /usr/{include,share/{doc,fonts,i18n,locale,man,perl,zoneinfo},lib/{python3.*,*/wine}} || true";
    let row = |path: &str| {
        let (parent, name) = path.rsplit_once('/').expect("the path is absolute");
        let ours = shell.size_made(&format!("hufpack create out/a -C {parent} {name}"));
        let peer = format!("tar --sort=name -cf - -C {parent} {name} | zstd -3 > out/a");
        vec![path.into(), format!("{:.3}", ours / shell.size_made(&peer))]
    };
    table(
        &["Level 3 against `tar \\| zstd -3`", "× the size"],
        &shell.output(list).lines().map(row).collect::<Vec<_>>(),
    );
}

fn main() {
    if let Ok(order) = std::env::var(folders::NIGHT_VARIABLE) {
        return folders::back_up_one_night(&order);
    }
    let sections = common::selected_items(&[
        "headline",
        "trees",
        "scaling",
        "features",
        "repeats",
        "backups",
        "history",
        "dumps",
        "nights",
        "distant",
        "volumes",
        "encryption",
        "formats",
        "members",
        "search",
        "mount",
        "remote",
        "disk",
        "levels",
        "middle-levels",
        "steps",
        "sizes",
        "smallest",
        "smallest-speed",
        "directories",
    ]);
    let shell = Shell::new("/dev/shm".as_ref());
    println!("{}", shell.output("hufpack --version; zstd --version; tar --version | sed 1q; lz4 --version; pigz --version"));
    for section in sections {
        match &section[..] {
            "headline" => headline(&shell),
            "trees" => trees::measure(&shell),
            "interfaces" => interfaces::measure(),
            "scaling" => scaling(&shell),
            "features" => features(&shell),
            "disk" => create_and_extract(
                &Shell::new(&common::corpus_dir()),
                "Warm cache, to a disk, synced",
                "; sync -f out",
            ),
            "cold" => create_and_extract(
                &Shell::new(&common::corpus_dir()).cold(),
                "Cold cache, to a disk, synced",
                "; sync -f out",
            ),
            "backups" => backups::measure(&shell),
            "history" => backups::measure_long_history(&shell),
            "dumps" => backups::measure_dumps(&shell),
            "nights" => folders::measure_nights(&shell),
            "distant" => folders::measure_speed(&shell),
            "volumes" => folders::measure_against_a_file([
                ("tmpfs", "/dev/shm".as_ref()),
                ("disk", &common::corpus_dir()),
            ]),
            "encryption" => encryption::measure(&shell),
            "formats" => formats::measure(&shell),
            "members" => formats::measure_members(&shell),
            "search" => search::measure(&shell),
            "mount" => mount::measure(&shell),
            "levels" => levels::measure(&shell),
            "middle-levels" => levels::against_zstd(&shell),
            "steps" => levels::steps(&shell),
            "repeats" => repeats::measure(&shell),
            "remote" => remote::measure(&shell),
            "slow-calls" => slow_calls::measure(&shell, 4000),
            "slow-calls-all" => slow_calls::measure(&shell, 1_000_000),
            "serial" => serial::measure(&shell),
            "sizes" => sizes(
                &shell,
                &[
                    (1, "pigz -H"),
                    (2, "zstd -1 -T0"),
                    (3, "zstd -3 -T0"),
                    (4, "zstd -6 -T0"),
                    (6, "zstd -9 -T0"),
                ],
            ),
            "smallest" => xz::sizes(&shell),
            "smallest-speed" => xz::speeds(&shell),
            "directories" => directories(&shell),
            unknown => panic!("there is no section {unknown}"),
        }
    }
}
