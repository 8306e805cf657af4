//! Setting a dotted key in a document.

use super::document::{Item, Value};
use super::keys;
use crate::error::{Error, Result};
use crate::util::spelling::suggest;

/// The steps from the document's root to `key`, with a group's name replaced by its number.
pub(super) fn path_of(root: &Item, key: &str) -> Result<Vec<String>> {
    let steps = |text: &str| text.split('.').map(|step| step.trim().trim_matches('"').to_owned()).collect::<Vec<_>>();
    let path = match (key.strip_prefix("sweep.vary."), key.strip_prefix("peers.")) {
        (Some(varied), _) => vec!["sweep".into(), "vary".into(), varied.trim_matches('"').into()],
        (_, Some(rest)) => {
            let (group, field) = group_of(root, rest)?;
            ["peers".into(), group.to_string()].into_iter().chain(field.into_iter().flat_map(steps)).collect()
        }
        _ => steps(key),
    };
    if path.iter().any(String::is_empty) || path.len() > 8 {
        Err(Error::input("this is not a scenario key, such as `source.uplink`"))
    } else {
        Ok(path)
    }
}

/// Splits `dsl.count` or `0.count` into the group's number and the rest.
fn group_of<'a>(root: &Item, key: &'a str) -> Result<(usize, Option<&'a str>)> {
    let groups = root.child("peers").map_or(&[][..], Item::items);
    let names: Vec<String> =
        groups.iter().enumerate().map(|(at, group)| group.child("name").map_or(at.to_string(), Item::label)).collect();
    let after = |name: &str| if key == name { Some(None) } else { key.strip_prefix(name)?.strip_prefix('.').map(Some) };
    let numbered = (0..groups.len()).find_map(|at| Some((at, after(&at.to_string())?)));
    let found = numbered.or_else(|| names.iter().enumerate().find_map(|(at, name)| Some((at, after(name)?))));
    found.ok_or_else(|| {
        let (group, names) =
            (key.split('.').next().unwrap_or_default(), names.iter().map(String::as_str).collect::<Vec<_>>());
        Error::input(format!(
            "there is no peer group `{group}`; {} (groups are also numbered from 0, as in `peers.0.count`)",
            suggest(group, &names)
        ))
    })
}

/// Sets `key` to `item`. An empty text removes the key.
pub(super) fn set(root: &mut Item, key: &str, item: Item) -> Result<()> {
    let place = item.origin.place.clone();
    let path = path_of(root, key).map_err(|error| error.at(&place))?;
    let (name, parents) = path.split_last().expect("a path has a step");
    let table = parents.iter().fold(root, |table, step| {
        let is_new = table.child(step).is_none();
        let child = table.child_or_new(step);
        if is_new {
            child.origin = item.origin.clone();
        }
        child
    });
    if matches!(&item.value, Value::Text(text) if text.is_empty()) {
        table.remove(name);
        return Ok(());
    }
    let rivals =
        keys::ALTERNATIVES.iter().filter(|names| names.contains(&name.as_str())).flat_map(|names| names.iter());
    rivals.filter(|&rival| rival != name).for_each(|rival| table.remove(rival));
    *table.child_or_new(name) = item;
    Ok(())
}
