//! The highest levels beside `xz -9`.

use crate::common::{geometric_mean, time};
use crate::shell::Shell;
use crate::{TAR, table};

/// The items that xz codes within a minute each.
const QUICK_ITEMS: [&str; 12] = [
    "html", "text", "binary", "db", "reads", "modules", "winds", "sound", "flights", "weather",
    "records", "trace",
];
const SLOW_ITEMS: [&str; 5] = ["tree", "versions", "weights", "floats", "relief"];

/// Prints each item's ratios, and then their means.
fn print<const N: usize>(header: [&str; N], items: &[&str], ratios: &[[f64; N]]) {
    let means: [f64; N] =
        std::array::from_fn(|column| geometric_mean(ratios.iter().map(|row| row[column])));
    let names = items.iter().chain(&["Geometric mean"]);
    let row = |(&name, ratios): (&&str, &[f64; N])| {
        let figures = ratios.iter().map(|ratio| format!("{ratio:.3}"));
        std::iter::once(name.to_owned()).chain(figures).collect()
    };
    let rows: Vec<_> = names.zip(ratios.iter().chain([&means])).map(row).collect();
    table(&[&["Against xz"], &header[..]].concat(), &rows);
}

pub fn sizes(shell: &Shell) {
    let items = [&QUICK_ITEMS[..], &SLOW_ITEMS].concat();
    let ratios = |item: &&str| {
        let peer = shell.remembered_size(item, "xz -9 -T1");
        [6, 9].map(|level| {
            shell.size_made(&format!("hufpack create -{level} out/a -C $IN {item}")) / peer
        })
    };
    let ratios: Vec<_> = items.iter().map(ratios).collect();
    print(["Level 6, × the size", "Level 9"], &items, &ratios);
}

/// Creating takes so long that it is timed once.
pub fn speeds(shell: &Shell) {
    let ratios = QUICK_ITEMS.map(|item| {
        let creating = [
            format!("hufpack create -9 --force smallest.hpk -C $IN {item}"),
            format!("{TAR} {item} | xz -9 -T2 > smallest.xz"),
        ]
        .map(|script| time(|| shell.run(&script)).as_secs_f64());
        let extracting = shell.race(&[
            "hufpack extract smallest.hpk -C out",
            "xz -dc -T2 smallest.xz | tar -xf - -C out",
        ]);
        [creating[1] / creating[0], extracting[1] / extracting[0]]
    });
    print(
        ["Level 9 creates, × as fast", "Extracts"],
        &QUICK_ITEMS,
        &ratios,
    );
}
