//! Values as people type them.

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

const DIGITS: [&str; 10] = ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9"];

/// `--level N`, or one of `-0` to `-9`. The last one counts.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Level(pub Option<u8>);

impl Args for Level {
    fn augment_args(command: Command) -> Command {
        let help = "0 stores, 1 is Huffman only, 9 is smallest; also as -0 to -9 [default: 3]";
        let level = Arg::new("level").long("level").value_name("N").help(help);
        let digit = |digit: &'static str| {
            Arg::new(digit)
                .short(digit.chars().next())
                .action(ArgAction::SetTrue)
                .overrides_with_all(DIGITS)
                .overrides_with("level")
                .hide(true)
        };
        command
            .arg(level.value_parser(clap::value_parser!(u8).range(..=9)))
            .args(DIGITS.map(digit))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Level {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let digit = (0..).zip(DIGITS).find(|(_, digit)| matches.get_flag(digit));
        Ok(Self(
            digit
                .map(|(level, _)| level)
                .or(matches.get_one("level").copied()),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|level| *self = level)
    }
}

/// A number of bytes, in which K, M, G and T are powers of 1,024 however they are spelled.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(text.len()),
    );
    let unit = unit.trim().to_ascii_lowercase();
    let prefix = unit
        .strip_suffix("ib")
        .or(unit.strip_suffix('b'))
        .unwrap_or(&unit);
    let scale = ["", "k", "m", "g", "t"]
        .iter()
        .position(|&known| known == prefix)
        .map(|power| 1u64 << (10 * power));
    let size = scale.and_then(|scale| match number.parse::<u64>() {
        Ok(whole) => whole.checked_mul(scale),
        Err(_) => {
            let size = number.parse::<f64>().ok()? * scale as f64;
            (scale > 1 && size < u64::MAX as f64).then_some(size as u64)
        }
    });
    size.ok_or_else(|| "expected a size such as 4096, 64K, 4M or 1.5G".into())
}

pub fn parse_percent(text: &str) -> Result<u8, String> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent
        .filter(|&percent| percent <= 100)
        .ok_or_else(|| "expected a whole percentage from 0 to 100".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_the_usual_suffixes() {
        for (text, size) in [
            ("0", 0),
            ("17B", 17),
            ("4k", 4096),
            ("4 MiB", 4 << 20),
            ("1.5GB", 3 << 29),
        ] {
            assert_eq!(parse_size(text), Ok(size));
        }
        for text in ["", "M", "-1", "1.5", "4X", "99999999999T", "1.2.3K"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
