//! Timing whole commands: this program, and the compressors that are installed.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::timing::{Measured, interleaved, seconds};
use crate::failure::Failure;
use crate::names::shown;

/// The scripts find their paths in the environment, so that no name is ever parsed as shell.
struct Contender {
    name: String,
    is_installed: bool,
    create: String,
    restore: String,
}

fn is_installed(program: &str) -> bool {
    let mut command = Command::new(program);
    command
        .arg("--version")
        .stdin(Stdio::null())
        .output()
        .is_ok()
}

fn contenders(is_directory: bool, threads: usize) -> Vec<Contender> {
    let own = Contender {
        name: format!("hufpack -3 -j{threads}"),
        is_installed: true,
        create: format!(
            r#""$HUFPACK" create -q -j{threads} -C "$PARENT" -- "$WORK/archive" "$NAME""#
        ),
        restore: format!(r#""$HUFPACK" extract -q -j{threads} "$WORK/archive" -C "$WORK/out""#),
    };
    let peers = [
        ("zstd", format!("-3 -T{threads}")),
        ("lz4", "-1".into()),
        ("pigz", format!("-6 -p{threads}")),
    ];
    let peer = |(program, options): (&str, String)| {
        let (source, sink, lead) = if is_directory {
            (
                r#"tar -cf - -C "$PARENT" -- "$NAME" |"#,
                r#"| tar -xf - -C "$WORK/out""#,
                "tar | ",
            )
        } else {
            (r#"< "$PARENT/$NAME""#, r#"> "$WORK/out/restored""#, "")
        };
        Contender {
            name: format!("{lead}{program} {options}"),
            is_installed: is_installed(program) && (!is_directory || is_installed("tar")),
            create: format!(r#"{source} {program} -c {options} > "$WORK/archive""#),
            restore: format!(r#"{program} -dc < "$WORK/archive" {sink}"#),
        }
    };
    [own].into_iter().chain(peers.map(peer)).collect()
}

pub fn measure(path: &Path, threads: usize, runs: u16) -> Result<Value, Failure> {
    let failed = |cause| {
        Failure::io(
            format_args!("cannot time commands on {}", shown(path)),
            cause,
        )
    };
    let (path, program) = (
        path.canonicalize().map_err(failed)?,
        std::env::current_exe().map_err(failed)?,
    );
    let (installed, missing): (Vec<_>, Vec<_>) = contenders(path.is_dir(), threads)
        .into_iter()
        .partition(|contender| contender.is_installed);
    let measured = interleaved(&installed, runs, |contender| {
        let work = crate::process::create_private_directory().map_err(failed)?;
        std::fs::create_dir(work.path().join("out")).map_err(failed)?;
        let run = |script: &str| {
            let mut command = Command::new("bash");
            command
                .args(["-o", "pipefail", "-c", script])
                .stdin(Stdio::null());
            // With a key, `extract` would refuse the archive, which is not encrypted.
            command.env_remove("HUFPACK_IDENTITY");
            command.env_remove("HUFPACK_PASSPHRASE_FILE");
            command.env("HUFPACK", &program).env("WORK", work.path());
            command.env("PARENT", path.parent().unwrap_or(&path)).env(
                "NAME",
                Path::new(".").join(path.file_name().unwrap_or_default()),
            );
            let succeeded = seconds(|| {
                (command.status())
                    .map_err(|cause| Failure::io("--peers needs bash, which cannot be run", cause))
            })?;
            (succeeded.0.success().then_some(succeeded.1))
                .ok_or_else(|| Failure::new(format_args!("`{}` failed", contender.name)))
        };
        let (encode, decode) = (run(&contender.create)?, run(&contender.restore)?);
        let coded = work
            .path()
            .join("archive")
            .metadata()
            .map_err(failed)?
            .len();
        Ok(Measured {
            coded,
            encode,
            decode,
        })
    })?;
    let ours = &measured[0];
    let timed = installed
        .iter()
        .zip(&measured)
        .map(|(contender, measured)| {
            json!({
                "command": contender.name,
                "installed": true,
                "coded_bytes": measured.coded,
                "create_seconds": measured.encode,
                "restore_seconds": measured.decode,
                "size_ratio": measured.coded as f64 / ours.coded as f64,
                "create_ratio": measured.encode / ours.encode,
                "restore_ratio": measured.decode / ours.decode,
            })
        });
    Ok(timed
        .chain(
            missing
                .iter()
                .map(|contender| json!({"command": contender.name, "installed": false})),
        )
        .collect())
}
