//! Commands on a file system whose calls each take a millisecond, as on a server. It needs `strace`.

use crate::shell::Shell;
use crate::{TAR, races};

/// The calls that a network file system sends to its server.
const CALLS: &str = "/^(open|close$|.*stat(at|x)?$|getdents|readlink|.?listxattr|mkdir|(sym|un)?link|rename|utimens|fch(mod|own)|f(data)?sync)";

/// `files` is how many of the names in `modules` to take. With all, a run takes nearly an hour.
pub fn measure(shell: &Shell, files: usize) {
    let slow = |command: &str| {
        format!(
            "strace -fqq --seccomp-bpf -o /dev/null -e 'trace={CALLS}' -e 'inject={CALLS}:delay_exit=1000' {command}"
        )
    };
    shell.run(&format!(
        "mkdir in; {TAR} --no-recursion -T <(cd $IN; find modules | sort | sed -n 1,{files}p) | tar -xf - -C in
        hufpack create m.hpk -C in modules; tar -I zstd -cf m.tar.zst -C in modules
        hufpack extract m.hpk -C old; sleep 2; hufpack backup b.hpk -C in modules"
    ));
    let untar = slow("tar -I zstd -xf m.tar.zst -C out");
    // The files are made stale outside the slow command, which takes a small part of its time.
    let stale = "find old -type f -exec touch -d 2001-01-01 {} +; ";
    let overwrite = slow("hufpack extract m.hpk -C old --overwrite");
    let times = shell.race(&[
        &untar,
        &slow("hufpack extract m.hpk -C out"),
        &format!("{stale}{overwrite}"),
        &overwrite,
    ]);
    let jobs = [
        "`extract`",
        "`extract --overwrite`, every file differs",
        "`extract --overwrite`, none does",
    ];
    let rows = jobs.iter().zip(&times[1..]).map(|(job, ours)| {
        let figures = [
            format!("{ours:.2}"),
            format!("{:.2}", times[0]),
            format!("{:.1}", times[0] / ours),
        ];
        [job.to_string()].into_iter().chain(figures).collect()
    });
    crate::table(
        &[
            "1 ms a call",
            "hufpack, s",
            "`tar -x` with zstd, s",
            "× as fast",
        ],
        &Vec::from_iter(rows),
    );

    let mut all = vec![[
        "`create`".into(),
        slow("hufpack create out/a -C in modules"),
        "`tar -c` with zstd".into(),
        slow("tar -I 'zstd -3 -T0' -cf out/a -C in modules"),
    ]];
    for (job, arguments) in [
        ("`diff`", "diff m.hpk -C old"),
        ("`extract --sync`", "extract m.hpk -C old --sync"),
        ("An unchanged `backup`", "backup b.hpk -C in modules"),
    ] {
        let ours = slow(&format!("hufpack {arguments}"));
        let serial = format!("{ours} --io-threads 1");
        all.push([job.into(), ours, "`--io-threads 1`".into(), serial]);
    }
    let all = Vec::from_iter(all.iter().map(|race| race.each_ref().map(String::as_str)));
    races(shell, "1 ms a call", &all);
    shell.run("rm -r in old m.hpk m.tar.zst b.hpk");
}
