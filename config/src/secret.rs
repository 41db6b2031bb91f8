//! Passwords, in the file or in one of their own.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::value_schema::schemas;

/// A password, which no message and no `Debug` output shows.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Vec<u8>);

impl Secret {
    /// What Linux takes as a TCP-MD5 key.
    pub const MAX_LEN: usize = 80;
    /// What is shown in its place.
    pub const HIDDEN: &str = "(hidden)";

    fn new(bytes: Vec<u8>) -> Result<Self, String> {
        if !(1..=Self::MAX_LEN).contains(&bytes.len()) {
            return Err(format!("a password has 1 to {} bytes; choose another", Self::MAX_LEN));
        }
        Ok(Self(bytes))
    }

    /// What a file holds, without the ends of lines behind it.
    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let (mut bytes, name) = (Vec::new(), path.display());
        File::open(path).and_then(|file| file.take(1024).read_to_end(&mut bytes)).map_err(
            |error| format!("cannot read {name}: {error}; check the path and its permissions"),
        )?;
        while bytes.pop_if(|last| matches!(last, b'\n' | b'\r')).is_some() {}
        Self::new(bytes).map_err(|error| format!("{name}: {error}"))
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Secret(..)")
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(Self::HIDDEN)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        // Serde's own message for a value of the wrong type would quote it.
        match toml::Value::deserialize(from) {
            Ok(toml::Value::String(text)) if text == Self::HIDDEN => {
                Err(D::Error::custom("`bierd show config` has hidden this password; write it in"))
            }
            Ok(toml::Value::String(text)) => Self::new(text.into_bytes()).map_err(D::Error::custom),
            _ => Err(D::Error::custom("a password is text; put it in \"quotes\"")),
        }
    }
}

schemas! {
    Secret = { "type": "string", "minLength": 1, "maxLength": (Secret::MAX_LEN) }
}
