//! Where credentials come from, and renewing them: the variables, or else a profile.
//!
//! No service is ever asked for credentials, an instance's metadata service least of all: on any
//! other machine, its address is a stranger's.

use std::sync::{Arc, Mutex};

use jiff::{SignedDuration, Timestamp};

use super::credentials::{Credentials, Incomplete};
use super::process;
use super::profile::{Profile, ProfileFiles, Section};
use crate::runtime::locks::lock;
use crate::store::remote::client::Client;
use crate::store::remote::fault::RequestFault;

/// Credentials are renewed this long before they expire, so that none does while a part is sent.
const RENEWAL_MARGIN: SignedDuration = SignedDuration::from_mins(5);

/// The settings of a profile that gets its credentials from one of Amazon's services.
const SERVICE_SETTINGS: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "login_session"];

pub enum Provider {
    /// With what to tell a user who is denied access.
    Anonymous(String),
    Variables(Arc<Credentials>),
    /// With the credentials that it has last given.
    Profile(ProfileFiles, Mutex<Option<Lease>>),
}

pub struct Lease {
    credentials: Arc<Credentials>,
    renew_at: Option<Timestamp>,
}

/// What a profile has to offer.
enum Offer {
    Keys(Credentials),
    Command(String),
    /// With the setting that asks for a service.
    Unsupported(&'static str),
    Nothing,
}

impl Provider {
    pub fn new(
        variable: impl Fn(&str) -> Option<String>,
        files: ProfileFiles,
        profile: &Profile,
    ) -> Result<Self, RequestFault> {
        let of_variables = Credentials::of_settings(|name| variable(&name.to_ascii_uppercase()));
        let of_variables = of_variables.map_err(|Incomplete| {
            RequestFault::invalid("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set")
        })?;
        if let Some(credentials) = of_variables {
            return Ok(Self::Variables(credentials.into()));
        }
        let label = files.label();
        if files.is_named && !profile.exists {
            return Err(RequestFault::invalid(format!(
                "{label} is in neither of the AWS files"
            )));
        }
        match Offer::of(profile, &label)? {
            Offer::Keys(_) | Offer::Command(_) => Ok(Self::Profile(files, Mutex::default())),
            Offer::Unsupported(setting) => {
                let words = format!(
                    "{label} has {setting}, which is not supported; use a profile with \
                     `credential_process = aws configure export-credentials --profile NAME`"
                );
                // A public object can be read whatever the default profile is.
                if files.is_named {
                    return Err(RequestFault::invalid(words));
                }
                Ok(Self::Anonymous(words))
            }
            Offer::Nothing => Ok(Self::Anonymous(format!(
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set, and {label} has no credentials"
            ))),
        }
    }

    /// The credentials for the next request. Other threads wait while they are renewed.
    pub fn current(&self, client: &Client) -> Result<Option<Arc<Credentials>>, RequestFault> {
        let (files, mut lease) = match self {
            Self::Anonymous(_) => return Ok(None),
            Self::Variables(credentials) => return Ok(Some(Arc::clone(credentials))),
            Self::Profile(files, lease) => (files, lock(lease)),
        };
        if lease.as_ref().is_none_or(Lease::is_due) {
            let credentials = match (fetch(files, client), &*lease) {
                (Ok(credentials), _) => credentials,
                // There is still time to try again.
                (Err(_), Some(old)) if !old.credentials.has_expired() => {
                    Arc::clone(&old.credentials)
                }
                (Err(fault), _) => return Err(fault),
            };
            *lease = Some(Lease::new(credentials));
        }
        Ok(lease.as_ref().map(|it| Arc::clone(&it.credentials)))
    }

    /// Other credentials than `refused`, which the service calls expired, if there are any by now.
    pub fn replace(
        &self,
        refused: &Arc<Credentials>,
        client: &Client,
    ) -> Result<Option<Arc<Credentials>>, RequestFault> {
        let Self::Profile(files, lease) = self else {
            return Ok(None);
        };
        let mut lease = lock(lease);
        // Another thread may have been refused first.
        if (lease.as_ref()).is_none_or(|it| Arc::ptr_eq(&it.credentials, refused)) {
            *lease = Some(Lease::new(fetch(files, client)?));
        }
        let credentials = lease.as_ref().map(|it| Arc::clone(&it.credentials));
        Ok(credentials.filter(|credentials| credentials != refused))
    }
}

/// Reads the files again, since other programs renew the keys in them.
fn fetch(files: &ProfileFiles, client: &Client) -> Result<Arc<Credentials>, RequestFault> {
    let label = files.label();
    match Offer::of(&files.load()?, &label)? {
        Offer::Keys(credentials) => Ok(credentials.into()),
        Offer::Command(command) => Ok(process::run(&command, &label, client)?.into()),
        _ => Err(RequestFault::invalid(format!(
            "{label} no longer has credentials"
        ))),
    }
}

impl Lease {
    /// Credentials that have less than twice the margin left are used for half of that.
    fn new(credentials: Arc<Credentials>) -> Self {
        let now = Timestamp::now();
        let renew_at = (credentials.expiry)
            .map(|expiry| expiry - RENEWAL_MARGIN.min(now.duration_until(expiry) / 2));
        Self {
            credentials,
            renew_at,
        }
    }

    fn is_due(&self) -> bool {
        self.renew_at.is_some_and(|time| time <= Timestamp::now())
    }
}

impl Offer {
    /// The order is that of the AWS command line.
    fn of(profile: &Profile, label: &str) -> Result<Self, RequestFault> {
        let keys_in = |section: &Section| {
            Credentials::of_settings(|name| section.get(name)).map_err(|Incomplete| {
                RequestFault::invalid(format!(
                    "{label} has only one of aws_access_key_id and aws_secret_access_key"
                ))
            })
        };
        let service = SERVICE_SETTINGS
            .into_iter()
            .find(|it| profile.get(it).is_some());
        // Keys beside a role only serve to assume it, and would act as another user.
        if service != Some("role_arn") {
            if let Some(keys) = keys_in(&profile.credentials)? {
                return Ok(Self::Keys(keys));
            } else if let Some(command) = profile.get("credential_process") {
                return Ok(Self::Command(command));
            } else if let Some(keys) = keys_in(&profile.config)? {
                return Ok(Self::Keys(keys));
            }
        }
        Ok(service.map_or(Self::Nothing, Self::Unsupported))
    }
}
