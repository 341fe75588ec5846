//! Size against speed for the everyday levels and the peers', as a table and as a plot.

use std::fmt::Write;

use crate::common::{geometric_mean, median, time};
use crate::shell::Shell;
use crate::{TAR, table};

/// Text, markup, tables and sequences, in few enough bytes for many runs.
const ITEMS: &str = "html text db reads";
const FAMILIES: [(&str, &str, &[u8]); 4] = [
    ("hufpack", "#c2410c", &[1, 2, 3, 4, 6]),
    ("zstd", "#1d4ed8", &[1, 3, 6, 9]),
    ("lz4", "#15803d", &[1, 6]),
    ("pigz", "#6b7280", &[1, 6]),
];

struct Point {
    family: &'static str,
    level: u8,
    ratio: f64,
    /// Of creating and of extracting, in MB/s.
    speeds: [f64; 2],
}

pub fn measure(shell: &Shell) {
    let contenders: Vec<_> = FAMILIES
        .iter()
        .flat_map(|&(family, _, levels)| levels.iter().map(move |&level| (family, level)))
        .collect();
    let create = |&(family, level): &(&str, u8)| match family {
        "hufpack" => format!("hufpack create -{level} out/a -C $IN {ITEMS}"),
        "zstd" => format!("{TAR} {ITEMS} | zstd -{level} -T0 > out/a"),
        _ => format!("{TAR} {ITEMS} | {family} -{level} > out/a"),
    };
    let extract = |&(family, level): &(&str, u8)| match family {
        "hufpack" => format!("hufpack extract {family}{level} -C out"),
        _ => format!("{family} -dc < {family}{level} | tar -xf - -C out"),
    };
    let original = shell.size_made(&format!("{TAR} {ITEMS} > out/a"));
    let keep = |contender @ (family, level): &(&str, u8)| {
        shell.size_made(&format!(
            "{}; ln -f out/a {family}{level}",
            create(contender)
        ))
    };
    let sizes: Vec<_> = contenders.iter().map(keep).collect();
    let race =
        |scripts: Vec<String>| shell.race(&scripts.iter().map(String::as_str).collect::<Vec<_>>());
    let times = [
        race(contenders.iter().map(create).collect()),
        race(contenders.iter().map(extract).collect()),
    ];
    let point = |(index, &(family, level))| Point {
        family,
        level,
        ratio: original / sizes[index],
        speeds: times
            .each_ref()
            .map(|times: &Vec<f64>| original / 1e6 / times[index]),
    };
    let points: Vec<_> = contenders.iter().enumerate().map(point).collect();

    let row = |point: &Point| {
        let [create, extract] = point.speeds.map(|speed| format!("{speed:.0}"));
        vec![
            format!("`{} -{}`", point.family, point.level),
            format!("{:.2}", point.ratio),
            create,
            extract,
        ]
    };
    table(
        &[
            &ITEMS.replace(' ', ", "),
            "Ratio",
            "Create, MB/s",
            "Extract, MB/s",
        ],
        &points.iter().map(row).collect::<Vec<_>>(),
    );
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/size-and-speed.svg");
    std::fs::write(path, plot(&points)).expect("the plot can be written");
}

/// Levels 4 and 6 beside the levels of zstd that they are no larger than.
pub fn against_zstd(shell: &Shell) {
    let mut rows = Vec::new();
    for items in [
        "tree",
        "modules",
        ITEMS,
        "binary",
        "/usr/include",
        "/usr/lib/python3",
    ] {
        let mut row = vec![items.replace(' ', ", ")];
        for (level, zstd_level) in [(4, 6), (6, 9)] {
            let ours = format!("hufpack create -{level} out/a -C $IN {items}");
            let theirs = format!("{TAR} {items} | zstd -{zstd_level} -T0 > out/a");
            let size = shell.size_made(&ours) / shell.size_made(&theirs);
            let times = shell.race(&[&ours, &theirs]);
            row.extend([format!("{size:.3}"), format!("{:.2}", times[1] / times[0])]);
        }
        rows.push(row);
    }
    let header = [
        "`create`",
        "4 against `zstd -6`: × the size",
        "× as fast",
        "6 against `zstd -9`: × the size",
        "× as fast",
    ];
    table(&header, &rows);
}

