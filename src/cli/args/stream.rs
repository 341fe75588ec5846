//! Storing standard input, or a command's output, as a named file.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;
use std::process::{Child, ChildStdout};

use clap::Args;

use crate::failure::Failure;
use crate::process::{spawn_shell, widen_pipe};
use crate::stdio;

#[derive(Args)]
pub struct StreamArgs {
    /// Store standard input as the file NAME, in the place of any PATHs
    #[arg(long, value_name = "NAME", conflicts_with_all = ["paths", "files_from", "directory", "exclude", "exclude_from"])]
    pub stdin_name: Option<PathBuf>,
    /// With --stdin-name, store the output of this shell command, and nothing if it fails
    #[arg(long, value_name = "COMMAND", requires = "stdin_name")]
    from_command: Option<OsString>,
}

impl StreamArgs {
    pub fn open(&self) -> Result<Box<dyn Read>, Failure> {
        if let Some(command) = &self.from_command {
            return Ok(Box::new(CommandOutput {
                command: command.clone(),
                running: None,
            }));
        } else if io::stdin().is_terminal() {
            return Err(Failure::new(
                "will not store what is typed at a terminal; pipe the data in, or use --from-command",
            ));
        }
        Ok(Box::new(stdio::input()))
    }
}

/// What a command prints. The first read starts the command, so it never runs while the archive is
/// locked by another writer, or for a job that is refused. The read that finds the end fails if the command has.
struct CommandOutput {
    command: OsString,
    running: Option<Running>,
}

impl Read for CommandOutput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let running = match &mut self.running {
            Some(running) => running,
            None => self.running.insert(Running::start(&self.command)?),
        };
        let len = running.output.read(buffer)?;
        if len == 0 && !buffer.is_empty() {
            let status = running.child.wait()?;
            if !status.success() {
                let message = format!("the command failed ({status}), so no file was stored");
                return Err(io::Error::other(message));
            }
        }
        Ok(len)
    }
}

struct Running {
    child: Child,
    output: ChildStdout,
}

impl Running {
    fn start(command: &OsStr) -> io::Result<Self> {
        let mut child = spawn_shell(command).map_err(|cause| {
            io::Error::new(cause.kind(), format!("cannot start a shell: {cause}"))
        })?;
        let output = child.stdout.take().expect("it was asked for");
        widen_pipe(&output);
        Ok(Self { child, output })
    }
}

impl Drop for Running {
    /// Nobody will read the rest of what the command prints.
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
