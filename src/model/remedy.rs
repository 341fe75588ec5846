//! What a user can do about an error or a warning. The library names no flags or commands.

/// A step that gets past an [`Error`](crate::Error) or a [`Warning`](crate::Warning), for a
/// program to put in the words of its own interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Remedy {
    /// Allow the output file to be replaced.
    ReplaceOutput,
    /// Choose whether taken names are overwritten or skipped.
    ChooseExisting,
    /// Follow the symbolic links that stand where directories belong.
    KeepDirectorySymlink,
    /// Read the archive as a stream.
    ReadAsStream,
    /// Read the archive as a stream, which holds a tar file.
    ReadAsTarStream,
    /// Extract the archive, which holds files.
    Extract,
    /// Ask for what there is of content that is not whole.
    KeepBroken,
    /// Repair the archive, which gives a sound copy.
    Repair,
    /// Repair the archive, which saves all that is not lost.
    Salvage,
    /// Save the piped archive to a file, and repair that.
    SaveAndRepair,
    /// Convert the input, which is a tar or zip file.
    Convert,
    /// Convert the input, which may be a compressed tar file.
    ConvertIfTar,
    /// Use larger blocks.
    LargerBlocks,
    /// Use larger blocks, store holes as zeros, or keep duplicates.
    FewerExtents,
    /// Raise the limit on the size of what is extracted.
    RaiseSizeLimit,
    /// Raise [`Settings::memory`](crate::Settings::memory).
    RaiseMemoryLimit,
    /// Raise the process's limit on its address space or its data.
    RaiseAddressSpaceLimit,
    /// Do without extended attributes.
    SkipAttributes,
    /// Give the archive's passphrase.
    GivePassphrase,
    /// Give an identity that the archive is encrypted to.
    GiveIdentity,
    /// Give the passphrase of the SSH private key.
    GiveIdentityPassphrase,
    /// Read it without keys, if it is not meant to be encrypted.
    OmitKey,
    /// Store the data from a reader, under a name of its own.
    StoreAsStream,
    /// Give the public key as a recipient.
    GiveRecipient,
    /// Ask for an output that is not encrypted.
    WritePlain,
    /// Adopt the archive, if it is known to be the right one.
    Adopt,
    /// Convert the archive, which is the only way to change its keys.
    ChangeKeys,
    /// Take the archive as it was after an earlier segment.
    ChooseSnapshot,
    /// Take one series of snapshots alone.
    ChooseSeries,
    /// Allow a path to have become empty, if it is meant to be.
    AllowEmpty,
    /// Have a sync also remove what the archive may have left out.
    DeleteExcluded,
    /// Install FUSE, or make its device available.
    InstallFuse,
}
