//! A crate's modules and what each imports, read from its tokens so that macros count too.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path. A module's path starts below the crate's root.
pub type Path = Vec<String>;

#[derive(Default)]
struct Module {
    /// What each `use` names, by the name that it gives. A glob has the name `*`.
    uses: Vec<(String, Path)>,
    /// The paths in its code, outside `use`.
    paths: BTreeSet<Path>,
    items: BTreeSet<String>,
}

pub struct Crate(BTreeMap<Path, Module>);

/// Gives the text of a module's file.
pub type Source<'a> = &'a dyn Fn(&Path) -> String;

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

fn child(parent: &Path, name: &str) -> Path {
    parent.iter().cloned().chain([name.to_owned()]).collect()
}

/// Adds each leaf of a tree such as `a::{b, c as d}`.
fn flatten(prefix: &Path, tree: &[TokenTree], uses: &mut Vec<(String, Path)>) {
    for branch in tree.split(|token| is_punct(Some(token), ',')) {
        let (mut path, mut name) = (prefix.clone(), None);
        let mut tokens = branch.iter();
        while let Some(token) = tokens.next() {
            match (token, token.to_string().as_str()) {
                (TokenTree::Group(group), _) => {
                    flatten(&path, &Vec::from_iter(group.stream()), uses);
                    name = None;
                }
                (_, ":") => {}
                (_, "*") => name = Some("*".to_owned()),
                (_, "as") => name = tokens.next().map(TokenTree::to_string),
                (_, "self") if !path.is_empty() => name = path.last().cloned(),
                (_, segment) => {
                    path.push(segment.to_owned());
                    name = Some(segment.to_owned());
                }
            }
        }
        uses.extend(name.map(|name| (name, path)));
    }
}

impl Crate {
    pub fn read(source: Source<'_>) -> Self {
        let mut modules = Self(BTreeMap::new());
        modules.scan(&Path::new(), source(&Path::new()).parse().unwrap(), source);
        modules
    }

    fn module(&mut self, at: &Path) -> &mut Module {
        self.0.entry(at.clone()).or_default()
    }

    fn scan(&mut self, at: &Path, stream: TokenStream, source: Source<'_>) {
        self.module(at);
        let tokens = Vec::from_iter(stream);
        let (mut rest, mut for_tests) = (&tokens[..], false);
        while let [token, after @ ..] = rest {
            rest = after;
            let word = match token {
                TokenTree::Ident(word) => word.to_string(),
                TokenTree::Group(group) if group.delimiter() == Delimiter::Bracket => {
                    let text = group.stream().to_string().replace(' ', "");
                    for_tests |= text.starts_with("cfg(test") || text.starts_with("cfg(all(test");
                    self.scan(at, group.stream(), source);
                    continue;
                }
                TokenTree::Group(group) => {
                    for_tests &= group.delimiter() != Delimiter::Brace;
                    self.scan(at, group.stream(), source);
                    continue;
                }
                _ => continue,
            };
            match (word.as_str(), after) {
                ("mod", [name, body, after @ ..]) => {
                    rest = after;
                    let inner = child(at, &name.to_string());
                    match body {
                        _ if std::mem::take(&mut for_tests) => {}
                        TokenTree::Group(body) => self.scan(&inner, body.stream(), source),
                        _ => self.scan(&inner, source(&inner).parse().unwrap(), source),
                    }
                }
                ("use", _) if !is_punct(after.first(), '<') => {
                    let end = after.iter().position(|token| is_punct(Some(token), ';')).unwrap();
                    rest = &after[end..];
                    if !std::mem::take(&mut for_tests) {
                        flatten(&Path::new(), &after[..end], &mut self.module(at).uses);
                    }
                }
                ("struct" | "enum" | "trait" | "type" | "fn" | "const" | "static", [name, ..]) => {
                    self.module(at).items.insert(name.to_string());
                }
                _ => {
                    let mut path = vec![word];
                    while let [a, b, TokenTree::Ident(segment), after @ ..] = rest
                        && is_punct(Some(a), ':')
                        && is_punct(Some(b), ':')
                    {
                        path.push(segment.to_string());
                        rest = after;
                    }
                    self.module(at).paths.insert(path);
                }
            }
        }
    }

    /// The module that defines what `path` names in the module `at`, or none for another crate's.
    fn home(&self, at: &Path, path: &[String]) -> Option<Path> {
        let Some((first, rest)) = path.split_first() else { return Some(at.clone()) };
        match first.as_str() {
            "crate" => return self.home(&Path::new(), rest),
            "super" => return self.home(&at.split_last()?.1.to_vec(), rest),
            "self" => return self.home(at, rest),
            _ => {}
        }
        if self.0.contains_key(&child(at, first)) {
            return self.home(&child(at, first), rest);
        }
        let module = &self.0[at];
        for (name, target) in &module.uses {
            let is_own = ["crate", "super", "self"].contains(&target[0].as_str())
                || self.0.contains_key(&child(at, &target[0]));
            if name == first {
                return is_own.then(|| self.home(at, &[target, rest].concat()))?;
            }
            if name == "*"
                && is_own
                && let Some(glob) = self.home(at, target)
                && self.0[&glob].items.contains(first)
            {
                return Some(glob);
            }
        }
        module.items.contains(first).then(|| at.clone())
    }

    /// Each module, with a module that it imports from. To pass on a child's item is no import,
    /// and whoever takes that item imports it from the child.
    pub fn imports(&self) -> BTreeSet<(Path, Path)> {
        let mut imports = BTreeSet::new();
        for (at, module) in &self.0 {
            let used = module.uses.iter().filter_map(|(_, path)| self.home(at, path));
            let used = used.filter(|home| !home.starts_with(at));
            // A lone word that names a module is a variable, or part of `pub(super)`.
            let is_module = |word: &str| {
                ["crate", "super"].contains(&word) || self.0.contains_key(&child(at, word))
            };
            let paths = module.paths.iter().filter(|path| path.len() > 1 || !is_module(&path[0]));
            let named = paths.filter_map(|path| self.home(at, path));
            let homes = used.chain(named).filter(|home| home != at);
            imports.extend(homes.map(|home| (at.clone(), home)));
        }
        imports
    }
}
