//! Noticing that one series hides the files of another which it does not replace.

use foldhash::HashMap;

use super::catalog::Catalog;
use super::history::View;
use super::merge::Merged;
use super::wanted::Wanted;
use crate::model::entry::EntryKind;
use crate::model::error::Result;
use crate::model::name::escape;
use crate::model::select::Selection;

impl Catalog {
    /// A warning that a later series hides files of an earlier one in the selection's view.
    ///
    /// It is given only if the earlier series is a dump of a stream, or a later one is from another host.
    /// Two series of files from one host are taken for one job whose PATHs have changed.
    pub fn describe_overlap(&self, selection: &Selection) -> Result<Option<String>> {
        let view = self.view(selection)?;
        let mut layers = self.history.layers(view);
        layers.retain(|&layer| self.history.is_standalone(layer));
        let note = |layer: u32| &self.segments[layer as usize].note;
        let (mut suspects, mut later_host, mut hosts_differ) = (Vec::new(), None, false);
        for &layer in layers.iter().rev() {
            let host = &note(layer).snapshot.host;
            let is_dump = note(layer).scope.is_none();
            hosts_differ |= later_host.is_some_and(|later| later != host);
            if hosts_differ || is_dump && later_host.is_some() {
                suspects.push(layer);
            }
            later_host = Some(host);
        }
        if suspects.is_empty() {
            return Ok(None);
        }
        let shown = self.files_by_layer(view)?;
        for layer in suspects {
            if shown.get(&layer) != self.files_by_layer(View::Snapshot(layer))?.get(&layer) {
                let series = escape(note(layer).snapshot.series_name());
                return Ok(Some(format!(
                    "a later series hides files of the series {series}"
                )));
            }
        }
        Ok(None)
    }

    /// How many entries `view` shows from each layer, apart from directories, which series may share.
    fn files_by_layer(&self, view: View) -> Result<HashMap<u32, u64>> {
        let layer_by_segment = self.history.layer_by_segment(view);
        let mut entries = Merged::new(self, view, Wanted::everything())?;
        let mut counts = HashMap::default();
        while let Some(entry) = entries.next_entry()? {
            if entry.kind != EntryKind::Directory {
                *counts.entry(layer_by_segment[&entry.segment]).or_default() += 1;
            }
        }
        Ok(counts)
    }
}
