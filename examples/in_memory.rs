//! Builds an archive from readers, lists it, and reads the end of one entry.

use std::error::Error;
use std::io::{self, Cursor, Read, Seek, SeekFrom};

use hufpack::{Archive, ArchiveWriter, CreateOptions, Entry, Selection, Settings};

fn main() -> Result<(), Box<dyn Error>> {
    let mut writer = ArchiveWriter::new(Vec::new(), &CreateOptions::new().level(6))?;
    writer.add(Entry::directory("logs"), io::empty())?;
    for day in 1..=3 {
        let log = format!("day {day}: all is well\n").repeat(10_000);
        writer.add(Entry::file(format!("logs/{day}.log")), log.as_bytes())?;
    }
    let (bytes, report) = writer.finish()?;
    println!("{} bytes became {}", report.content_bytes, bytes.len());

    let archive = Archive::from_reader(Cursor::new(bytes), "the logs", &Settings::new())?;
    let entry = archive.entry("logs/2.log")?;
    let mut reader = archive.reader(&entry)?;
    reader.seek(SeekFrom::End(-19))?;
    let mut last_line = String::new();
    reader.read_to_string(&mut last_line)?;
    print!("{last_line}");

    for entry in archive.entries(&Selection::new().include("*.log"))? {
        let entry = entry?;
        println!(
            "{:>8} {}",
            entry.size(),
            hufpack::escape(entry.path_bytes())
        );
    }
    Ok(())
}
