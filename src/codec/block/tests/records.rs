//! Seeded tables, JSON and logs, tidy or with every oddity.

use super::inputs::Inputs;

/// Values that a careless coder of numbers or quotes would get wrong.
const ODD_VALUES: [&str; 34] = [
    "",
    " ",
    "NA",
    "-",
    "-0",
    "-0.0",
    "+1",
    "007",
    "-007",
    "1.",
    ".5",
    "1.50",
    "1.0",
    "1e5",
    "1,5",
    "0",
    "00",
    "--1",
    "1.2.3",
    "999999999999999999",
    "-999999999999999999",
    "9999999999999999999",
    "18446744073709551616",
    "0.000000000000000001",
    "\"",
    "\"\"",
    "\"a,b\"",
    "\"a\"\"b\"",
    "\"a\nb\"",
    "\"a\\\"",
    "a\"b",
    "\\",
    "\u{0}",
    "１２",
];

#[derive(Clone, Copy, Debug)]
pub enum Style {
    Delimited {
        separator: &'static str,
        line_end: &'static str,
        quotes: bool,
    },
    JsonArray,
    IndentedJson,
    JsonLines,
    Log,
}

pub const CSV: Style = Style::Delimited {
    separator: ",",
    line_end: "\n",
    quotes: false,
};

pub const STYLES: [Style; 9] = [
    CSV,
    Style::Delimited {
        separator: ";",
        line_end: "\r\n",
        quotes: true,
    },
    Style::Delimited {
        separator: "\t",
        line_end: "\n",
        quotes: false,
    },
    Style::Delimited {
        separator: "|",
        line_end: "\r",
        quotes: false,
    },
    Style::Delimited {
        separator: ", ",
        line_end: "\n",
        quotes: false,
    },
    Style::JsonArray,
    Style::IndentedJson,
    Style::JsonLines,
    Style::Log,
];

/// Records of `fields` fields. If `oddity` is not 0, about one value and one row in that many is odd.
pub fn records(seed: u64, style: Style, fields: usize, rows: usize, oddity: usize) -> Vec<u8> {
    let mut inputs = Inputs::new(seed);
    let mut name = |_| String::from_utf8(inputs.letters(b"abcdefghijklmnop", 7)).unwrap();
    let names: Vec<String> = (0..40).map(&mut name).collect();
    let (mut text, mut clock, mut level) = (String::from("A title\n\n"), 0, 0i64);
    for row in 0..rows {
        let name = inputs.below(names.len());
        let mut values = Vec::new();
        for field in 0..fields {
            clock += inputs.below(3);
            level += inputs.below(21) as i64 - 10;
            let mut value = match field % 8 {
                0 => format!(
                    "2024-03-09T{:02}:{:02}:{:02}Z",
                    clock / 3600 % 24,
                    clock / 60 % 60,
                    clock % 60
                ),
                1 => (100_000 + 3 * row).to_string(),
                2 => format!("{}1", names[name]),
                3 => (level as f64 / 100.0).to_string(),
                4 => (name * 7919 % 1000).to_string(),
                5 => format!("{:.3}", inputs.magnitude(14) as f64 / 1000.0),
                6 => format!("{:05}", inputs.magnitude(6)),
                _ => (level + 1_000_000_000_000 + inputs.below(2) as i64).to_string(),
            };
            if oddity > 0 && inputs.below(oddity) == 0 {
                value = ODD_VALUES[inputs.below(ODD_VALUES.len())].to_owned();
            }
            values.push(value);
        }
        if oddity > 0 && inputs.below(oddity) == 0 {
            match inputs.below(4) {
                0 => values.truncate(inputs.below(fields)),
                1 => values.push("more".to_owned()),
                2 => text += "\r\n",
                _ => text += &names[name],
            }
        }
        text += &write_row(style, &values, inputs.below(3));
    }
    text.into_bytes()
}

fn write_row(style: Style, values: &[String], template: usize) -> String {
    let joined = |between: &str, spell: &dyn Fn(usize, &str) -> String| {
        let spelt: Vec<_> = values
            .iter()
            .enumerate()
            .map(|(index, value)| spell(index, value))
            .collect();
        spelt.join(between)
    };
    let member = |index: usize, value: &str| match index % 8 {
        0 | 2 => format!("\"key{index}\": \"{value}\""),
        _ => format!("\"key{index}\": {value}"),
    };
    match style {
        Style::Delimited {
            separator,
            line_end,
            quotes,
        } => {
            let quote = if quotes { "\"" } else { "" };
            joined(separator, &|_, value| format!("{quote}{value}{quote}")) + line_end
        }
        Style::JsonArray => format!("{{{}}},", joined(",", &member)),
        Style::IndentedJson => format!("  {{\n    {}\n  }},\n", joined(",\n    ", &member)),
        Style::JsonLines => format!("{{{}}}\n", joined(", ", &member)),
        Style::Log => {
            let verb = ["opened", "was refused by", "gave up on"][template];
            let word = |index: usize, value: &str| match index {
                0 => value.to_owned(),
                1 => format!("[{value}]"),
                _ => format!("{verb} ({value})"),
            };
            joined(" ", &word) + "\n"
        }
    }
}
