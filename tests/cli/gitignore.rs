//! `--gitignore` against git itself, on generated repositories.

use std::collections::BTreeSet;

use crate::support::{Scratch, is_installed, noise};

/// Git without the settings of whoever runs the tests.
const GIT: &str = "export HOME=$PWD XDG_CONFIG_HOME=$PWD GIT_CONFIG_NOSYSTEM=1
    git() { command git -c user.name=a -c user.email=a@example.org -c init.defaultBranch=main \
        -c protocol.file.allow=always \"$@\"; }";

const DIRECTORIES: [&str; 6] = ["", "a/", "a/b/", "a/b/a/", "logs/", "é/"];
const NAMES: [&str; 12] = [
    "m.c", "m.o", "tags", "B1", "x", "ü", "{x,y}", "#n", "!n", "s ", "[x]", "-",
];
const GLOBS: [&str; 34] = [
    "*",
    "*.o",
    "*.{c,o}",
    "{x,y}",
    "?",
    "??",
    "a",
    "b",
    "logs",
    "tags",
    "é",
    "a/b",
    "a/*",
    "a/**",
    "**/b",
    "a/**/x",
    "*/x",
    "**",
    "m**",
    "[a-m]*",
    "[!m]*",
    "[x-a]",
    "[]x-]",
    "[x",
    r"\[x]",
    "[[:upper:]][[:digit:]]",
    "[[:nothing:]]",
    "a[/]x",
    "#n",
    r"\#n",
    r"\!n",
    r"s\ ",
    "x  ",
    "x\\",
];

struct Dice(std::vec::IntoIter<u8>);

impl Dice {
    fn one_in(&mut self, odds: u8) -> bool {
        self.0.next().unwrap().is_multiple_of(odds)
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[usize::from(self.0.next().unwrap()) % choices.len()]
    }

    fn ignore_file(&mut self) -> String {
        let line = |_| {
            let start = self.pick(&["", "", "", "!", "/", "!/"]);
            [
                start,
                self.pick(&GLOBS),
                self.pick(&["\n", "\n", "\r\n", "/\n"]),
            ]
            .concat()
        };
        (0..5).map(line).collect()
    }
}

/// Fills the work tree `top`, and has git track a few files whatever the patterns say.
fn fill(scratch: &Scratch, top: &str, dice: &mut Dice) {
    let mut tracked = String::new();
    for directory in DIRECTORIES {
        for name in NAMES {
            scratch.write(format!("{top}/{directory}{name}"), name);
            if dice.one_in(16) {
                tracked += &format!("{directory}{name}\n");
            }
        }
        if directory.is_empty() || dice.one_in(2) {
            scratch.write(format!("{top}/{directory}.gitignore"), dice.ignore_file());
        }
    }
    scratch.write("tracked", tracked);
    scratch.write("exclude", dice.ignore_file());
    let layout = dice.pick(&["--refresh", "--index-version 4", "--split-index"]);
    let script = format!(
        "{GIT}; from=$PWD; cd {top}
        git update-index --add --stdin < $from/tracked; git update-index {layout}
        cp $from/exclude $(git rev-parse --git-path info/exclude)"
    );
    scratch.shell(&script).ok();
}

#[test]
fn generated_repositories_keep_what_git_lists() {
    if !is_installed("git") {
        return;
    }
    let mut left_out = 0;
    for seed in 0..24 {
        let (scratch, mut dice) = (Scratch::new(), Dice(noise(seed, 4096).into_iter()));
        let hash = dice.pick(&["sha1", "sha256"]);
        let top = dice.pick(&["main", "linked"]);
        let script = format!(
            "{GIT}; for name in main origin; do
                git init -q --object-format={hash} $name; git -C $name commit -qm one --allow-empty
            done
            git -C main worktree add -q ../linked; git -C {top} submodule -q add $PWD/origin a/sub"
        );
        scratch.shell(&script).ok();
        fill(&scratch, top, &mut dice);
        fill(&scratch, &format!("{top}/a/sub"), &mut dice);

        let lines = |script: String| -> BTreeSet<_> {
            scratch.shell(&script).ok().lines().into_iter().collect()
        };
        let listed = lines(format!(
            "{GIT}; cd {top}; for part in . a/sub; do
                git -C $part ls-files -zco --exclude-standard | tr '\\0' '\\n' | sed s,^,$part/,
            done | sed 's,^\\./,,' | grep -vx a/sub"
        ));
        let all = lines(format!("cd {top}; find . -type f -printf '%P\\n'"));
        let is_gits = |path: &&String| path.split('/').any(|name| name == ".git");
        let expected = &listed | &all.iter().filter(is_gits).cloned().collect();
        left_out += all.len() - expected.len();

        let stored = |start: &str| {
            let names = lines(format!(
                "hufpack create - --gitignore -C {top} {start} | hufpack list -"
            ));
            &names & &all
        };
        assert_eq!(stored("."), expected, "seed {seed}");
        // A directory that is asked for by name is entered even if git ignores it.
        for start in ["a/sub/logs/", "a/b/", ".git"] {
            let within = expected.iter().filter(|path| path.starts_with(start));
            let is_ignored = format!(
                "{GIT}; git -C {top}/{start} check-ignore -q --no-index $PWD/{top}/{}",
                start.trim_end_matches('/')
            );
            if start == ".git" {
                let within = within.filter(is_gits);
                assert_eq!(stored(start), within.cloned().collect(), "seed {seed}");
            } else if scratch.shell(&is_ignored).code == Some(1) {
                assert_eq!(
                    stored(start),
                    within.cloned().collect(),
                    "seed {seed}, {start}"
                );
            }
        }
    }
    assert!(left_out > 500, "{left_out}");
}
