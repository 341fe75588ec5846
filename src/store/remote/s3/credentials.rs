//! The keys that requests are signed with.

use zeroize::Zeroizing;

use crate::store::remote::fault::RequestFault;

#[derive(Clone)]
pub struct Credentials {
    pub id: String,
    pub secret: Zeroizing<String>,
    pub token: Option<Zeroizing<String>>,
}

impl Credentials {
    pub fn of_variables(
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, RequestFault> {
        match (
            variable("AWS_ACCESS_KEY_ID"),
            variable("AWS_SECRET_ACCESS_KEY"),
        ) {
            (None, None) => Ok(None),
            (Some(id), Some(secret)) => Ok(Some(Self {
                id,
                secret: secret.into(),
                token: variable("AWS_SESSION_TOKEN").map(Zeroizing::new),
            })),
            _ => Err(RequestFault::invalid(
                "only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set",
            )),
        }
    }
}
