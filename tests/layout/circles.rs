//! No modules import each other in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::crates;
use crate::modules::{Crate, Path, Source};

fn name(path: &[String]) -> String {
    if path.is_empty() { "crate".to_owned() } else { path.join("::") }
}

fn reaches(edges: &BTreeMap<(String, String), String>, from: &str, to: &str) -> bool {
    let (mut seen, mut next) = (BTreeSet::new(), vec![from]);
    while let Some(at) = next.pop() {
        if seen.insert(at) {
            next.extend(edges.keys().filter(|(from, _)| from == at).map(|(_, to)| to.as_str()));
        }
    }
    seen.contains(to)
}

/// The imports that are part of a circle. To those outside it, a folder is one module.
fn circular_imports(source: Source<'_>) -> Vec<String> {
    let mut edges = BTreeMap::new();
    for (from, to) in Crate::read(source).imports() {
        let shared = from.iter().zip(&to).take_while(|(from, to)| from == to).count();
        let sibling = |path: &Path| name(&path[..path.len().min(shared + 1)]);
        // A folder's own file is a module beside its children, and not the whole folder.
        let node = |path: &Path| sibling(path) + if path.len() == shared { "::self" } else { "" };
        edges.insert((node(&from), node(&to)), format!("{} -> {}", name(&from), name(&to)));
    }
    let circular = edges.iter().filter(|((from, to), _)| reaches(&edges, to, from));
    circular.map(|(_, import)| import.clone()).collect()
}

#[test]
fn no_crate_has_modules_that_import_each_other_in_a_circle() {
    let (mut report, mut checked) = (String::new(), 0);
    for directory in crates::directories() {
        let src = directory.join("src");
        if !src.join("lib.rs").exists() {
            continue;
        }
        checked += 1;
        let source = |module: &Path| {
            let path = src.join(module.join("/"));
            let files = [path.with_extension("rs"), path.join("mod.rs"), path.join("lib.rs")];
            files.iter().find_map(|file| fs::read_to_string(file).ok()).unwrap()
        };
        for import in circular_imports(&source) {
            report += &format!("{}: {import}\n", src.display());
        }
    }
    assert!(checked > 10, "only {checked} crates were found");
    assert!(
        report.is_empty(),
        "merge these modules, or move what they share to a third:\n{report}"
    );
}

#[test]
fn a_circle_is_found_however_it_is_spelt() {
    let circles = |code: &str| circular_imports(&|_| code.to_owned());
    let with = |b: &str| {
        circles(&format!(
            "pub use a::{{A, inner::*}};
             mod a {{ use crate::b::B; pub struct A(B); pub mod inner {{ pub struct Inner; }} }}
             mod b {{ pub struct B; {b} }}"
        ))
    };
    assert!(with("pub(super) fn f(a: u8) {}").is_empty());
    assert!(with("#[cfg(test)] mod tests { use crate::A; }").is_empty());
    for import in ["use crate::A;", "use super::{a as other};", "fn f() { m!(crate::a::A) }"] {
        assert_eq!(with(import), ["a -> b", "b -> a"], "{import}");
    }
    assert_eq!(with("use crate::Inner;"), ["a -> b", "b -> a::inner"]);
    let parent = "struct Parent(child::Child); mod child { pub struct Child(super::Parent); }";
    assert_eq!(circles(parent), ["child -> crate", "crate -> child"]);
}
