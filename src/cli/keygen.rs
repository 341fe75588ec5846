//! The `keygen` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::{Keys, Report};

use crate::failure::{Failure, Outcome};
use crate::names::is_dash;
use crate::stdio;

#[derive(Args)]
pub struct Keygen {
    /// The file to make, which only you can read; it is never replaced
    file: PathBuf,
}

pub fn run(args: &Keygen) -> Outcome {
    if is_dash(&args.file) {
        return Err(Failure::new(
            "keygen needs a file, since an identity is never printed",
        ));
    }
    let public_key = Keys::generate_file(&args.file)?;
    stdio::print(public_key).map_err(Failure::output)?;
    Ok(Report::default())
}
