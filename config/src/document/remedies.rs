//! Serde's messages, in the words of the file and with a remedy.

/// The remedy for an unknown key, given its section, the key, and those that the section has.
pub(crate) type Vocabulary = fn(&str, &str, &[&str]) -> Option<String>;

pub(super) fn missing(section: &str, key: &str) -> String {
    match section {
        "" => format!("the file lacks \"{key}\"; add it"),
        _ => format!("\"{key}\" is missing here; add it"),
    }
}

/// For a section's heading with the wrong number of brackets.
pub(super) fn brackets(line: &str, message: &str) -> Option<String> {
    let heading =
        line.trim_start().strip_prefix('[').filter(|_| message.starts_with("invalid "))?;
    let (name, _) = heading.trim_start_matches('[').split_once(']')?;
    if heading.starts_with('[') && !message.contains("expected a sequence") {
        return Some(format!("there is only one such section; write [{name}]"));
    }
    // `[port.eth0]` names an entry, and `[[subdomain.neighbor]]` may lack its `[[subdomain]]`.
    let list = name.split_once('.').map_or(name, |(list, _)| list);
    message.contains("expected a sequence").then(|| match name.contains('.') {
        true => format!("this is, or is part of, one of a list; write [[{name}]] after its parent, or [[{list}]] with its keys"),
        false => format!("there may be several such sections; write [[{name}]]"),
    })
}

pub(super) fn value(key: &str, message: &str) -> String {
    const EXPECTED: [(&str, &str); 9] = [
        ("u8", "a number from 0 to 255"),
        ("u16", "a number from 0 to 65535"),
        ("u32", "a number from 0 to 4294967295"),
        ("usize", "a number from 0 up"),
        ("i64", "a number without quotes"),
        ("a boolean", "true or false"),
        ("a sequence", "a list in [brackets], or a table in [[two]]"),
        ("a string", "text in \"quotes\""),
        ("struct ", "a section, with its keys on the lines below its heading"),
    ];
    if message.contains("socket address") {
        return format!(
            "{key} is an IP address and a port; write \"127.0.0.1:9637\" for this host alone, \
             \"0.0.0.0:9637\" for every IPv4 address, or \"[::]:9637\""
        );
    }
    if message.ends_with("address syntax") {
        return format!(
            "{key} has an {message}; write an address as \"192.0.2.1\" or \"2001:db8::1\", \
             and a subnet with its length, as \"192.0.2.1/24\""
        );
    }
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.to_owned();
    };
    let plain = EXPECTED.iter().find(|(serdes, _)| expected.starts_with(serdes));
    let found = found.split_once(": ").map_or(found, |(_, value)| value).replace('`', "");
    let found = match found.split_once(' ') {
        _ if found == "sequence" => "a list",
        _ if found == "map" => "a section",
        Some(("string" | "integer" | "boolean", value)) => value,
        _ => found.trim_start_matches("floating point "),
    };
    format!("{key} cannot be {found}; write {}", plain.map_or(expected, |(_, plain)| plain))
}

/// The nearest of the `known` names, or else all of them.
pub(crate) fn suggest(word: &str, known: &[&str]) -> String {
    let word = word.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&word, &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.85 || strsim::levenshtein(&word, nearest) == 1 => {
            format!("did you mean \"{nearest}\"?")
        }
        Some(_) => format!("use one of {}", known[..known.len().min(40)].join(", ")),
        None => "define it first".to_owned(),
    }
}
