//! Running and timing scripts in a scratch directory.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::common::{corpus_dir, interleaved_medians, time};

/// Short scripts are the noisiest, so they get more rounds, as far as this many seconds allow.
const SECONDS: f64 = 12.0;
const ROUNDS: std::ops::RangeInclusive<usize> = 5..=21;

/// Scripts find the corpus in `$IN`, and write to the directory `out`, which starts empty.
pub struct Shell {
    directory: tempfile::TempDir,
    is_cold: bool,
}

impl Shell {
    pub fn new(parent: &Path) -> Self {
        Self {
            directory: tempfile::tempdir_in(parent).expect("a scratch directory can be made"),
            is_cold: false,
        }
    }

    /// Drops the page cache before each timed script.
    pub fn cold(self) -> Self {
        Self {
            is_cold: true,
            ..self
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn output(&self, script: &str) -> String {
        let own = Path::new(env!("CARGO_BIN_EXE_hufpack"))
            .parent()
            .expect("a program is in a directory");
        let search = format!(
            "{}:{}",
            own.display(),
            std::env::var("PATH").unwrap_or_default()
        );
        let mut command = Command::new("bash");
        command
            .args(["-euo", "pipefail", "-c", script])
            .current_dir(self.directory.path());
        command
            .env("PATH", search)
            .env("IN", corpus_dir())
            .stdin(Stdio::null());
        let output = command.output().expect("bash can be run");
        assert!(
            output.status.success(),
            "{script}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    pub fn run(&self, script: &str) {
        self.output(script);
    }

    /// The number of seconds that `script` prints.
    pub fn printed_seconds(&self, script: &str) -> Duration {
        let seconds = self.output(script).trim().parse();
        Duration::from_secs_f64(seconds.expect("the script prints a number"))
    }

    /// The time of `script` without that of starting the shell and running `before`. Its output is discarded.
    pub fn time_within(&self, before: &str, script: &str) -> Duration {
        self.printed_seconds(&format!(
            "{before}
            start=$EPOCHREALTIME; {{ {script}; }} > /dev/null; end=$EPOCHREALTIME
            echo $((${{end/[.,]}} - ${{start/[.,]}}))e-6"
        ))
    }

    pub fn clear(&self) {
        self.run("rm -rf out; mkdir out; sync -f out");
        if self.is_cold {
            self.run("sync; echo 3 > /proc/sys/vm/drop_caches");
        }
    }

    /// Each script's median seconds, with the scripts taking turns after a round to warm up.
    pub fn race(&self, scripts: &[&str]) -> Vec<f64> {
        self.race_for(scripts, *ROUNDS.start())
    }

    /// The same, over at least `least` rounds.
    pub fn race_for(&self, scripts: &[&str], least: usize) -> Vec<f64> {
        let measure = |script: &mut &str| {
            self.clear();
            time(|| self.run(script))
        };
        let scripts = &mut scripts.to_vec();
        let round = time(|| scripts.iter_mut().for_each(|script| _ = measure(script)));
        let rounds = ((SECONDS / round.as_secs_f64()) as usize).clamp(least, *ROUNDS.end());
        let medians = interleaved_medians(scripts, rounds | 1, measure);
        medians.iter().map(|median| median.as_secs_f64()).collect()
    }

    /// The length of `out/a` after `script`.
    pub fn size_made(&self, script: &str) -> f64 {
        self.clear();
        self.run(script);
        self.path("out/a")
            .metadata()
            .expect("the script makes it")
            .len() as f64
    }

    /// The size of a tar of `item` under `peer`. It is kept with the corpus, since the slowest peers
    /// take many minutes to give the same answer.
    pub fn remembered_size(&self, item: &str, peer: &str) -> f64 {
        let version = self.output(&format!("{peer} --version"));
        let key = format!("{item} {peer} {version}")
            .replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "");
        let path = corpus_dir().join(format!(".size-{key}"));
        let known = std::fs::read_to_string(&path)
            .ok()
            .and_then(|size| size.trim().parse().ok());
        known.unwrap_or_else(|| {
            let size = self.size_made(&format!("{} {item} | {peer} > out/a", crate::TAR));
            std::fs::write(path, size.to_string()).expect("the corpus directory can be written");
            size
        })
    }

    /// The peak resident memory of one command, mapped pages included.
    pub fn peak_mebibytes(&self, command: &str) -> f64 {
        self.clear();
        let kibibytes = self.output(&format!("env time -o memory -f %M {command}; cat memory"));
        kibibytes
            .trim()
            .parse::<f64>()
            .expect("time prints a number")
            / 1024.0
    }
}
