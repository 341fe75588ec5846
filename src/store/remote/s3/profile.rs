//! One profile of the files `~/.aws/config` and `~/.aws/credentials`.

use std::collections::HashMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::model::error::describe;
use crate::model::name::{escape, escape_path};
use crate::store::remote::fault::RequestFault;

const LONGEST_FILE: u64 = 16 << 20;

/// Which profile is meant, and where its files are.
#[derive(Clone)]
pub struct ProfileFiles {
    name: String,
    /// Whether a variable has named it. The default profile need not exist.
    pub is_named: bool,
    config: Option<PathBuf>,
    credentials: Option<PathBuf>,
}

/// The settings of a section, by their names in lower case. A nested one is `outer.inner`.
#[derive(Default)]
pub struct Section(HashMap<String, Zeroizing<String>>);

pub struct Profile {
    pub exists: bool,
    /// The profile's sections in the two files.
    pub credentials: Section,
    pub config: Section,
    /// The section that its setting `services` names.
    services: Section,
}

impl ProfileFiles {
    pub fn new(variable: impl Fn(&str) -> Option<String>) -> Self {
        let name = variable("AWS_PROFILE").or_else(|| variable("AWS_DEFAULT_PROFILE"));
        let place = |name: &str, usual: &str| {
            let path = variable(name).unwrap_or_else(|| usual.into());
            match path.strip_prefix("~/") {
                Some(rest) => {
                    let home = variable("HOME").or_else(|| variable("USERPROFILE"))?;
                    Some(Path::new(&home).join(rest))
                }
                None => Some(path.into()),
            }
        };
        Self {
            is_named: name.is_some(),
            name: name.unwrap_or_else(|| "default".into()),
            config: place("AWS_CONFIG_FILE", "~/.aws/config"),
            credentials: place("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
        }
    }

    /// The profile, as a message names it.
    pub fn label(&self) -> String {
        format!("the AWS profile {}", escape(self.name.as_bytes()))
    }

    pub fn load(&self) -> Result<Profile, RequestFault> {
        let credentials = read(self.credentials.as_deref())?.remove(&self.name);
        let mut sections = read(self.config.as_deref())?;
        let mut config = sections.remove(&format!("profile {}", self.name));
        if config.is_none() && self.name == "default" {
            config = sections.remove("default");
        }
        let mut profile = Profile {
            exists: credentials.is_some() || config.is_some(),
            credentials: credentials.unwrap_or_default(),
            config: config.unwrap_or_default(),
            services: Section::default(),
        };
        if let Some(name) = profile.get("services") {
            // To go on without it would send the archive to Amazon, and not where it was meant to go.
            profile.services = sections
                .remove(&format!("services {name}"))
                .ok_or_else(|| {
                    RequestFault::invalid(format!(
                        "{} names services that are not defined",
                        self.label()
                    ))
                })?;
        }
        Ok(profile)
    }
}

impl Section {
    /// An empty value counts as not set.
    pub fn get(&self, name: &str) -> Option<String> {
        let value = self.0.get(name).filter(|value| !value.is_empty())?;
        Some(value.to_string())
    }
}

impl Profile {
    pub fn get(&self, name: &str) -> Option<String> {
        self.credentials.get(name).or_else(|| self.config.get(name))
    }

    pub fn s3_endpoint(&self) -> Option<String> {
        (self.services.get("s3.endpoint_url")).or_else(|| self.get("endpoint_url"))
    }
}

/// The sections of a file. One that cannot be seen, as in another user's home, has none.
fn read(path: Option<&Path>) -> Result<HashMap<String, Section>, RequestFault> {
    let Some((path, status)) = path.and_then(|path| Some((path, path.metadata().ok()?))) else {
        return Ok(HashMap::new());
    };
    let cannot_read = |cause: String| {
        RequestFault::invalid(format!("cannot read {}: {cause}", escape_path(path)))
    };
    // A buffer that grew would leave copies of the secrets behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(
        status.len().min(LONGEST_FILE) as usize + 1,
    ));
    std::fs::File::open(path)
        .and_then(|file| file.take(LONGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|cause| cannot_read(describe(cause)))?;
    if bytes.len() as u64 > LONGEST_FILE {
        return Err(cannot_read("it is longer than 16 MiB".into()));
    }
    parse(&String::from_utf8_lossy(&bytes))
        .map_err(|line| cannot_read(format!("line {line} is neither [SECTION] nor NAME = VALUE")))
}

/// The sections by their titles, or the number of the first line that is not understood.
fn parse(text: &str) -> Result<HashMap<String, Section>, usize> {
    let mut sections = HashMap::<String, Section>::new();
    let mut title = None;
    // The last setting that is not nested, and its indent. Deeper lines belong to it.
    let mut outer: Option<(String, usize)> = None;
    for (number, line) in (1usize..).zip(text.trim_start_matches('\u{feff}').lines()) {
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        } else if let Some(rest) = line.strip_prefix('[') {
            let words = rest.split_once(']').ok_or(number)?.0.replace('"', "");
            let words = Vec::from_iter(words.split_whitespace()).join(" ");
            sections.entry(words.clone()).or_default();
            (title, outer) = (Some(words), None);
            continue;
        }
        let section = title.as_ref().and_then(|title| sections.get_mut(title));
        let Section(settings) = section.ok_or(number)?;
        let parent = outer.as_ref().filter(|(_, depth)| indent > *depth);
        if let Some(value) = parent.and_then(|(name, _)| settings.get_mut(name))
            && !value.is_empty()
        {
            value.extend([" ", line]);
            continue;
        }
        let (name, value) = line.split_once('=').ok_or(number)?;
        let mut name = name.trim().to_ascii_lowercase();
        match parent {
            Some((parent, _)) => name = format!("{parent}.{name}"),
            None => outer = Some((name.clone(), indent)),
        }
        // A command's arguments may hold anything.
        let value = if name == "credential_process" {
            value
        } else {
            without_comment(value)
        };
        settings.insert(name, value.trim().to_owned().into());
    }
    Ok(sections)
}

fn without_comment(value: &str) -> &str {
    let starts = [" #", " ;", "\t#", "\t;"].map(|mark| value.find(mark));
    &value[..starts.into_iter().flatten().min().unwrap_or(value.len())]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_may_be_indented_nested_continued_and_commented() {
        let text = "\u{feff}# Note\r
[ profile  \"a b\" ] ; note\r
  Region=x#y # note\r
  s3 =\r
    region = nested\r
  credential_process = a ; b\r
     c=d\r
[empty]\r
[profile a b]\r
key = a=b=";
        let sections = parse(text).unwrap();
        for (name, value) in [
            ("region", "x#y"),
            ("s3.region", "nested"),
            ("credential_process", "a ; b c=d"),
            ("key", "a=b="),
        ] {
            assert_eq!(sections["profile a b"].get(name).unwrap(), value);
        }
        assert!(sections["empty"].0.is_empty());
    }

    #[test]
    fn a_line_that_is_not_understood_is_named() {
        for (text, line) in [("a = b", 1), ("[a\n", 1), ("[a]\n\nsecret", 3)] {
            assert_eq!(parse(text).err(), Some(line));
        }
    }
}
