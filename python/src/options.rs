//! Keyword arguments as the library's options.

use std::path::PathBuf;
use std::time::Duration;

use hufpack::{
    BackupOptions, CreateOptions, ErrorKind, Existing, ExtractOptions, Keys, PruneOptions,
    Selection, Settings, Timestamp,
};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict};

use crate::error::exception;

/// Applies each keyword in turn. `set` returns `None` for one that it does not know.
fn apply<T>(
    mut options: T,
    keywords: &Bound<PyDict>,
    set: impl Fn(T, &str, &Bound<PyAny>) -> PyResult<Option<T>>,
) -> PyResult<T> {
    let py = keywords.py();
    for (name, value) in keywords {
        let name: String = name.extract()?;
        let name_the_option = |error: PyErr| match error.value(py) {
            cause if cause.is_instance_of::<PyOverflowError>() => {
                PyValueError::new_err(format!("{name}={value} is out of range"))
            }
            cause => PyErr::from_type(error.get_type(py), format!("{name}: {cause}")),
        };
        options = (set(options, &name, &value).map_err(name_the_option)?)
            .ok_or_else(|| PyTypeError::new_err(format!("unexpected keyword argument '{name}'")))?;
    }
    Ok(options)
}

pub fn for_job(keywords: &Bound<PyDict>) -> PyResult<(Settings, Keys)> {
    let given = |name| Ok::<_, PyErr>(keywords.get_item(name)?.filter(|it| !it.is_none()));
    let identity_passphrase: Option<String> = (given("identity_passphrase")?)
        .map(|it| it.extract())
        .transpose()?;
    let mut keys = Keys::new();
    if let Some(identity) = given("identity")? {
        let text: String = (identity.extract())
            .map_err(|_| PyTypeError::new_err("identity: expected the key's text, as a str"))?;
        // An SSH key's passphrase is slow to try.
        let open = || keys.identities_with_passphrase(&text, || identity_passphrase);
        keys = keywords
            .py()
            .detach(open)
            .map_err(|error| match error.kind() {
                ErrorKind::InvalidInput => not_a_key(format_args!("identity: {error}")),
                _ => exception(error),
            })?;
    } else if identity_passphrase.is_some() {
        return Err(PyValueError::new_err("identity_passphrase needs identity"));
    }
    let defaults = (Settings::new(), keys);
    apply(defaults, keywords, |(settings, keys), name, value| {
        Ok(Some(match name {
            "threads" => (settings.threads(value.extract()?), keys),
            "io_threads" => (settings.io_threads(value.extract()?), keys),
            "memory" => (settings.memory(value.extract()?), keys),
            "timeout" => (settings.network_timeout(duration(value.extract()?)?), keys),
            "identity" | "identity_passphrase" => (settings, keys),
            "passphrase" if value.is_none() => (settings, keys),
            "passphrase" => (settings, keys.passphrase(value.extract::<String>()?)),
            _ => return Ok(None),
        }))
    })
}

fn duration(seconds: f64) -> PyResult<Duration> {
    let duration = Duration::try_from_secs_f64(seconds).ok();
    (duration.filter(|duration| !duration.is_zero()))
        .ok_or_else(|| PyValueError::new_err("not a number of seconds above 0"))
}

fn not_a_key(error: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(format!("{error} (pass the key's text, not a file's name)"))
}

