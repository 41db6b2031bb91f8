//! Every mistake of a file that cannot be read. The parser and serde stop at their first, so each is
//! set aside in turn, and the rest is read again.

use std::ops::Range;

use serde::de::DeserializeOwned;
use toml::de::{DeArray, DeTable, DeValue, Deserializer};

use super::remedies::{self, Vocabulary};
use super::{spellings, syntax};

/// How many bytes may be read in all, in the search for further mistakes and their remedies.
const EFFORT: usize = 32 << 20;

/// The line of each mistake in `text`, and what to say. The search ends at `most`.
pub(super) fn find<T: DeserializeOwned>(
    text: &str,
    vocabulary: Vocabulary,
    most: usize,
) -> Vec<(usize, String)> {
    let mut search = Search {
        text: text.to_owned(),
        read: |table| T::deserialize(table).err(),
        removed: Vec::new(),
        excused: Vec::new(),
        readings: 2 + EFFORT / text.len().max(16 << 10),
        found: Vec::new(),
    };
    while search.found.len() < most && search.next(vocabulary).is_some() {}
    search.found.sort_by_key(|(line, _)| *line);
    search.found
}

pub(super) fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}

#[derive(Clone)]
enum Step {
    Key(String),
    Index(usize),
}

struct Search {
    /// With the lines that are not TOML made empty.
    text: String,
    read: fn(Deserializer<'_>) -> Option<toml::de::Error>,
    /// The values that have been set aside, in that order.
    removed: Vec<Vec<Step>>,
    /// The keys that are missing only because a mistake was set aside.
    excused: Vec<String>,
    /// How many more the search may make.
    readings: usize,
    found: Vec<(usize, String)>,
}

impl Search {
    /// Notes the next mistake. `None` if there is none, or the rest cannot be judged.
    fn next(&mut self, vocabulary: Vocabulary) -> Option<()> {
        self.readings = self.readings.checked_sub(1)?;
        let text = self.text.clone();
        let root = match self.pruned(&text) {
            Ok(root) => root,
            Err(error) => return self.syntax(&error),
        };
        let error = (self.read)(deserializer(root))?;
        let (span, message) = (error.span().unwrap_or(0..0), error.message());
        let mut path = path_to(&self.pruned(&text).ok()?, &span).unwrap_or_default();
        let keys: Vec<&str> = path.iter().filter_map(Step::key).collect();
        let (key, section) = keys.split_last().map_or(("", &[][..]), |(key, rest)| (*key, rest));
        let line = &text[line_around(&text, span.start)];
        // Serde names a key, and then those that it knows.
        let mut named = message.split('`').skip(1).step_by(2);
        let remedy = if message.starts_with("missing field") {
            let missing = named.next().unwrap_or_default();
            let is_excused = self.excused.iter().any(|key| key == missing);
            (!is_excused).then(|| remedies::missing(&keys.join("."), missing))
        } else if message.starts_with("unknown field") {
            let known: Vec<&str> = named.skip(1).collect();
            let remedy = vocabulary(&section.join("."), key, &known)
                .unwrap_or_else(|| remedies::suggest(key, &known));
            let meant = known.iter().filter(|key| remedy.contains(&format!("\"{key}\"")));
            self.excused.extend(meant.map(ToString::to_string));
            Some(format!("unknown key \"{key}\"; {remedy}"))
        } else if let Some(remedy) = remedies::brackets(line, message) {
            path.pop_if(|step| step.key().is_none());
            Some(remedy)
        } else {
            Some(self.respelt(key, &span, message).unwrap_or_else(|| remedies::value(key, message)))
        };
        self.found.extend(remedy.map(|remedy| (line_of(&text, span.start), remedy)));
        self.excused.push(path.iter().rev().find_map(Step::key)?.to_owned());
        self.removed.push(path);
        Some(())
    }

