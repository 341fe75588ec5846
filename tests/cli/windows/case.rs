//! The tests of ignored case, with the Windows program.

use super::lacks_wine;
use crate::support::{Run, Scratch};
use crate::target::case::case_tests;

fn place(scratch: &Scratch, script: &str) -> Run {
    scratch.wine(&format!(
        "h() {{ win \"$@\"; }}; mkdir out; cd out\n{script}"
    ))
}

case_tests!(lacks_wine(), place);
