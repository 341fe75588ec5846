//! SSH keys as recipients and identities. Each test makes its own.

use super::{vouching::stored_keys, with_keys};
use crate::reference::stored_key;
use crate::support::{Scratch, is_installed};

/// Makes the private key `name`, and `name.pub`.
fn generate(scratch: &Scratch, name: &str, options: &str) {
    let script = format!("ssh-keygen -q -a 1 -C me@here -f {name} {options}");
    scratch.shell(&script).ok();
}

#[test]
fn ssh_keys_encrypt_open_and_vouch() {
    if !is_installed("ssh-keygen") || !is_installed("age") {
        return;
    }
    for options in ["-t ed25519", "-t rsa -b 2048 -m PEM"] {
        let scratch = with_keys();
        generate(&scratch, "id", &format!("{options} -N ''"));
        let script = r#"hufpack create a.hpk src --recipient "$(cat id.pub)" --recipients-file key.pub
            hufpack diff a.hpk --identity id; hufpack diff a.hpk --identity key"#;
        scratch.shell(script).ok();
        (scratch.run("test a.hpk --identity other")).exits(2, "the wrong one");
        (scratch.run("append a.hpk src --identity id")).exits(2, "--adopt");
        (scratch.run("append a.hpk src --identity id --adopt")).exits(0, "1 other key");
        scratch.run("append a.hpk src --identity id").ok();
        scratch.write("stored.age", &stored_keys(&scratch.read("a.hpk"))[0]);
        let opened = scratch.shell("age -d -i id stored.age");
        assert_eq!(opened.ok().stdout.len(), 32);

        // A voucher outlasts a change of the key's passphrase, and of its file's form.
        let backup = "hufpack backup b.hpk src --identity id --recipients-file key.pub";
        scratch.shell(backup).ok();
        (scratch.shell("ssh-keygen -q -p -a 1 -P '' -N 'two words' -f id > /dev/null")).ok();
        scratch.write("words", "two words\n");
        let unlocked = "export HUFPACK_IDENTITY_PASSPHRASE_FILE=words";
        scratch.shell(&format!("{unlocked}; {backup}")).ok();
        let fewer = "hufpack backup b.hpk src --identity id --recipients-file id.pub";
        (scratch.shell(&format!("{unlocked}; {fewer}"))).exits(2, "encrypted to 2 keys");
    }
}

/// No golden archive has an SSH key, so the reference reader holds these stanzas to the format.
#[test]
fn the_stanzas_of_ssh_keys_are_as_specified() {
    if !is_installed("ssh-keygen") || !is_installed("age") {
        return;
    }
    for options in ["-t ed25519", "-t rsa -b 2048"] {
        let scratch = with_keys();
        generate(&scratch, "id", &format!("{options} -N ''"));
        scratch.run("create a.hpk src/empty --identity id").ok();
        let age_file = &stored_keys(&scratch.read("a.hpk"))[0];
        scratch.write("stored.age", age_file);
        let opened = scratch.shell("age -d -i id stored.age");
        let archive_key = opened.ok().stdout.clone().try_into().unwrap();
        let public_key = scratch.output("cut -d ' ' -f 1,2 id.pub");
        assert!(stored_key::lists(age_file, &archive_key, &[&public_key]));
        let identity = scratch.output("cat id");
        assert!(stored_key::is_vouched_by(age_file, &archive_key, &identity));
    }
}

#[test]
fn the_passphrase_of_an_ssh_key_is_asked_for_or_read_from_a_file() {
    if !is_installed("ssh-keygen") || !is_installed("script") {
        return;
    }
    let scratch = with_keys();
    generate(&scratch, "id", "-t ed25519 -N words");
    (scratch.run("create a.hpk src --recipients-file id.pub")).ok();
    let test = "HUFPACK_IDENTITY=id hufpack test a.hpk";
    let alone = scratch.shell(&format!("setsid -w env {test}"));
    alone.exits(2, "HUFPACK_IDENTITY_PASSPHRASE_FILE");
    let from_file = format!("HUFPACK_IDENTITY_PASSPHRASE_FILE=words {test}");
    scratch
        .shell(&from_file)
        .exits(2, "cannot read the passphrase file");
    scratch.write("words", "wrong");
    scratch
        .shell(&from_file)
        .exits(2, "id: the SSH key's passphrase is wrong");
    scratch.write("words", "words\n");
    scratch.shell(&from_file).ok();
    let typed = scratch.shell(&format!(
        "(until grep -qs 'Passphrase of id' log; do sleep 0.05; done; cat words) |
        script -qefc '{test}' log"
    ));
    assert!(typed.ok().text().contains("Passphrase of id: "));
}

#[test]
fn an_ssh_key_that_will_not_do_is_refused_and_never_shown() {
    if !is_installed("ssh-keygen") {
        return;
    }
    let scratch = with_keys();
    generate(&scratch, "id", "-t ed25519 -N ''");
    generate(&scratch, "curve", "-t ecdsa -N ''");
    generate(&scratch, "weak", "-t rsa -b 1024 -N ''");
    (scratch.shell("head -n 3 id > cut; cat id key > two; cat id.pub curve.pub > list")).ok();
    let secret = String::from_utf8(scratch.read("id")).unwrap();
    for (keys, message) in [
        ("--recipients-file list", "other than ssh-ed25519"),
        ("--identity curve", "other than ssh-ed25519"),
        ("--recipients-file weak.pub", "under 2048 bits"),
        ("--identity weak", "weak: it is"),
        ("--recipients-file id", "a private key"),
        ("--identity id.pub", "an SSH public key"),
        ("--identity cut", "not a whole SSH private key"),
        ("--identity two", "a file of its own"),
        ("--passphrase-file id.pub", "holds a public key"),
        ("--identity=\"$(cat id)\"", "never as itself"),
    ] {
        let run = scratch.shell(&format!("hufpack create a.hpk src {keys}"));
        run.exits(2, message);
        assert!(!run.stderr.contains(secret.lines().nth(3).unwrap()));
        assert!(!scratch.exists("a.hpk"));
    }
}
