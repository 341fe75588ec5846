//! An archive to damage, and what the readers make of the result.

use std::collections::BTreeSet;

use crate::forge::Route;
use crate::heard::Heard;
use crate::reference::{self, Frame, Segment};
use crate::support::{Scratch, text};

/// An archive of the directory `tree`, and where everything in it is.
pub struct Sample {
    pub scratch: Scratch,
    pub bytes: Vec<u8>,
    pub segment: Segment,
}

impl Sample {
    /// Files of less than a block, and of several.
    pub fn new() -> Self {
        let scratch = Scratch::new();
        for (index, len) in [900, 2500, 11_000, 700, 1500, 3000, 6000, 100]
            .into_iter()
            .enumerate()
        {
            scratch.write(format!("tree/file{index}"), text(index as u64, len));
        }
        Self::of(scratch, "--block-size 4K")
    }

    pub fn of(scratch: Scratch, options: &str) -> Self {
        scratch
            .run(&format!("create {options} sample.hpk tree"))
            .ok();
        let bytes = scratch.read("sample.hpk");
        let segment = reference::segments(&bytes).unwrap().remove(0);
        Self {
            scratch,
            bytes,
            segment,
        }
    }

    pub fn frame(&self, kind: u8, index: usize) -> &Frame {
        self.segment.frames_of(kind).nth(index).unwrap()
    }

    pub fn flipped(&self, places: impl IntoIterator<Item = usize>) -> Vec<u8> {
        let mut bytes = self.bytes.clone();
        places.into_iter().for_each(|at| bytes[at] ^= 0x55);
        bytes
    }

    /// The files with content in any block that `is_lost`.
    pub fn files_in(&self, is_lost: impl Fn(&Frame) -> bool) -> BTreeSet<String> {
        let entries = self.segment.entries.iter().filter(|entry| {
            let mut places = entry.extents.iter().filter_map(|extent| extent.place);
            places.any(|(block, _)| is_lost(self.frame(Frame::BLOCK, block as usize)))
        });
        entries
            .map(|entry| String::from_utf8(entry.path.clone()).unwrap())
            .collect()
    }

    /// Extracts `archive`, which must exit with 1 and restore, rightly, all but the `lost` files.
    /// Returns the messages.
    #[track_caller]
    pub fn extract(&self, route: Route, archive: &[u8], lost: &BTreeSet<String>) -> String {
        let out = Scratch::new();
        let run = route.run(&out, archive, "extract @ -C out");
        run.exits(1, "byte ");
        let restored = out.snapshot("out").into_iter();
        let restored = restored.filter(|(_, node)| node.content.is_some());
        let restored: BTreeSet<_> = restored
            .map(|(path, _)| path.display().to_string())
            .collect();
        assert_eq!(
            restored,
            &self.files_in(|_| true) - lost,
            "{route:?}: {}",
            run.stderr
        );
        for path in restored {
            assert!(
                out.read(format!("out/{path}")) == self.scratch.read(&path),
                "{path}"
            );
        }
        run.stderr
    }
}

#[track_caller]
pub fn assert_names(messages: &str, paths: &BTreeSet<String>) {
    assert!(!paths.is_empty());
    for path in paths {
        assert!(messages.contains(path), "no {path} in: {messages}");
    }
}

/// What `test` says, through the library, since there are thousands of cases. It must fail.
pub fn complaints(route: Route, archive: &[u8]) -> String {
    let heard = Heard::default();
    match heard
        .open(route, archive)
        .and_then(|archive| archive.test())
    {
        Ok(report) if report.is_clean() => String::new(),
        Ok(_) => heard.text(),
        Err(error) => error.to_string(),
    }
}

pub fn names_byte(messages: &str, position: usize) -> bool {
    let places = messages
        .split("byte ")
        .skip(1)
        .map(|rest| rest.replace(',', ""));
    let mut places = places.map(|rest| {
        rest.chars()
            .take_while(char::is_ascii_digit)
            .collect::<String>()
    });
    places.any(|place| place == position.to_string())
}
