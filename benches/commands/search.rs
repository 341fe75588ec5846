//! `grep` and `hash` on an archive, beside ripgrep and `sha256sum` on the tree.

use crate::races;
use crate::shell::Shell;

const WORD: &str = "-nw PM_RESUME";
const EXPRESSION: &str = "-n '[A-Z]+_(SUSPEND|RESUME)_[a-zA-Z0-9]+'";

pub fn measure(shell: &Shell) {
    shell.run("hufpack create --force tree.hpk -C $IN tree");
    println!("{}", shell.output("rg --version | sed 1q"));
    let searches = [WORD, EXPRESSION].map(|pattern| {
        [
            format!("hufpack grep {pattern} tree.hpk > out/a"),
            format!("(cd $IN; rg -uuu {pattern} tree) > out/a"),
        ]
    });
    let hashes = [
        "hufpack hash tree.hpk > out/a",
        "(cd $IN; find tree -type f -print0 | xargs -0 -P2 sha256sum) >> out/a",
    ];
    shell.clear();
    for [ours, theirs] in &searches {
        shell.run(&format!(
            "{ours}; sort out/a > out/ours; {theirs}; sort out/a | cmp - out/ours"
        ));
    }
    shell.run("hufpack hash tree.hpk | (cd $IN; sha256sum --check --quiet --strict)");
    let [word, expression] = &searches;
    races(
        shell,
        "Searching and hashing tree",
        &[
            ["`grep` of a word", &word[0], "`rg -uuu`", &word[1]],
            [
                "`grep` of a regular expression",
                &expression[0],
                "`rg -uuu`",
                &expression[1],
            ],
            [
                "`hash`",
                hashes[0],
                "`find | xargs -P2 sha256sum`",
                hashes[1],
            ],
        ],
    );
}
