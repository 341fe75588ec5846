use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn matches(glob: impl AsRef<[u8]>, path: impl AsRef<[u8]>) -> bool {
    let (mut set, path) = (GlobSet::default(), path.as_ref());
    set.insert(&parse(glob.as_ref()).unwrap(), Anchor::Start, 0);
    set.any_match(path, |len, _| len == path.len())
}

#[test]
fn each_construct_matches_what_the_shell_would() {
    for (glob, hit, miss) in [
        ("*.c", "a/b\n.c", "b.cc"),
        ("caf?", "café", "cafés"),
        ("[à-ü]", "é", "e"),
        ("[!é]", "è", "é"),
        ("[]a-]", "-", "b"),
        ("a/**/b", "a/b", "a/xb"),
        ("**/b", "x/y/b", "xb"),
        ("a{,.{c,h}}", "a.h", "a.o"),
        (r"\*,}", "*,}", "a,}"),
    ] {
        assert!(matches(glob, hit) && !matches(glob, miss), "{glob}");
    }
    assert!(!matches("caf??", "café"));
}

#[test]
fn a_stray_byte_counts_as_one_character() {
    assert!(matches("caf?", b"caf\xe9") && matches(b"*\xe9", b"caf\xe9"));
    assert!(!matches(b"*\xe9", "café") && !matches(b"*\xa9", "café"));
}

#[test]
fn malformed_text_is_no_glob() {
    let nested = "{".repeat(100_000) + &"}".repeat(100_000);
    for text in ["plain", "a[", "a[]", "[z-a]", "{a,b", "a\\", &nested] {
        assert!(parse(text.as_bytes()).is_none());
    }
}

#[test]
fn globs_that_would_make_a_backtracker_hang_are_matched() {
    assert!(!matches("*a".repeat(50) + "b", "a".repeat(5000)));
    assert!(matches("{a,}".repeat(200) + "b", "a".repeat(100) + "b"));
}

fn backtracks(tokens: &[Token], text: &[u8]) -> bool {
    let mut rest = text;
    let symbol = next_symbol(&mut rest);
    match tokens {
        [] => text.is_empty(),
        [Token::Symbol(one), later @ ..] => symbol == Some(*one) && backtracks(later, rest),
        [Token::Class(class), later @ ..] => {
            symbol.is_some_and(|symbol| class.contains(symbol)) && backtracks(later, rest)
        }
        [Token::Run(class), later @ ..] => {
            backtracks(later, text)
                || symbol.is_some_and(|symbol| class.contains(symbol)) && backtracks(tokens, rest)
        }
        [Token::Alternatives(all), later @ ..] => {
            (all.iter()).any(|one| backtracks(&[one, later].concat(), text))
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_set_agrees_with_its_globs_tried_singly(
        globs in prop::collection::vec(
            (r"(a|é|/|\*|\?|\[!a\]|\*\*/|\{a,\}|\{\*é,a/\}){1,5}", any::<bool>()),
            1..20,
        ),
        path in "[aéb]{1,3}(/[aéb]{1,3}){0,3}",
    ) {
        let path = path.as_bytes();
        let slashes: Vec<_> = memchr::memchr_iter(b'/', path).collect();
        let (mut set, mut expected) = (GlobSet::default(), Vec::new());
        for (number, (glob, floats)) in globs.iter().enumerate() {
            let tokens = parse(glob.as_bytes()).unwrap_or_else(|| literal(glob.as_bytes()));
            let anchor = if *floats { Anchor::AnyComponent } else { Anchor::Start };
            set.insert(&tokens, anchor, number);
            for end in slashes.iter().copied().chain([path.len()]) {
                let inner = slashes.iter().filter(|&&slash| *floats && slash < end);
                let mut starts = inner.map(|slash| slash + 1).chain([0]);
                if starts.any(|start| backtracks(&tokens, &path[start..end])) {
                    expected.push((number, end));
                }
            }
        }
        let mut found = Vec::new();
        set.any_match(path, |len, number| {
            found.push((number, len));
            false
        });
        found.sort_unstable();
        prop_assert_eq!(found, expected);
    }
}
