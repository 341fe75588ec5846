//! Opening an archive through the library, and listening to its warnings.

use std::io::Cursor;
use std::sync::{Arc, Mutex};

use hufpack::{Archive, Monitor, Settings, Warning};

use crate::forge::Route;

#[derive(Clone, Default)]
pub struct Heard(Arc<Mutex<Vec<Warning>>>, usize);

impl Heard {
    pub fn with_io_threads(io_threads: usize) -> Self {
        Self(Arc::default(), io_threads)
    }

    pub fn settings(&self) -> Settings {
        let heard = self.clone();
        let monitor = Monitor::new().on_warning(move |it| heard.0.lock().unwrap().push(it.clone()));
        Settings::new()
            .threads(2)
            .io_threads(self.1)
            .memory(1 << 30)
            .monitor(monitor)
    }

    pub fn open(&self, route: Route, archive: &[u8]) -> hufpack::Result<Archive> {
        match route {
            Route::Pipe => {
                Archive::from_reader(Cursor::new(archive.to_vec()), "pipe", &self.settings())
            }
            Route::File => Archive::from_store(archive.to_vec(), "file", &self.settings()),
        }
    }

    pub fn any(&self, is_it: impl Fn(&Warning) -> bool) -> bool {
        self.0.lock().unwrap().iter().any(is_it)
    }

    pub fn text(&self) -> String {
        self.0
            .lock()
            .unwrap()
            .iter()
            .map(|warning| format!("{warning}\n"))
            .collect()
    }
}
