//! The picture: sizes as bars, then the tree.
//!
//! The tree grows from left to right, with a line of the table at each leaf. That way 256 symbols
//! make a long page, and not one too wide to read.

use hufpack::program::grouped;

use super::analysis::Analysis;
use super::labels::label;
use super::subject::Subject;
use super::tree::{Row, Shape, Tree};
use crate::inspect::xml::escaped;

const MARGIN: f64 = 24.0;
const LINE: f64 = 26.0;
const BAR: f64 = 220.0;

/// The advance of a character: a little more than in the common monospaced fonts at 13 pixels.
const CHARACTER: f64 = 8.0;

/// A longer name keeps its end, which in a path says the most.
const LONGEST_NAME: usize = 60;

const STYLE: &str = "text{font:13px monospace;fill:#1f2933}\
    .title{font-weight:bold}.note{fill:#616e7c}.bit{font-size:11px;fill:#b44d12}\
    .edge{fill:none;stroke:#7b8794}.leader{fill:none;stroke:#cbd2d9;stroke-dasharray:2 4}\
    .inner{fill:#f5f7fa;stroke:#7b8794}.leaf{fill:#dceefb;stroke:#2680c2}\
    .bar{fill:#9aa5b1}.huffman{fill:#2680c2}";

/// A whole SVG document.
pub fn svg(subject: &Subject) -> String {
    let analysis = Analysis::new(subject);
    let (name, symbols) = analysis.headline();
    let mut canvas = Canvas::default();
    canvas.text(MARGIN, MARGIN, "title", "start", &shortened(&name));
    canvas.text(MARGIN, MARGIN + 0.8 * LINE, "note", "start", &symbols);
    if !analysis.rows.is_empty() {
        draw_sizes(&analysis, &mut canvas);
        TreeDrawing::new(&analysis, &mut canvas).draw();
    }
    canvas.finish(&format!("Huffman code of {name}"))
}

fn shortened(name: &str) -> String {
    match name.chars().count().saturating_sub(LONGEST_NAME) {
        0 => name.to_owned(),
        excess => std::iter::once('…')
            .chain(name.chars().skip(excess + 1))
            .collect(),
    }
}

/// Characters beyond the alphabets are taken to be twice as wide, as Chinese ones are.
fn width_of(text: &str) -> f64 {
    let columns = text
        .chars()
        .map(|character| if character < '\u{1100}' { 1.0 } else { 2.0 });
    CHARACTER * columns.sum::<f64>()
}

fn draw_sizes(analysis: &Analysis, canvas: &mut Canvas) {
    let sizes = analysis.sizes();
    let names = sizes.iter().map(|size| width_of(&size.name));
    let x = MARGIN + names.fold(0.0, f64::max) + 2.0 * CHARACTER;
    let scale = BAR / analysis.bits_at_width(8) as f64;
    let mut y = canvas.bottom + 0.4 * LINE;
    for size in &sizes {
        y += 0.8 * LINE;
        let class = if size.is_huffman { "huffman" } else { "bar" };
        let length = size.bits * scale;
        canvas.text(MARGIN, y, "", "start", &size.name);
        canvas.rectangle(x, y, length, 12.0, class);
        canvas.text(
            x + length + CHARACTER,
            y,
            "",
            "start",
            &format!("{} bits", size.figure),
        );
    }
}

struct TreeDrawing<'a> {
    analysis: &'a Analysis<'a>,
    canvas: &'a mut Canvas,
    node_width: f64,
    level_width: f64,
    /// Where the codes start, the counts end and the bars start.
    columns: [f64; 3],
    /// The middle of the last line drawn.
    y: f64,
}

impl<'a> TreeDrawing<'a> {
    fn new(analysis: &'a Analysis, canvas: &'a mut Canvas) -> Self {
        let lengths = analysis.rows.iter().map(|row| row.codeword.length);
        let depth = f64::from(lengths.fold(0, u8::max));
        let count_width = width_of(&grouped(analysis.total_count())).max(width_of("space"));
        let node_width = count_width + CHARACTER;
        let level_width = node_width / 2.0 + 3.0 * CHARACTER;
        let codes = MARGIN + depth * level_width + node_width + 3.0 * CHARACTER;
        let counts = codes + (depth.max(4.0) + 2.0) * CHARACTER + count_width;
        let y = canvas.bottom + 1.5 * LINE;
        let columns = [codes, counts, counts + 2.0 * CHARACTER];
        Self {
            analysis,
            canvas,
            node_width,
            level_width,
            columns,
            y,
        }
    }

