//! Command lines that would destroy a key, drop encryption or give an output a false name or mode.

use crate::support::Scratch;

fn with_keys() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/a", "some content");
    let script = "hufpack keygen key > key.pub; hufpack keygen other > other.pub
        echo words > words; hufpack create plain.hpk src; hufpack create e.hpk src --identity key";
    scratch.shell(script).ok();
    scratch
}

#[test]
fn a_key_file_in_use_is_neither_removed_nor_replaced() {
    let scratch = with_keys();
    (scratch.shell("hufpack -c words --identity key > key.hpk; ln -s key link")).ok();
    let keys = || ["key", "key.pub", "words"].map(|name| scratch.read(name));
    let before = keys();
    for script in [
        "hufpack --rm key -o out --identity key",
        "HUFPACK_IDENTITY=link hufpack --rm key -o out",
        "hufpack --rm words --passphrase-file words",
        "hufpack create key src --identity key --force",
        "hufpack create key.pub src --recipients-file key.pub --force",
        "hufpack convert e.hpk key --identity key --force --format hpk",
        "hufpack repair e.hpk key --identity key --force",
        "hufpack src/a -fo key --identity key",
        "hufpack -df key.hpk --identity key",
    ] {
        scratch
            .shell(script)
            .exits(2, "holds a key for this command");
        assert!(keys() == before, "{script}");
    }
    scratch.run("--rm other --identity key").ok();
}

#[test]
fn standard_input_is_not_both_a_key_and_data() {
    let scratch = with_keys();
    for script in [
        "hufpack create s.hpk --stdin-name db --identity /dev/stdin < <(cat key)",
        "hufpack backup s.hpk --stdin-name db --identity /dev/stdin < key",
        "hufpack --identity - -o s.hpk < key",
        "hufpack /dev/stdin --recipients-file - -o s.hpk < <(cat key.pub)",
        "HUFPACK_IDENTITY=/dev/fd/0 hufpack create s.hpk -T - < <(cat key)",
        "hufpack create s.hpk src -X - --passphrase-file - < words",
        "hufpack list - --identity - < key",
    ] {
        scratch.shell(script).exits(2, "cannot hold both a key");
        assert!(!scratch.exists("s.hpk"), "{script}");
    }
    let script =
        "cat key | hufpack create s.hpk --stdin-name db --from-command 'echo x' --identity -
        cat s.hpk | hufpack cat - db --identity <(cat key)";
    assert_eq!(scratch.shell(script).ok().text(), "x\n");
}

#[test]
fn a_stream_is_as_private_as_the_file_that_it_comes_from() {
    let scratch = Scratch::new();
    for mode in ["600", "640", "644"] {
        let script = format!(
            "umask 022; rm -f ?; echo secret > s; chmod {mode} s
            hufpack -c s > a; hufpack -o b < s; hufpack < s > c; hufpack s -o /dev/stdout > d
            hufpack -d -o e < a; hufpack -dc a > f; stat -c %a ? | sort -u"
        );
        assert_eq!(scratch.shell(&script).ok().lines(), [mode]);
    }
}

#[test]
fn only_plain_replaces_an_encrypted_archive_with_plaintext() {
    let scratch = with_keys();
    let encrypted = scratch.read("e.hpk");
    for command in [
        "create e.hpk src --force",
        "create e.hpk --stdin-name db --force",
        "convert plain.hpk e.hpk --force",
        "src/a -fo e.hpk",
    ] {
        scratch.write("e.hpk", &encrypted);
        scratch.run(command).exits(2, "use --plain");
        assert!(scratch.read("e.hpk") == encrypted, "{command}");
        scratch.run(&format!("{command} --plain")).ok();
    }
    scratch.write("e.hpk", &encrypted);
    let options = hufpack::CreateOptions::new().replace(true);
    let refused = hufpack::create(scratch.path("e.hpk"), [scratch.path("src")], &options);
    assert_eq!(
        refused.unwrap_err().remedy(),
        Some(hufpack::Remedy::WritePlain)
    );
}

#[test]
fn a_variable_that_names_no_key_writes_no_plaintext() {
    let scratch = with_keys();
    for variable in ["HUFPACK_IDENTITY", "HUFPACK_PASSPHRASE_FILE"] {
        let run = |command: &str| scratch.shell(&format!("{variable}= hufpack {command}"));
        for command in [
            "create out src",
            "create out src --format zip",
            "backup out src",
            "convert plain.hpk out --format hpk",
            "src/a -o out",
        ] {
            run(command).exits(2, "--plain");
            assert!(!scratch.exists("out"), "{command}");
            run(&format!("{command} --plain")).ok();
            scratch.remove("out");
        }
        run("append plain.hpk src").exits(2, "");
        run("test plain.hpk").ok();
    }
}

#[test]
fn readers_take_plain_with_a_key_in_the_environment() {
    let scratch = with_keys();
    scratch.run("create a.zip src").ok();
    let run = |command: &str| scratch.shell(&format!("HUFPACK_IDENTITY=key hufpack {command}"));
    for command in [
        "extract a.zip -C out",
        "list plain.hpk",
        "test plain.hpk",
        "diff plain.hpk",
    ] {
        run(command).exits(2, "--plain");
        run(&format!("{command} --plain")).ok();
    }
    assert_eq!(run("cat e.hpk src/a --plain").ok().text(), "some content");
}

#[test]
fn an_output_is_not_named_as_another_format() {
    let scratch = with_keys();
    scratch
        .shell("hufpack src/a -o a.hpk; hufpack src/a -o x.gz; hufpack --rm x.gz")
        .ok();
    for name in ["b.gz", "b.zip", "b.tar", "b.hpk"] {
        (scratch.run(&format!("-d a.hpk -o {name}"))).exits(2, "which the content is not");
        assert!(!scratch.exists(name));
    }
    (scratch.run("repair plain.hpk r.zip")).exits(2, "only hufpack archives");
    let script = "hufpack -d x.gz.hpk; hufpack -d -o y.gz < x.gz.hpk; cmp x.gz y.gz
        hufpack create a.xlsm src; head -c 2 a.xlsm";
    assert_eq!(scratch.shell(script).ok().text(), "PK");
}

#[test]
fn absolute_names_in_a_tar_file_are_no_news() {
    let script =
        "tar -cPf a.tar $PWD/src; hufpack extract a.tar -C out; hufpack convert a.tar a.hpk";
    let scratch = with_keys();
    scratch.shell(script).ok();
    (scratch.run("extract -v a.tar -C again")).exits(0, "taken as relative");
}
