//! An archive's tables and its graph, for a terminal.

use std::io::{self, Write};

use hufpack::program::grouped;
use hufpack::{Region, escape};

use super::space::Space;
use super::totals::{Total, along, blocks, segments, top_of_scale, totals};

pub fn write_text(regions: &[Region], space: &Space, out: &mut dyn Write) -> io::Result<()> {
    let all = Total::of(regions).bytes;
    writeln!(
        out,
        "{:<12} {:>15} {:>8} {:>15} {:>15}",
        "Segment", "Starts at", "Blocks", "Bytes", "Content"
    )?;
    for segment in segments(regions) {
        let (blocks, bytes) = (Total::of(blocks(segment)), Total::of(segment).bytes);
        let [start, count, bytes, content] =
            [segment[0].position, blocks.count, bytes, blocks.original].map(grouped);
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
            grouped(total.count),
            grouped(total.bytes)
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
        let [count, bytes, content] = [total.count, total.bytes, total.original].map(grouped);
        writeln!(
            out,
            "{method:<12} {count:>8} {bytes:>15} {content:>15} {:>7.1} %",
            total.percent()
        )?;
    }
    write_space(space, all, out)?;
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

fn write_space(space: &Space, all: u64, out: &mut dyn Write) -> io::Result<()> {
    let share = |bytes: u64| 100.0 * bytes as f64 / all as f64;
    for (title, largest) in [
        ("Largest directories", &space.directories),
        ("Largest files", &space.files),
    ] {
        if !largest.is_empty() {
            let [bytes, content] = ["Bytes, about", "Content"];
            writeln!(out, "\n{bytes:>15} {:>9} {content:>15}  {title}", "Share")?;
        }
        for usage in largest {
            let [bytes, content] = [usage.bytes, usage.content].map(grouped);
            let (share, path) = (share(usage.bytes), escape(&usage.path));
            writeln!(out, "{bytes:>15} {share:>7.2} % {content:>15}  {path}")?;
        }
    }
    if space.unused > 0 {
        let (bytes, share) = (grouped(space.unused), share(space.unused));
        writeln!(
            out,
            "\n{bytes:>15} {share:>7.2} %  in files that were since replaced or deleted"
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
