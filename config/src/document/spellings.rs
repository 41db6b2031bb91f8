//! Other ways to write a value, which are tried in turn until its key takes one.

use std::net::Ipv4Addr;

use toml::Value;

/// The words that other routers have for true and false.
pub(super) fn truth(word: &str) -> Option<bool> {
    match word.to_lowercase().as_str() {
        "true" | "yes" | "on" | "enable" | "enabled" => Some(true),
        "false" | "no" | "off" | "disable" | "disabled" => Some(false),
        _ => None,
    }
}

/// What `written` may have meant as the value of `key`, each with the rule that it broke.
pub(super) fn of(key: &str, written: &str) -> Vec<(String, &'static str)> {
    let (text, is_text) = match written.parse() {
        Ok(Value::String(text)) => (text.trim().to_owned(), true),
        Ok(Value::Array(items)) => return of_list(&items),
        Ok(Value::Table(_)) | Err(_) => return Vec::new(),
        Ok(_) => (written.to_owned(), false),
    };
    let is_number = text.parse::<u64>().is_ok();
    let flag = truth(&text).or(["0", "1"].iter().position(|it| *it == text).map(|it| it == 1));
    // Routers give BFD's interval in milliseconds, and other times in seconds.
    let unit = if key == "interval" { "ms" } else { "s" };
    let words = Vec::from_iter(text.split([',', ' ']).filter(|word| !word.is_empty()));
    let list = match is_number {
        true => format!("[{text}]"),
        false => format!("{words:?}"),
    };
    let spellings = [
        (is_number.then(|| text.clone()), "a number has no quotes"),
        (as_number(&text).filter(|_| key.contains("asn")), "an AS is one plain number"),
        (flag.map(|flag| flag.to_string()), "a switch is true or false"),
        ((!is_text).then(|| format!("{text:?}")), "it is text"),
        (is_number.then(|| format!("\"{text}{unit}\"")), "a time has its unit"),
        (text.split_once('/').map(|(address, _)| format!("{address:?}")), "it has no length"),
        (with_length(&words).map(|subnet| format!("{subnet:?}")), "a subnet has no mask"),
        (with_length(&words).map(|subnet| format!("[{subnet:?}]")), "it is a list of subnets"),
        (Some(list), "it is a list"),
    ];
    let spellings = spellings.into_iter().filter_map(|(spelling, why)| Some((spelling?, why)));
    spellings.filter(|(spelling, _)| spelling != written).collect()
}

fn of_list(items: &[Value]) -> Vec<(String, &'static str)> {
    let plain = |item: &Value| item.as_str().map_or_else(|| item.to_string(), str::to_owned);
    let joined = Vec::from_iter(items.iter().map(plain)).join(",");
    let mut spellings = vec![(format!("{joined:?}"), "it is one text, and no list")];
    if let [only @ Value::Integer(_)] = items {
        spellings.push((only.to_string(), "it is one number, and no list"));
    }
    spellings
}

/// From `AS65000`, or the dotted form of RFC 5396.
fn as_number(text: &str) -> Option<String> {
    let digits = text.trim_start_matches(['A', 'S', 'a', 's', ' ']);
    let number = match digits.split_once('.') {
        Some((high, low)) => {
            u32::from(high.parse::<u16>().ok()?) << 16 | u32::from(low.parse::<u16>().ok()?)
        }
        None => digits.parse().ok()?,
    };
    Some(number.to_string())
}

/// From an address and its netmask.
fn with_length(words: &[&str]) -> Option<String> {
    let [address, mask] = words else { return None };
    let length = ipnet::ipv4_mask_to_prefix(mask.parse::<Ipv4Addr>().ok()?).ok()?;
    Some(format!("{address}/{length}"))
}
