//! A TOML file as people save it, and messages that point at its lines.

mod mistakes;
mod remedies;
mod spellings;
mod syntax;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

pub(crate) use remedies::Vocabulary;

/// Room for a million static flows.
const MAX_SIZE: u64 = 128 << 20;
/// More findings than this are counted, not listed.
const MAX_LISTED: usize = 20;

/// Why a file cannot be used: one line for each mistake, with its place and remedy.
#[derive(Debug)]
pub struct Error(String);

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// What validation found. A place is a path of keys and indices, such as `port.1.mtu`. A key
/// that may have dots is given by its position in its table, as `#0`.
#[derive(Debug, Default)]
pub struct Findings {
    errors: Vec<(String, String)>,
    warnings: Vec<(String, String)>,
}

impl Findings {
    pub fn error(&mut self, place: impl fmt::Display, message: impl Into<String>) {
        self.errors.push((place.to_string(), message.into()));
    }

    pub fn warn(&mut self, place: impl fmt::Display, message: impl Into<String>) {
        self.warnings.push((place.to_string(), message.into()));
    }

    pub fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    /// Reports `name` as unknown, with the nearest of the `known` names.
    pub fn unknown<'a>(
        &mut self,
        place: impl fmt::Display,
        what: &str,
        name: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) {
        let remedy = remedies::suggest(name, &Vec::from_iter(known));
        self.error(place, format!("there is no {what} named \"{name}\"; {remedy}"));
    }
}

pub struct Document {
    name: String,
    text: String,
}

impl Document {
    pub fn new(name: &str, text: &str) -> Self {
        Self { name: name.to_owned(), text: text.to_owned() }
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        let name = path.display().to_string();
        File::open(path)
            .and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut bytes))
            .map_err(|error| Error(format!("cannot read {name}: {error}; check the path")))?;
        if bytes.len() as u64 > MAX_SIZE {
            let limit = MAX_SIZE >> 20;
            return Err(Error(format!("{name} is larger than {limit} MiB; check the path")));
        }
        Self::decode(name, &bytes)
    }

    pub fn decode(name: String, bytes: &[u8]) -> Result<Self, Error> {
        let utf16 = |unit: fn([u8; 2]) -> u16| {
            let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units)
        };
        let text = match bytes {
            [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
            _ => String::from_utf8_lossy(bytes).into_owned(),
        };
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
        let document = Self { name, text: text.replace("\r\n", "\n").replace('\r', "\n") };
        // A legacy code page cannot be told from another, which matters only outside comments.
        let undecoded = document.text.contains(char::REPLACEMENT_CHARACTER).then(|| {
            let source = toml_parser::Source::new(&document.text);
            let tokens =
                source.lex().filter(|t| t.kind() != toml_parser::lexer::TokenKind::Comment);
            let mut spans = tokens.map(|token| token.span().start()..token.span().end());
            spans.find(|span| document.text[span.clone()].contains(char::REPLACEMENT_CHARACTER))
        });
        match undecoded.flatten() {
            Some(span) => {
                let message = "this line is not UTF-8; save the file as UTF-8";
                Err(Error(document.message(Some(span.start), message)))
            }
            None => Ok(document),
        }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.parse_with(|_, _, _| None)
    }

    pub(crate) fn parse_with<T: DeserializeOwned>(
        &self,
        vocabulary: Vocabulary,
    ) -> Result<T, Error> {
        toml::from_str(&self.text).map_err(|_| {
            let found = mistakes::find::<T>(&self.text, vocabulary, MAX_LISTED + 1);
            let listed =
                found.iter().take(MAX_LISTED).map(|(line, what)| self.at_line(*line, what));
            let more = (found.len() > MAX_LISTED).then(|| format!("{}: and more", self.name));
            Error(Vec::from_iter(listed.chain(more)).join("\n"))
        })
    }

    /// The warnings as lines for the user, or the errors if there are any.
    pub fn judge(&self, findings: Findings) -> Result<Vec<String>, Error> {
        if findings.has_errors() {
            return Err(Error(self.list(&findings.errors).join("\n")));
        }
        Ok(self.list(&findings.warnings))
    }

    fn list(&self, findings: &[(String, String)]) -> Vec<String> {
        if findings.is_empty() {
            return Vec::new();
        }
        let root = DeTable::parse(&self.text).map(|table| DeValue::Table(table.into_inner()));
        let line = |(place, message): &(String, String)| {
            self.message(root.as_ref().ok().and_then(|root| locate(root, place)), message)
        };
        let mut lines: Vec<String> = findings.iter().take(MAX_LISTED).map(line).collect();
        if findings.len() > MAX_LISTED {
            lines.push(format!("{}: and {} more", self.name, findings.len() - MAX_LISTED));
        }
        lines
    }

    fn message(&self, offset: Option<usize>, message: &str) -> String {
        self.at_line(mistakes::line_of(&self.text, offset.unwrap_or(0)), message)
    }

    /// A value that the message repeats may have several lines. The message has one.
    fn at_line(&self, line: usize, message: &str) -> String {
        format!("{}:{line}: {}", self.name, message.replace(char::is_control, " "))
    }
}

/// Where `place` begins, or the nearest table around it that the file has.
fn locate(mut value: &DeValue<'_>, place: &str) -> Option<usize> {
    let mut offset = None;
    for step in place.split('.') {
        let inner = match (value, step.parse::<usize>()) {
            (DeValue::Array(items), Ok(index)) => items.get(index),
            (DeValue::Table(table), _) if step.starts_with('#') => {
                step[1..].parse().ok().and_then(|position| table.values().nth(position))
            }
            _ => value.get(step),
        };
        let Some(inner) = inner else { break };
        (value, offset) = (inner.get_ref(), Some(inner.span().start));
    }
    offset
}
