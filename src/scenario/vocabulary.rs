//! The names and keys that schemes and codes add to a scenario.

use super::key::{Key, Role, Shape};
use super::keys;

#[derive(Clone, Debug)]
struct Kinds {
    names: Vec<&'static str>,
    /// Those of the table itself, then each kind's.
    keys: Vec<Key>,
}

#[derive(Clone, Debug)]
pub(crate) struct Vocabulary([Kinds; 2]);

impl Default for Vocabulary {
    fn default() -> Self {
        Self([keys::CONTROLLER, keys::CODE].map(|keys| Kinds { names: Vec::new(), keys: keys.to_vec() }))
    }
}

impl Vocabulary {
    /// Adds the kind `name` with its `keys`. Two kinds may each have a key of one name.
    pub(crate) fn add(&mut self, role: Role, name: &'static str, keys: &[Key]) -> Result<(), String> {
        let (kinds, table) = (&mut self.0[role as usize], role.table());
        if kinds.names.iter().any(|other| other.eq_ignore_ascii_case(name)) {
            return Err(format!("there is a {table} called `{name}` already"));
        }
        let is_common = |key: &&Key| kinds.keys.iter().any(|other| other.only_for.is_none() && other.name == key.name);
        if let Some(key) = keys.iter().find(is_common) {
            return Err(format!("`{name}` cannot have a key `{}`, which every {table} has", key.name));
        }
        kinds.names.push(name);
        kinds.keys.extend(keys.iter().map(|&key| Key { only_for: Some(name), ..key }));
        Ok(())
    }

    pub(crate) fn names(&self, role: Role) -> &[&'static str] {
        &self.0[role as usize].names
    }

    pub(super) fn keys(&self, role: Role) -> &[Key] {
        &self.0[role as usize].keys
    }

    /// The keys of a value of this shape, if it can be one table.
    pub(super) fn keys_in(&self, shape: Shape) -> Option<&[Key]> {
        match shape {
            Shape::Table(keys) | Shape::QuantityOr(keys) | Shape::NamesOr(keys) => Some(keys),
            Shape::Registered(role) => Some(self.keys(role)),
            _ => None,
        }
    }

    /// The shape of the dotted `key`, if it is a known one.
    pub(super) fn shape_of(&self, key: &str) -> Option<Shape> {
        key.split('.').try_fold(Shape::Table(keys::SCENARIO), |shape, name| match shape {
            Shape::Tables(keys) => Some(Shape::Table(keys)),
            _ => self.keys_in(shape)?.iter().find(|key| key.name == name).map(|key| key.shape),
        })
    }
}