    fn draw(mut self) {
        let [codes, counts, bars] = self.columns;
        self.canvas.text(MARGIN, self.y, "note", "start", "Tree");
        self.canvas.text(codes, self.y, "note", "start", "Code");
        self.canvas.text(counts, self.y, "note", "end", "Count");
        self.canvas.text(bars, self.y, "note", "start", "Share");
        self.draw_subtree(&self.analysis.tree, MARGIN);
    }

    /// Draws `tree` with its root's left side at `x`, and returns the height of the root's middle.
    fn draw_subtree(&mut self, tree: &Tree, x: f64) -> f64 {
        let branches = match &tree.shape {
            Shape::Leaf(row) => return self.draw_leaf(row, x),
            Shape::Branches(branches) => branches,
        };
        let (middle, branch_x) = (x + self.node_width / 2.0, x + self.level_width);
        let mut ends = vec![self.draw_subtree(&branches[0], branch_x)];
        // An inner node's box takes a line of its own between its branches.
        self.y += 0.8 * LINE;
        let y = self.y;
        self.y -= 0.2 * LINE;
        ends.extend(
            branches
                .get(1)
                .map(|branch| self.draw_subtree(branch, branch_x)),
        );
        for (bit, end) in ends.into_iter().enumerate() {
            self.canvas.path(
                "edge",
                &format!("M{middle:.1} {y:.1}V{end:.1}H{branch_x:.1}"),
            );
            let digit_y = end + [-7.0, 8.0][bit];
            self.canvas.text(
                branch_x - 1.5 * CHARACTER,
                digit_y,
                "bit",
                "middle",
                &bit.to_string(),
            );
        }
        self.draw_node(x, y, "inner", &grouped(tree.weight));
        y
    }

    fn draw_leaf(&mut self, row: &Row, x: f64) -> f64 {
        self.y += LINE;
        let (y, [codes, counts, bars]) = (self.y, self.columns);
        let (from, to) = (x + self.node_width, codes - CHARACTER);
        self.canvas
            .path("leader", &format!("M{from:.1} {y:.1}H{to:.1}"));
        self.draw_node(x, y, "leaf", &label(row.symbol));
        self.canvas
            .text(codes, y, "", "start", &row.codeword.to_string());
        self.canvas.text(counts, y, "", "end", &grouped(row.count));
        let share = self.analysis.share(row);
        self.canvas.rectangle(bars, y, BAR * share, 12.0, "huffman");
        let percent = format!("{:.2}%", 100.0 * share);
        self.canvas
            .text(bars + BAR * share + CHARACTER, y, "note", "start", &percent);
        y
    }

    fn draw_node(&mut self, x: f64, y: f64, class: &str, text: &str) {
        self.canvas.rectangle(x, y, self.node_width, 18.0, class);
        self.canvas
            .text(x + self.node_width / 2.0, y, "", "middle", text);
    }
}

/// Elements, and how far they reach. Each `y` is the height of an element's middle.
#[derive(Default)]
struct Canvas {
    elements: String,
    right: f64,
    bottom: f64,
}

impl Canvas {
    fn text(&mut self, x: f64, y: f64, class: &str, anchor: &str, text: &str) {
        let reach = if anchor == "start" {
            width_of(text)
        } else {
            0.0
        };
        (self.right, self.bottom) = (self.right.max(x + reach), self.bottom.max(y));
        let (baseline, text) = (y + 4.5, escaped(text));
        self.elements += &format!(
            "<text x='{x:.1}' y='{baseline:.1}' class='{class}' \
             text-anchor='{anchor}'>{text}</text>\n"
        );
    }

    fn rectangle(&mut self, x: f64, y: f64, width: f64, height: f64, class: &str) {
        let top = y - height / 2.0;
        self.elements += &format!(
            "<rect x='{x:.1}' y='{top:.1}' width='{width:.1}' height='{height}' \
             rx='3' class='{class}'/>\n"
        );
    }

    fn path(&mut self, class: &str, commands: &str) {
        self.elements += &format!("<path d='{commands}' class='{class}'/>\n");
    }

    fn finish(self, title: &str) -> String {
        let (width, height) = ((self.right + MARGIN).ceil(), (self.bottom + MARGIN).ceil());
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
             viewBox='0 0 {width} {height}'>\n<title>{}</title>\n<style>{STYLE}</style>\n\
             <rect width='100%' height='100%' fill='white'/>\n{}</svg>\n",
            escaped(title),
            self.elements
        )
    }
}
