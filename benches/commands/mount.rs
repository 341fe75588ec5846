//! Reading through a mount, beside `squashfuse`.

use crate::shell::Shell;
use crate::table;

/// A script that runs `work` once `program` has mounted `m`, and then unmounts.
fn mounted(program: &str, work: &str) -> String {
    format!(
        r#"{program} m & until [ -e m/tree ]; do kill -0 $!; done
        {work}; fusermount3 -u m; wait $!"#
    )
}

pub fn measure(shell: &Shell) {
    shell.run(
        "mkdir -p m; hufpack create --force tree.hpk -C $IN tree
        mksquashfs $IN/tree mount.sqfs -keep-as-directory -noappend -comp zstd -Xcompression-level 3 -quiet -no-progress",
    );
    let programs = [
        "hufpack mount tree.hpk",
        "squashfuse -f mount.sqfs",
        "squashfuse_ll -f mount.sqfs",
    ];
    shell.run(&mounted(
        programs[0],
        "diff -r --no-dereference $IN/tree m/tree",
    ));
    let jobs = [
        ("Mount and unmount", "true"),
        (
            "Mount, and read every file in directory order",
            "find m -type f -print0 | xargs -0 cat > /dev/null",
        ),
    ];
    let rows = jobs.map(|(job, work)| {
        let scripts = programs.map(|program| mounted(program, work));
        let times = shell.race(&scripts.each_ref().map(String::as_str));
        let mut row = vec![job.to_owned(), format!("{:.3}", times[0])];
        for theirs in &times[1..] {
            row.extend([format!("{theirs:.3}"), format!("{:.2}", theirs / times[0])]);
        }
        row
    });
    shell.run("rm mount.sqfs");
    let header = [
        "Mounted, on tree",
        "hufpack, s",
        "`squashfuse`, s",
        "× as fast",
        "`squashfuse_ll`, s",
        "× as fast",
    ];
    table(&header, &rows);
}
