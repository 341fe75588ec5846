//! An archive's figures, for programs.

use hufpack::Region;
use serde_json::{Value, json};

use super::space::{Space, Usage};
use super::totals::{Total, blocks, segments, totals};
use crate::json::put_bytes;

pub fn json(regions: &[Region], space: &Space) -> Value {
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
    let block = |(block, path): (&Region, &Option<Vec<u8>>)| {
        let fields = json!({
            "segment": block.segment,
            "position": block.position,
            "method": block.method,
            "bytes": block.len,
            "original_bytes": block.original_len,
        });
        with_path(fields, path.as_deref())
    };
    let usage = |usage: &Usage| {
        let fields = json!({
            "bytes": usage.bytes,
            "original_bytes": usage.content,
            "files": usage.files,
        });
        with_path(fields, Some(&usage.path))
    };
    json!({
        "bytes": Total::of(regions).bytes,
        "segments": segments(regions).map(segment).collect::<Value>(),
        "parts": object(totals(regions.iter(), |region| region.kind)),
        "methods": object(totals(blocks(regions), |region| region.method)),
        "blocks": blocks(regions).zip(&space.main_files).map(block).collect::<Value>(),
        "directories": space.directories.iter().map(usage).collect::<Value>(),
        "files": space.files.iter().map(usage).collect::<Value>(),
        "unused_bytes": space.unused,
    })
}

fn with_path(mut object: Value, path: Option<&[u8]>) -> Value {
    if let Some((fields, path)) = object.as_object_mut().zip(path) {
        put_bytes(fields, "path", path);
    }
    object
}
