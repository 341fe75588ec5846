//! Each command through the program, the library and Python, beside its best peer.
//!
//! It needs `par2`, and a `python3` that can import the package. The program and the peer are timed with the start
//! of their processes, and the library and Python from the call to its return.

use std::fs;
use std::io::{Write, sink};
use std::time::Duration;

use hufpack::{
    AppendMode, Archive, BackupOptions, CreateOptions, Existing, ExtractOptions, Format,
    GrepOptions, HashAlgorithm, PruneOptions, RemoveOptions, Selection, Settings,
};

use crate::common::{interleaved_medians, time};
use crate::shell::Shell;
use crate::table;

/// Makes what the jobs read from the directory `in`, in which `in/one` is a small file.
const PREPARE: &str = "
    hufpack create a.hpk in; tar -cf a.tar in; zstd -q a.tar; pigz -k a.tar; zip -qry a.zip in
    hufpack -o stream.hpk a.tar; hufpack extract a.hpk -C old
    restic -q init
    for night in 1 2; do
        head -c 9000 /dev/urandom > in/new; hufpack backup b.hpk in; restic -q backup in
    done
    rm in/new; restic -q -r restic-empty init
    hufpack create --recovery 5 damaged.hpk in
    cp a.tar.zst damaged.zst; par2 create -qq -r5 -b100 damaged.par2 damaged.zst
    for file in damaged.hpk damaged.zst; do printf XXXX | dd of=$file bs=1 seek=9000 conv=notrunc status=none; done";

const SURROUNDINGS: &str =
    "export RESTIC_PASSWORD=x RESTIC_REPOSITORY=restic XDG_CACHE_HOME=$PWD/cache";

struct Job {
    name: &'static str,
    /// A script that runs before each contender, and is not timed.
    before: &'static str,
    program: &'static str,
    library: fn() -> hufpack::Result<()>,
    /// Empty if the package has no such call.
    python: &'static str,
    peer_name: &'static str,
    peer: &'static str,
}

fn open(path: &str) -> hufpack::Result<Archive> {
    Archive::open(path, &Settings::new())
}

fn read(path: &str) -> Vec<u8> {
    fs::read(path).expect("the file was prepared")
}

fn discard(bytes: &[u8]) -> std::io::Result<()> {
    sink().write_all(std::hint::black_box(bytes))
}

