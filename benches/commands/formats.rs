//! Writing and extracting tar and zip files, beside the programs that usually do.

use crate::shell::Shell;
use crate::{TAR, table};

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
