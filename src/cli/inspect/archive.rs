//! Shows where an archive's bytes went: as text, as JSON or as a picture.

use std::fmt::Write as _;
use std::io::{self, Write};

use hufpack::Region;
use indicatif::HumanCount;
use serde_json::{Value, json};

/// The sum of some regions.
#[derive(Clone, Copy, Default)]
struct Total {
    count: u64,
    bytes: u64,
    original: u64,
}

impl Total {
    fn of<'a>(regions: impl IntoIterator<Item = &'a Region>) -> Self {
        regions
            .into_iter()
            .fold(Self::default(), |total, region| Self {
                count: total.count + 1,
                bytes: total.bytes + region.len,
                original: total.original + region.original_len,
            })
    }

    fn percent(self) -> f64 {
        100.0 * self.bytes as f64 / self.original.max(1) as f64
    }
}

fn blocks(regions: &[Region]) -> impl Iterator<Item = &Region> {
    regions.iter().filter(|region| region.kind == "block")
}

fn segments(regions: &[Region]) -> impl Iterator<Item = &[Region]> {
    regions.chunk_by(|a, b| a.segment == b.segment)
}

/// Totals by `key`, in the order in which each first appears.
fn totals<'a>(
    regions: impl Iterator<Item = &'a Region>,
    key: fn(&Region) -> &'static str,
) -> Vec<(&'static str, Total)> {
    let regions: Vec<_> = regions.collect();
    let mut totals: Vec<(&str, Total)> = Vec::new();
    for name in regions.iter().map(|region| key(region)) {
        if totals.iter().all(|(known, _)| *known != name) {
            totals.push((
                name,
                Total::of(regions.iter().copied().filter(|region| key(region) == name)),
            ));
        }
    }
    totals
}

/// The blocks in at most `columns` runs of equal length, each with its commonest method.
fn along(regions: &[Region], columns: usize) -> Vec<(&'static str, Total)> {
    let blocks: Vec<_> = blocks(regions).collect();
    let summary = |run: &[&Region]| {
        let methods = totals(run.iter().copied(), |block| block.method);
        let commonest = methods.iter().max_by_key(|(_, total)| total.count);
        let method = commonest.expect("a run has a block").0;
        (method, Total::of(run.iter().copied()))
    };
    let runs = blocks.chunks(blocks.len().div_ceil(columns).max(1));
    runs.map(summary).collect()
}

pub fn write_text(regions: &[Region], out: &mut dyn Write) -> io::Result<()> {
    let all = Total::of(regions).bytes;
    let number = |number: u64| HumanCount(number).to_string();
    writeln!(
        out,
        "{:<12} {:>15} {:>8} {:>15} {:>15}",
        "Segment", "Starts at", "Blocks", "Bytes", "Content"
    )?;
    for segment in segments(regions) {
        let (blocks, bytes) = (Total::of(blocks(segment)), Total::of(segment).bytes);
        let [start, count, bytes, content] =
            [segment[0].position, blocks.count, bytes, blocks.original].map(number);
        writeln!(
            out,
            "{:<12} {start:>15} {count:>8} {bytes:>15} {content:>15}",
            segment[0].segment
        )?;
    }
    writeln!(
        out,
        "\n{:<12} {:>8} {:>15} {:>9}",
        "Part", "Count", "Bytes", "Share"
    )?;
    for (kind, total) in totals(regions.iter(), |region| region.kind) {
        let share = 100.0 * total.bytes as f64 / all as f64;
        writeln!(
            out,
            "{kind:<12} {:>8} {:>15} {share:>7.2} %",
            number(total.count),
            number(total.bytes)
        )?;
    }
    let runs = along(regions, 72);
    if runs.is_empty() {
        return Ok(());
    }
    writeln!(
        out,
        "\n{:<12} {:>8} {:>15} {:>15} {:>9}",
        "Method", "Blocks", "Bytes", "Content", "Ratio"
    )?;
    for (method, total) in totals(blocks(regions), |region| region.method) {
        let [count, bytes, content] = [total.count, total.bytes, total.original].map(number);
        writeln!(
            out,
            "{method:<12} {count:>8} {bytes:>15} {content:>15} {:>7.1} %",
            total.percent()
        )?;
    }
    write_methods(regions, out)?;

    const ROWS: usize = 5;
    let top = top_of_scale(&runs);
    writeln!(
        out,
        "\nCoded size as a share of content, from the first block to the last"
    )?;
    for row in (0..ROWS).rev() {
        let cell = |(_, run): &(_, Total)| {
            let eighths = (run.percent() / top * 8.0 * ROWS as f64).ceil() as usize;
            [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][eighths.saturating_sub(8 * row).min(8)]
        };
        let cells: String = runs.iter().map(cell).collect();
        writeln!(
            out,
            "{:>4.0} % │{}",
            top * (row + 1) as f64 / ROWS as f64,
            cells.trim_end()
        )?;
    }
    Ok(())
}

