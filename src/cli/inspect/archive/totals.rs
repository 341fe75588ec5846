//! Sums of an archive's regions.

use hufpack::Region;

/// The sum of some regions.
#[derive(Clone, Copy, Default)]
pub struct Total {
    pub count: u64,
    pub bytes: u64,
    pub original: u64,
}

impl Total {
    pub fn of<'a>(regions: impl IntoIterator<Item = &'a Region>) -> Self {
        regions
            .into_iter()
            .fold(Self::default(), |total, region| Self {
                count: total.count + 1,
                bytes: total.bytes + region.len,
                original: total.original + region.original_len,
            })
    }

    pub fn percent(self) -> f64 {
        100.0 * self.bytes as f64 / self.original.max(1) as f64
    }
}

pub fn blocks(regions: &[Region]) -> impl Iterator<Item = &Region> {
    regions.iter().filter(|region| region.kind == "block")
}

pub fn segments(regions: &[Region]) -> impl Iterator<Item = &[Region]> {
    regions.chunk_by(|a, b| a.segment == b.segment)
}

/// Totals by `key`, in the order in which each first appears.
pub fn totals<'a>(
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
pub fn along(regions: &[Region], columns: usize) -> Vec<(&'static str, Total)> {
    let blocks: Vec<_> = blocks(regions).collect();
    let summary = |run: &[&Region]| {
        let methods = totals(run.iter().copied(), |block| block.method);
        let commonest = methods.iter().max_by_key(|(_, total)| total.count);
        let method = commonest.expect("a run has a block").0;
        (method, Total::of(run.iter().copied()))
    };
    let runs = blocks.chunks(run_len(blocks.len(), columns));
    runs.map(summary).collect()
}

/// The number of blocks in each run of [`along`] but the last.
pub fn run_len(blocks: usize, columns: usize) -> usize {
    blocks.div_ceil(columns).max(1)
}

/// The multiple of five percent that the highest run reaches.
pub fn top_of_scale(runs: &[(&str, Total)]) -> f64 {
    let highest = runs
        .iter()
        .map(|(_, run)| run.percent())
        .fold(1.0, f64::max);
    ((highest / 5.0).ceil() * 5.0).min(100.0)
}
