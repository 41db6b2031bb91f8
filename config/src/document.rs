//! A TOML file as people save it, and messages that point at its lines.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};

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
        let remedy = suggest(name, known.into_iter().collect());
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
        toml::from_str(&self.text).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            let remedy =
                self.syntax_remedy(offset).map(|remedy| format!("{}; {remedy}", error.message()));
            Error(self.message(offset, &remedy.unwrap_or_else(|| with_remedy(error.message()))))
        })
    }

    /// `None` if the file is TOML, or has only a repeated key.
    fn syntax_remedy(&self, offset: Option<usize>) -> Option<String> {
        DeTable::parse(&self.text)
            .err()
            .filter(|error| !error.message().starts_with("duplicate"))?;
        let start = self.text.get(..offset?)?.rfind('\n').map_or(0, |end| end + 1);
        let line = self.text[start..].lines().next().unwrap_or_default();
        // What word processors and web pages put in for spaces, quotes and hyphens.
        let is_lookalike = |c: &char| matches!(c, '\u{a0}' | '\u{2000}'..='\u{202f}' | '\u{3000}');
        Some(match line.chars().take_while(|c| *c != '#').find(is_lookalike) {
            Some(c) => {
                format!("the line has U+{:04X}; type a plain space, quote or hyphen", c as u32)
            }
            None => "write each line as key = \"text\", key = 1, [section] or # comment".to_owned(),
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
        let before = self.text.bytes().take(offset.unwrap_or(0));
        let line = 1 + before.filter(|byte| *byte == b'\n').count();
        format!("{}:{line}: {message}", self.name)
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

/// Rewrites the messages of serde and the TOML parser that name no remedy.
fn with_remedy(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let first = quoted.next().unwrap_or_default();
    match message {
        _ if message.starts_with("unknown field") => {
            format!("unknown key \"{first}\"; {}", suggest(first, quoted.collect()))
        }
        _ if message.starts_with("missing field") => format!("\"{first}\" is missing here; add it"),
        _ if message.starts_with("duplicate key") => "this key is set twice; remove one".to_owned(),
        _ if message.starts_with("invalid type: string") && message.contains("expected u") => {
            "this number is in quotes; remove them".to_owned()
        }
        _ if message.ends_with("address syntax") => format!(
            "{message}; write an address as \"192.0.2.1\" or \"2001:db8::1\", \
             and a subnet with its length, as \"192.0.2.1/24\""
        ),
        _ => [
            ("expected u8", "expected a number from 0 to 255"),
            ("expected u16", "expected a number from 0 to 65535"),
            ("expected u32", "expected a number from 0 to 4294967295"),
            ("expected usize", "expected a number from 0 up"),
            ("expected i64", "expected a number without quotes"),
            ("expected a sequence", "expected a list in [brackets], or a table in [[two]]"),
            ("expected a string", "expected text in \"quotes\""),
        ]
        .iter()
        .fold(message.to_owned(), |message, (from, to)| message.replace(from, to)),
    }
}

fn suggest(word: &str, known: Vec<&str>) -> String {
    let word = word.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&word, &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.8 => format!("did you mean \"{nearest}\"?"),
        Some(_) => format!("use one of {}", known[..known.len().min(30)].join(", ")),
        None => "define it first".to_owned(),
    }
}
