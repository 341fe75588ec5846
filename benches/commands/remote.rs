//! Reading by URL from a server on loopback, which counts requests and can delay each.

// The tests use the rest of it.
#[allow(dead_code)]
#[path = "../../tests/cli/remote/server.rs"]
mod server;

use std::sync::Arc;
use std::time::Duration;

use crate::shell::Shell;
use crate::table;
use server::Server;

pub fn measure(shell: &Shell) {
    shell.run("hufpack create --force tree.hpk -C $IN tree");
    let archive = Arc::new(std::fs::read(shell.path("tree.hpk")).expect("it has been made"));
    let serve = |milliseconds| {
        let archive = Arc::clone(&archive);
        Server::start(move |request| {
            std::thread::sleep(Duration::from_millis(milliseconds));
            request.range_of(&archive)
        })
    };
    let jobs = [
        ("`cat` of one small file", "cat @ tree/kernel/Makefile"),
        ("`list`", "list @"),
        ("`extract`", "extract @ -C out"),
    ];
    let rows = jobs.map(|(job, arguments)| {
        let servers = [serve(0), serve(30)];
        let script = |place: &str| format!("hufpack {} > /dev/null", arguments.replace('@', place));
        let [near, far] = servers
            .each_ref()
            .map(|it| script(&format!("{}/a", it.url)));
        shell.clear();
        shell.run(&far);
        let (requests, bytes) = (servers[1].requests().len(), servers[1].bytes_sent());
        let times = shell.race(&[&script("tree.hpk"), &near, &far]);
        vec![
            job.to_owned(),
            requests.to_string(),
            format!("{:.2}", 100.0 * bytes as f64 / archive.len() as f64),
            format!("{:.3}", times[0]),
            format!("{:.3}", times[1]),
            format!("{:.3}", times[2]),
            format!("{:.2}", times[2] / times[1]),
        ]
    });
    let header = [
        "By URL, on tree",
        "Requests",
        "% of the archive",
        "From a file, s",
        "By URL, s",
        "With 30 ms a request, s",
        "× the time",
    ];
    table(&header, &rows);
}
