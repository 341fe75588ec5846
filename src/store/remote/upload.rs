//! Writing an object in parts, so that it appears whole under its key or not at all.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use super::fault::RequestFault;
use super::part_size::{self, LEAST_PART_LEN, MOST_PARTS, SizeHint};
use super::s3::writer::ObjectWriter;
use super::url::{self, Scheme};
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::pipeline::JobWindow;
use crate::runtime::pool::Pool;
use crate::runtime::undo::{Tentative, UndoLog};

/// A part is under way for each thread that makes them, within these bounds and a quarter of the memory.
const FEWEST_UNDER_WAY: usize = 4;
const MOST_UNDER_WAY: usize = 32;

pub enum SizeEstimate {
    Ready(SizeHint),
    /// The size takes long to work out, so that is done only if the archive needs parts.
    Deferred(Box<dyn FnOnce() -> SizeHint + Send>),
}

/// Clones write to the same object. If the last is dropped before a commit, the parts are removed.
#[derive(Clone)]
pub struct Upload(Arc<Mutex<UploadState>>);

struct UploadState {
    writer: Arc<ObjectWriter>,
    undo: Arc<UndoLog>,
    memory: u64,
    deferred_hint: Option<Box<dyn FnOnce() -> SizeHint + Send>>,
    /// Stays at the smallest part length until the deferred hint has been worked out.
    part_len: usize,
    filling: Vec<u8>,
    begun: usize,
    under_way: JobWindow<Result<String, RequestFault>>,
    most_under_way: usize,
    /// The entity tags of the parts that have arrived.
    tags: Vec<String>,
    /// The service's name for the upload, and its removal.
    multipart: Option<(String, Tentative)>,
    /// Why a write has failed. Bytes are missing from then on, so nothing more may succeed.
    failure: Option<Error>,
}

impl Upload {
    pub fn create(
        url: &str,
        replace: bool,
        estimate: SizeEstimate,
        context: &Context,
    ) -> Result<Self> {
        let label = url::label(url);
        let Some((Scheme::S3, name)) = url::split(url) else {
            return Err(Error::invalid(format_args!(
                "cannot create {label}: only an s3:// URL can be written"
            )));
        };
        let mut upload =
            UploadState::new(ObjectWriter::new(name, label, replace, context)?, context);
        match estimate {
            SizeEstimate::Ready(hint) => upload.choose_part_len(hint)?,
            SizeEstimate::Deferred(hint) => upload.deferred_hint = Some(hint),
        }
        Ok(Self(Arc::new(Mutex::new(upload))))
    }

    /// An upload of at most `most` bytes. A volume of the usual size goes in one request, of which a
    /// writer that is killed leaves nothing behind.
    pub fn of_volume(writer: ObjectWriter, most: u64, context: &Context) -> Result<Self> {
        const MOST_IN_ONE_REQUEST: u64 = 64 << 20;
        let mut upload = UploadState::new(writer, context);
        if most <= MOST_IN_ONE_REQUEST.min(context.memory / 4) {
            upload.part_len = most as usize;
        } else {
            upload.choose_part_len(SizeHint::AtMost(most))?;
        }
        Ok(Self(Arc::new(Mutex::new(upload))))
    }

    /// Gives all that has been written its key.
    pub fn commit(self) -> Result<()> {
        let upload = &mut *lock(&self.0);
        if let Some(failure) = &upload.failure {
            return Err(failure.clone());
        } else if upload.multipart.is_none() {
            return upload.writer.put(&upload.filling);
        }
        upload.send_part()?;
        upload.wait_for_parts(0)?;
        let (id, removal) = upload.multipart.take().expect("a part has been sent");
        upload.writer.complete(&id, &upload.tags)?;
        upload.undo.step()?.keep(removal);
        Ok(())
    }
}

impl UploadState {
    fn new(writer: ObjectWriter, context: &Context) -> Self {
        let most_under_way = context.threads.clamp(FEWEST_UNDER_WAY, MOST_UNDER_WAY);
        Self {
            writer: Arc::new(writer),
            undo: Arc::clone(&context.monitor().undo),
            memory: context.memory,
            deferred_hint: None,
            part_len: LEAST_PART_LEN,
            filling: Vec::new(),
            begun: 0,
            under_way: JobWindow::new(&Pool::new("uploader", most_under_way), most_under_way),
            most_under_way,
            tags: Vec::new(),
            multipart: None,
            failure: None,
        }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        if self.filling.len() == self.part_len
            && let Some(hint) = self.deferred_hint.take()
        {
            self.choose_part_len(hint())?;
        }
        // A full part waits for one more byte, so that the last is never empty.
        if self.filling.len() == self.part_len {
            self.send_part()?;
        }
        let room = self.part_len - self.filling.len();
        self.filling.try_reserve_exact(room).map_err(|cause| {
            Error::io(format_args!("cannot write {}", self.writer.label), cause)
        })?;
        let len = room.min(bytes.len());
        self.filling.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    fn choose_part_len(&mut self, hint: SizeHint) -> Result<()> {
        let limit = part_size::largest_object(self.memory);
        let chosen = part_size::choose(hint, self.memory);
        self.part_len = chosen.ok_or_else(|| self.too_large("may become", limit))?;
        Ok(())
    }

    fn too_large(&self, verb: &str, limit: u64) -> Error {
        let (label, limit) = (&self.writer.label, grouped(limit >> 30));
        let message = format_args!(
            "cannot write {label}: it {verb} larger than {limit} GiB, which is what 10,000 parts \
             hold within the memory limit"
        );
        Error::new(ErrorKind::LimitExceeded, message).with_remedy(Remedy::RaiseMemoryLimit)
    }

    /// The service's name for the upload, which this starts if need be.
    fn upload_id(&mut self) -> Result<String> {
        if let Some((id, _)) = &self.multipart {
            return Ok(id.clone());
        }
        let (writer, step) = (&self.writer, self.undo.step()?);
        let id = writer.begin().map_err(|fault| writer.failure(fault))?;
        self.multipart = Some((id.clone(), step.tentative(writer.abortion(&id))));
        Ok(id)
    }

    /// Waits until no more than `most` parts are under way.
    fn wait_for_parts(&mut self, most: usize) -> Result<()> {
        while !self.under_way.has_room(most + 1)
            && let Some(tag) = self.under_way.pop()
        {
            self.tags
                .push(tag.map_err(|fault| self.writer.failure(fault))?);
        }
        Ok(())
    }

    fn send_part(&mut self) -> Result<()> {
        let part_len = self.part_len as u64;
        if self.begun == MOST_PARTS {
            return Err(self.too_large("is", part_len * MOST_PARTS as u64));
        }
        let (id, writer) = (self.upload_id()?, Arc::clone(&self.writer));
        let depth = (self.memory / 4 / part_len).clamp(1, self.most_under_way as u64);
        self.wait_for_parts(depth as usize - 1)?;
        self.begun += 1;
        let (bytes, number) = (std::mem::take(&mut self.filling), self.begun);
        self.under_way
            .push(move || writer.put_part(&id, number, &bytes));
        Ok(())
    }
}

impl Drop for UploadState {
    /// A part that arrived after the removal could stay, and be paid for.
    fn drop(&mut self) {
        while self.under_way.pop().is_some() {}
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let upload = &mut *lock(&self.0);
        if let Some(failure) = &upload.failure {
            return Err(failure.clone().into());
        } else if bytes.is_empty() {
            return Ok(0);
        }
        let written = upload.write(bytes);
        upload.failure = written.as_ref().err().cloned();
        Ok(written?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
