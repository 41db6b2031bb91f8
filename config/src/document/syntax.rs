//! The remedy for a line that is not TOML. It often comes from another router's configuration.

const FORMS: &str = "write each line as key = \"text\", key = 1, [section] or # comment";

/// The words with which the commands of IOS, Junos and FRR begin.
const COMMANDS: [&str; 14] = [
    "address-family",
    "end",
    "exit",
    "frr",
    "hostname",
    "interface",
    "ip",
    "ipv6",
    "neighbor",
    "no",
    "protocols",
    "router",
    "routing-options",
    "set",
];

pub(super) fn first_word(line: &str) -> Option<&str> {
    line.split(|c: char| c.is_whitespace() || "=:".contains(c)).next()
}

/// Whether the other lines keep their meaning without this one.
pub(super) fn stands_alone(line: &str) -> bool {
    let is_balanced = line.matches('[').count() == line.matches(']').count();
    !line.is_empty() && !line.starts_with('[') && is_balanced && !line.contains("\"\"\"")
}

/// `message` is the parser's. No value is repeated that could be a password.
pub(super) fn remedy(line: &str, message: &str) -> String {
    let code = line.split('#').next().unwrap_or_default().trim_end();
    let word = first_word(code).unwrap_or_default();
    // What word processors and web pages put in for spaces, quotes and hyphens.
    let is_lookalike = |c: &char| matches!(c, '\u{a0}' | '\u{2000}'..='\u{202f}' | '\u{3000}');
    let assignment = code.split_once('=').filter(|(key, _)| key.trim() == word);
    if message.starts_with("duplicate") && code.starts_with('[') {
        let name = code.trim_matches(['[', ']', ' ']);
        format!("[{name}] is set twice; merge the two, or write [[{name}]] each time for a list")
    } else if message.starts_with("duplicate") {
        "this key is set twice; remove one".to_owned()
    } else if let Some(c) = code.chars().find(is_lookalike) {
        format!("the line has U+{:04X}; type a plain space, quote or hyphen", c as u32)
    } else if ["!", "//", "/*", ";"].iter().any(|mark| code.starts_with(mark)) {
        "this is no comment here; begin it with #".to_owned()
    } else if let Some(remedy) = assignment.and_then(|(_, value)| of_value(word, value.trim())) {
        remedy
    } else if code.starts_with('[') && code.trim().contains(' ') && !code.contains(['"', ',']) {
        "a section's heading has one word, as in [[port]]; set its name on the next line".to_owned()
    } else if assignment.is_none() && (COMMANDS.contains(&word) || code.ends_with(['{', '}'])) {
        format!("this file is TOML, not a router's commands; {FORMS}, as `man bierd.toml` shows")
    } else {
        format!("{message}; {FORMS}")
    }
}

fn of_value(key: &str, value: &str) -> Option<String> {
    let quoted = |text: &str| format!("\"{}\"", text.trim().trim_matches('"'));
    let list = |text: &str| {
        Vec::from_iter(text.split([',', ' ']).filter(|it| !it.is_empty()).map(quoted)).join(", ")
    };
    let has_quotes = value.contains(['"', '\'']);
    let (why, spelling) = if value.is_empty() {
        return Some(format!("{key} has no value; give it one, or remove the line"));
    } else if value.ends_with(';') {
        return Some("a line ends without a semicolon; remove it".to_owned());
    } else if value.matches('"').count() % 2 == 1 {
        return Some("a quote is not closed; add the other one".to_owned());
    } else if ["passw", "secret", "key", "md5"].iter().any(|part| key.contains(part)) {
        return (!has_quotes).then(|| format!("{key} is text; put it in \"quotes\""));
    } else if let Some(flag) = super::spellings::truth(value) {
        ("a switch is true or false", flag.to_string())
    } else if let Ok(number) = value.parse::<u32>() {
        ("a number has no leading zero", number.to_string())
    } else if let Some(items) = value.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        if items.contains('{') {
            return None;
        }
        let numbers: Option<Vec<u32>> =
            items.split([',', ' ']).filter(|it| !it.is_empty()).map(|it| it.parse().ok()).collect();
        let items = numbers.map_or_else(|| format!("[{}]", list(items)), |all| format!("{all:?}"));
        ("a list has commas, and its texts are in quotes", items)
    } else if value.starts_with('"') && value.contains("\",") {
        ("a list is in brackets", format!("[{}]", list(value)))
    } else if has_quotes || value.starts_with(['[', '{']) {
        return None;
    } else {
        ("addresses, times and other text are in quotes", quoted(value))
    };
    Some(format!("{why}; write {key} = {spelling}"))
}
