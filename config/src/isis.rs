//! `[isis]`.

use std::path::PathBuf;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use wire::isis::{Algorithm, Key, Net};

use crate::document::Findings;
use crate::secret::Secret;
use crate::value_schema::schemas;
use crate::values::Interval;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Isis {
    #[schemars(with = "String")]
    pub net: Net,
    #[serde(default = "crate::values::seconds::<3>")]
    pub hello_interval: Interval,
    #[serde(default = "crate::values::seconds::<1200>")]
    pub lsp_lifetime: Interval,
    #[serde(default)]
    pub overload: bool,
    /// Whether BIER crosses routers without BIER in tunnels, instead of avoiding them.
    #[serde(default = "yes")]
    pub tunnels: bool,
    #[serde(default = "yes")]
    pub install_routes: bool,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    /// A second password that is accepted and never sent, while a network changes over.
    pub accept_password: Option<Secret>,
    pub accept_password_file: Option<PathBuf>,
    #[schemars(with = "Option<Authentication>")]
    pub authentication: Option<Algorithm>,
    pub key_id: Option<u16>,
    pub accept_key_id: Option<u16>,
}

enum Authentication {}

schemas! {
    Authentication = {
        "enum": [
            "hmac-md5", "hmac-sha-1", "hmac-sha-224", "hmac-sha-256", "hmac-sha-384", "hmac-sha-512"
        ]
    }
}

fn yes() -> bool {
    true
}

impl Isis {
    pub fn key_id(&self) -> u16 {
        self.key_id.unwrap_or(1)
    }

    /// The one that signs, and then the one that is only accepted.
    pub fn keys(&self) -> Vec<Key> {
        let (algorithm, id) = (self.authentication.unwrap_or_default(), self.key_id());
        let key = |id, secret: &Secret| Key { algorithm, id, secret: secret.expose().to_vec() };
        let accepted =
            self.accept_password.iter().map(|it| key(self.accept_key_id.unwrap_or(id), it));
        self.password.iter().map(|secret| key(id, secret)).chain(accepted).collect()
    }

    /// A file that cannot be read is an error, since the router would then believe anyone.
    pub(crate) fn read_passwords(&mut self, found: &mut Findings) {
        for (key, password, file) in [
            ("password", &mut self.password, &self.password_file),
            ("accept-password", &mut self.accept_password, &self.accept_password_file),
        ] {
            let Some(path) = file else { continue };
            let read = match password {
                Some(_) => Err(format!("{key} and {key}-file are both set; remove one")),
                None => Secret::read(path),
            };
            match read {
                Ok(secret) => *password = Some(secret),
                Err(message) => found.error(format_args!("isis.{key}-file"), message),
            }
        }
    }

    pub(crate) fn check(&self, found: &mut Findings) {
        // The holding time and the lifetime are sent as 16 bits of seconds.
        for (key, interval, least, most) in [
            ("hello-interval", self.hello_interval, Duration::from_millis(100), 21_845),
            ("lsp-lifetime", self.lsp_lifetime, Duration::from_secs(30), 65_535),
        ] {
            if !(least..=Duration::from_secs(most)).contains(&interval.0) {
                let message =
                    format!("{key} cannot be {interval}; use {} to {most}s", Interval(least));
                found.error(format_args!("isis.{key}"), message);
            }
        }
        let accepts = self.accept_password.is_some() || self.accept_password_file.is_some();
        let signs = self.password.is_some() || self.password_file.is_some();
        let has_ids = self.authentication.unwrap_or_default() != Algorithm::Md5;
        for (key, is_set, is_met, needs) in [
            ("authentication", self.authentication.is_some(), signs, "a password"),
            ("accept-password", accepts, signs, "a password"),
            ("key-id", self.key_id.is_some(), has_ids, "an authentication with SHA"),
            ("accept-key-id", self.accept_key_id.is_some(), has_ids, "an authentication with SHA"),
            ("accept-key-id", self.accept_key_id.is_some(), accepts, "an accept-password"),
        ] {
            if is_set && !is_met {
                let message = format!("{key} needs {needs}; set one, or remove this key");
                found.error(format_args!("isis.{key}"), message);
            }
        }
    }
}
