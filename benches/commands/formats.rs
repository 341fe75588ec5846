//! Writing and extracting tar and zip files, beside the programs that usually do.

use crate::shell::Shell;
use crate::{TAR, races, table};

/// A format, its peer's name and script for creating `$OUT`, and the same for extracting it.
fn peers() -> [(&'static str, [&'static str; 2], [String; 2]); 3] {
    [
        (
            "tar.gz",
            ["`tar \\| pigz -6`", "`tar -xzf`"],
            [
                format!("{TAR} tree | pigz -6 > $OUT"),
                "tar -xzf $OUT -C out".into(),
            ],
        ),
        (
            "zip",
            ["`zip -r`", "`unzip`"],
            [
                "(cd $IN; zip -qry $OUT. tree); mv $OUT. $OUT".into(),
                "unzip -q $OUT -d out".into(),
            ],
        ),
        (
            "tar.zst",
            ["`tar \\| zstd -3 -T2`", "`zstd -d \\| tar -x`"],
            [
                format!("{TAR} tree | zstd -3 -T2 > $OUT"),
                "zstd -dc $OUT | tar -xf - -C out".into(),
            ],
        ),
    ]
}

/// Many small members, all of them or just one.
pub fn measure_members(shell: &Shell) {
    shell.run(&format!(
        "{TAR} modules > m.tar; zstd -q -3 m.tar; (cd $IN; zip -qry $OLDPWD/m.zip modules)"
    ));
    let member = "modules/express/index.js";
    let ours = format!("hufpack cat m.zip {member} > out/a");
    let theirs = format!("unzip -p m.zip {member} > out/a");
    let rows = [
        [
            "`extract`, tar",
            "hufpack extract m.tar -C out",
            "`tar -x`",
            "tar -xf m.tar -C out",
        ],
        [
            "`extract`, tar.zst",
            "hufpack extract m.tar.zst -C out",
            "`zstd -d | tar -x`",
            "zstd -dc m.tar.zst | tar -xf - -C out",
        ],
        [
            "`extract`, zip",
            "hufpack extract m.zip -C out",
            "`unzip`",
            "unzip -q m.zip -d out",
        ],
        [
            "`list`, tar",
            "hufpack list m.tar > out/a",
            "`tar -t`",
            "tar -tf m.tar > out/a",
        ],
        ["`cat` of one file, zip", &ours, "`unzip -p`", &theirs],
    ];
    races(shell, "On modules", &rows);
    shell.run("rm m.tar m.tar.zst m.zip");
}

pub fn measure(shell: &Shell) {
    let mut rows = Vec::new();
    for (format, names, [create, extract]) in peers() {
        let with_file = |file: &str, script: &str| format!("OUT=$PWD/{file}; {script}");
        // Both sides extract the peer's file.
        shell.run(&with_file("theirs", &create));
        let jobs = [
            (
                "create",
                format!("hufpack create --format {format} out/a -C $IN tree"),
                with_file("out/a", &create),
            ),
            (
                "extract",
                "hufpack extract theirs -C out".into(),
                with_file("theirs", &extract),
            ),
        ];
        for ((job, ours, theirs), peer) in jobs.into_iter().zip(names) {
            let times = shell.race(&[&ours, &theirs]);
            let size = (job == "create").then(|| {
                let theirs = shell
                    .path("theirs")
                    .metadata()
                    .expect("the peer has made it");
                format!("{:.4}", shell.size_made(&ours) / theirs.len() as f64)
            });
            rows.push(vec![
                format!("`{job}`, {format}"),
                format!("{:.3}", times[0]),
                peer.into(),
                format!("{:.3}", times[1]),
                format!("{:.2}", times[1] / times[0]),
                size.unwrap_or_default(),
                format!("{:.0}", shell.peak_mebibytes(&ours)),
            ]);
        }
        shell.run("rm theirs");
    }
    let header = [
        "Other formats, on tree",
        "hufpack, s",
        "Peer",
        "Peer, s",
        "× as fast",
        "× the size",
        "Peak MiB",
    ];
    table(&header, &rows);
}