    fn syntax(&mut self, error: &toml::de::Error) -> Option<()> {
        let offset = error.span().map_or(0, |span| span.start);
        let (number, range) = (line_of(&self.text, offset), line_around(&self.text, offset));
        let line = self.text[range.clone()].trim();
        self.found.push((number, syntax::remedy(line, error.message())));
        if !syntax::stands_alone(line) {
            return None;
        }
        self.excused.extend(syntax::first_word(line).map(str::to_owned));
        self.text.replace_range(range, "");
        Some(())
    }

    fn pruned<'a>(&self, text: &'a str) -> Result<DeValue<'a>, toml::de::Error> {
        let mut root = DeValue::Table(DeTable::parse(text)?.into_inner());
        for path in &self.removed {
            remove(&mut root, path);
        }
        Ok(root)
    }

    /// The remedy for a value that would do if it were written in another way.
    fn respelt(&mut self, key: &str, span: &Range<usize>, message: &str) -> Option<String> {
        // Our own messages have their remedy, and never show a password.
        let written = self.text.get(span.clone()).filter(|_| message.starts_with("invalid "))?;
        for (spelling, why) in spellings::of(key, written) {
            self.readings = self.readings.checked_sub(1)?;
            let (before, after) = (&self.text[..span.start], &self.text[span.end..]);
            let text = [before, &spelling, after].concat();
            let Ok(root) = self.pruned(&text) else { continue };
            let next = (self.read)(deserializer(root)).and_then(|error| error.span());
            if next
                .is_none_or(|next| !(span.start..span.start + spelling.len()).contains(&next.start))
            {
                return Some(format!("{key} cannot be {written}: {why}; write {spelling}"));
            }
        }
        None
    }
}

impl Step {
    fn key(&self) -> Option<&str> {
        match self {
            Self::Key(key) => Some(key),
            Self::Index(_) => None,
        }
    }
}

fn deserializer(root: DeValue<'_>) -> Deserializer<'_> {
    let table = if let DeValue::Table(table) = root { table } else { DeTable::new() };
    toml::Spanned::new(0..0, table).into()
}

fn line_around(text: &str, offset: usize) -> Range<usize> {
    let offset = text.floor_char_boundary(offset);
    let start = text[..offset].rfind('\n').map_or(0, |end| end + 1);
    start..text[offset..].find('\n').map_or(text.len(), |len| offset + len)
}

/// The way to the innermost key or value that is written at `span`.
fn path_to(value: &DeValue<'_>, span: &Range<usize>) -> Option<Vec<Step>> {
    let within = |value: &toml::Spanned<DeValue<'_>>, is_named: bool| {
        let is_here = is_named || value.span() == *span;
        path_to(value.get_ref(), span).or_else(|| is_here.then(Vec::new))
    };
    let (rest, step) = match value {
        DeValue::Table(table) => table.iter().find_map(|(key, value)| {
            Some((within(value, key.span() == *span)?, Step::Key(key.get_ref().to_string())))
        }),
        DeValue::Array(items) => (items.iter().enumerate())
            .find_map(|(index, item)| Some((within(item, false)?, Step::Index(index)))),
        _ => None,
    }?;
    Some([vec![step], rest].concat())
}

fn remove(value: &mut DeValue<'_>, path: &[Step]) {
    let inner = match (value, path) {
        (DeValue::Table(table), [Step::Key(gone)]) => {
            table.remove(gone.as_str());
            return;
        }
        (DeValue::Array(items), [Step::Index(gone)]) => {
            let all = std::mem::replace(items, DeArray::new()).into_iter().enumerate();
            *items = all.filter(|(index, _)| index != gone).map(|(_, item)| item).collect();
            return;
        }
        (DeValue::Table(table), [Step::Key(key), ..]) => table.get_mut(key.as_str()),
        (DeValue::Array(items), [Step::Index(index), ..]) => items.get_mut(*index),
        _ => None,
    };
    if let Some(inner) = inner {
        remove(inner.get_mut(), &path[1..]);
    }
}
