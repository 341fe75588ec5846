//! Tests that run the real program.

mod ahead;
mod append;
mod conformance;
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
mod numbers;
mod recovery;
mod reference;
mod showing;
mod slow;
mod strangers;
mod support;
mod system;
mod tar;
