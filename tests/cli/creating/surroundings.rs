//! Where the archive goes, and the limits that the process runs under.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use crate::support::{Scratch, is_installed, noise, text};
use crate::system::{STRACE, lacks_mounts, lacks_strace};

#[test]
fn a_failure_at_closing_keeps_the_old_archive() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("f", "text");
    let create = "hufpack create --force a.hpk f";
    let script =
        format!("{create}; strace -qq -y -o trace -e trace=close,fsync {create}; cp a.hpk old");
    scratch.shell(&script).ok();
    // The calling thread's closes are the same in each run. The one to fail follows the first sync.
    let nth = scratch
        .trace()
        .iter()
        .position(|call| call.contains("fsync"))
        .unwrap()
        + 1;
    let script = format!(
        "echo more >> f; strace -qq -o trace -e inject=close:error=EDQUOT:when={nth} {create}"
    );
    scratch
        .shell(&script)
        .exits(2, "cannot write a.hpk: Disk quota exceeded");
    scratch.shell("cmp a.hpk old").ok();
}

#[test]
fn an_output_that_does_not_block_is_waited_for() {
    let scratch = Scratch::new();
    scratch.write("f", noise(1, 4 << 20));
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    theirs.set_nonblocking(true).unwrap();
    let mut child = (scratch
        .hufpack("create /dev/stdout f")
        .stdout(OwnedFd::from(theirs))
        .spawn())
    .unwrap();
    // Such small reads leave the socket full nearly all the time.
    let (mut archive, mut piece) = (Vec::new(), [0; 64]);
    while let len @ 1.. = ours.read(&mut piece).unwrap() {
        archive.extend_from_slice(&piece[..len]);
    }
    assert!(child.wait().unwrap().success());
    assert!(scratch.pipe(&archive, "cat - f").ok().stdout == scratch.read("f"));
}

#[test]
fn a_link_that_the_kernel_will_not_follow_is_not_replaced_through() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("precious", "mine");
    let script = "mkdir shared; mount -t tmpfs -o nosymfollow none shared; touch f
        ln -s ../precious shared/a.hpk; hufpack create --force shared/a.hpk f";
    scratch
        .with_mounts(script)
        .exits(2, "cannot create shared/a.hpk");
    assert_eq!(scratch.read("precious"), b"mine");
}

#[test]
#[cfg_attr(hufpack_posix, ignore = "only Linux has unnamed files")]
fn the_umask_is_applied_before_the_kernel_is_asked_for_an_unnamed_file() {
    if !is_installed("setfacl") | lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = format!(
        "umask 027; touch f; {STRACE} -e trace=openat hufpack create a.hpk f
        grep -q 'O_TMPFILE.*, 0640' trace; stat -c %a a.hpk"
    );
    assert_eq!(scratch.output(&script), "640");
    let script = "mkdir team; setfacl -d -m g::rw,o::- team; umask 077
        hufpack create team/a.hpk f; touch team/other; stat -c %a team/* | xargs";
    assert_eq!(scratch.output(script), "660 660");
}

#[test]
fn many_threads_keep_within_a_limit_on_addresses() {
    let scratch = Scratch::new();
    scratch.write("f", text(1, 1 << 20));
    let script = "for n in {1..96}; do cat f; done > long; ulimit -v 200000
        hufpack create -j 64 a.hpk long; hufpack extract -j 64 a.hpk -C out; cmp long out/long";
    scratch.shell(script).ok();
}

/// The kernel's work to open a directory grows with the components that it is given.
#[test]
fn ten_times_the_depth_gives_the_kernel_about_ten_times_the_components() {
    if lacks_strace() {
        return;
    }
    let [shallow, deep] = [100, 1000].map(|depth| {
        let scratch = Scratch::new();
        (1..=depth)
            .for_each(|level| scratch.write(format!("{}f", "d/".repeat(level)), level.to_string()));
        let script = format!(
            "{STRACE} -s 9999 -e trace=openat,openat2 hufpack create -j 2 --io-threads 2 a.hpk d"
        );
        scratch.shell(&script).ok();
        assert_eq!(scratch.run("list a.hpk").lines().len(), 2 * depth);
        scratch.run("diff a.hpk").ok();
        scratch.remove("d");
        let components = |call: &String| 1 + call.matches('/').count();
        scratch.trace().iter().map(components).sum::<usize>()
    });
    assert!(deep <= 12 * shallow, "{deep} against {shallow}");
}