const JOBS: &[Job] = &[
    Job {
        name: "`create`",
        before: "",
        program: "hufpack create out/a in",
        library: || hufpack::create("out/a", ["in"], &CreateOptions::new()).map(drop),
        python: "hufpack.create('out/a', ['in'])",
        peer_name: "`tar \\| zstd`",
        peer: "tar -cf - in | zstd -T0 > out/a",
    },
    Job {
        name: "`extract`",
        before: "",
        program: "hufpack extract a.hpk -C out",
        library: || {
            open("a.hpk")?
                .extract("out", &ExtractOptions::new())
                .map(drop)
        },
        python: "hufpack.open('a.hpk').extract('out')",
        peer_name: "`zstd -d \\| tar -x`",
        peer: "zstd -dc a.tar.zst | tar -xf - -C out",
    },
    Job {
        name: "`extract --overwrite`",
        before: "cp -a in out; find out -type f -exec truncate -s +1 {} +",
        program: "hufpack extract a.hpk -C out --overwrite",
        library: || {
            let options = ExtractOptions::new().existing(Existing::Overwrite);
            open("a.hpk")?.extract("out", &options).map(drop)
        },
        python: "hufpack.open('a.hpk').extract('out', existing='overwrite')",
        peer_name: "`zstd -d \\| tar -x`",
        peer: "zstd -dc a.tar.zst | tar -xf - -C out",
    },
    Job {
        name: "`list`",
        before: "",
        program: "hufpack list a.hpk",
        library: || {
            let mut entries = open("a.hpk")?.entries(&Selection::new())?;
            entries.try_for_each(|entry| entry.map(drop))
        },
        python: "list(hufpack.open('a.hpk'))",
        peer_name: "`unzip -Z1`",
        peer: "unzip -Z1 a.zip",
    },
    Job {
        name: "`test`",
        before: "",
        program: "hufpack test a.hpk",
        library: || open("a.hpk")?.test().map(drop),
        python: "hufpack.open('a.hpk').test()",
        peer_name: "`zstd -t`",
        peer: "zstd -qt a.tar.zst",
    },
    Job {
        name: "`cat`",
        before: "",
        program: "hufpack cat a.hpk in/one",
        library: || {
            let options = ExtractOptions::new().selection(Selection::new().include("in/one"));
            open("a.hpk")?.cat(.., sink(), &options).map(drop)
        },
        python: "hufpack.open('a.hpk').read('in/one')",
        peer_name: "`unzip -p`",
        peer: "unzip -p a.zip in/one",
    },
    Job {
        name: "`grep`",
        before: "",
        program: "hufpack grep -n 'Copyright.*199' a.hpk",
        library: || {
            let report = open("a.hpk")?.grep("Copyright.*199", &GrepOptions::new(), |_| Ok(()));
            report.map(drop)
        },
        python: "",
        peer_name: "`rg -uuu`, on the files",
        peer: "rg -uuun 'Copyright.*199' in",
    },
    Job {
        name: "`hash`",
        before: "",
        program: "hufpack hash a.hpk",
        library: || {
            let (archive, all) = (open("a.hpk")?, Selection::new());
            let report = archive.hash(HashAlgorithm::Sha256, &all, |_, hash| discard(hash));
            report.map(drop)
        },
        python: "",
        peer_name: "`sha256sum`, on the files",
        peer: "find in -type f -print0 | xargs -0 -P2 sha256sum",
    },
    Job {
        name: "`diff`",
        before: "",
        program: "hufpack diff a.hpk -C old",
        library: || open("a.hpk")?.diff("old", &ExtractOptions::new()).map(drop),
        python: "",
        peer_name: "`zstd -d \\| tar -d`",
        peer: "zstd -dc a.tar.zst | tar -df - -C old",
    },
    Job {
        name: "`append` of a file",
        before: "cp a.hpk a.tar out",
        program: "hufpack append out/a.hpk in/one",
        library: || {
            let options = CreateOptions::new();
            hufpack::append("out/a.hpk", ["in/one"], AppendMode::All, &options).map(drop)
        },
        python: "hufpack.append('out/a.hpk', ['in/one'])",
        peer_name: "`tar -r`",
        peer: "tar -rf out/a.tar in/one",
    },
    Job {
        name: "First `backup`",
        before: "cp -a restic-empty out",
        program: "hufpack backup out/a in",
        library: || {
            hufpack::backup(
                "out/a",
                ["in"],
                &BackupOptions::new(),
                &CreateOptions::new(),
            )
            .map(drop)
        },
        python: "hufpack.backup('out/a', ['in'])",
        peer_name: "restic",
        peer: "restic -q -r out/restic-empty backup in",
    },
    Job {
        name: "`log`",
        before: "",
        program: "hufpack log b.hpk",
        library: || open("b.hpk")?.snapshots().map(drop),
        python: "hufpack.open('b.hpk').snapshots()",
        peer_name: "restic",
        peer: "restic snapshots",
    },
    Job {
        name: "`prune`",
        before: "cp -a b.hpk restic out",
        program: "hufpack prune out/b.hpk --keep-last 1",
        library: || hufpack::prune("out/b.hpk", &PruneOptions::new().keep_last(1)).map(drop),
        python: "hufpack.prune('out/b.hpk', keep_last=1)",
        peer_name: "restic",
        peer: "restic -q -r out/restic forget --keep-last 1 --prune",
    },
    Job {
        name: "`remove`",
        before: "cp a.hpk a.zip out",
        program: "hufpack remove out/a.hpk in/one",
        library: || hufpack::remove("out/a.hpk", ["in/one"], &RemoveOptions::new()).map(drop),
        python: "hufpack.remove('out/a.hpk', ['in/one'])",
        peer_name: "`zip -d`",
        peer: "zip -qd out/a.zip in/one",
    },
    Job {
        name: "`repair`",
        before: "cp damaged.* out",
        program: "hufpack repair damaged.hpk out/a || [ $? = 1 ]",
        library: || {
            open("damaged.hpk")?
                .repair("out/a", &CreateOptions::new())
                .map(drop)
        },
        python: "",
        peer_name: "`par2 repair`",
        peer: "par2 repair -qq out/damaged.par2",
    },
    Job {
        name: "`convert` of a tar.gz",
        before: "",
        program: "hufpack convert a.tar.gz out/a.hpk",
        library: || {
            let (all, options) = (Selection::new(), CreateOptions::new());
            let report = open("a.tar.gz")?.convert(Format::Hufpack, "out/a.hpk", &all, &options);
            report.map(drop)
        },
        python: "",
        peer_name: "`pigz -d \\| zstd`",
        peer: "pigz -dc a.tar.gz | zstd -T0 > out/a",
    },
    Job {
        name: "Compress",
        before: "",
        program: "hufpack -c a.tar",
        library: || hufpack::compress(&read("a.tar"), &CreateOptions::new()).map(drop),
        python: "hufpack.compress(open('a.tar', 'rb').read())",
        peer_name: "`zstd`",
        peer: "zstd -T0 -c a.tar",
    },
    Job {
        name: "Decompress",
        before: "",
        program: "hufpack -dc stream.hpk",
        library: || hufpack::decompress(&read("stream.hpk"), &Settings::new()).map(drop),
        python: "hufpack.decompress(open('stream.hpk', 'rb').read())",
        peer_name: "`zstd -d`",
        peer: "zstd -dc a.tar.zst",
    },
];

