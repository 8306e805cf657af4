//! The description of a scenario key.

/// The two tables whose `kind` names an entry of the registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Controller,
    Code,
}

impl Role {
    pub(crate) fn table(self) -> &'static str {
        match self {
            Role::Controller => "controller",
            Role::Code => "code",
        }
    }
}

/// What a key holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    Text,
    Path,
    Flag,
    Whole,
    /// A number, or a number and a unit as text.
    Quantity,
    /// A quantity, or else a table of these keys.
    QuantityOr(&'static [Key]),
    /// A name or a list of names, or else a table of these keys.
    NamesOr(&'static [Key]),
    /// A path, or else a table whose keys are the user's.
    PathOrFree,
    Choice(&'static [&'static str]),
    Table(&'static [Key]),
    Tables(&'static [Key]),
    /// A table whose keys come from the registry.
    Registered(Role),
    /// The name of an entry of the registry.
    Kind(Role),
    /// A list, or a table whose keys are the user's.
    Free,
}

/// A scenario key of a scheme or a code. [`Settings`](crate::Settings) reads its value.
#[derive(Clone, Copy, Debug)]
pub struct Key {
    pub(crate) name: &'static str,
    pub(crate) shape: Shape,
    /// As `--set` would take it.
    pub(crate) default: Option<&'static str>,
    /// The `kind` of its table that uses it; the others ignore it, so that a sweep can vary the kind.
    pub(crate) only_for: Option<&'static str>,
    /// Whether setting it changes the defaults of its kind's other keys, or how the file is cut.
    pub(crate) shifts_defaults: bool,
    pub(crate) about: &'static str,
}

pub(crate) const fn key(name: &'static str, shape: Shape, about: &'static str) -> Key {
    Key { name, shape, default: None, only_for: None, shifts_defaults: false, about }
}

impl Key {
    /// A key for a whole number.
    pub const fn whole(name: &'static str, about: &'static str) -> Self {
        key(name, Shape::Whole, about)
    }

    /// A key for a number, a time or a size.
    pub const fn quantity(name: &'static str, about: &'static str) -> Self {
        key(name, Shape::Quantity, about)
    }

    /// A key for `true` or `false`.
    pub const fn flag(name: &'static str, about: &'static str) -> Self {
        key(name, Shape::Flag, about)
    }

    /// A key for one of `names`.
    pub const fn choice(name: &'static str, names: &'static [&'static str], about: &'static str) -> Self {
        key(name, Shape::Choice(names), about)
    }

    /// Says that setting it changes other defaults, which a saved scenario must then leave open.
    pub(crate) const fn shifting_defaults(self) -> Self {
        Self { shifts_defaults: true, ..self }
    }

    /// Gives it a default, written as `--set` would take it.
    pub const fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }
}
