//! `--overwrite` leaves a small file alone only if it is in every way what would replace it.

use crate::needs::is_root;
use crate::support::Scratch;
use crate::system::lacks_root;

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

#[test]
fn a_file_does_not_keep_capabilities_that_a_new_one_would_not_get() {
    if lacks_root() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("tool", "text");
    // Version 2 of the attribute, with the capability for raw sockets.
    let mut value = [0; 20];
    (value[0], value[3], value[5]) = (1, 2, 0x20);
    let name = "security.capability";
    rustix::fs::setxattr(
        scratch.path("tool"),
        name,
        &value,
        rustix::fs::XattrFlags::empty(),
    )
    .unwrap();
    scratch.run("create a.hpk tool").ok();
    for (option, has_them) in [("", true), ("--no-same-owner", false)] {
        scratch
            .run(&format!("extract a.hpk -C out --overwrite {option}"))
            .ok();
        let found = rustix::fs::getxattr(scratch.path("out/tool"), name, &mut value);
        assert_eq!(found.is_ok(), has_them);
    }
}
