//! Scope frames: the rules by which a segment's files were chosen, and what those left out.

use super::Fault;
use super::wire::{Reader, put_field};

/// A frame is closed once it is this long.
const FRAME_TARGET: usize = 1 << 20;

/// Odd tags are required, and even ones may be skipped.
mod tag {
    pub const GITIGNORE: u64 = 1;
    pub const EXCLUDE_CACHES: u64 = 3;
    pub const NO_RECURSION: u64 = 5;
    pub const PREFIX: u64 = 7;
    pub const EXCLUSION: u64 = 9;
    pub const REMOVAL: u64 = 11;
    pub const LEFT_OUT: u64 = 13;
    pub const UNENTERED: u64 = 15;
    pub const MOUNT_POINT: u64 = 16;
}

/// The default is that of a run that left nothing out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub gitignore: bool,
    pub exclude_caches: bool,
    pub no_recursion: bool,
    /// The directory that all paths were stored within.
    pub prefix: Vec<u8>,
    /// Patterns of what was left out, which match paths without the prefix.
    pub exclusions: Vec<Vec<u8>>,
    /// Patterns of what was taken out of the archive later, which match whole paths.
    pub removals: Vec<Vec<u8>>,
    /// The paths that were seen and not stored, apart from those that a pattern matches.
    pub left_out: Vec<Vec<u8>>,
    /// The directories that were stored without what they hold.
    pub unentered: Vec<Vec<u8>>,
    /// Those of a snapshot's PATHs that were mount points.
    pub mount_points: Vec<Vec<u8>>,
}

impl Scope {
    /// The original bytes of its frames. The default scope has none.
    pub fn to_frames(&self) -> Vec<Vec<u8>> {
        let mut frames = Vec::<Vec<u8>>::new();
        let mut put = |tag, value: &[u8]| {
            if frames.last().is_none_or(|it| it.len() >= FRAME_TARGET) {
                frames.push(Vec::new());
            }
            let frame = frames.last_mut().expect("there is one by now");
            put_field(frame, tag, |out| out.extend(value));
        };
        for (tag, is_set) in [
            (tag::GITIGNORE, self.gitignore),
            (tag::EXCLUDE_CACHES, self.exclude_caches),
            (tag::NO_RECURSION, self.no_recursion),
        ] {
            if is_set {
                put(tag, b"");
            }
        }
        if !self.prefix.is_empty() {
            put(tag::PREFIX, &self.prefix);
        }
        for (tag, values) in [
            (tag::EXCLUSION, &self.exclusions),
            (tag::REMOVAL, &self.removals),
            (tag::LEFT_OUT, &self.left_out),
            (tag::UNENTERED, &self.unentered),
            (tag::MOUNT_POINT, &self.mount_points),
        ] {
            values.iter().for_each(|value| put(tag, value));
        }
        frames
    }

    /// Adds what one frame says, and returns the memory that this takes.
    pub fn extend(&mut self, frame: &[u8]) -> Result<usize, Fault> {
        let (mut reader, mut weight) = (Reader(frame), 0);
        while !reader.0.is_empty() {
            let (tag, value) = (reader.number()?, reader.string()?.to_vec());
            weight += 2 * size_of::<Vec<u8>>() + value.len();
            match tag {
                tag::GITIGNORE => self.gitignore = true,
                tag::EXCLUDE_CACHES => self.exclude_caches = true,
                tag::NO_RECURSION => self.no_recursion = true,
                tag::PREFIX => self.prefix = value,
                tag::EXCLUSION => self.exclusions.push(value),
                tag::REMOVAL => self.removals.push(value),
                tag::LEFT_OUT => self.left_out.push(value),
                tag::UNENTERED => self.unentered.push(value),
                tag::MOUNT_POINT => self.mount_points.push(value),
                _ if tag % 2 == 0 => {}
                _ => return Err(Fault::Unknown("scope field", tag)),
            }
        }
        Ok(weight)
    }
}

#[cfg(test)]
#[test]
fn a_scope_comes_back_from_any_number_of_frames() {
    let large = Scope {
        gitignore: true,
        no_recursion: true,
        prefix: b"top".into(),
        exclusions: vec![b"*.o".into()],
        removals: vec![b"/top/secret".into()],
        left_out: vec![vec![b'x'; 60_000]; 40],
        unentered: vec![Vec::new()],
        mount_points: vec![b"top/disk".into()],
        ..Scope::default()
    };
    for (scope, count) in [(Scope::default(), 0), (large, 3)] {
        let (frames, mut read) = (scope.to_frames(), Scope::default());
        frames
            .iter()
            .for_each(|frame| _ = read.extend(frame).unwrap());
        assert!(frames.len() == count && read == scope);
    }
}
