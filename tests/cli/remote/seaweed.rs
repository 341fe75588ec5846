//! Writing and reading in a real object store, which checks every signature.

use super::{Daemon, reserved_port, s3_variables, with_archive};
use crate::manual::shell_blocks;
use crate::support::{is_installed, noise};

#[test]
fn archives_go_to_object_storage_and_come_back() {
    if !is_installed("weed curl") {
        return;
    }
    let scratch = with_archive();
    scratch.write("src/larger", noise(4, 13 << 20));
    let services = ["s3", "master", "volume", "filer"];
    let (ports, mut script) = ([(); 8].map(|()| reserved_port()), String::new());
    for (service, ports) in services.iter().zip(ports.chunks(2)) {
        script += &format!(
            " -{service}.port={} -{service}.port.grpc={}",
            ports[0], ports[1]
        );
    }
    let url = format!("http://127.0.0.1:{}", ports[0]);
    let variables = s3_variables(&url);
    let script = format!(
        "{variables}; mkdir data; exec weed server -s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 -dir=data \
        -master.telemetry=false -master.volumeSizeLimitMB=64 -volume.max=20 -volume.minFreeSpace=0 \
        -s3.port.iceberg=0 {script}"
    );
    let _weed = Daemon::start(
        &scratch,
        scratch.command("bash").args(["-c", &script]),
        ports[0],
    );
    let run = |script: &str| {
        scratch.shell(&format!(
            r#"{variables}
            s3() {{ curl -sSf --aws-sigv4 aws:amz:us-east-1:s3 -u tester:hush-hush \
                -H x-amz-content-sha256:UNSIGNED-PAYLOAD "${{@:2}}" {url}/bucket$1; }}
            {script}"#
        ))
    };
    run("s3 '' -X PUT --retry 5 --retry-all-errors").exits(0, "");

    let key = "'s3://bucket/d/é %41+?#.hpk'";
    run(&format!(
        "hufpack create {key} src; hufpack create --force a.hpk src
        s3 /d/%C3%A9%20%2541%2B%3F%23.hpk | cmp - a.hpk
        hufpack extract {key} -C out"
    ))
    .ok();
    scratch.assert_same_trees("src", "out/src");
    run(&format!("hufpack create {key} src/empty")).exits(2, "already exists; use --force");
    let replaced = run(&format!(
        "hufpack create --force {key} src/empty; hufpack list {key}"
    ));
    assert_eq!(replaced.ok().text(), "src/empty\n");
    run("hufpack convert a.hpk s3://bucket/a.tar; hufpack cat s3://bucket/a.tar src/large | cmp - src/large")
        .ok();

    // A conversion that fails after its first parts.
    run("s3 /a.tar > a.tar; truncate -s 17M a.tar; hufpack convert a.tar s3://bucket/cut.hpk")
        .exits(2, "a.tar");
    run("hufpack convert a.hpk s3://bucket/d/").exits(2, "is not empty");
    let folder = "'s3://bucket/é %41+?#/'";
    run(&format!(
        "hufpack backup {folder} src --volume-size 4M; hufpack backup {folder} src/part1 --series b
        hufpack remove {folder} src/large; hufpack test {folder}
        hufpack cat {folder} src/larger | cmp - src/larger
        hufpack --memory 24M -j 1 create s3://bucket/parts/ src/larger -0 --volume-size 1G
        hufpack cat s3://bucket/parts/ src/larger | cmp - src/larger"
    ))
    .ok();
    run("hufpack list s3://bucket/cut.hpk").exits(2, "404 Not Found (NoSuchKey)");
    let uploads = run("s3 '?uploads='").ok().text();
    assert!(
        uploads.contains("<Bucket>") && !uploads.contains("<Upload>"),
        "{uploads}"
    );

    let wrong = run("AWS_SECRET_ACCESS_KEY=other-hush hufpack list s3://bucket/a.tar");
    assert!(
        !wrong
            .exits(2, "(SignatureDoesNotMatch)")
            .stderr
            .contains("hush")
    );
    run("unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; hufpack list s3://bucket/a.tar")
        .exits(2, "AWS_SECRET_ACCESS_KEY are not set");

    scratch.shell("rm src/large*").ok();
    scratch.write("src/lib.rs", "as printed\n");
    let page = String::from_iter(shell_blocks(include_str!("../../../docs/remote.md")));
    assert!(!page.contains("http"), "the page would leave loopback");
    assert!(run(&page).ok().text().contains("as printed\n"));
}
