//! Every reading command against a real web server.

use super::{Daemon, reserved_port, with_archive};
use crate::support::{Run, Scratch, is_installed};

/// Serves `scratch`, and gives the URLs for HTTP and HTTPS. The certificate is signed by `ca.pem`.
fn serve(scratch: &Scratch) -> Option<(Daemon, String, String)> {
    if !is_installed("nginx openssl") {
        return None;
    }
    let made = scratch.shell(
        "new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \"$@\"; }
        new -subj /CN=authority -keyout ca.key -out ca.pem
        new -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
            -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
        echo 'ann:{PLAIN}se/cret' > users",
    );
    made.exits(0, "");
    let (plain, secure, root) = (reserved_port(), reserved_port(), scratch.path(""));
    let root = root.display();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temporary = temporary
        .map(|name| format!("{name}_temp_path temp;"))
        .concat();
    let configuration = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}}
        http {{ access_log off; {temporary} server {{
            listen 127.0.0.1:{plain}; listen 127.0.0.1:{secure} ssl; root {root};
            ssl_certificate server.pem; ssl_certificate_key server.key;
            location /whole/ {{ alias {root}; max_ranges 0; }}
            location /private/ {{ alias {root}; auth_basic x; auth_basic_user_file users; }}
            location /signed/ {{ alias {root}; if ($args != 'key=se%2Fcret') {{ return 403; }} }}
            location /moved {{ return 302 https://127.0.0.1:{secure}/signed/a.hpk?key=se%2Fcret; }}
            location /plain {{ return 302 http://127.0.0.1:{plain}/a.hpk; }}
        }} }}"
    );
    scratch.write("nginx.conf", configuration);
    let mut nginx = scratch.command("nginx");
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p", &root.to_string()]);
    let daemon = Daemon::start(scratch, &mut nginx, secure);
    let urls = (
        format!("http://127.0.0.1:{plain}"),
        format!("https://127.0.0.1:{secure}"),
    );
    Some((daemon, urls.0, urls.1))
}

#[test]
fn every_reading_command_takes_a_url() {
    let scratch = with_archive();
    let Some((_nginx, url, _)) = serve(&scratch) else {
        return;
    };
    for (url, notice) in [
        (url.clone(), ""),
        (format!("{url}/whole"), "does not give ranges"),
    ] {
        let commands = [
            "list --long @",
            "cat @ src/long.txt",
            "test @",
            "diff @",
            "inspect --json @",
            "convert @ -",
            "repair @ -",
        ];
        for command in commands {
            let remote = scratch.run(&command.replace('@', &format!("{url}/a.hpk")));
            let local = scratch.run(&command.replace('@', "a.hpk"));
            assert_eq!(
                remote.exits(0, notice).stderr.lines().count(),
                local.stderr.lines().count() + usize::from(!notice.is_empty())
            );
            assert!(remote.stdout == local.stdout, "{command}");
        }
        scratch.remove("out");
        scratch
            .run(&format!("extract {url}/a.hpk -C out"))
            .exits(0, notice);
        scratch.assert_same_trees("src", "out/src");
    }
}

#[test]
fn other_formats_and_odd_names_are_read_too() {
    let scratch = with_archive();
    let Some((_nginx, url, _)) = serve(&scratch) else {
        return;
    };
    scratch.output(
        "hufpack create a.tar.gz src; hufpack create a.zip src; tar -cf - src | hufpack > a.tar.hpk
        cp a.hpk 'é 1%.hpk'; hufpack create tiny.hpk src/empty; : > empty.hpk",
    );
    let names = [
        "a.tar.gz",
        "a.zip",
        "a.tar.hpk",
        "é 1%25.hpk",
        "%C3%A9%201%25.hpk#part",
    ];
    for name in names {
        scratch.output(&format!(
            "hufpack cat '{url}/{name}' src/large | cmp - src/large"
        ));
    }
    assert_eq!(
        scratch.output(&format!("hufpack list {url}/whole/tiny.hpk")),
        "src/empty"
    );
    scratch
        .run(&format!("list {url}/empty.hpk"))
        .exits(2, "is empty");
    scratch
        .run(&format!("list {url}/src/long.txt"))
        .exits(2, "not a hufpack archive");
    scratch
        .run(&format!("list {url}/absent"))
        .exits(2, "/absent: the server answered 404");

    // A local file of the same name comes first.
    scratch.write(format!("{url}/a.hpk"), scratch.read("tiny.hpk"));
    assert_eq!(
        scratch.output(&format!("hufpack list {url}/a.hpk")),
        "src/empty"
    );
}

#[test]
fn certificates_are_checked_and_secrets_work_but_are_never_shown() {
    let scratch = with_archive();
    let Some((_nginx, plain, secure)) = serve(&scratch) else {
        return;
    };
    let run = |arguments: &str| {
        let mut command = scratch.hufpack(arguments);
        let run = Run::of(
            command
                .env("SSL_CERT_FILE", "ca.pem")
                .env_remove("SSL_CERT_DIR"),
            b"",
        );
        assert!(
            !(run.text() + &run.stderr).contains("cret"),
            "{}",
            run.stderr
        );
        run
    };
    let as_user = |user: &str| secure.replace("//", &format!("//{user}@")) + "/private/a.hpk";
    let signed = format!("{secure}/signed/a.hpk?key=se%2Fcret");
    for url in [
        &signed,
        &as_user("ann:se%2Fcret"),
        &format!("{plain}/moved"),
    ] {
        run(&format!("test --json {url}")).ok();
    }
    run(&format!("test -v {signed} {signed}")).exits(0, "/signed/a.hpk: checked");
    run(&format!("cat {signed} absent")).exits(2, "/signed/a.hpk");
    run(&format!("test {signed}x")).exits(2, "403 Forbidden");
    run(&format!("test {}", as_user("bob:secret"))).exits(2, "401 Unauthorized");
    run(&format!("test {}", as_user("ann:se/cret"))).exits(2, "not a valid");
    run(&format!("test {secure}/plain")).exits(2, "from HTTPS to HTTP");
    run(&format!("create {signed} src")).exits(2, "only an s3:// URL can be written");
    run(&format!("append {signed} src")).exits(2, "append cannot write to a URL");
    run(&format!("repair a.hpk {signed}")).exits(2, "only an s3:// URL can be written");
    scratch
        .run(&format!("test {signed}"))
        .exits(2, "TLS failed: invalid peer certificate");
}
