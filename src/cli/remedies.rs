//! The library's remedies, in the words of the command line.

use std::fmt::Display;

use hufpack::Remedy;

/// `message`, followed by what to do about it.
pub fn with_advice(message: impl Display, remedy: Option<Remedy>) -> String {
    match remedy.and_then(advice) {
        Some(advice) => format!("{message}; {advice}"),
        None => message.to_string(),
    }
}

pub fn advice(remedy: Remedy) -> Option<&'static str> {
    Some(match remedy {
        Remedy::ReplaceOutput => "use --force to replace it",
        Remedy::ChooseExisting => "use --overwrite or --skip-existing",
        Remedy::KeepDirectorySymlink => "--keep-directory-symlink keeps such links",
        Remedy::ReadAsStream => "use `hufpack -d` or `hufpack cat`",
        Remedy::ReadAsTarStream => "get it with `hufpack -d`, or read it with `tar -I hufpack`",
        Remedy::Extract => "use `hufpack extract`",
        Remedy::KeepBroken => "`hufpack cat --keep-broken` gives what is left",
        Remedy::Repair => "run `hufpack repair`",
        Remedy::Salvage => "`hufpack repair` saves what it can",
        Remedy::SaveAndRepair => "save it to a file and try `hufpack repair`",
        Remedy::Convert => "`hufpack convert` makes one of it",
        Remedy::ConvertIfTar => "if it holds a tar file, `hufpack convert` makes one of it",
        Remedy::LargerBlocks => "use a larger --block-size",
        Remedy::FewerExtents => "use a larger --block-size, or --no-sparse, or no --dedup",
        Remedy::RaiseSizeLimit => "raise --max-size to go on",
        Remedy::RaiseMemoryLimit => "raise it with --memory",
        Remedy::RaiseAddressSpaceLimit => "raise `ulimit -v` or `ulimit -d`, which sets it",
        Remedy::SkipAttributes => "use --no-xattrs to do without them",
        Remedy::GivePassphrase => "use --passphrase-file, or a terminal",
        Remedy::GiveIdentity => "use --identity",
        Remedy::OmitKey => {
            "to read it, use --plain, or give no key and unset HUFPACK_IDENTITY and HUFPACK_PASSPHRASE_FILE"
        }
        Remedy::StoreAsStream => {
            "give it as standard input with --stdin-name NAME, or store only its name with --no-recursion"
        }
        Remedy::GiveIdentityPassphrase => {
            "type it on a terminal, or name its file in HUFPACK_IDENTITY_PASSPHRASE_FILE"
        }
        Remedy::GiveRecipient => "use --recipients-file",
        Remedy::WritePlain => "use --plain to write it without encryption",
        Remedy::Adopt => "if you are sure that it is your own, use --adopt once",
        Remedy::ChangeKeys => "`hufpack convert` makes a copy with other keys",
        Remedy::ChooseSnapshot => "use --segment with that number",
        Remedy::ChooseSeries => "use --series to take one series alone",
        Remedy::AllowEmpty => "if that is as it should be, use --allow-empty",
        Remedy::DeleteExcluded => "use --exclude for what is to stay, and --delete-excluded",
        Remedy::InstallFuse => {
            "mounting needs FUSE: install the package fuse3, and run `modprobe fuse` or give the container /dev/fuse"
        }
        _ => return None,
    })
}
