//! The `keygen` command.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use hufpack::program::create_secret_file;
use hufpack::{Keys, Report};
use zeroize::Zeroizing;

use crate::failure::{Failure, Outcome};
use crate::names::{is_dash, shown};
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
    let (identity, public_key) = Keys::generate();
    let identity = Zeroizing::new(identity);
    let failed = |cause| Failure::io(format_args!("cannot create {}", shown(&args.file)), cause);
    let mut file = create_secret_file(&args.file).map_err(failed)?;
    let written =
        writeln!(file, "# public key: {public_key}\n{}", *identity).and_then(|()| file.sync_all());
    written
        .inspect_err(|_| _ = std::fs::remove_file(&args.file))
        .map_err(failed)?;
    stdio::print(public_key).map_err(Failure::output)?;
    Ok(Report::default())
}
