//! The files of `sim-configs/`, built into the binary.

use std::path::{Path, PathBuf};

use super::reading::{decode, read_limited};
use crate::error::{Error, Result};
use crate::limits;
use crate::util::spelling::suggest;

/// A name and its text.
pub(crate) type Builtin = (&'static str, &'static str);

macro_rules! embed {
    ($folder:literal: $($name:literal),+ $(,)?) => {
        &[$(($name, include_str!(concat!("../../sim-configs/", $folder, $name, ".toml")))),+]
    };
}

/// The first is what `init` prints by default.
pub(crate) const SCENARIOS: &[Builtin] = embed!("":
    "software-update", "flash-crowd", "cross-isp", "churn-study", "steady-state", "code-study",
    "block-broadcast", "redundancy-study", "waku-gossip", "ethereum-gossip", "loss-study",
    "case-1", "case-2", "case-3", "case-4", "case-5", "case-6", "four-peers",
    "profile-1", "profile-2", "profile-3", "profile-4", "profile-5", "profile-6", "profile-7", "profile-8",
);

pub(crate) const FIGURES: &[Builtin] = embed!("paper/":
    "xie-7", "xie-8", "xie-9", "xie-10", "xie-11", "xie-12", "xie-13",
    "xie-14", "xie-15", "xie-16", "xie-17", "xie-18", "xie-19", "xie-20", "xie-21",
    "wu-4a", "wu-4b", "ezovski-2",
    "zheng-table-2", "zheng-table-4", "zheng-3", "zheng-4", "zheng-6", "zheng-7", "zheng-8", "zheng-10",
    "cascade", "waku", "gossip-mesh", "gossip-duplicates", "turbine-sets", "two-hop-loss", "fountain-or-tcp",
);

/// A built-in file's first line, which says what it is.
pub(crate) fn summary(text: &str) -> &str {
    text.lines().next().unwrap_or_default().trim_start_matches('#').trim()
}

/// The text of a user's file or of a built-in one.
pub(crate) struct Source {
    pub name: String,
    /// What errors call it.
    pub shown: String,
    pub path: Option<PathBuf>,
    pub text: String,
}

impl Source {
    /// The file at `path`, or if there is none, the one of `builtins` with that name. `what` is their kind.
    pub(crate) fn find(path: &Path, builtins: &[Builtin], what: &str) -> Result<Self> {
        let shown = path.display().to_string();
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let short = shown.trim_end_matches(".toml").trim_start_matches("sim-configs/").trim_start_matches("paper/");
        let is_bare = path.parent().is_none_or(|folder| folder.as_os_str().is_empty()) && !path.exists();
        if is_bare || (!path.is_file() && builtins.iter().any(|entry| entry.0 == short)) {
            let known = builtins.iter().any(|entry| entry.0 == short);
            return Self::built_in(if known { short } else { &shown }, builtins, what);
        }
        Ok(Self {
            text: decode(&read_limited(path, limits::SCENARIO_BYTES)?, &shown)?,
            name,
            shown,
            path: Some(path.to_owned()),
        })
    }

    pub(crate) fn built_in(name: &str, builtins: &[Builtin], what: &str) -> Result<Self> {
        let names: Vec<&str> = builtins.iter().map(|entry| entry.0).collect();
        let unknown =
            || Error::input(format!("`{name}` is neither a file nor a built-in {what}; {}", suggest(name, &names)));
        let &(name, text) = builtins.iter().find(|entry| entry.0 == name).ok_or_else(unknown)?;
        Ok(Self { name: name.into(), shown: format!("{name} (built in)"), path: None, text: text.into() })
    }
}
