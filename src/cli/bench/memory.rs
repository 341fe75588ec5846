//! Timing the pipeline with no files involved.

use std::io::BufRead;
use std::time::Instant;

use hufpack::{CreateOptions, Settings, StreamReader, StreamWriter};

use super::timing::{Measured, median, seconds};
use crate::failure::Failure;

/// Codes and decodes `data`, then decodes it again, untimed, to compare.
pub fn round_trip(
    data: &[u8],
    level: u8,
    threads: usize,
    memory: Option<u64>,
) -> Result<Measured, Failure> {
    let mut settings = Settings::new().threads(threads);
    if let Some(memory) = memory {
        settings = settings.memory(memory);
    }
    // Its pages are touched beforehand, so that the time is not the kernel's.
    let mut out = vec![1; data.len() + data.len() / 100 + 4096];
    out.clear();
    let (coded, encode) = seconds(|| {
        let mut writer = StreamWriter::spawn(
            out,
            &CreateOptions::new().level(level).settings(settings.clone()),
        )?;
        writer.write_from(data)?;
        Ok(writer.finish()?.0)
    })?;
    let ((), decode) = seconds(|| decode(&coded, &settings, |_| ()))?;

    let mut rest = Some(data);
    self::decode(&coded, &settings, |bytes| {
        rest = rest.and_then(|rest| rest.strip_prefix(bytes))
    })?;
    if rest != Some(&[]) {
        return Err(Failure::new(format_args!(
            "level {level} did not give the data back; please report this"
        )));
    }
    let coded = coded.len() as u64;
    Ok(Measured {
        coded,
        encode,
        decode,
    })
}

fn decode(coded: &[u8], settings: &Settings, mut take: impl FnMut(&[u8])) -> Result<(), Failure> {
    let mut reader = StreamReader::new(coded, settings)?;
    loop {
        let bytes = reader
            .fill_buf()
            .map_err(|cause| Failure::io("cannot decode", cause))?;
        take(bytes);
        match bytes.len() {
            0 => return Ok(()),
            len => reader.consume(len),
        }
    }
}

/// The median seconds that one core takes to copy `data`.
pub fn copy_time(data: &[u8], runs: u16) -> f64 {
    let mut copy = data.to_vec();
    median((0..runs).map(|_| {
        let start = Instant::now();
        std::hint::black_box(&mut copy).copy_from_slice(data);
        std::hint::black_box(&copy);
        start.elapsed().as_secs_f64()
    }))
}
