//! Tests that run the real program.

mod ahead;
mod append;
mod backups;
mod conformance;
mod creating;
mod damage;
mod dedup;
mod dice;
mod diff;
mod encryption;
mod everyday;
mod exact;
mod faults;
mod forge;
mod formats;
mod gitignore;
mod golden;
mod habits;
mod heard;
mod levels;
// Written against the first release, when reading took `&mut Archive`, and kept as it was.
#[allow(unused_mut)]
mod library;
mod limits;
mod malformed;
mod manual;
mod mount;
mod needs;
mod numbers;
mod patterns;
mod reading;
mod recovery;
mod reference;
mod remote;
mod showing;
mod slow;
mod slow_calls;
mod strangers;
mod support;
mod surroundings;
mod system;
mod tables;
mod tar;
mod target;
mod trees;
mod windows;
