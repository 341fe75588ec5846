//! What goes wrong while an archive is made or extracted.

mod changing;
mod existing;
mod interrupted;
mod json;
mod output;
