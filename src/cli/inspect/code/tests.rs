use serde_json::json;

use super::labels::label;
use super::{Subject, json, parse_counts, svg, write_text};

const SIX: &str = "a=50,b=10,c=30,d=5,e=3,f=2";

fn of_counts(counts: [u64; 256]) -> Subject {
    Subject {
        name: "counts".into(),
        counts,
        text: None,
    }
}

fn of_list(list: &str) -> Subject {
    of_counts(parse_counts(list).unwrap())
}

fn of_text(text: &[u8]) -> Subject {
    let mut counts = [0; 256];
    for &byte in text {
        counts[usize::from(byte)] += 1;
    }
    Subject {
        name: "text".into(),
        counts,
        text: Some(text.to_vec()),
    }
}

fn text_of(subject: &Subject, steps: bool) -> String {
    let mut out = Vec::new();
    write_text(subject, steps, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

#[track_caller]
fn assert_shows(view: &str, part: &str) {
    assert!(view.contains(part), "{part:?} is not in:\n{view}");
}

#[test]
fn six_symbols_show_their_code_merges_tree_and_sizes() {
    let expected = "\
counts: 100 symbols, 6 distinct

  Symbol  Count   Share  Ideal  Length  Code
  a          50  50.00%   1.00       1  0
  c          30  30.00%   1.74       2  10
  b          10  10.00%   3.32       3  110
  d           5   5.00%   4.32       4  1110
  e           3   3.00%   5.06       5  11110
  f           2   2.00%   5.64       5  11111

Each step merges the two lightest nodes:

  Step  Lightest  Next     Sum
  #1    f (2)     e (3)      5
  #2    d (5)     #1 (5)    10
  #3    b (10)    #2 (10)   20
  #4    #3 (20)   c (30)    50
  #5    a (50)    #4 (50)  100

The merges settle the lengths. Codes then go out in order of length and symbol.

Tree, with the count under each node:

  (100)
   ├─0─ a (50)
   └─1─ (50)
         ├─0─ c (30)
         └─1─ (20)
               ├─0─ b (10)
               └─1─ (10)
                     ├─0─ d (5)
                     └─1─ (5)
                           ├─0─ e (3)
                           └─1─ f (2)

  Size                           Bits  Per symbol  Of Huffman
  Entropy                       183.4       1.834       99.1%
  Huffman code                    185       1.850      100.0%
  Shortest fixed width, 3 bits    300       3.000      162.2%
  ASCII, 7 bits                   700       7.000      378.4%
  Bytes, 8 bits                   800       8.000      432.4%

The Huffman code takes 185 bits, not counting its table.
An ideal arithmetic coder would reach the entropy, and save 1.6 bits (0.86%).
";
    assert_eq!(text_of(&of_list(SIX), true), expected);
    assert!(!text_of(&of_list(SIX), false).contains("Lightest"));
}

#[test]
fn json_has_the_totals_the_symbols_and_the_steps() {
    let report = json(&of_list(SIX), true);
    assert_eq!(report["total_bits"], 185);
    assert_eq!(report["fixed_width_bits"], 300);
    assert_eq!(report["ascii_bits"], 700);
    assert!((report["entropy_bits"].as_f64().unwrap() - 183.40).abs() < 0.01);
    let b = json!({"symbol": "b", "byte": 98, "count": 10, "length": 3, "code": "110"});
    assert_eq!(report["symbols"][2], b);
    let children = json!([{"symbol": "d", "byte": 100, "weight": 5}, {"step": 1, "weight": 5}]);
    assert_eq!(
        report["steps"][1],
        json!({"step": 2, "children": children, "weight": 10})
    );
    assert_eq!(json(&of_list(SIX), false).get("steps"), None);
}

#[test]
fn short_text_shows_its_bits_and_their_decoding() {
    let subject = of_text(b"HUFFMAN");
    let view = text_of(&subject, false);
    assert_shows(&view, "Coded, 18 bits:\n\n  101010000110100111\n");
    assert_shows(&view, "  101   H       (7) ─1─ (4) ─0─ (2) ─1─ H\n");
    assert_eq!(json(&subject, false)["bits"], "101010000110100111");
}

#[test]
fn walking_the_tree_gives_back_any_bytes() {
    let text: Vec<u8> = (0..=255).chain(*b"mississippi").collect();
    let report = json(&of_text(&text), false);
    let walks = report["decoding"].as_array().unwrap().iter();
    assert_eq!(
        walks.map(|walk| walk["byte"].clone()).collect::<Vec<_>>(),
        text
    );
    assert_eq!(report["ascii_bits"], json!(null));
}

#[test]
fn a_lone_symbol_has_the_code_0_and_no_entropy() {
    let subject = of_text(b"aaa");
    let report = json(&subject, true);
    assert_eq!(
        (&report["bits"], &report["steps"]),
        (&json!("000"), &json!([]))
    );
    assert_eq!(report["entropy_bits"].to_string(), "0.0");
    assert_shows(&text_of(&subject, true), "  (3)\n   └─0─ a (3)\n");
    assert_shows(&svg(&subject), ">a</text>");
}

#[test]
fn empty_input_has_no_code() {
    let subject = of_text(b"");
    assert_eq!(
        text_of(&subject, true),
        "text: no symbols, so no code and 0 bits\n"
    );
    let report = json(&subject, true);
    assert_eq!(
        (&report["total_bits"], &report["symbols"]),
        (&json!(0), &json!([]))
    );
    assert_eq!(report["entropy_bits"].to_string(), "0.0");
    assert_shows(&svg(&subject), "0 symbols");
}

#[test]
fn the_length_limit_is_mentioned_only_where_it_bites() {
    for (symbols, limited) in [(16, false), (17, true)] {
        let subject = of_counts(std::array::from_fn(
            |s| if s < symbols { 1 << s } else { 0 },
        ));
        assert_eq!(json(&subject, false)["length_limited"], limited);
        assert_eq!(text_of(&subject, false).contains("limit"), limited);
    }
}

#[test]
fn totals_beyond_64_bits_are_shown() {
    let subject = of_counts([u64::MAX; 256]);
    assert_shows(
        &text_of(&subject, true),
        "37,778,931,862,957,161,707,520 bits",
    );
    assert_eq!(json(&subject, true)["total_bits"], 2f64.powi(75));
}

#[test]
fn hostile_symbols_and_names_stay_text() {
    let mut subject = of_text(&(0..=255).collect::<Vec<_>>());
    subject.name = "<b>&é\x1b[2J\n\u{9b}\u{202e}\u{ffff}".into();
    let (view, picture) = (text_of(&subject, true), svg(&subject));
    assert_shows(
        &view,
        r"<b>&é\x1b[2J\n\xc2\x9b\xe2\x80\xae\xef\xbf\xbf: 256 symbols",
    );
    assert_shows(
        &picture,
        r">&lt;b&gt;&amp;é\x1b[2J\n\xc2\x9b\xe2\x80\xae\xef\xbf\xbf</text>",
    );
    for leaf in ["&lt;", "&amp;", "0x00", "0x1b", "0xff", "space"] {
        assert_shows(&picture, &format!(">{leaf}</text>"));
    }
    assert_eq!(picture.matches("class='leaf'").count(), 256);
    for output in [view, picture] {
        assert!(output.chars().all(|c| c == '\n' || !c.is_control()));
    }
    assert_eq!(json(&subject, false)["name"], subject.name);
}

#[test]
fn every_label_can_be_given_back_as_a_count() {
    let entries: Vec<_> = (0..=255).map(|s| format!("{}={s}", label(s))).collect();
    let expected = std::array::from_fn(|symbol| symbol as u64);
    assert_eq!(parse_counts(&entries.join(",")), Ok(expected));
    assert_eq!(parse_counts(&entries.join(" , ")), Ok(expected));
}

#[test]
fn counts_may_be_written_loosely() {
    for (loose, plain) in [
        (" a = 1 , b = 2, ", "a=1,b=2"),
        (",=1,==2", "0x2c=1,0X3D=2"),
        ("a=1, =2,\n=3", "a=1,space=2,0x0a=3"),
    ] {
        assert_eq!(parse_counts(loose).unwrap(), parse_counts(plain).unwrap());
    }
}

#[test]
fn a_bad_list_of_counts_says_what_is_wrong() {
    for (list, message) in [
        ("", "no counts"),
        ("a,b=2", r#""a" is not SYMBOL=COUNT"#),
        ("=5", r#""=5" is not SYMBOL=COUNT"#),
        ("ab=1", r#""ab" is not one byte"#),
        ("é=1", r#""é" is not one byte"#),
        ("0x100=1", r#""0x100" is not one byte"#),
        ("0x+1=1", r#""0x+1" is not one byte"#),
        ("a=", r#"the count of a is """#),
        ("a=-1", r#"the count of a is "-1""#),
        ("a=\x1b", r#"the count of a is "\u{1b}""#),
        ("a=18446744073709551616", "the count of a is more than"),
        ("a=0,0x61=2", "the symbol a is given twice"),
    ] {
        assert_shows(&parse_counts(list).unwrap_err(), message);
    }
}
