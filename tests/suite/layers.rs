//! Imports between the crate's modules go one way, as `docs/architecture.md` draws them.

use std::path::Path;

use crate::common::repository;

/// Each may import from those before it.
const LAYERS: &str = "error limits util model storage scenario entry theory code net plan controller protocol scheme \
    engine experiment report cli";

fn imports(path: &Path) -> Vec<String> {
    if path.is_dir() {
        return path.read_dir().unwrap().flat_map(|entry| imports(&entry.unwrap().path())).collect();
    }
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    let first_word =
        |rest: &str| rest.chars().take_while(|&letter| letter.is_alphanumeric() || letter == '_').collect();
    code.flat_map(|line| line.split("crate::").skip(1)).map(first_word).collect()
}

#[test]
fn no_module_imports_from_a_later_one() {
    let layers: Vec<&str> = LAYERS.split_whitespace().collect();
    let mut seen = 0;
    for (at, layer) in layers.iter().enumerate() {
        for imported in [format!("src/{layer}"), format!("src/{layer}.rs")]
            .iter()
            .flat_map(|path| imports(&repository().join(path)))
        {
            let is_engine_on_scheme = *layer == "engine" && imported == "scheme";
            assert!(
                !layers[at + 1..].contains(&imported.as_str()) && !is_engine_on_scheme,
                "`{layer}` imports `{imported}`"
            );
            seen += 1;
        }
    }
    assert!(seen > 100);
}
