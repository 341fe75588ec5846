//! What tests of the file system need from the machine: other users, mounts and injected faults.

use std::collections::BTreeMap;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::needs::{is_installed, is_root, lacks};
use crate::support::{PROGRAM, Run, Scratch};

/// The archive `a.hpk` as a file and through a pipe, each as words for bash.
pub const SOURCES: [&str; 2] = ["a.hpk", "- < <(cat a.hpk)"];

/// Runs a command with all of its threads, and writes their system calls to `trace`.
pub const STRACE: &str = "strace -f -qq -o trace";

const NOBODY: u32 = 65534;

fn succeeds(words: &str) -> bool {
    let output = Command::new("sh").args(["-c", words]).output();
    output.unwrap().status.success()
}

pub fn lacks_root() -> bool {
    lacks("root", is_root())
}

pub fn lacks_mounts() -> bool {
    let probe = "unshare --mount mount -t tmpfs none /tmp";
    lacks("a mount namespace", succeeds(probe))
}

// These use `|`, not `||`, so that every need goes on record.

pub fn lacks_ntfs() -> bool {
    !is_installed("lowntfs-3g") | lacks_fuse()
}

pub fn lacks_fuse() -> bool {
    !is_installed("fusermount3") | lacks_mounts() | lacks("/dev/fuse", succeeds(": <> /dev/fuse"))
}

/// For mounting an image of a file system that `programs` make.
pub fn lacks_images(programs: &str) -> bool {
    !is_installed(programs) | lacks_mounts() | lacks("a loop device", succeeds("losetup -f"))
}

pub fn lacks_strace() -> bool {
    !is_installed("strace") || lacks("ptrace", succeeds("strace -o /dev/null true"))
}

impl Scratch {
    /// Like `shell`, but never as root. That user is given all that is here.
    pub fn unprivileged(&self, script: &str) -> Run {
        if !is_root() {
            return self.shell(script);
        }
        // Another process copies it, since a child forked from this one could keep it open.
        self.shell(&format!(
            "test -d .bin || install -D '{PROGRAM}' .bin/hufpack; chown -hR {NOBODY}:{NOBODY} ."
        ))
        .ok();
        let script = format!("PATH=$PWD/.bin:/usr/bin:/bin\n{script}");
        let mut bash = self.command("bash");
        bash.args(["-euo", "pipefail", "-c", &script]);
        Run::of(bash.uid(NOBODY).gid(NOBODY), b"")
    }

    /// Like `shell`, with mounts that end with the script.
    pub fn with_mounts(&self, script: &str) -> Run {
        let words = ["--mount", "bash", "-euo", "pipefail", "-c", script];
        Run::of(self.command("unshare").args(words), b"")
    }

    /// The output of a script that must succeed, without the last newline.
    #[track_caller]
    pub fn output(&self, script: &str) -> String {
        self.shell(script).ok().text().trim_end().to_owned()
    }

    /// The paths under `root`, sorted, with spaces between them.
    #[track_caller]
    pub fn names(&self, root: &str) -> String {
        self.output(&format!(
            r"find {root} -mindepth 1 -printf '%P\n' | LC_ALL=C sort | paste -sd ' '"
        ))
    }

    /// All metadata at and under `root`, as other programs than ours see it.
    #[track_caller]
    pub fn inventory(&self, root: &str) -> String {
        let attributes = if is_installed("getfattr") {
            "getfattr -h -d -m - -e hex $0 $@"
        } else {
            "true"
        };
        self.output(&format!(
            r"cd {root}; find . -print0 | LC_ALL=C sort -z | xargs -0 sh -c '
                stat -c %N,%F,%a,%u:%g,%y,%h,%t:%T $0 $@ && {attributes}'"
        ))
    }

    /// Removes `path`, however deep or read-only.
    pub fn remove(&self, path: &str) {
        self.shell(&format!(
            "test ! -e {path} || chmod -R u+rwx {path}; rm -rf {path}"
        ))
        .ok();
    }

    /// Archives `src` and restores it in every way, and leaves the last copy in `out/src`.
    #[track_caller]
    pub fn assert_round_trips(&self) {
        self.run("create --force a.hpk src").ok();
        let ways = SOURCES.map(|source| format!("hufpack extract {source} -C out"));
        let piped = "hufpack create - --block-size 4K src | hufpack extract - -C out".to_owned();
        for way in ways.into_iter().chain([piped]) {
            self.remove("out");
            self.shell(&way).ok();
            self.assert_same_trees("src", "out/src");
            assert_eq!(self.inventory("src"), self.inventory("out/src"), "{way}");
            self.run("diff a.hpk -C out").ok();
        }
    }

    /// The calls in `trace`, as [`STRACE`] left it, in the order in which they ended. Each has one line,
    /// though strace splits a call that another thread's has overlapped.
    pub fn trace(&self) -> Vec<String> {
        let text = String::from_utf8(self.read("trace")).unwrap();
        let (mut calls, mut unfinished) = (Vec::new(), BTreeMap::new());
        for line in text.lines() {
            let thread = line.split(' ').next();
            if let Some(start) = line.strip_suffix(" <unfinished ...>") {
                unfinished.insert(thread, start);
            } else if let Some((_, end)) = line.split_once(" resumed>") {
                calls.push(unfinished.remove(&thread).unwrap_or_default().to_owned() + end);
            } else {
                calls.push(line.to_owned());
            }
        }
        calls.extend(unfinished.into_values().map(str::to_owned));
        calls
    }

    /// Fails unless `call` was made to fail.
    #[track_caller]
    pub fn assert_injected(&self, call: &str) {
        let is_it = |line: &String| line.contains(call) && line.contains("(INJECTED)");
        assert!(self.trace().iter().any(is_it), "{call} was not refused");
    }

    /// The traced calls that succeeded, with the variants of each and repeats taken as one.
    pub fn successful_calls(&self) -> Vec<&'static str> {
        let trace = self.trace();
        let mut calls: Vec<_> = (trace.iter())
            .filter(|line| line.contains(" = ") && !line.contains(" = -1"))
            // The POSIX calls learn the umask from a temporary file.
            .filter(|line| !line.contains("hufpack-umask-"))
            .filter_map(|line| {
                let call = line.split('(').next()?;
                let names = ["write", "sync", "rename", "unlink", "link"];
                names.into_iter().find(|name| call.contains(name))
            })
            .collect();
        calls.dedup();
        calls
    }
}

/// Options for [`STRACE`] that send `signal` at a thread's `nth` `call`, and let no such call
/// succeed from then on, so that the program cannot finish first.
pub fn signal_at(call: &str, nth: u32, signal: &str) -> String {
    format!("-e trace={call} -e inject={call}:error=EINTR:signal={signal}:when={nth}+")
}

/// A script that stops the program at its first sync, runs `meanwhile`, and then lets the program finish.
pub fn stopped_at_first_sync(arguments: &str, meanwhile: &str) -> String {
    format!(
        "{STRACE} -e trace=fsync,fdatasync -e inject=fsync,fdatasync:signal=STOP:when=1 \\
            bash -c 'echo $$ > pid; exec hufpack {arguments}' & traced=$!
        until grep -qs 'stopped by' trace; do kill -0 $traced; sleep 0.05; done
        trap 'kill -KILL $(cat pid)' ERR
        {meanwhile}
        trap - ERR
        while kill -CONT $(cat pid) 2> /dev/null; do sleep 0.05; done; wait $traced"
    )
}
