//! Which names Windows can hold, and how they turn into its UTF-16 and back.
//!
//! These are pure functions, so that they are tested on every system. Each name that reaches Windows
//! passes through [`to_look_up`] or [`to_create`], and is then one component of a path, whatever
//! an archive says.

use super::error::NameFault;

/// The names that Win32 takes for devices in every directory, with any extension.
fn is_device(name: &[u8]) -> bool {
    let stem = name.split(|&byte| byte == b'.').next().unwrap_or(name);
    match &stem.trim_ascii_end().to_ascii_uppercase()[..] {
        b"CON" | b"PRN" | b"AUX" | b"NUL" | b"CONIN$" | b"CONOUT$" => true,
        [b'C', b'O', b'M', number @ ..] | [b'L', b'P', b'T', number @ ..] => {
            // The last three are the superscript digits 1, 2 and 3.
            matches!(number, [b'0'..=b'9'] | [0xc2, 0xb9 | 0xb2 | 0xb3])
        }
        _ => false,
    }
}

/// Whether `path` looks like a file's, but may lead to a device, as `nul.zip` does. Whoever means a
/// device writes `NUL` alone, or starts with `\\.\`.
pub fn hides_device(path: &[u8]) -> bool {
    let is_meant = path.eq_ignore_ascii_case(b"NUL") || path.starts_with(b"//./");
    let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    !is_meant && name.split(|&byte| byte == b':').any(is_device)
}

/// The name of something that may exist. It may be one that only [`to_create`] refuses, since WSL
/// and file servers make such names, and they must be archived.
pub fn to_look_up(name: &[u8]) -> Result<Vec<u16>, NameFault> {
    if matches!(name, b"" | b"." | b"..") {
        return Err(NameFault::Reserved);
    }
    // A backslash would start another component, and a colon would name a drive or a stream.
    let is_forbidden = |byte: &&u8| **byte < b' ' || br#"/\:*?"<>|"#.contains(byte);
    if let Some(&byte) = name.iter().find(is_forbidden) {
        return Err(NameFault::Character(byte));
    }
    to_wide(name).ok_or(NameFault::NotUnicode)
}

/// The name for something new. The kernel would make more than these, but most programs could then
/// neither open nor remove it, or would reach another file by it.
pub fn to_create(name: &[u8]) -> Result<Vec<u16>, NameFault> {
    let wide = to_look_up(name)?;
    if name.ends_with(b".") || name.ends_with(b" ") {
        Err(NameFault::Ending)
    } else if is_device(name) {
        Err(NameFault::Reserved)
    } else {
        Ok(wide)
    }
}

/// The target for a new symbolic link, with backslashes. It may start with a drive, but never leads
/// to a device or a server, to which Windows would log in for whoever so much as looked at the link.
pub fn link_target(target: &[u8]) -> Result<Vec<u16>, NameFault> {
    let rest = match target {
        [b'/', b'/', ..] => return Err(NameFault::Remote),
        [drive, b':', rest @ ..] if drive.is_ascii_alphabetic() && rest.starts_with(b"/") => rest,
        _ => target,
    };
    for component in rest.split(|&byte| byte == b'/') {
        if !matches!(component, b"" | b"." | b"..") {
            to_create(component).or(Err(NameFault::Target))?;
        }
    }
    to_wide_path(target).ok_or(NameFault::NotUnicode)
}

/// A whole path, with backslashes. Nothing about it is checked.
pub fn to_wide_path(path: &[u8]) -> Option<Vec<u16>> {
    let to_backslash = |unit| {
        if unit == u16::from(b'/') {
            u16::from(b'\\')
        } else {
            unit
        }
    };
    Some(to_wide(path)?.into_iter().map(to_backslash).collect())
}

/// UTF-8, but for a surrogate without its other half, which Windows allows in a name. That takes the
/// three bytes that a character of its number would, as in WTF-8.
pub fn from_wide(wide: impl IntoIterator<Item = u16>) -> Vec<u8> {
    let mut name = Vec::new();
    for decoded in char::decode_utf16(wide) {
        match decoded.map_err(|lone| lone.unpaired_surrogate()) {
            Ok(character) => name.extend(character.encode_utf8(&mut [0; 4]).bytes()),
            Err(unit) => name.extend([
                0xed,
                0x80 | (unit >> 6) as u8 & 0x3f,
                0x80 | unit as u8 & 0x3f,
            ]),
        }
    }
    name
}

/// The inverse of [`from_wide`], or `None` for bytes that it never gives.
fn to_wide(name: &[u8]) -> Option<Vec<u16>> {
    if let Ok(text) = str::from_utf8(name) {
        return Some(text.encode_utf16().collect());
    }
    let (mut wide, mut rest) = (Vec::new(), name);
    while let Some(chunk) = rest.utf8_chunks().next() {
        wide.extend(chunk.valid().encode_utf16());
        rest = match &rest[chunk.valid().len()..] {
            [] => break,
            [0xed, high, low, rest @ ..] => {
                wide.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                rest
            }
            _ => return None,
        };
    }
    // Two halves side by side would be a second spelling of a character.
    (from_wide(wide.iter().copied()) == name).then_some(wide)
}