/// With the keyword `recipients`, even if that is empty, it encrypts to those and to `keys`.
pub fn for_create(
    keywords: &Bound<PyDict>,
    settings: &Settings,
    keys: &Keys,
) -> PyResult<CreateOptions> {
    let defaults = CreateOptions::new().settings(settings.clone());
    apply(defaults, keywords, |options, name, value| {
        Ok(Some(match name {
            "level" => options.level(value.extract()?),
            "block_size" => options.block_size(value.extract()?),
            "dedup" => options.dedup(value.extract()?),
            "recovery" => options.recovery(value.extract()?),
            "volume_size" => options.volume_size(value.extract()?),
            "replace" => options.replace(value.extract()?),
            "directory" => options.directory(value.extract::<PathBuf>()?),
            "prefix" => options.prefix(value.extract::<PathBuf>()?),
            "exclude" => (value.extract::<Vec<PathBuf>>()?.into_iter())
                .fold(options, |options, pattern| options.exclude(pattern)),
            "gitignore" => options.gitignore(value.extract()?),
            "exclude_caches" => options.exclude_caches(value.extract()?),
            "ignore_missing" => options.ignore_missing(value.extract()?),
            "recursive" => options.recursive(value.extract()?),
            "dereference" => options.dereference(value.extract()?),
            "one_file_system" => options.one_file_system(value.extract()?),
            "sparse" => options.sparse(value.extract()?),
            "xattrs" => options.xattrs(value.extract()?),
            "normalize_modes" => options.normalize_modes(value.extract()?),
            "plain" => options.plain(value.extract()?),
            "adopt" => options.adopt(value.extract()?),
            "recipients" => {
                let texts: Vec<String> = value.extract()?;
                let all = (texts.iter()).try_fold(keys.clone(), |all, text| all.recipients(text));
                options.encrypt(all.map_err(not_a_key)?)
            }
            // A bool is a number too, so even `False` would clamp every time to 1970.
            "reproducible" if value.is_instance_of::<PyBool>() => {
                return Err(PyTypeError::new_err("pass the latest time, in seconds"));
            }
            "reproducible" => options.reproducible(Timestamp::new(value.extract()?, 0)),
            _ => return Ok(None),
        }))
    })
}

pub fn for_snapshot(keywords: &Bound<PyDict>) -> PyResult<BackupOptions> {
    apply(BackupOptions::new(), keywords, |options, name, value| {
        Ok(Some(match name {
            _ if value.is_none() => options,
            "label" => options.label(value.extract::<String>()?),
            "time" => options.time(Timestamp::new(value.extract()?, 0)),
            "series" => options.series(value.extract::<String>()?),
            "allow_empty" => options.allow_empty(value.extract()?),
            "reread" => options.reread(value.extract()?),
            _ => return Ok(None),
        }))
    })
}

pub fn for_prune(keywords: &Bound<PyDict>, settings: &Settings) -> PyResult<PruneOptions> {
    let defaults = PruneOptions::new().settings(settings.clone());
    apply(defaults, keywords, |options, name, value| {
        Ok(Some(match name {
            "keep_last" => options.keep_last(value.extract()?),
            "keep_hourly" => options.keep_hourly(value.extract()?),
            "keep_daily" => options.keep_daily(value.extract()?),
            "keep_weekly" => options.keep_weekly(value.extract()?),
            "keep_monthly" => options.keep_monthly(value.extract()?),
            "keep_yearly" => options.keep_yearly(value.extract()?),
            "keep_within" => (value.extract::<Option<Duration>>()?.into_iter())
                .fold(options, PruneOptions::keep_within),
            "keep_label" => (value.extract::<Vec<String>>()?.into_iter())
                .fold(options, PruneOptions::keep_label),
            "drop" => (value.extract::<Vec<u32>>()?.into_iter())
                .fold(options, PruneOptions::drop_snapshot),
            "dry_run" => options.dry_run(value.extract()?),
            _ => return Ok(None),
        }))
    })
}

pub fn for_extract(keywords: &Bound<PyDict>) -> PyResult<ExtractOptions> {
    apply(ExtractOptions::new(), keywords, |options, name, value| {
        Ok(Some(match name {
            "existing" => options.existing(match value.extract::<String>()?.as_str() {
                "report" => Existing::Report,
                "skip" => Existing::Skip,
                "overwrite" => Existing::Overwrite,
                _ => return Err(PyValueError::new_err("not 'report', 'skip' or 'overwrite'")),
            }),
            "strip_components" => options.strip_components(value.extract()?),
            "keep_directory_symlink" => options.keep_directory_symlink(value.extract()?),
            "keep_broken" => options.keep_broken(value.extract()?),
            "same_owner" => options.same_owner(value.extract()?),
            "numeric_owner" => options.numeric_owner(value.extract()?),
            "max_size" => options.max_size(value.extract()?),
            _ => return Ok(None),
        }))
    })
}

pub fn selection(base: &Selection, include: Vec<PathBuf>, exclude: Vec<PathBuf>) -> Selection {
    let selection = (include.into_iter()).fold(base.clone(), |all, it| all.include(it));
    exclude
        .into_iter()
        .fold(selection, |all, it| all.exclude(it))
}
