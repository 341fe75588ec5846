//! Keys: from files, from the environment and from the terminal, and never from an argument.

use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::{CreateOptions, Keys, escape_path};
use zeroize::Zeroizing;

use crate::failure::Failure;
use crate::process::lock;
use crate::stdio;

const IDENTITY: &str = "HUFPACK_IDENTITY";
const PASSPHRASE_FILE: &str = "HUFPACK_PASSPHRASE_FILE";

#[derive(Args, Default)]
#[command(next_help_heading = "Options for every command")]
pub struct KeyArgs {
    /// Decrypt or encrypt with the age identities or SSH key in FILE [env: HUFPACK_IDENTITY]
    #[arg(long, global = true, value_name = "FILE", display_order = 904)]
    identity: Vec<PathBuf>,
    /// Decrypt or encrypt with the passphrase in FILE [env: HUFPACK_PASSPHRASE_FILE]
    #[arg(long, global = true, value_name = "FILE", display_order = 905)]
    passphrase_file: Option<PathBuf>,
    /// What opens an archive, once `load` has run. The library also encrypts with these, unless it is
    /// given others. Their files may be pipes, and so are read once.
    #[arg(skip)]
    pub keys: Keys,
}

/// What a command does with keys.
#[derive(Clone, Copy)]
pub enum Access<'a> {
    /// It neither reads nor writes an archive.
    None,
    /// Any key that is given means that the archive must be encrypted.
    Reads,
    /// The same for `-d`, to which `tar -I` passes the options for writing too.
    Decompresses(&'a EncryptionArgs),
    Creates(&'a EncryptionArgs),
    /// It reads the archive if there is one, and adds to it.
    Adds(&'a EncryptionArgs),
    /// A passphrase may be meant for the output, and so does not say that the input is encrypted.
    Converts(&'a EncryptionArgs),
}

/// `None` if there is no terminal, or nothing is typed.
fn prompt(question: &str) -> Option<String> {
    let _terminal = lock(&stdio::TERMINAL);
    let answer = Zeroizing::new(rpassword::prompt_password(question).ok()?);
    // A copy has no spare room, so it is not moved, and left behind unwiped, when it is boxed.
    (!answer.is_empty()).then(|| answer.as_str().to_owned())
}

fn prompt_for_key(file: &Path) -> Option<String> {
    prompt(&format!("Passphrase of {}: ", escape_path(file)))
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
    fn is_named(&self) -> bool {
        self.passphrase_file.is_some() || !self.identity.is_empty()
    }

    /// The files that keys come from, on the command line or in the environment.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        let variables = [
            IDENTITY,
            "HUFPACK_IDENTITY_PASSPHRASE_FILE",
            PASSPHRASE_FILE,
        ];
        let named = self.identity.iter().chain(&self.passphrase_file).cloned();
        named.chain(variables.into_iter().filter_map(named_by))
    }

    pub fn load(&mut self, access: Access) -> Result<(), Failure> {
        self.refuse_unused(access)?;
        // What the command line names takes the place of all that the environment does.
        let keys = if self.is_named() {
            self.named()?
        } else {
            from_environment(access)?
        };
        self.keys = match access {
            Access::Converts(_) if self.passphrase_file.is_some() => keys.optional(),
            Access::Creates(_) => keys,
            _ => keys.ask_for_passphrase(|| prompt("Passphrase: ")),
        };
        Ok(())
    }

    fn named(&self) -> hufpack::Result<Keys> {
        let keys = (self.identity.iter()).try_fold(Keys::new(), |keys, path| {
            keys.identity_file(path, prompt_for_key)
        })?;
        (self.passphrase_file.iter()).try_fold(keys, Keys::passphrase_file)
    }

    /// Fails if a key that is named would be passed over.
    fn refuse_unused(&self, access: Access) -> Result<(), Failure> {
        let has_identity = !self.identity.is_empty();
        let complaint = match access {
            Access::Reads | Access::Decompresses(_) => return Ok(()),
            Access::None if self.is_named() => "this command has no use for a key",
            _ if has_identity && self.passphrase_file.is_some() => {
                "give --identity or --passphrase-file, not both; to convert to a new passphrase use --encrypt, which reads HUFPACK_PASSPHRASE_FILE, and to new keys --recipients-file"
            }
            Access::Creates(args) | Access::Adds(args) if args.plain && self.is_named() => {
                "give --plain or a key, not both"
            }
            Access::Creates(args) | Access::Adds(args) if args.encrypt && has_identity => {
                "--encrypt is for a passphrase, and an archive can have that or an identity, but not both"
            }
            _ => return Ok(()),
        };
        Err(Failure::new(complaint))
    }
}

fn named_by(variable: &str) -> Option<PathBuf> {
    let value = std::env::var_os(variable).filter(|value| !value.is_empty());
    value.map(PathBuf::from)
}

fn environment_passphrase() -> hufpack::Result<Keys> {
    (named_by(PASSPHRASE_FILE).iter()).try_fold(Keys::new(), Keys::passphrase_file)
}

fn from_environment(access: Access) -> hufpack::Result<Keys> {
    match access {
        Access::None => Ok(Keys::new()),
        Access::Creates(args) if args.plain => Ok(Keys::new()),
        Access::Creates(args) | Access::Adds(args) if args.encrypt => environment_passphrase(),
        // The identity can only vouch here, so a machine that has just public keys may lack its file.
        Access::Creates(args) if args.has_recipients() => {
            let read = |path| Keys::new().identity_file(path, prompt_for_key).ok();
            Ok(named_by(IDENTITY).and_then(read).unwrap_or_default())
        }
        Access::Decompresses(args) | Access::Adds(args) | Access::Converts(args) if args.plain => {
            Ok(Keys::from_environment_asking(prompt_for_key)?.optional())
        }
        Access::Converts(_) if named_by(IDENTITY).is_none() => {
            Ok(Keys::from_environment_asking(prompt_for_key)?.optional())
        }
        _ => Keys::from_environment_asking(prompt_for_key),
    }
}

#[derive(Args, Default, PartialEq)]
pub struct EncryptionArgs {
    /// Encrypt with a passphrase, which is asked for unless a file gives it
    #[arg(long, conflicts_with_all = ["recipient", "recipients_file"])]
    encrypt: bool,
    /// Encrypt to a public key, age's as `keygen` prints it or SSH's; may be repeated
    #[arg(long, value_name = "KEY")]
    recipient: Vec<String>,
    /// Encrypt to the public keys in FILE, one a line
    #[arg(long, value_name = "FILE")]
    recipients_file: Vec<PathBuf>,
    /// Do not encrypt, though the input is encrypted or a key is in the environment
    #[arg(long, conflicts_with_all = ["encrypt", "recipient", "recipients_file"])]
    plain: bool,
}

impl EncryptionArgs {
    fn has_recipients(&self) -> bool {
        !self.recipient.is_empty() || !self.recipients_file.is_empty()
    }

    fn add_recipients(&self, mut keys: Keys) -> Result<Keys, Failure> {
        for key in &self.recipient {
            keys = keys.recipients(key).map_err(|error| {
                let advice = if Path::new(key).is_file() {
                    "; for a file, use --recipients-file"
                } else {
                    ""
                };
                let error = error.to_string().replace("line 1", "it");
                Failure::new(format_args!("--recipient: {error}{advice}"))
            })?;
        }
        for path in &self.recipients_file {
            keys = keys.recipients_file(path)?;
        }
        Ok(keys)
    }

    /// For a command whose named keys are all meant for what it writes.
    pub fn apply(&self, options: CreateOptions, given: &KeyArgs) -> Result<CreateOptions, Failure> {
        let keys = if given.is_named() || self.encrypt {
            given.keys.clone()
        } else if self.has_recipients() {
            Keys::new()
        } else {
            return Ok(options.plain(self.plain));
        };
        self.encrypt_with(keys, options)
    }

    /// For `convert`. The keys for every command are for the input, if that needs any.
    pub fn apply_to_copy(
        &self,
        options: CreateOptions,
        given: &KeyArgs,
        is_input_encrypted: bool,
    ) -> Result<CreateOptions, Failure> {
        if !is_input_encrypted && given.passphrase_file.is_some() {
            return self.apply(options.plain(self.plain), given);
        } else if !self.encrypt && !self.has_recipients() {
            return Ok(options.plain(self.plain));
        }
        let keys = if self.encrypt {
            environment_passphrase()?
        } else {
            Keys::new()
        };
        self.encrypt_with(keys, options)
    }

    fn encrypt_with(&self, keys: Keys, options: CreateOptions) -> Result<CreateOptions, Failure> {
        let keys = self.add_recipients(keys)?;
        Ok(options.encrypt(keys.ask_for_passphrase(prompt_twice)))
    }
}

// The keys of a command that adds to an archive. A doc comment would replace the command's help.
#[derive(Args)]
pub struct AddingKeyArgs {
    #[command(flatten)]
    pub encryption: EncryptionArgs,
    /// Vouch, once, for an encrypted archive that this identity did not make
    #[arg(long, conflicts_with = "plain")]
    adopt: bool,
}

impl AddingKeyArgs {
    pub fn apply(&self, options: CreateOptions, given: &KeyArgs) -> Result<CreateOptions, Failure> {
        self.encryption.apply(options.adopt(self.adopt), given)
    }
}
