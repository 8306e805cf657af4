//! Suggestions for a name that is misspelt.

/// The entry of `known` that `word` is probably a misspelling of.
pub(crate) fn closest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(64).collect();
    let distance = |name: &str| strsim::damerau_levenshtein(&word, &name.to_lowercase());
    let best = known.iter().copied().min_by_key(|name| distance(name))?;
    (distance(best) <= (best.len() / 3).max(1)).then_some(best)
}

/// The end of a message about an unknown `word`: a suggestion, or else the choices.
pub(crate) fn suggest(word: &str, known: &[&str]) -> String {
    match closest(word, known) {
        Some(name) => format!("did you mean `{name}`?"),
        None if known.len() > 30 => format!("expected one of {}, ...", known[..30].join(", ")),
        None => format!("expected one of {}", known.join(", ")),
    }
}
