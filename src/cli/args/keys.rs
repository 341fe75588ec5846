//! Keys: from files, from the environment and from the terminal, and never from an argument.

use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::program::lock;
use hufpack::{CreateOptions, Keys};
use zeroize::Zeroizing;

use super::text_files::read_text;
use crate::failure::Failure;
use crate::names::shown;
use crate::stdio;

#[derive(Args, Default)]
#[command(next_help_heading = "Options for every command")]
pub struct KeyArgs {
    /// Decrypt with the age identities in FILE [env: HUFPACK_IDENTITY]
    #[arg(long, global = true, value_name = "FILE", display_order = 904)]
    identity: Vec<PathBuf>,
    /// Decrypt or encrypt with the passphrase in FILE [env: HUFPACK_PASSPHRASE_FILE]
    #[arg(long, global = true, value_name = "FILE", display_order = 905)]
    passphrase_file: Option<PathBuf>,
    /// What opens an archive, once `load` has run.
    #[arg(skip)]
    pub keys: Keys,
    /// The passphrase in the file that was named. That may be a pipe, and so is read once.
    #[arg(skip)]
    passphrase: Option<Zeroizing<String>>,
}

/// What a command does with an archive that is there.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    None,
    /// Any key that is given means that the archive must be encrypted.
    Reads,
    /// The same, except for a passphrase from the environment, which is only offered.
    Adds,
    /// Any passphrase is only offered, since one that is named may be meant for the output.
    Converts,
}

fn from_environment(name: &str) -> Option<PathBuf> {
    std::env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}

fn read_keys(path: &Path, what: &str) -> Result<Zeroizing<String>, Failure> {
    if path.to_string_lossy().contains("AGE-SECRET-KEY-") {
        return Err(Failure::new(
            "an identity is given as the name of its file, never as itself",
        ));
    }
    let failed = |cause| {
        Failure::io(
            format_args!("cannot read the {what} {}", shown(path)),
            cause,
        )
    };
    let bytes = Zeroizing::new(read_text(path).map_err(failed)?);
    match str::from_utf8(&bytes) {
        Ok(text) => Ok(Zeroizing::new(text.into())),
        Err(_) => Err(Failure::new(format_args!(
            "the {what} {} is not text in UTF-8",
            shown(path)
        ))),
    }
}

fn identities(paths: &[PathBuf]) -> Result<Keys, Failure> {
    paths.iter().try_fold(Keys::new(), |keys, path| {
        let added = keys.identities(&read_keys(path, "identity file")?);
        added.map_err(|error| Failure::new(format_args!("{}: {error}", shown(path))))
    })
}

/// The file's one line, with any spaces in it but without its end.
fn read_passphrase(path: &Path) -> Result<Zeroizing<String>, Failure> {
    let text = read_keys(path, "passphrase file")?;
    let line = text.trim_end_matches(['\r', '\n']);
    match line.is_empty() || line.contains(['\r', '\n']) {
        true => Err(Failure::new(format_args!(
            "the passphrase file {} must hold just one line",
            shown(path)
        ))),
        false => Ok(Zeroizing::new(line.into())),
    }
}

fn with_new_passphrase(keys: Keys, passphrase: &str) -> Result<Keys, Failure> {
    match Keys::new().recipients(passphrase) {
        Ok(_) => Err(Failure::new(
            "the passphrase file holds a public key, which is no secret; use --recipients-file",
        )),
        Err(_) => Ok(keys.passphrase(passphrase)),
    }
}

fn environment_passphrase() -> Result<Option<Zeroizing<String>>, Failure> {
    from_environment("HUFPACK_PASSPHRASE_FILE")
        .as_deref()
        .map(read_passphrase)
        .transpose()
}

/// `None` if there is no terminal, or nothing is typed.
fn prompt(question: &str) -> Option<String> {
    let _terminal = lock(&stdio::TERMINAL);
    rpassword::prompt_password(question)
        .ok()
        .filter(|answer| !answer.is_empty())
}

