//! Archives that are folders of volumes.

mod everyday;
mod headless;
mod losses;
mod pruning;
mod requests;
mod stopping;

use std::collections::BTreeSet;

use crate::reference;
use crate::remote::bucket::Bucket;
use crate::remote::s3_variables;
use crate::remote::server::{Reply, Request, Server};
use crate::support::{Run, Scratch, noise, text};

/// Options under which a few hundred kilobytes take several packs.
const SMALL: &str = "--block-size 16K --volume-size 64K";

impl Scratch {
    /// Changes `home` in a way that depends on `night`, and keeps a copy of it in `nightN`. Two files
    /// come with each night, and one of the last night's goes.
    fn pass_night(&self, night: u64) {
        self.write(format!("home/stays{night}"), noise(night, 30_000));
        self.write("home/passes", noise(100 + night, 50_000));
        self.write("home/notes/text", text(night / 2, 9000));
        let script = format!("mkdir night{night}; cp -a home night{night}");
        self.shell(&script).ok();
    }

    /// Backs up `count` nights to `folder`, each with its name as its label.
    fn back_up_nights(&self, folder: &str, count: u64, options: &str) {
        for night in 1..=count {
            self.pass_night(night);
            let arguments = format!("backup {folder} home --label night{night} {SMALL} {options}");
            self.run(&arguments).ok();
        }
    }

    fn files_in(&self, folder: &str) -> BTreeSet<String> {
        let entries = std::fs::read_dir(self.path(folder)).unwrap();
        let name = |it: std::fs::DirEntry| it.file_name().into_string().unwrap();
        entries.flatten().map(name).collect()
    }

    fn volumes_in(&self, folder: &str) -> Vec<String> {
        reference::folder::volumes(&self.path(folder)).unwrap()
    }

    /// Fails unless the folder has nothing but its head, one spare, the lock and the listed volumes.
    #[track_caller]
    fn assert_tidy(&self, folder: &str) {
        let mut others = self.files_in(folder);
        for volume in self.volumes_in(folder) {
            assert!(others.remove(&volume), "{volume}");
        }
        others.remove("lock");
        assert!(others.remove("head"));
        let spare = others.pop_first().unwrap();
        assert_eq!(others, BTreeSet::new(), "beside {spare}");
        let [spare, head] = [&spare, "head"].map(|it| self.read(format!("{folder}/{it}")));
        assert_eq!(spare, head);
    }

    /// Fails unless the plain folder is sound, and each snapshot is the copy that its label names.
    /// Returns the labels.
    #[track_caller]
    fn assert_sound(&self, folder: &str) -> Vec<String> {
        let archive = hufpack::Archive::open(self.path(folder), &Default::default()).unwrap();
        assert!(archive.test().unwrap().is_clean());
        let snapshots = archive.snapshots().unwrap();
        for snapshot in &snapshots {
            let selection = hufpack::Selection::new().as_of_segment(snapshot.segment);
            let selection = selection.series(snapshot.series.as_ref().unwrap());
            let options = hufpack::ExtractOptions::new().selection(selection);
            crate::trees::remove(&self.path("out"));
            let report = archive.extract(self.path("out"), &options).unwrap();
            assert!(report.is_clean());
            self.assert_same_trees(snapshot.label.as_ref().unwrap(), "out");
        }
        snapshots.into_iter().filter_map(|it| it.label).collect()
    }

    /// Serves the directory `bucket` as that bucket. `answer` is given the service, to pass a request on to.
    fn serve_bucket(
        &self,
        answer: impl Fn(&Request, &Bucket) -> Reply + Send + Sync + 'static,
    ) -> Server {
        std::fs::create_dir_all(self.path("bucket")).unwrap();
        let bucket = Bucket::new(self.path(""));
        Server::start(move |request| answer(request, &bucket))
    }

    /// Runs the program against `server`, with its process number as the session token.
    fn run_on(&self, server: &Server, arguments: &str) -> Run {
        self.shell(&script_for(server, arguments))
    }
}

fn script_for(server: &Server, arguments: &str) -> String {
    let variables = s3_variables(&server.url);
    format!("{variables} AWS_SESSION_TOKEN=$$; exec hufpack {arguments}")
}
