//! What is stored, where it is written, and within which limits.

mod dry_run;
mod guards;
mod identity;
mod options;
mod privacy;
mod surroundings;
mod typed;