fn prompt_twice() -> Option<String> {
    loop {
        let (first, second) = (
            Zeroizing::new(prompt("New passphrase: ")?),
            Zeroizing::new(prompt("The same again: ")?),
        );
        if *first == *second {
            return Some(second.as_str().to_owned());
        }
        stdio::complain("the two passphrases differ");
    }
}

impl KeyArgs {
    pub fn load(&mut self, access: Access) -> Result<(), Failure> {
        // Of the two, one would be passed over, and might have been meant for what is written.
        if access != Access::Reads && self.passphrase_file.is_some() && !self.identity.is_empty() {
            return Err(Failure::new(
                "give --identity or --passphrase-file, not both; to convert to a new passphrase use --encrypt, which reads HUFPACK_PASSPHRASE_FILE, and to new keys --recipients-file",
            ));
        }
        self.passphrase = self
            .passphrase_file
            .as_deref()
            .map(read_passphrase)
            .transpose()?;
        if access == Access::None {
            self.keys = identities(&self.identity)?;
            return Ok(());
        }
        // What the command line names takes the place of all that the environment does.
        let is_named = self.passphrase.is_some() || !self.identity.is_empty();
        let keys = match is_named {
            true => identities(&self.identity)?,
            false => identities(from_environment("HUFPACK_IDENTITY").as_slice())?,
        };
        let passphrase = if is_named {
            self.passphrase.clone()
        } else {
            environment_passphrase()?
        };
        self.keys = match passphrase {
            Some(passphrase) if access == Access::Reads || access == Access::Adds && is_named => {
                keys.passphrase(&**passphrase)
            }
            Some(passphrase) => keys.ask_for_passphrase(move || Some(passphrase.to_string())),
            None => keys.ask_for_passphrase(|| prompt("Passphrase: ")),
        };
        Ok(())
    }
}

#[derive(Args, Default, PartialEq)]
pub struct EncryptionArgs {
    /// Encrypt with a passphrase, which is asked for unless a file gives it
    #[arg(long)]
    encrypt: bool,
    /// Encrypt to an age public key, such as `keygen` prints; may be repeated
    #[arg(long, value_name = "KEY")]
    recipient: Vec<String>,
    /// Encrypt to the public keys in FILE, one a line
    #[arg(long, value_name = "FILE")]
    recipients_file: Vec<PathBuf>,
}

impl EncryptionArgs {
    /// The keys to encrypt with, if that is asked for. `passphrase` is one from a named file.
    pub fn keys(&self, passphrase: Option<&str>) -> Result<Option<Keys>, Failure> {
        let mut keys = Keys::new();
        for key in &self.recipient {
            let added = keys.recipients(key);
            keys = added.map_err(|error| {
                let advice = match Path::new(key).is_file() {
                    true => "; for a file, use --recipients-file",
                    false => "",
                };
                let error = error.to_string().replace("line 1", "it");
                Failure::new(format_args!("--recipient: {error}{advice}"))
            })?;
        }
        for path in &self.recipients_file {
            let added = keys.recipients(&read_keys(path, "recipients file")?);
            keys = added.map_err(|error| Failure::new(format_args!("{}: {error}", shown(path))))?;
        }
        let has_recipients = !self.recipient.is_empty() || !self.recipients_file.is_empty();
        Ok(match passphrase {
            Some(passphrase) => Some(with_new_passphrase(keys, passphrase)?),
            None if has_recipients => Some(keys),
            None if self.encrypt => Some(match environment_passphrase()? {
                Some(passphrase) => with_new_passphrase(keys, &passphrase)?,
                None => keys.ask_for_passphrase(prompt_twice),
            }),
            None => None,
        })
    }

    pub fn apply(
        &self,
        options: CreateOptions,
        key_args: &KeyArgs,
    ) -> Result<CreateOptions, Failure> {
        let mut keys = self.keys(key_args.passphrase.as_deref().map(String::as_str))?;
        // Whoever names an identity does not expect what is written to be readable without it.
        if keys.is_none() && !key_args.identity.is_empty() {
            keys = Some(key_args.keys.clone());
        }
        Ok(keys.into_iter().fold(options, CreateOptions::encrypt))
    }
}
