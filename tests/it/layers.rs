//! The top-level modules stand in layers, so none can import one that imports it.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use syn::visit::Visit;

/// Each module imports only from the rows below its own.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["console"],
    &["frontend"],
    &["start"],
    &["jobs"],
    &["admin"],
    &["agent", "retention"],
    &["moderation"],
    &["cluster"],
    &["state"],
    &["checks", "lists"],
    &["store", "relays", "telemetry"],
    &["settings"],
    &["decide"],
    &["authority"],
    &["policy"],
    &["event", "content", "net"],
    &["util"],
    &["limits"],
];
/// Compiled for tests and fuzzing only.
const FOR_TESTS: [&str; 4] = ["fuzzing", "testing", "tests", "scene"];

/// Every path in a file, with `use` trees spelt out.
#[derive(Default)]
struct Paths(Vec<Vec<String>>);

impl Paths {
    fn of(file: &Path) -> Vec<Vec<String>> {
        let mut paths = Self::default();
        paths.visit_file(&syn::parse_file(&fs::read_to_string(file).unwrap()).unwrap());
        paths.0
    }

    fn add_tree(&mut self, start: &[String], tree: &syn::UseTree) {
        let with = |name: &syn::Ident| [start, &[name.to_string()]].concat();
        match tree {
            syn::UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            syn::UseTree::Name(last) => self.0.push(with(&last.ident)),
            syn::UseTree::Rename(last) => self.0.push(with(&last.ident)),
            syn::UseTree::Glob(_) => self.0.push(start.to_vec()),
            syn::UseTree::Group(group) => group.items.iter().for_each(|tree| self.add_tree(start, tree)),
        }
    }
}

fn is_test(attributes: &[syn::Attribute]) -> bool {
    let is_for_tests = |list: &syn::MetaList| list.path.is_ident("cfg") && list.tokens.to_string() == "test";
    attributes
        .iter()
        .any(|attribute| attribute.path().is_ident("test") || attribute.meta.require_list().is_ok_and(is_for_tests))
}

impl Visit<'_> for Paths {
    fn visit_item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Use(import) => self.add_tree(&[], &import.tree),
            syn::Item::Fn(function) if is_test(&function.attrs) => {}
            syn::Item::Mod(module) if is_test(&module.attrs) => {}
            _ => syn::visit::visit_item(self, item),
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.0.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        syn::visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        let tokens = call.tokens.to_string();
        let names = tokens.split("crate :: ").skip(1).filter_map(|rest| rest.split([' ', '(', ')', ',']).next());
        self.0.extend(names.map(|name| vec!["crate".into(), name.into()]));
    }
}

/// Calls `visit` with each file below `folder`, and the path of its module.
fn walk(folder: &Path, module: &[String], visit: &mut dyn FnMut(&Path, &[String])) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let inner = if name == "mod" { module.to_vec() } else { [module, std::slice::from_ref(&name)].concat() };
        match path.extension() {
            _ if FOR_TESTS.contains(&&*name) => {}
            None if path.is_dir() => walk(&path, &inner, visit),
            Some(extension) if extension == "rs" => visit(&path, &inner),
            _ => {}
        }
    }
}

#[test]
fn each_module_imports_only_from_the_layers_below_it() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let exported = Paths::of(&source.join("lib.rs")).into_iter().filter(|path| path[0] == "self");
    let homes: BTreeMap<String, String> =
        exported.map(|path| (path[path.len() - 1].clone(), path[1].clone())).collect();
    let layer = |module: &str| {
        LAYERS.iter().position(|row| row.contains(&module)).unwrap_or_else(|| panic!("{module} is in no layer"))
    };
    let mut downward = 0;
    let mut upward = Vec::new();
    walk(&source, &[], &mut |file, module| {
        for path in Paths::of(file).iter().filter(|_| !["lib", "main"].contains(&&*module[0])) {
            let supers = path.iter().take_while(|name| *name == "super").count();
            let name = match path.as_slice() {
                [root, name, ..] if root == "crate" => name,
                _ if supers == module.len() && supers < path.len() => &path[supers],
                _ => continue,
            };
            match homes.get(name).unwrap_or(name) {
                target if *target == module[0] => {}
                target if layer(target) > layer(&module[0]) => downward += 1,
                target => upward.push(format!("{} imports {target}", file.display())),
            }
        }
    });
    assert_eq!(upward, [""; 0]);
    assert!(downward > 100, "only {downward} imports were found");
}

#[test]
fn no_name_stands_for_three_types() {
    let mut homes = BTreeMap::<String, Vec<String>>::new();
    walk(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut |file, module| {
        for item in syn::parse_file(&fs::read_to_string(file).unwrap()).unwrap().items {
            let name = match item {
                syn::Item::Struct(item) => item.ident,
                syn::Item::Enum(item) => item.ident,
                syn::Item::Type(item) => item.ident,
                syn::Item::Trait(item) => item.ident,
                _ => continue,
            };
            homes.entry(name.to_string()).or_default().push(module.join("::"));
        }
    });
    // Each command has its arguments under that name.
    homes.retain(|name, modules| modules.len() > 2 && name != "Args");
    assert_eq!(homes, BTreeMap::new());
}