/// Each level from 4 up against the one before. The slow levels leave time for one round only.
pub fn steps(shell: &Shell) {
    let mut rows = Vec::new();
    for items in ["modules", ITEMS, "binary"] {
        let results = [3, 4, 5, 6, 7, 8, 9].map(|level| {
            let script = format!("hufpack create -{level} out/a -C $IN {items}");
            let run = || {
                shell.clear();
                time(|| shell.run(&script))
            };
            let rounds = if level < 8 { 3 } else { 1 };
            let seconds = median((0..rounds).map(|_| run()).collect()).as_secs_f64();
            let size = shell.path("out/a").metadata().expect("the script makes it");
            (size.len() as f64, seconds)
        });
        let steps = results.windows(2).map(|pair| {
            let (size, seconds) = (pair[1].0 / pair[0].0, pair[1].1 / pair[0].1);
            format!("{size:.3}; {seconds:.1}")
        });
        rows.push(
            [items.replace(' ', ", ")]
                .into_iter()
                .chain(steps)
                .collect(),
        );
    }
    let header = ["× the size; × the time", "4", "5", "6", "7", "8", "9"];
    table(&header, &rows);
}

fn plot(points: &[Point]) -> String {
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' width='920' height='410' font-family='sans-serif' font-size='12'>\n\
         <rect width='920' height='410' fill='white'/>\n\
         <text transform='translate(16 200) rotate(-90)' text-anchor='middle'>Compression ratio</text>\n",
    );
    for (index, (family, colour, _)) in FAMILIES.iter().enumerate() {
        let name = if index == 0 {
            (*family).into()
        } else {
            format!("tar | {family}")
        };
        _ = writeln!(
            svg,
            "<text x='{}' y='22' fill='{colour}' font-size='14'>● {name}</text>",
            270 + 105 * index
        );
    }
    for (panel, title) in ["Create", "Extract"].into_iter().enumerate() {
        draw_panel(&mut svg, points, panel, title);
    }
    svg + "</svg>\n"
}

fn draw_panel(svg: &mut String, points: &[Point], panel: usize, title: &str) {
    let (left, width, base, height) = (50.0 + 440.0 * panel as f64, 410.0, 360.0, 320.0);
    let speeds = || points.iter().map(|point| point.speeds[panel]);
    let (slowest, fastest) = (
        speeds().fold(f64::MAX, f64::min) / 1.3,
        speeds().fold(0.0, f64::max) * 1.3,
    );
    let top = points
        .iter()
        .map(|point| point.ratio)
        .fold(2.0, f64::max)
        .ceil();
    let x = |speed: f64| left + width * (speed / slowest).ln() / (fastest / slowest).ln();
    let y = |ratio: f64| base - height * (ratio - 1.0) / (top - 1.0);
    for ratio in (1..=top as u32).map(f64::from) {
        _ = writeln!(
            svg,
            "<path d='M{left} {0:.1}h{width}' stroke='#e5e7eb'/><text x='{1}' y='{0:.1}' dy='4' text-anchor='end'>{ratio}</text>",
            y(ratio),
            left - 6.0
        );
    }
    let ticks = (0..5).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)));
    for speed in ticks.filter(|speed| (slowest..fastest).contains(speed)) {
        _ = writeln!(
            svg,
            "<path d='M{0:.1} {base}v-{height}' stroke='#e5e7eb'/><text x='{0:.1}' y='376' text-anchor='middle'>{speed}</text>",
            x(speed)
        );
    }
    _ = writeln!(
        svg,
        "<text x='{:.1}' y='398' text-anchor='middle'>{title}, MB/s</text>",
        x(geometric_mean([slowest, fastest]))
    );
    for (family, colour, _) in FAMILIES {
        let placed = points
            .iter()
            .filter(|point| point.family == family)
            .map(|point| (x(point.speeds[panel]), y(point.ratio), point.level));
        let line: String = placed
            .clone()
            .map(|(x, y, _)| format!("{x:.1},{y:.1} "))
            .collect();
        _ = writeln!(
            svg,
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-opacity='0.5'/>",
            line.trim_end()
        );
        for (x, y, level) in placed {
            _ = writeln!(
                svg,
                "<g fill='{colour}'><circle cx='{x:.1}' cy='{y:.1}' r='3.5'/><text x='{x:.1}' y='{y:.1}' dx='6' dy='-3'>{level}</text></g>"
            );
        }
    }
}