/// The name under which the file `name` waits while it is replaced, made unique by a `temporary` name.
/// The file may be the only copy, and so must not look like one that is safe to delete.
pub fn set_aside(name: &[u8], temporary: &[u8]) -> Vec<u8> {
    /// A name may have 255 units of UTF-16, and has no more of those than it has bytes.
    const LONGEST_START: usize = 200;
    let name = String::from_utf8_lossy(name);
    let start = &name[..name.floor_char_boundary(LONGEST_START)];
    let mark = temporary.strip_suffix(b".tmp").unwrap_or(temporary);
    [start.as_bytes(), mark, b".old"].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_set_aside_keeps_the_start_of_its_name() {
        let aside = |name: &str| set_aside(name.as_bytes(), b".hufpack-7-1.tmp");
        assert_eq!(aside("home.hpk"), b"home.hpk.hufpack-7-1.old");
        let expected = "日".repeat(66) + ".hufpack-7-1.old";
        assert_eq!(aside(&"日".repeat(255)), expected.as_bytes());
    }

    fn wide(text: &str) -> Vec<u16> {
        text.encode_utf16().collect()
    }

    #[test]
    fn no_name_leads_out_of_its_directory_or_into_a_stream() {
        for (name, fault) in [
            (r"..\outside", NameFault::Character(b'\\')),
            (r"\Windows", NameFault::Character(b'\\')),
            (r"\\server\share", NameFault::Character(b'\\')),
            (r"\\.\PhysicalDrive0", NameFault::Character(b'\\')),
            (r"\??\C:\x", NameFault::Character(b'\\')),
            ("a/b", NameFault::Character(b'/')),
            ("C:", NameFault::Character(b':')),
            ("c:file", NameFault::Character(b':')),
            ("file:stream", NameFault::Character(b':')),
            ("file::$DATA", NameFault::Character(b':')),
            ("a\0b", NameFault::Character(0)),
            ("line\n", NameFault::Character(b'\n')),
            ("what?", NameFault::Character(b'?')),
            ("a<b", NameFault::Character(b'<')),
            ("..", NameFault::Reserved),
            (".", NameFault::Reserved),
            ("", NameFault::Reserved),
        ] {
            assert_eq!(to_look_up(name.as_bytes()), Err(fault), "{name}");
            assert_eq!(to_create(name.as_bytes()), Err(fault), "{name}");
        }
    }

    #[test]
    fn a_name_that_win32_reads_as_another_can_be_found_but_not_made() {
        let devices = [
            "NUL",
            "nul.txt",
            "Con .tar.gz",
            "aux.h",
            "COM1",
            "lpt9.x",
            "COM²",
            "CONOUT$",
        ];
        let endings = ["a.", "a ", "...", ".. ", "NUL."];
        let faults = (devices.map(|name| (name, NameFault::Reserved)).into_iter())
            .chain(endings.map(|name| (name, NameFault::Ending)));
        for (name, fault) in faults {
            assert_eq!(to_look_up(name.as_bytes()), Ok(wide(name)));
            assert_eq!(to_create(name.as_bytes()), Err(fault), "{name}");
        }
    }

    #[test]
    fn only_a_path_that_plainly_names_a_device_may_lead_to_one() {
        for path in [
            "nul.zip",
            "d/aux.hpk",
            "C:nul.tar.gz",
            "d/NUL",
            "prn",
            "COM1:",
            "nul.",
        ] {
            assert!(hides_device(path.as_bytes()), "{path}");
        }
        for path in [
            "NUL",
            "nul",
            "//./NUL",
            "//./pipe/aux",
            "null.zip",
            "C:a.nul",
        ] {
            assert!(!hides_device(path.as_bytes()), "{path}");
        }
    }

    #[test]
    fn any_other_name_is_made_as_it_is() {
        for name in [
            "null",
            "a.nul",
            "COM10",
            "com",
            ".git",
            " a",
            "a. b",
            "[x]",
            "Ünï 日本 🙂",
        ] {
            assert_eq!(to_create(name.as_bytes()), Ok(wide(name)));
        }
    }

    #[test]
    fn each_wide_name_has_exactly_one_spelling() {
        let units = [0x61, 0xe9, 0xd7ff, 0xd800, 0xdbff, 0xdc00, 0xdfff, 0xe000];
        for name in units
            .iter()
            .flat_map(|&a| units.iter().flat_map(move |&b| units.map(|c| [a, b, c])))
        {
            assert_eq!(to_wide(&from_wide(name)).unwrap(), name);
        }
        let halves_apart = b"\xed\xa0\xbd\xed\xb9\x82";
        for name in [
            &b"caf\xe9"[..],
            b"\xc0\xaf",
            b"\xed\xa0",
            b"\xed\xa0a",
            halves_apart,
        ] {
            assert_eq!(to_look_up(name), Err(NameFault::NotUnicode));
        }
    }

    #[test]
    fn a_link_leads_to_no_server_or_device() {
        assert_eq!(link_target(b"../a/./b/"), Ok(wide(r"..\a\.\b\")));
        assert_eq!(link_target(b"D:/data"), Ok(wide(r"D:\data")));
        assert_eq!(link_target(b"/etc"), Ok(wide(r"\etc")));
        for target in [
            "//server/share",
            "//./pipe/x",
            r"\\server\share",
            "/??/UNC/s",
            "a/NUL",
            "C:a",
            "a:b",
        ] {
            assert!(link_target(target.as_bytes()).is_err(), "{target}");
        }
    }
}
