//! The everyday jobs on directories of small files, two of which are outside the corpus.

use crate::shell::Shell;
use crate::table;

const DIRECTORIES: [(&str, &str); 4] = [
    ("$IN", "tree"),
    ("$IN", "modules"),
    ("/usr", "include"),
    ("/usr/lib", "python3"),
];

pub fn measure(shell: &Shell) {
    let row = |(parent, name): (&str, &str)| {
        let create = format!("hufpack create out/a -C {parent} {name}");
        let tar = format!("tar --sort=name -cf - -C {parent} {name} | zstd -3 -T0 > out/a");
        let backup = format!("hufpack backup out/a -C {parent} {name}");
        shell.clear();
        shell.run(&format!(
            "{create}; mv out/a t.hpk; {tar}; mv out/a t.tar.zst"
        ));
        shell.run("hufpack extract t.hpk -C ours; hufpack extract t.hpk -C theirs");
        let writing = shell.race(&[&create, &tar, &backup]);
        let overwriting = shell.race(&[
            "hufpack extract t.hpk -C ours --overwrite",
            "zstd -dc t.tar.zst | tar -xf - -C theirs",
        ]);
        shell.run("rm -r t.hpk t.tar.zst ours theirs");
        let ratios = [
            writing[1] / writing[0],
            overwriting[1] / overwriting[0],
            writing[2] / writing[0],
        ];
        let figures = ratios.map(|ratio| format!("{ratio:.2}"));
        [name.to_owned()].into_iter().chain(figures).collect()
    };
    let header = [
        "Against tar with zstd",
        "`create`, × as fast",
        "`extract --overwrite` of the same files, × as fast",
        "First `backup`, × the time of `create`",
    ];
    table(&header, &DIRECTORIES.map(row));

    shell.run("head -c 20000 $IN/tree/kernel/exit.c > short");
    let mut scripts = ["hufpack -c short", "zstd -c short"];
    let times = crate::common::interleaved_medians(&mut scripts, 201, |script| {
        shell.time_within("", script)
    });
    let ratio = times[0].div_duration_f64(times[1]);
    println!("`hufpack -c` of 20 KB takes {ratio:.2} × the time of `zstd -c`.\n");
}
