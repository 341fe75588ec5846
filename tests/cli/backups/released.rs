//! Histories as 0.2.0 wrote them, in which each snapshot changes whatever came before it.

use crate::support::Scratch;

#[test]
fn they_take_new_snapshots_that_share_with_the_old_and_can_be_pruned() {
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden");
    let identity = format!("export HUFPACK_IDENTITY={golden}/encrypted-backups.identity");
    for (name, keys, adopt) in [
        ("backups", "true", ""),
        ("encrypted-backups", &identity[..], "--adopt"),
    ] {
        let scratch = Scratch::new();
        let run = |script: &str| scratch.shell(&format!("{keys}; {script}"));
        let has_content = |segment: u32, sums: &str| {
            let script = format!(
                "rm -rf out; hufpack extract h.hpk --segment {segment} -C out
                 cd out; sha256sum --quiet -c {golden}/{name}{sums}.sha256"
            );
            run(&script).ok();
        };
        run(&format!(
            "cp {golden}/{name}.hpk h.hpk; hufpack extract h.hpk -C disk"
        ))
        .ok();
        let old = run("hufpack log h.hpk").ok().lines().len() as u32;
        run("touch disk/stray; hufpack extract h.hpk -C disk --sync").exits(2, "--delete-excluded");
        run(&format!(
            "hufpack backup h.hpk -C disk . {adopt}; hufpack backup h.hpk -C disk ."
        ))
        .ok();
        let blocks = run("hufpack inspect h.hpk --json").ok().text();
        let before = run(&format!("hufpack inspect {golden}/{name}.hpk --json"))
            .ok()
            .text();
        assert_eq!(
            blocks.matches(r#""block""#).count(),
            before.matches(r#""block""#).count()
        );
        (1..=3).for_each(|segment| has_content(segment, &format!(".{segment}")));

        run("hufpack prune h.hpk --drop 1 --drop 2; hufpack test h.hpk").ok();
        has_content(1, ".3");
        run("hufpack prune h.hpk --keep-last 1; hufpack test h.hpk").ok();
        let kept = run("hufpack log h.hpk --json").ok().lines().len() as u32;
        assert!(kept < old, "{kept} of {old}");
        has_content(kept - 1, "");
        let all_old = Vec::from_iter((1..kept).map(|number| format!("--drop {number}")));
        run(&format!(
            "hufpack prune h.hpk {}; hufpack diff h.hpk -C disk",
            all_old.join(" ")
        ))
        .ok();
        has_content(1, "");
    }
}
