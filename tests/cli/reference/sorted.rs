//! `docs/format-blocks.md`, "Block sorting".

use std::cmp::Reverse;

use super::fields::Fields;
use super::variants::{Variant, record};
use super::{Result, huffman};

pub fn block(input: &mut Fields, n: usize) -> Result<Vec<u8>> {
    if n == 0 {
        return Ok(Vec::new());
    }
    let mut segment_len = 16_384;
    while 256 * segment_len < n {
        segment_len *= 2;
    }
    let (mut starts, mut is_grouped) = (Vec::new(), false);
    for segment in 0..n.div_ceil(segment_len) {
        let mut row = input.u32()? as usize;
        if segment == 0 && row >= 1 << 31 {
            (is_grouped, row) = (true, row - (1 << 31));
        }
        require!((1..=n).contains(&row), "a segment starts at row {row}");
        starts.push(row);
    }
    record(if is_grouped {
        Variant::GroupedStreams
    } else {
        Variant::SeparateStreams
    });
    let mut counts = Vec::new();
    for _ in 0..370 {
        counts.push(input.number_to((1 << 28) - 1, "a count of symbols")?);
    }
    require!(
        counts.iter().sum::<u64>() <= 2 * n as u64,
        "too many symbols"
    );
    let mut groups = vec![Vec::new(); 370];
    for stream in (0..370).filter(|&stream| counts[stream] > 0) {
        let group = if is_grouped {
            usize::from(input.u8()?)
        } else {
            stream
        };
        groups[group].push(stream);
    }
    let mut streams = vec![Vec::new(); 370];
    for members in groups {
        let total: u64 = members.iter().map(|&stream| counts[stream]).sum();
        let mut symbols = huffman::stream(input, total as usize)?;
        for stream in members {
            streams[stream] = symbols.drain(..counts[stream] as usize).collect();
        }
    }
    let mut streams: Vec<_> = streams.iter().map(|it| Fields::new(it)).collect();
    let transform = runs(&mut streams, n)?;
    streams.iter().try_for_each(Fields::end)?;

    // A stable sort puts each byte after the lesser ones and after its earlier copies.
    let mut places: Vec<usize> = (0..n).collect();
    places.sort_by_key(|&place| transform[place]);
    let mut next_rows = vec![0; n];
    for (before, place) in places.into_iter().enumerate() {
        next_rows[place] = 1 + before;
    }
    let mut block = vec![0; n];
    for (index, segment) in block.chunks_mut(segment_len).enumerate() {
        let mut row = starts.get(index + 1).copied().unwrap_or(0);
        for byte in segment.iter_mut().rev() {
            let place = if row < starts[0] { row } else { row - 1 };
            (*byte, row) = (transform[place], next_rows[place]);
        }
        require!(row == starts[index], "a segment does not lead to its start");
    }
    Ok(block)
}

fn runs(streams: &mut [Fields], n: usize) -> Result<Vec<u8>> {
    let lg = |v: usize| 4 * v.ilog2() as usize + ((4 * v) >> v.ilog2()) % 4;
    let (mut score, mut own) = ([0usize; 256], [0usize; 256]);
    let (mut time, mut ranks, mut lengths) = (1024, 0usize, 0usize);
    let (mut candidates, mut transform) = (Vec::from_iter((0..256).rev()), Vec::new());
    while transform.len() < n {
        let c = ((lengths + 8) / 16).max(1).ilog2().min(6) as usize;
        let f = [16, 128, 512]
            .iter()
            .filter(|&&step| own[candidates[0]] >= step)
            .count();
        let token = usize::from(streams[28 * (ranks / 128).min(11) + 4 * c + f].u8()?);
        let (mut rank, mut length) = (token / 4, token % 4 + 1);
        if rank == 63 {
            rank += usize::from(streams[368].u8()?);
        }
        require!(rank < candidates.len(), "no candidate has rank {rank}");
        let b = candidates.remove(rank);
        if length == 4 {
            let mut stream = 336 + 4 * (own[b] / 256).min(7) + c.max(3) - 3;
            for place in 0.. {
                require!(place < 5, "a long length has too many bytes");
                let part = usize::from(streams[stream].u8()?);
                length += part * 64usize.pow(place);
                if part < 192 {
                    break;
                }
                stream = 369;
            }
        }
        require!(transform.len() + length <= n, "a run passes the end");
        if let Some(last) = transform.last().map(|&byte| usize::from(byte)) {
            let key = |byte: usize| Reverse((score[byte], byte));
            let place = candidates.partition_point(|&other| key(other) < key(last));
            candidates.insert(place, last);
        }
        transform.resize(transform.len() + length, b as u8);

        score[b] = (time + score[b].max(time - 1024)) / 2;
        time += 16;
        ranks = ranks - ranks / 8 + 8 * lg(rank + 1);
        lengths = lengths - lengths / 8 + 8 * lg(length);
        own[b] = (own[b] + 64 * lg(length)) / 2;
    }
    Ok(transform)
}
