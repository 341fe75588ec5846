//! Running the real program in a scratch directory.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub use crate::needs::is_installed;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_hufpack");

/// A directory that commands run in and relative paths start from.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    /// Writes a file, and makes the directories above it.
    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(&path)).unwrap_or_else(|error| panic!("{:?}: {error}", path.as_ref()))
    }

    pub fn exists(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    /// `program`, to run here with the program under test first on its `PATH`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let own = Path::new(PROGRAM).parent().unwrap().to_owned();
        let search = [own].into_iter().chain(std::env::split_paths(&inherited));
        let mut command = Command::new(program);
        command.current_dir(self.0.path());
        command.env("PATH", std::env::join_paths(search).unwrap());
        command.env_remove("SOURCE_DATE_EPOCH");
        // Nothing that is inherited may lead a request away from loopback.
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_uppercase();
            if upper.starts_with("AWS_") || upper.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        command.env("AWS_CONFIG_FILE", "/dev/null");
        command.env("AWS_SHARED_CREDENTIALS_FILE", "/dev/null");
        command
    }

    /// The program under test, with the arguments that spaces separate.
    pub fn hufpack(&self, arguments: &str) -> Command {
        let mut command = self.command(PROGRAM);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(&mut self.hufpack(arguments), b"")
    }

    /// Runs it with `input` coming through a pipe.
    pub fn pipe(&self, input: &[u8], arguments: &str) -> Run {
        Run::of(&mut self.hufpack(arguments), input)
    }

    /// Runs a bash script that stops at the first failure.
    pub fn shell(&self, script: &str) -> Run {
        Run::of(
            self.command("bash")
                .args(["-euo", "pipefail", "-c", script]),
            b"",
        )
    }

    /// Text, noise, an empty file, an empty directory and a link; some 400 KB in all.
    pub fn sample_tree(&self, root: &str) {
        for index in 0..30 {
            let path = format!("{root}/part{}/file{index}.txt", index % 4);
            self.write(path, text(index, 1 + 300 * index as usize));
        }
        self.write(format!("{root}/long.txt"), text(99, 200_000));
        self.write(format!("{root}/noise.bin"), noise(7, 70_000));
        self.write(format!("{root}/empty"), b"");
        fs::create_dir(self.path(format!("{root}/hollow"))).unwrap();
        std::os::unix::fs::symlink("long.txt", self.path(format!("{root}/link"))).unwrap();
    }

    /// Everything under `root`, by its path from there.
    pub fn snapshot(&self, root: &str) -> BTreeMap<PathBuf, Node> {
        let (root, mut nodes) = (self.path(root), BTreeMap::new());
        let mut unread = vec![root.clone()];
        while let Some(directory) = unread.pop() {
            for path in fs::read_dir(directory)
                .unwrap()
                .map(|entry| entry.unwrap().path())
            {
                let status = path.symlink_metadata().unwrap();
                let node = Node {
                    mode: status.mode(),
                    modified: (status.mtime(), status.mtime_nsec()),
                    content: status
                        .is_file()
                        .then(|| blake3::hash(&fs::read(&path).unwrap())),
                    target: fs::read_link(&path).ok(),
                };
                nodes.insert(path.strip_prefix(&root).unwrap().to_owned(), node);
                unread.extend(status.is_dir().then_some(path));
            }
        }
        nodes
    }

    /// Fails unless both hold something, and the same names, kinds, modes, times and content.
    #[track_caller]
    pub fn assert_same_trees(&self, original: &str, copy: &str) {
        let (original, copy) = (self.snapshot(original), self.snapshot(copy));
        assert!(!original.is_empty());
        for path in original.keys().chain(copy.keys()) {
            assert_eq!(original.get(path), copy.get(path), "{path:?}");
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct Node {
    /// With the file's type.
    pub mode: u32,
    pub modified: (i64, i64),
    pub content: Option<blake3::Hash>,
    pub target: Option<PathBuf>,
}

/// A command that has ended.
#[must_use = "check its exit code"]
pub struct Run {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command
            .spawn()
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // The command may stop reading early.
            scope.spawn(move || _ = stdin.write_all(input));
            child.wait_with_output().unwrap().into()
        })
    }

    /// Fails unless it exited with `code`, and with `message` in its standard error.
    #[track_caller]
    pub fn exits(&self, code: i32, message: &str) -> &Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        assert!(
            self.stderr.contains(message),
            "no {message:?} in: {}",
            self.stderr
        );
        self
    }

    /// Fails unless it exited with 0 and had nothing to say.
    #[track_caller]
    pub fn ok(&self) -> &Self {
        assert_eq!((self.code, &self.stderr[..]), (Some(0), ""));
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    pub fn lines(&self) -> Vec<String> {
        self.text().lines().map(str::to_owned).collect()
    }
}

impl From<std::process::Output> for Run {
    fn from(output: std::process::Output) -> Self {
        Self {
            code: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

/// Bytes that do not compress, the same for the same seed.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new()
        .update(&seed.to_le_bytes())
        .finalize_xof()
        .fill(&mut bytes);
    bytes
}

/// Words in random order, the same for the same seed.
pub fn text(seed: u64, len: usize) -> Vec<u8> {
    const WORDS: [&str; 16] = [
        "the ",
        "of ",
        "tree ",
        "node ",
        "block ",
        "frame ",
        "code ",
        "length ",
        "merge ",
        "symbol ",
        "index ",
        "a ",
        "0x1f, ",
        "return;\n",
        "{\n\t",
        "}\n",
    ];
    let words = noise(seed, len / 2 + 1)
        .into_iter()
        .map(|byte| WORDS[usize::from(byte % 16)]);
    words.flat_map(str::bytes).take(len).collect()
}