/// A letter for each block: the first of its method's name.
fn write_methods(regions: &[Region], out: &mut dyn Write) -> io::Result<()> {
    const LINE: usize = 50;
    writeln!(
        out,
        "\n{:<12} {:>8}  Each block's method, by its first letter",
        "Segment", "Block"
    )?;
    for segment in segments(regions) {
        let letters: Vec<_> = blocks(segment).map(|block| &block.method[..1]).collect();
        for (line, letters) in letters.chunks(LINE).enumerate() {
            let tens: Vec<_> = letters.chunks(10).map(<[_]>::concat).collect();
            let (number, first) = (segment[0].segment, line * LINE);
            writeln!(out, "{number:<12} {first:>8}  {}", tens.join(" "))?;
        }
    }
    Ok(())
}

fn colour(method: &str) -> &'static str {
    match method {
        "stored" => "#999999",
        "huffman" => "#e69f00",
        "lz" => "#3b6ea5",
        "filtered-lz" => "#56b4e9",
        "planes" => "#009e73",
        _ => "#d55e00",
    }
}

/// The multiple of five percent that the highest run reaches.
fn top_of_scale(runs: &[(&str, Total)]) -> f64 {
    let highest = runs
        .iter()
        .map(|(_, run)| run.percent())
        .fold(1.0, f64::max);
    ((highest / 5.0).ceil() * 5.0).min(100.0)
}

pub fn json(regions: &[Region]) -> Value {
    let object = |totals: Vec<(&str, Total)>| -> Value {
        let value = |total: Total| json!({"count": total.count, "bytes": total.bytes, "original_bytes": total.original});
        totals
            .into_iter()
            .map(|(name, total)| (name, value(total)))
            .collect()
    };
    let segment = |segment: &[Region]| {
        let blocks = Total::of(blocks(segment));
        json!({
            "segment": segment[0].segment,
            "position": segment[0].position,
            "bytes": Total::of(segment).bytes,
            "blocks": blocks.count,
            "original_bytes": blocks.original,
        })
    };
    let block = |block: &Region| {
        json!({
            "segment": block.segment,
            "position": block.position,
            "method": block.method,
            "bytes": block.len,
            "original_bytes": block.original_len,
        })
    };
    json!({
        "bytes": Total::of(regions).bytes,
        "segments": segments(regions).map(segment).collect::<Value>(),
        "parts": object(totals(regions.iter(), |region| region.kind)),
        "methods": object(totals(blocks(regions), |region| region.method)),
        "blocks": blocks(regions).map(block).collect::<Value>(),
    })
}

pub fn svg(regions: &[Region]) -> String {
    const LEFT: f64 = 60.0;
    const WIDTH: f64 = 720.0;
    const BASE: f64 = 250.0;
    const HEIGHT: f64 = 200.0;
    let runs = along(regions, WIDTH as usize);
    let (top, step) = (top_of_scale(&runs), WIDTH / runs.len().max(1) as f64);
    let mut picture = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='800' height='290' font-family='sans-serif' font-size='13'>\n\
         <rect width='800' height='290' fill='white'/>\n\
         <text x='{LEFT}' y='28' font-size='16'>Coded size as a share of content</text>\n\
         <text x='{LEFT}' y='272'>first block</text>\n\
         <text x='780' y='272' text-anchor='end'>last of {}</text>\n",
        HumanCount(blocks(regions).count() as u64),
    );
    for line in 0..=5 {
        let (y, percent) = (
            BASE - HEIGHT * f64::from(line) / 5.0,
            top * f64::from(line) / 5.0,
        );
        _ = writeln!(
            picture,
            "<path d='M{LEFT} {y}h{WIDTH}' stroke='#ddd'/><text x='52' y='{}' text-anchor='end'>{percent:.0} %</text>",
            y + 4.0
        );
    }
    for (index, (method, run)) in runs.iter().enumerate() {
        let (x, height) = (
            LEFT + step * index as f64,
            HEIGHT * (run.percent() / top).min(1.0),
        );
        _ = writeln!(
            picture,
            "<rect x='{x:.2}' y='{:.2}' width='{step:.2}' height='{height:.2}' fill='{}' shape-rendering='crispEdges'/>",
            BASE - height,
            colour(method)
        );
    }
    for (index, (method, _)) in totals(blocks(regions), |block| block.method)
        .iter()
        .enumerate()
    {
        let (x, colour) = (200 + 80 * index, colour(method));
        _ = writeln!(
            picture,
            "<text x='{x}' y='272' fill='{colour}' font-weight='bold'>{method}</text>"
        );
    }
    picture + "</svg>\n"
}
