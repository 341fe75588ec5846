//! Reading and writing a handle as it is: bytes for a file or a pipe, and text for a console.

use std::io::{self, Read, Write};
use std::os::windows::io::{self as native, BorrowedHandle};

use windows_sys::Win32::Foundation::ERROR_PIPE_NOT_CONNECTED;
use windows_sys::Win32::System::Console::{GetConsoleMode, WriteConsoleW};

use super::error::check;
use super::handle::HandleRef;
use crate::sys::handle::AsHandle;

/// A console takes only so much in one call.
const MOST_FOR_CONSOLE: usize = 8 << 10;

/// Reads and writes a handle without buffering.
#[derive(Debug)]
pub struct Blocking<F>(pub F);

impl<F: native::AsHandle> native::AsHandle for Blocking<F> {
    fn as_handle(&self) -> BorrowedHandle<'_> {
        native::AsHandle::as_handle(&self.0)
    }
}

impl<F: AsHandle> Read for Blocking<F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.as_handle().with_file(|mut file| file.read(out))
    }
}

impl<F: AsHandle> Write for Blocking<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let handle = self.0.as_handle();
        if is_console(handle) {
            write_text(handle, bytes)
        } else {
            let written = handle.with_file(|mut file| file.write(bytes));
            written.map_err(|cause| match cause.raw_os_error() {
                // The standard library knows only the other two codes for a pipe without a reader.
                Some(code) if code == ERROR_PIPE_NOT_CONNECTED as i32 => {
                    io::ErrorKind::BrokenPipe.into()
                }
                _ => cause,
            })
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[allow(unsafe_code)]
fn is_console(handle: HandleRef) -> bool {
    // SAFETY: the call writes one number.
    unsafe { GetConsoleMode(handle.raw(), &mut 0) != 0 }
}

/// Shows the start of `bytes` as UTF-8, whatever the console's code page, and returns its length.
#[allow(unsafe_code)]
fn write_text(console: HandleRef, bytes: &[u8]) -> io::Result<usize> {
    let mut len = bytes.len().min(MOST_FOR_CONSOLE);
    // A character is not cut in two.
    while len > MOST_FOR_CONSOLE - 4 && bytes.get(len).is_some_and(|byte| byte & 0xc0 == 0x80) {
        len -= 1;
    }
    let text = Vec::from_iter(String::from_utf8_lossy(&bytes[..len]).encode_utf16());
    let mut rest = &text[..];
    while !rest.is_empty() {
        let mut written = 0;
        // SAFETY: the call reads the stated number of units, and writes one number.
        check(unsafe {
            WriteConsoleW(
                console.raw(),
                rest.as_ptr(),
                rest.len() as u32,
                &mut written,
                std::ptr::null(),
            )
        })?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        rest = &rest[written as usize..];
    }
    Ok(len)
}
