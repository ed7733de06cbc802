//! Cargo refuses a cycle between crates. These tests refuse one between a crate's top-level modules.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

use crate::harness::{ROOT, files};

/// The top-level modules that each top-level module uses.
type Imports = BTreeMap<String, BTreeSet<String>>;

/// Lists every path in `tokens`, with `a::{b, c}` as `a::b` and `a::c`. A file's tests come last, and are left out.
fn paths(tokens: TokenStream, prefix: &[String]) -> Vec<Vec<String>> {
    let (mut found, mut path, mut continues) = (Vec::new(), prefix.to_vec(), true);
    let mut previous = String::new();
    for token in tokens {
        match &token {
            TokenTree::Punct(punct) if punct.as_char() == ':' => continues = previous == ":",
            TokenTree::Ident(name) if continues => {
                (path, continues) = ([path, vec![name.to_string()]].concat(), false);
            }
            TokenTree::Ident(name) => found.push(std::mem::replace(&mut path, vec![name.to_string()])),
            TokenTree::Group(group) if group.delimiter() == Delimiter::Brace && previous == "tests" => {}
            TokenTree::Group(group) => {
                found.extend(paths(group.stream(), if continues { &path } else { &[] }));
            }
            _ => {
                found.push(std::mem::replace(&mut path, prefix.to_vec()));
                continues = true;
            }
        }
        previous = if matches!(token, TokenTree::Group(_)) { String::new() } else { token.to_string() };
    }
    found.push(path);
    found
}

fn paths_in(file: &Path) -> Vec<Vec<String>> {
    paths(std::fs::read_to_string(file).unwrap().parse().unwrap(), &[])
}

/// Returns the name in the crate's root that `path` goes through, if it is written in a module at `depth`.
fn through_root(path: &[String], depth: usize) -> Option<&String> {
    let ups = path.iter().take_while(|name| *name == "super").count();
    match path {
        [first, name, ..] if first == "crate" => Some(name),
        _ => path.get(ups).filter(|_| ups == depth),
    }
}

fn imports(source: &Path) -> Imports {
    let module_path = |file: &PathBuf| -> Vec<String> {
        let relative = file.strip_prefix(source).unwrap().with_extension("");
        relative.iter().map(|part| part.to_str().unwrap().to_owned()).filter(|part| part != "mod").collect()
    };
    let (roots, mut modules): (Vec<_>, Vec<_>) = files(source, ".rs")
        .into_iter()
        .map(|file| (module_path(&file), file))
        .partition(|(module, _)| module == &["lib"] || module == &["main"]);
    modules.retain(|(module, _)| !module.iter().any(|part| ["tests", "testing", "table"].contains(&&**part)));
    let mut imports: Imports =
        modules.iter().map(|(module, _)| (module[0].clone(), BTreeSet::new())).collect();

    // A name that the root imports belongs to the module that it comes from.
    let mut owners: BTreeMap<_, _> = imports.keys().map(|name| (name.clone(), name.clone())).collect();
    for path in paths_in(&roots[0].1) {
        if let [first, module, .., name] = &path[..]
            && (first == "self" || first == "crate")
        {
            owners.entry(name.clone()).or_insert_with(|| module.clone());
        }
    }
    for (module, file) in &modules {
        let paths = paths_in(file);
        let used = paths.iter().filter_map(|path| owners.get(through_root(path, module.len())?));
        imports.get_mut(&module[0]).unwrap().extend(used.filter(|owner| **owner != module[0]).cloned());
    }
    imports
}

/// Takes away every module that is at either end of the graph, until only cycles are left.
fn cycles(mut imports: Imports) -> Imports {
    loop {
        let before = imports.clone();
        imports.retain(|name, used| {
            used.retain(|other| before.contains_key(other));
            !used.is_empty() && before.values().any(|used| used.contains(name))
        });
        if imports == before {
            return imports;
        }
    }
}

#[test]
fn no_top_level_modules_of_a_crate_import_each_other() {
    let sources =
        files(Path::new(ROOT), "Cargo.toml").into_iter().map(|manifest| manifest.with_file_name("src"));
    let found: BTreeMap<_, _> = sources.map(|source| (source.clone(), cycles(imports(&source)))).collect();
    assert!(found.len() > 1);
    let cyclic: Vec<_> = found.iter().filter(|(_, cycles)| !cycles.is_empty()).collect();
    assert!(cyclic.is_empty(), "{cyclic:?}");
}

#[test]
fn the_rules_use_the_state_and_the_state_uses_chains() {
    let engine = imports(&Path::new(ROOT).join("engine/src"));
    assert!(engine["rules"].contains("state") && engine["state"].contains("chain"), "{engine:?}");
}

#[test]
fn a_cycle_is_found_through_super_a_group_and_a_reexport() {
    let source = tempfile::TempDir::new().unwrap();
    std::fs::create_dir(source.path().join("b")).unwrap();
    for (file, text) in [
        ("lib.rs", "pub use self::c::{Other, Thing};"),
        ("a.rs", "use super::{b::inner, d};"),
        ("b/inner.rs", "fn make() -> super::super::Thing { super::d() }"),
        ("c.rs", "fn f() { call(&crate::a::X); }"),
        ("d.rs", "// crate::a\nmod tests { use crate::a; }"),
    ] {
        std::fs::write(source.path().join(file), text).unwrap();
    }
    let cycle = format!("{:?}", cycles(imports(source.path())));
    assert_eq!(cycle, r#"{"a": {"b"}, "b": {"c"}, "c": {"a"}}"#);
}
