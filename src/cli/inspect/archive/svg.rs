//! A picture of the ratio along an archive, with its segments above and its paths below.

use std::fmt::Write as _;

use hufpack::program::plural;
use hufpack::{Region, escape};

use super::space::Space;
use super::totals::{along, blocks, run_len, top_of_scale, totals};
use crate::inspect::xml::escaped;

const LEFT: f64 = 60.0;
const WIDTH: f64 = 720.0;
const BASE: f64 = 280.0;
const HEIGHT: f64 = 200.0;
/// The least distances between labels at which they do not overlap.
const SEGMENT_SPACING: f64 = 80.0;
const PATH_SPACING: f64 = 36.0;
/// A longer path is shown by its end.
const LONGEST_LABEL: usize = 44;

pub fn svg(regions: &[Region], space: &Space) -> String {
    let runs = along(regions, WIDTH as usize);
    let (top, step) = (top_of_scale(&runs), WIDTH / runs.len().max(1) as f64);
    let run_len = run_len(space.main_files.len(), WIDTH as usize);
    let mut picture = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='960' height='540' font-family='sans-serif' font-size='13'>\n\
         <rect width='960' height='540' fill='white'/>\n\
         <text x='{LEFT}' y='28' font-size='16'>Coded size as a share of content, over {}</text>\n",
        plural(space.main_files.len() as u64, "block"),
    );
    draw_scale(&mut picture, top);
    for (index, (method, run)) in runs.iter().enumerate() {
        let x = LEFT + step * index as f64;
        let height = HEIGHT * (run.percent() / top).min(1.0);
        let path = space.main_files[index * run_len].as_deref();
        _ = writeln!(
            picture,
            "<rect x='{x:.2}' y='{:.2}' width='{step:.2}' height='{height:.2}' fill='{}' shape-rendering='crispEdges'><title>{:.1} % {}</title></rect>",
            BASE - height,
            colour(method),
            run.percent(),
            path.map_or(String::new(), |path| escaped(&escape(path).to_string())),
        );
    }
    let block_width = step / run_len as f64;
    mark_segments(&mut picture, regions, block_width);
    mark_paths(&mut picture, space, block_width);
    draw_legend(&mut picture, regions);
    picture + "</svg>\n"
}

fn draw_scale(picture: &mut String, top: f64) {
    for line in 0..=5 {
        let share = f64::from(line) / 5.0;
        let (y, percent) = (BASE - HEIGHT * share, top * share);
        _ = writeln!(
            picture,
            "<path d='M{LEFT} {y}h{WIDTH}' stroke='#ddd'/><text x='52' y='{}' text-anchor='end'>{percent:.0} %</text>",
            y + 4.0
        );
    }
}

/// A line at the first block of each segment, and its number where there is room.
fn mark_segments(picture: &mut String, regions: &[Region], block_width: f64) {
    let (mut segment, mut free_from, y) = (None, 0.0, BASE - HEIGHT - 22.0);
    for (index, block) in blocks(regions).enumerate() {
        if segment.replace(block.segment) == Some(block.segment) {
            continue;
        }
        let x = LEFT + block_width * index as f64;
        _ = writeln!(picture, "<path d='M{x:.2} {y}V{BASE}' stroke='#333'/>");
        if x >= free_from {
            free_from = x + SEGMENT_SPACING;
            let (x, y, number) = (x + 4.0, y + 11.0, block.segment);
            _ = writeln!(picture, "<text x='{x:.2}' y='{y}'>segment {number}</text>");
        }
    }
}

/// Names the main file of as many blocks as there is room for, under the middle of each.
fn mark_paths(picture: &mut String, space: &Space, block_width: f64) {
    let (mut last, mut free_from) = (None, 0.0);
    for (index, path) in space.main_files.iter().enumerate() {
        let x = LEFT + block_width * (index as f64 + 0.5);
        let Some(path) = path.as_ref().filter(|&path| last != Some(path)) else {
            continue;
        };
        if x >= free_from {
            (last, free_from) = (Some(path), x + PATH_SPACING);
            _ = writeln!(
                picture,
                "<path d='M{x:.2} {BASE}v6' stroke='#333'/><text transform='translate({x:.2} {}) rotate(55)' font-size='11'>{}</text>",
                BASE + 14.0,
                escaped(&shortened(path)),
            );
        }
    }
}

fn shortened(path: &[u8]) -> String {
    let text = escape(path).to_string();
    match text.char_indices().nth_back(LONGEST_LABEL - 1) {
        Some((start @ 1.., _)) => format!("…{}", &text[start..]),
        _ => text,
    }
}

fn draw_legend(picture: &mut String, regions: &[Region]) {
    let methods = totals(blocks(regions), |block| block.method);
    for (index, (method, _)) in methods.iter().enumerate() {
        let (x, y) = (LEFT + WIDTH + 16.0, BASE - 20.0 * index as f64);
        _ = writeln!(
            picture,
            "<text x='{x}' y='{y}' fill='{}' font-weight='bold'>{method}</text>",
            colour(method)
        );
    }
}

fn colour(method: &str) -> &'static str {
    match method {
        "stored" => "#999999",
        "huffman" => "#e69f00",
        "lz" => "#3b6ea5",
        "filtered-lz" => "#56b4e9",
        "planes" => "#009e73",
        "columns" => "#cc79a7",
        "bwt" => "#8c564b",
        "diff-lz" => "#6a3d9a",
        _ => "#d55e00",
    }
}
