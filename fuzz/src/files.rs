//! Configurations and topologies: a file is refused with its line, or a router starts from it.

use config::{Config, Document};
use controlplane::Time;
use rig::pe;

const NAME: &str = "file";

fn read(directory: &str) -> Vec<Vec<u8>> {
    let files = std::fs::read_dir(format!("{}/../{directory}", env!("CARGO_MANIFEST_DIR")));
    let mut paths: Vec<_> = files.unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    let without_comments = |path| {
        let text = std::fs::read_to_string(path).unwrap();
        let lines = text.lines().filter_map(|line| line.split('#').next());
        lines.flat_map(|line| line.trim_end().bytes().chain([b'\n'])).collect()
    };
    paths.iter().map(without_comments).collect()
}

pub fn configs() -> Vec<Vec<u8>> {
    read("config/examples")
}

pub fn topologies() -> Vec<Vec<u8>> {
    read("labs")
}

fn accepted<T>(result: Result<T, impl ToString>) -> Option<T> {
    let names_line = |error: String| assert!(error.starts_with(&format!("{NAME}:")), "{error}");
    result.map_err(|error| names_line(error.to_string())).ok()
}

fn run(config: Config) {
    assert!(config.difference(&config).live.is_empty());
    let mut router = rig::start(config);
    pe::settle(&mut router, Time::ZERO);
    crate::trial::inspect(&router, Time::ZERO);
}

pub fn config(input: &[u8]) -> bool {
    // Arbitrary input must not choose a file of this machine to read.
    if String::from_utf8_lossy(input).contains("password-file") {
        return false;
    }
    let checked = Document::decode(NAME.into(), input).and_then(|it| Config::from_document(&it));
    accepted(checked).map(|checked| run(checked.config)).is_some()
}

pub fn topology(input: &[u8]) -> bool {
    let document = accepted(Document::decode(NAME.into(), input));
    let rendered = document.and_then(|document| accepted(bierd::lab_configurations(&document)));
    for text in rendered.iter().flatten() {
        text.parse::<Config>().unwrap_or_else(|error| panic!("{error}\n{text}"));
    }
    rendered.is_some()
}
