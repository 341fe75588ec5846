//! Tests that run the real program.

mod ahead;
mod append;
mod conformance;
mod creating;
mod damage;
mod dedup;
mod diff;
mod everyday;
mod exact;
mod faults;
mod forge;
mod golden;
mod library;
mod malformed;
mod manual;
mod recovery;
mod reference;
mod showing;
mod slow;
mod strangers;
mod support;
mod system;
mod tar;
mod target;
