//! Safe forms of the kernel's calls on files.
//!
//! Every handle here is synchronous, so no call keeps a pointer after it has returned.
#![allow(unsafe_code)]

use std::ffi::OsString;
use std::mem::offset_of;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::io::{FromRawHandle, OwnedHandle};
use std::path::PathBuf;
use std::ptr::{null, null_mut};

use bytemuck::Pod;
use windows_sys::Wdk::Foundation::OBJECT_ATTRIBUTES;
use windows_sys::Wdk::Storage::FileSystem::*;
use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_SHARE_DELETE, FILE_SHARE_READ, FILE_SHARE_WRITE, FILE_TYPE, GetFileType,
    GetFinalPathNameByHandleW, SYNCHRONIZE,
};
use windows_sys::Win32::System::IO::{DeviceIoControl, IO_STATUS_BLOCK};

use super::error::check;
use super::handle::{Handle, HandleRef};
use super::security::SecurityDescriptor;
use crate::sys::{SysError, Syscall};

fn check_status(status: NTSTATUS) -> Syscall<()> {
    match status {
        0.. => Ok(()),
        // Win32 has no code of its own for the first, and has the others as a mistake of the caller's.
        STATUS_FILE_IS_A_DIRECTORY => Err(SysError::IsADirectory),
        STATUS_INVALID_INFO_CLASS | STATUS_NOT_IMPLEMENTED => Err(SysError::Unsupported),
        // SAFETY: the call takes no pointer.
        _ => Err(SysError::from_code(
            unsafe { RtlNtStatusToDosError(status) } as i32,
        )),
    }
}

/// The arguments of `NtCreateFile`.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    pub access: u32,
    pub disposition: u32,
    pub options: u32,
    /// The attributes of a new file.
    pub attributes: u32,
    /// Who may use a new file. Otherwise its directory says.
    pub security: Option<&'a SecurityDescriptor>,
}

/// Opens `name` in `base`, or `base` itself again if `name` is empty. As on Unix, others may read,
/// write, rename and remove the file meanwhile.
pub fn create_file(base: HandleRef, name: &[u16], request: Request) -> Syscall<Handle> {
    let len = u16::try_from(size_of_val(name)).or(Err(SysError::NameTooLong))?;
    let name = UNICODE_STRING {
        Length: len,
        MaximumLength: len,
        Buffer: name.as_ptr().cast_mut(),
    };
    let object = OBJECT_ATTRIBUTES {
        Length: size_of::<OBJECT_ATTRIBUTES>() as u32,
        RootDirectory: base.raw(),
        ObjectName: &name,
        Attributes: OBJ_CASE_INSENSITIVE,
        SecurityDescriptor: request.security.map_or(null(), |it| it.as_ptr().cast()),
        SecurityQualityOfService: null(),
    };
    let mut handle = null_mut();
    // SAFETY: all pointers are to values that outlive the call, and the name has the stated length.
    check_status(unsafe {
        NtCreateFile(
            &mut handle,
            request.access | SYNCHRONIZE,
            &object,
            &mut IO_STATUS_BLOCK::default(),
            null(),
            request.attributes,
            FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE,
            request.disposition,
            request.options | FILE_SYNCHRONOUS_IO_NONALERT,
            null(),
            0,
        )
    })?;
    // SAFETY: the call has succeeded, so the handle is open and nobody else has it.
    Ok(Handle(unsafe { OwnedHandle::from_raw_handle(handle) }))
}

/// Fills `out` with one class of information, and returns the bytes that it takes.
pub fn query<T: Pod>(
    file: HandleRef,
    class: FILE_INFORMATION_CLASS,
    out: &mut [T],
) -> Syscall<usize> {
    let (mut outcome, len) = (IO_STATUS_BLOCK::default(), size_of_val(out) as u32);
    // SAFETY: the call writes at most `len` bytes, and any bytes are a valid `T`.
    check_status(unsafe {
        NtQueryInformationFile(
            file.raw(),
            &mut outcome,
            out.as_mut_ptr().cast(),
            len,
            class,
        )
    })?;
    Ok(outcome.Information)
}

/// The serial number of the volume that `file` is on.
pub fn volume_serial(file: HandleRef) -> Syscall<u32> {
    // `FILE_FS_VOLUME_INFORMATION`: a time, the number, and a label that may be cut short.
    let (mut outcome, mut fields) = (IO_STATUS_BLOCK::default(), [0u64; 4]);
    let (out, len) = (fields.as_mut_ptr().cast(), size_of_val(&fields) as u32);
    // SAFETY: the call writes at most `len` bytes.
    match unsafe {
        NtQueryVolumeInformationFile(file.raw(), &mut outcome, out, len, FileFsVolumeInformation)
    } {
        STATUS_BUFFER_OVERFLOW => {}
        status => check_status(status)?,
    }
    Ok(fields[1] as u32)
}

