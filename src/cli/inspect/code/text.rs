//! The view for a terminal.

use std::io::{self, Write};

use hufpack::huffman::{MAX_CODE_LENGTH, Subtree};
use hufpack::program::{grouped, plural};

use super::analysis::Analysis;
use super::labels::{grouped_tenths, label};
use super::subject::Subject;
use super::tree::{Shape, Tree};

const BITS_PER_LINE: usize = 72;

/// Writes the code, its tree and its size; with `steps`, also the merges that build it.
pub fn write_text(subject: &Subject, steps: bool, out: &mut dyn Write) -> io::Result<()> {
    let analysis = Analysis::new(subject);
    let (name, symbols) = analysis.headline();
    if analysis.rows.is_empty() {
        return writeln!(out, "{name}: no symbols, so no code and 0 bits");
    }
    writeln!(out, "{name}: {symbols}\n")?;
    write_symbols(&analysis, out)?;
    if steps {
        write_merges(&analysis, out)?;
    }
    writeln!(out, "\nTree, with the count under each node:\n")?;
    write!(out, "  ")?;
    write_tree(&analysis.tree, "  ", out)?;
    if let Some(bits) = analysis.bit_string() {
        write_decoding(&analysis.tree, &bits, out)?;
    }
    write_sizes(&analysis, out)
}

fn write_symbols(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    let header = ["Symbol", "Count", "Share", "Ideal", "Length", "Code"];
    let rows = analysis.rows.iter().map(|row| {
        [
            label(row.symbol),
            grouped(row.count),
            format!("{:.2}%", 100.0 * analysis.share(row)),
            format!("{:.2}", analysis.ideal_length(row)),
            row.codeword.length.to_string(),
            row.codeword.to_string(),
        ]
    });
    write_table(header, b"<>>>><", rows, out)?;
    if analysis.is_length_limited() {
        writeln!(
            out,
            "\nHuffman's merges give codes of more than {MAX_CODE_LENGTH} bits here. \
             These lengths are the best\nthat keep to that limit."
        )?;
    }
    Ok(())
}

fn write_merges(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    let merges = analysis.code.merges();
    if merges.is_empty() {
        return writeln!(out, "\nA lone symbol needs no merges.");
    }
    let describe = |subtree| {
        let name = match subtree {
            Subtree::Symbol(symbol) => label(symbol),
            Subtree::Merged(index) => format!("#{}", index + 1),
        };
        format!("{name} ({})", grouped(analysis.weight(subtree)))
    };
    let rows = merges.iter().enumerate().map(|(index, merge)| {
        let [lightest, next] = merge.children.map(describe);
        [
            format!("#{}", index + 1),
            lightest,
            next,
            grouped(merge.weight),
        ]
    });
    writeln!(out, "\nEach step merges the two lightest nodes:\n")?;
    write_table(["Step", "Lightest", "Next", "Sum"], b"<<<>", rows, out)?;
    writeln!(
        out,
        "\nThe merges settle the lengths. Codes then go out in order of length and symbol."
    )
}

/// Finishes the current line with the root of `tree`, and starts each later one with `indent`.
fn write_tree(tree: &Tree, indent: &str, out: &mut dyn Write) -> io::Result<()> {
    let weight = grouped(tree.weight);
    let branches = match &tree.shape {
        Shape::Leaf(row) => return writeln!(out, "{} ({weight})", label(row.symbol)),
        Shape::Branches(branches) => branches,
    };
    writeln!(out, "({weight})")?;
    for (bit, branch) in branches.iter().enumerate() {
        let (fork, rail) = if bit + 1 < branches.len() {
            ('├', '│')
        } else {
            ('└', ' ')
        };
        write!(out, "{indent} {fork}─{bit}─ ")?;
        write_tree(branch, &format!("{indent} {rail}    "), out)?;
    }
    Ok(())
}

fn write_decoding(tree: &Tree, bits: &str, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "\nCoded, {}:\n", plural(bits.len() as u128, "bit"))?;
    for start in (0..bits.len()).step_by(BITS_PER_LINE) {
        writeln!(
            out,
            "  {}",
            &bits[start..bits.len().min(start + BITS_PER_LINE)]
        )?;
    }
    let rows = tree.decode(bits).into_iter().map(|walk| {
        let steps = walk.weights.iter().zip(walk.bits.chars());
        let steps = steps.map(|(&weight, bit)| format!("({}) ─{bit}─ ", grouped(weight)));
        let path = steps.chain([label(walk.symbol)]).collect();
        [walk.bits, label(walk.symbol), path]
    });
    writeln!(
        out,
        "\nDecoded, by walking from the root to a leaf for each symbol:\n"
    )?;
    write_table(["Bits", "Symbol", "Walk"], b"<<<", rows, out)
}

fn write_sizes(analysis: &Analysis, out: &mut dyn Write) -> io::Result<()> {
    let huffman = analysis.code.total_bits() as f64;
    let rows = analysis.sizes().into_iter().map(|size| {
        let each = format!("{:.3}", size.bits / analysis.total_count() as f64);
        [
            size.name,
            size.figure,
            each,
            format!("{:.1}%", 100.0 * size.bits / huffman),
        ]
    });
    writeln!(out)?;
    write_table(
        ["Size", "Bits", "Per symbol", "Of Huffman"],
        b"<>>>",
        rows,
        out,
    )?;
    let gap = (huffman - analysis.entropy_bits()).max(0.0);
    writeln!(
        out,
        "\nThe Huffman code takes {}, not counting its table.\n\
         An ideal arithmetic coder would reach the entropy, and save {} bits ({:.2}%).",
        plural(analysis.code.total_bits(), "bit"),
        grouped_tenths(gap),
        100.0 * gap / huffman
    )
}

/// `alignments` has a `<` or a `>` for each column.
fn write_table<const N: usize>(
    header: [&str; N],
    alignments: &[u8; N],
    rows: impl Iterator<Item = [String; N]>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let rows: Vec<_> = std::iter::once(header.map(String::from))
        .chain(rows)
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .fold(0, usize::max)
    });
    for row in &rows {
        let cells = row.iter().zip(widths).zip(alignments);
        let cells = cells.map(|((cell, width), alignment)| match alignment {
            b'<' => format!("  {cell:<width$}"),
            _ => format!("  {cell:>width$}"),
        });
        writeln!(out, "{}", cells.collect::<String>().trim_end())?;
    }
    Ok(())
}
