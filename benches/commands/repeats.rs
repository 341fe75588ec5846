//! `--dedup` beside zstd's long window, on data that repeats from afar with changes.

use crate::shell::Shell;
use crate::{TAR, table};

pub fn measure(shell: &Shell) {
    let row = |item: &str| {
        let create = format!("hufpack create --dedup out/a -C $IN {item}");
        let peer_create = format!("{TAR} {item} | zstd -3 --long=31 -T0 > out/a");
        let sizes = [(&create, "far.hpk"), (&peer_create, "far.zst")].map(|(script, name)| {
            let size = shell.size_made(script);
            shell.run(&format!("mv out/a {name}"));
            size
        });
        let creating = shell.race(&[&create, &peer_create]);
        let extracting = shell.race(&[
            "hufpack extract far.hpk -C out",
            "zstd -dc --long=31 far.zst | tar -xf - -C out",
        ]);
        shell.run("rm far.hpk far.zst");
        vec![
            item.into(),
            format!("{:.2}", sizes[0] / 1e6),
            format!("{:.3}", sizes[0] / sizes[1]),
            format!("{:.2}", creating[1] / creating[0]),
            format!("{:.2}", extracting[1] / extracting[0]),
            format!("{:.0}", shell.peak_mebibytes(&create)),
        ]
    };
    table(
        &[
            "`--dedup` against `tar \\| zstd -3 --long=31 -T0`",
            "MB",
            "× the size",
            "Create, × as fast",
            "Extract, × as fast",
            "Peak MiB",
        ],
        &["versions", "build"].map(row),
    );
}