/// Sets one class of information.
pub fn set<T: Pod>(file: HandleRef, class: FILE_INFORMATION_CLASS, value: &[T]) -> Syscall<()> {
    let (mut outcome, len) = (IO_STATUS_BLOCK::default(), size_of_val(value) as u32);
    // SAFETY: the call reads at most `len` bytes, and the kernel checks what they say.
    check_status(unsafe {
        NtSetInformationFile(file.raw(), &mut outcome, value.as_ptr().cast(), len, class)
    })
}

/// Renames or links `file` as `name` in `directory`. The classes for both have one layout.
pub fn set_name(
    file: HandleRef,
    class: FILE_INFORMATION_CLASS,
    flags: u32,
    directory: HandleRef,
    name: &[u16],
) -> Syscall<()> {
    type Layout = FILE_RENAME_INFORMATION;
    let mut words = vec![0u64; (size_of::<Layout>() + size_of_val(name)).div_ceil(8)];
    let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut words);
    let mut put = |at: usize, field: &[u8]| bytes[at..][..field.len()].copy_from_slice(field);
    put(offset_of!(Layout, Anonymous), &flags.to_le_bytes());
    put(
        offset_of!(Layout, RootDirectory),
        &directory.raw().addr().to_le_bytes(),
    );
    put(
        offset_of!(Layout, FileNameLength),
        &(size_of_val(name) as u32).to_le_bytes(),
    );
    put(offset_of!(Layout, FileName), bytemuck::cast_slice(name));
    set(file, class, &words)
}

/// Fills `out` with the next `FILE_DIRECTORY_INFORMATION` records, and says whether there were any.
pub fn list(directory: HandleRef, from_start: bool, out: &mut [u64]) -> Syscall<bool> {
    let (mut outcome, len) = (IO_STATUS_BLOCK::default(), size_of_val(out) as u32);
    let (directory, out, class) = (
        directory.raw(),
        out.as_mut_ptr().cast(),
        FileDirectoryInformation,
    );
    // SAFETY: the call writes at most `len` bytes, and the null pointers are optional.
    let status = unsafe {
        NtQueryDirectoryFile(
            directory,
            null_mut(),
            None,
            null(),
            &mut outcome,
            out,
            len,
            class,
            false,
            null(),
            from_start,
        )
    };
    match status {
        // The second is for the empty root of a volume, which lacks even `.`.
        STATUS_NO_MORE_FILES | STATUS_NO_SUCH_FILE => Ok(false),
        _ => check_status(status).map(|()| true),
    }
}

/// The 32 bits at `offset` in a record.
pub fn field(record: &[u8], offset: usize) -> u32 {
    bytemuck::pod_read_unaligned(&record[offset..][..4])
}

/// The `len` bytes at `offset` in a record, as UTF-16.
pub fn name_field(record: &[u8], offset: usize, len: u32) -> impl Iterator<Item = u16> {
    let units = record[offset..][..len as usize].as_chunks().0.iter();
    units.map(|&unit| u16::from_le_bytes(unit))
}

/// The records in `bytes`, each of which starts with the distance to the next, or with zero.
pub fn records(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(bytes), |record| match field(record, 0) {
        0 => None,
        distance => record.get(distance as usize..),
    })
}

/// Sends a request to the file system, and returns the bytes of its answer, which may be cut short.
pub fn control(file: HandleRef, code: u32, input: &[u64], output: &mut [u64]) -> Syscall<usize> {
    let (input_len, output_len, mut len) =
        (size_of_val(input) as u32, size_of_val(output) as u32, 0);
    let input = input.first().map_or(null(), |_| input.as_ptr().cast());
    let output = if output_len == 0 {
        null_mut()
    } else {
        output.as_mut_ptr().cast()
    };
    // SAFETY: each buffer has the stated length, or is null and has none.
    match check(unsafe {
        DeviceIoControl(
            file.raw(),
            code,
            input,
            input_len,
            output,
            output_len,
            &mut len,
            null_mut(),
        )
    }) {
        Err(SysError::Other(code)) if code == ERROR_MORE_DATA as i32 => Ok(len as usize),
        outcome => outcome.map(|()| len as usize),
    }
}

pub fn file_type(handle: HandleRef) -> FILE_TYPE {
    // SAFETY: the call takes no pointer.
    unsafe { GetFileType(handle.raw()) }
}

/// Where `file` is now, as a path with `\\?\` in front, which Win32 takes as it is.
pub fn final_path(file: HandleRef) -> Syscall<PathBuf> {
    let mut path = vec![0; 512];
    loop {
        // SAFETY: the call writes at most the stated number of units.
        let len = unsafe {
            GetFinalPathNameByHandleW(file.raw(), path.as_mut_ptr(), path.len() as u32, 0)
        };
        check(len as i32)?;
        if (len as usize) < path.len() {
            return Ok(OsString::from_wide(&path[..len as usize]).into());
        }
        path.resize(len as usize + 1, 0);
    }
}
