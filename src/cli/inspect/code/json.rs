//! The view for programs. A symbol appears twice: as `byte`, and as readable text in `symbol`.

use hufpack::huffman::Subtree;
use serde_json::{Value, json};

use super::analysis::Analysis;
use super::labels::label;
use super::subject::Subject;

/// The code and its size; with `steps`, also the merges that build it.
pub fn json(subject: &Subject, steps: bool) -> Value {
    let analysis = Analysis::new(subject);
    let symbols = analysis.rows.iter().map(|row| {
        json!({
            "symbol": label(row.symbol),
            "byte": row.symbol,
            "count": number(row.count),
            "length": row.codeword.length,
            "code": row.codeword.to_string(),
        })
    });
    let at_width = |width| number(analysis.bits_at_width(width));
    let mut report = json!({
        "name": subject.name,
        "total_count": number(analysis.total_count()),
        "total_bits": number(analysis.code.total_bits()),
        "entropy_bits": analysis.entropy_bits(),
        "fixed_width": analysis.fixed_width(),
        "fixed_width_bits": at_width(analysis.fixed_width()),
        "ascii_bits": analysis.is_ascii().then(|| at_width(7)),
        "byte_bits": at_width(8),
        "length_limited": analysis.is_length_limited(),
        "symbols": symbols.collect::<Value>(),
    });
    if steps {
        report["steps"] = merges(&analysis);
    }
    if let Some(bits) = analysis.bit_string() {
        let walks = analysis.tree.decode(&bits).into_iter();
        report["decoding"] = walks
            .map(|walk| {
                json!({"code": walk.bits, "symbol": label(walk.symbol), "byte": walk.symbol})
            })
            .collect();
        report["bits"] = bits.into();
    }
    report
}

/// Steps are numbered from 1, as in the text view.
fn merges(analysis: &Analysis) -> Value {
    let child = |subtree| {
        let weight = number(analysis.weight(subtree));
        match subtree {
            Subtree::Symbol(byte) => json!({"symbol": label(byte), "byte": byte, "weight": weight}),
            Subtree::Merged(index) => json!({"step": index + 1, "weight": weight}),
        }
    };
    let steps = analysis.code.merges().iter().zip(1..).map(|(merge, step)| {
        json!({"step": step, "children": merge.children.map(child), "weight": number(merge.weight)})
    });
    steps.collect()
}

/// Exact up to 64 bits, which is as far as JSON libraries go, and rounded beyond.
fn number(value: u128) -> Value {
    u64::try_from(value).map_or_else(|_| (value as f64).into(), Value::from)
}