#[derive(Clone, Copy, PartialEq)]
enum Contender {
    Peer,
    Program,
    Library,
    Python,
}

fn run_once(shell: &Shell, job: &Job, contender: Contender) -> Duration {
    shell.clear();
    shell.run(job.before);
    match contender {
        Contender::Peer => shell.time_within(SURROUNDINGS, job.peer),
        Contender::Program => shell.time_within("", job.program),
        Contender::Library => time(|| (job.library)().expect(job.name)),
        Contender::Python => shell.printed_seconds(&format!(
            "python3 -c \"import hufpack, timeit; print(timeit.timeit(lambda: {}, number=1))\"",
            job.python
        )),
    }
}

/// How many times as fast as the peer each interface is.
fn ratios(shell: &Shell, job: &Job) -> String {
    let mut contenders = vec![Contender::Peer, Contender::Program, Contender::Library];
    if !job.python.is_empty() {
        contenders.push(Contender::Python);
    }
    let times = interleaved_medians(&mut contenders, 5, |it| run_once(shell, job, *it));
    let ratios = times[1..]
        .iter()
        .map(|ours| times[0].div_duration_f64(*ours));
    Vec::from_iter(ratios.map(|ratio| format!("{ratio:.1}"))).join("; ")
}

pub fn measure() {
    let columns = ["tree/init", "modules"].map(|item| {
        let shell = Shell::new("/dev/shm".as_ref());
        std::env::set_current_dir(shell.path("")).expect("the scratch directory can be entered");
        shell.run(&format!(
            "{SURROUNDINGS}; cp -a $IN/{item} in; cp $IN/tree/init/calibrate.c in/one; {PREPARE}"
        ));
        Vec::from_iter(JOBS.iter().map(|job| ratios(&shell, job)))
    });
    let rows = JOBS.iter().enumerate().map(|(index, job)| {
        let [tiny, large] = columns.each_ref().map(|column| column[index].clone());
        vec![job.name.into(), job.peer_name.into(), tiny, large]
    });
    let title = "× as fast: program; library; Python";
    table(
        &[title, "Peer", "16 files", "modules"],
        &Vec::from_iter(rows),
    );
}
