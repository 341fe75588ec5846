//! `--overwrite` leaves a small file alone only if it is in every way what would replace it.

use crate::needs::is_root;
use crate::support::Scratch;

#[test]
fn only_a_file_that_differs_in_nothing_stays() {
    let scratch = Scratch::new();
    let owner = if is_root() { "chown 7" } else { "chmod 600" };
    let script = format!(
        "mkdir src; for name in same content longer mode time owner linked; do echo text > src/$name; done
        hufpack create a.hpk src; hufpack extract a.hpk -C out; cd out/src
        echo TEXT > content; echo more >> longer; touch -r ../../src/content content
        touch -r ../../src/longer longer; chmod +x mode; touch -d 2001-02-03 time; {owner} owner
        ln linked ../other; stat -c '%n %i' * > ../../before; cd ../..
        hufpack extract a.hpk -C out --overwrite; hufpack diff a.hpk -C out
        (cd out/src; stat -c '%n %i' *) | grep -Fxf before | cut -d ' ' -f 1"
    );
    assert_eq!(scratch.output(&script).trim(), "same");
    let touched =
        "hufpack extract a.hpk -C out --overwrite --touch; find out/src/same -newer a.hpk";
    assert_eq!(scratch.output(touched).trim(), "out/src/same");
}
