//! Giving a long member of a zip file in pieces, though it can be decoded only from its start.

use std::collections::VecDeque;
use std::io;

use super::zip::PIECE;
use crate::foreign::zip::MemberReader;
use crate::model::error::Error;

#[derive(Default)]
pub struct LongMember {
    /// `None` before the first piece, and after the last.
    reader: Option<MemberReader<'static>>,
    /// The latest pieces that were decoded on the way to a later one. Jobs run in any order, so these
    /// are likely to be asked for next.
    passed: VecDeque<(u32, Vec<u8>)>,
    /// The first piece that is damaged, and how.
    damage: Option<(u32, io::ErrorKind, String)>,
}

impl LongMember {
    /// Decodes all of the member, only to see that it is sound. Damage then costs every piece.
    pub fn check(
        &mut self,
        open: impl FnOnce() -> io::Result<MemberReader<'static>>,
    ) -> io::Result<()> {
        self.fail_if_damaged(u32::MAX)?;
        let (mut reader, mut piece) = (open()?, vec![0; PIECE as usize]);
        loop {
            let len = reader.left().min(PIECE) as usize;
            self.read_next(&mut reader, &mut piece[..len])?;
            if reader.left() == 0 {
                return Ok(());
            }
        }
    }

    fn fail_if_damaged(&self, piece: u32) -> io::Result<()> {
        match &self.damage {
            Some((first, kind, message)) if *first <= piece => {
                Err(io::Error::new(*kind, message.clone()))
            }
            _ => Ok(()),
        }
    }

    /// Fills `out` with the piece `wanted`, and keeps up to `most_passed` of those before it. `open`
    /// gives a reader that is at or before a position.
    pub fn read(
        &mut self,
        wanted: u32,
        most_passed: usize,
        is_checked: bool,
        open: impl FnOnce(u64) -> io::Result<MemberReader<'static>>,
        out: &mut [u8],
    ) -> io::Result<()> {
        if let Some(index) = self.passed.iter().position(|(piece, _)| *piece == wanted) {
            out.copy_from_slice(&self.passed.remove(index).expect("it was found").1);
            return Ok(());
        }
        self.fail_if_damaged(wanted)?;
        let start = u64::from(wanted) * PIECE;
        let mut reader = match self.reader.take().filter(|it| it.position() <= start) {
            Some(reader) if !(is_checked && reader.is_better_opened_at(start)) => reader,
            // Only what is known to be sound may be entered past its start.
            _ => open(if is_checked { start } else { 0 })?,
        };
        let mut spare = Vec::new();
        while reader.position() < start {
            let piece = (reader.position() / PIECE) as u32;
            spare.resize(PIECE as usize, 0);
            self.read_next(&mut reader, &mut spare)?;
            self.passed.push_back((piece, std::mem::take(&mut spare)));
            if self.passed.len() > most_passed {
                spare = self.passed.pop_front().expect("it is not empty").1;
            }
        }
        self.read_next(&mut reader, out)?;
        self.reader = Some(reader).filter(|reader| reader.left() > 0);
        Ok(())
    }

    /// Remembers damage, so that the later pieces do not each decode the member again to meet it.
    fn read_next(&mut self, reader: &mut MemberReader, out: &mut [u8]) -> io::Result<()> {
        let piece = (reader.position() / PIECE) as u32;
        reader.read(out).inspect_err(|cause| {
            if !cause.get_ref().is_some_and(|inner| inner.is::<Error>()) {
                self.damage = Some((piece, cause.kind(), cause.to_string()));
            }
        })
    }
}
