//! What encryption to a recipient costs each command.

use crate::shell::Shell;
use crate::table;

pub fn measure(shell: &Shell) {
    shell.run(
        "hufpack keygen key > key.pub
         hufpack create plain.hpk -C $IN tree
         hufpack create secret.hpk -C $IN tree --recipients-file key.pub",
    );
    let row = |name: &str, plain: &str, encrypted: &str| {
        let times = shell.race(&[plain, encrypted]);
        vec![
            format!("`{name}`"),
            format!("{:.4}", times[0]),
            format!("{:.4}", times[1]),
            format!("{:.3}", times[1] / times[0]),
        ]
    };
    let create = "hufpack create out/a -C $IN tree";
    let mut rows = vec![row(
        "create",
        create,
        &format!("{create} --recipients-file key.pub"),
    )];
    for (name, rest) in [
        ("extract", "-C out"),
        ("test", ""),
        ("cat", "tree/kernel/fork.c > out/a"),
    ] {
        let (plain, secret) = (
            format!("hufpack {name} plain.hpk {rest}"),
            format!("hufpack {name} --identity key secret.hpk {rest}"),
        );
        rows.push(row(name, &plain, &secret));
    }
    table(
        &["On tree", "Plain, s", "Encrypted, s", "× the time"],
        &rows,
    );
    let [plain, secret] = ["plain.hpk", "secret.hpk"]
        .map(|name| shell.path(name).metadata().expect("it was made").len() as f64);
    println!("Encrypted, it is {:.4} × the size.\n", secret / plain);
    shell.run("rm key key.pub plain.hpk secret.hpk");
}
