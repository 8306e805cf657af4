//! Scenario keys in words, for a plot's axes and legend.

/// The keys whose last part would not say what they are.
const WORDS: [(&str, &str); 11] = [
    ("file.size", "size of the file"),
    ("file.chunks", "number of chunks"),
    ("file.chunk_size", "size of a chunk"),
    ("network.latency", "one-way latency"),
    ("network.loss", "loss rate"),
    ("faults.silent", "share that is silent"),
    ("faults.offline", "share that is offline"),
    ("controller.kind", "controller"),
    ("code.kind", "code"),
    ("transport.kind", "transport"),
    ("transport.congestion", "congestion control"),
];

/// `peers.dsl.uplink` as `uplink of the peers in dsl`, and `peers.0.lifetime.mean` as `mean lifetime of the peers`.
///
/// A group that is given by its number is named only if `numbers_groups`.
pub(super) fn in_words(key: &str, numbers_groups: bool) -> String {
    if let Some((_, words)) = WORDS.iter().find(|(known, _)| *known == key) {
        return (*words).into();
    }
    let phrase = |parts: &[&str]| parts.iter().rev().copied().collect::<Vec<_>>().join(" ").replace('_', " ");
    let parts: Vec<&str> = key.split('.').collect();
    match parts.as_slice() {
        ["peers", group, rest @ ..] if !rest.is_empty() => {
            let whose = match group.parse::<usize>() {
                Ok(_) if numbers_groups => format!("peers in group {group}"),
                Ok(_) => "peers".into(),
                Err(_) if *group == "*" => "peers".into(),
                Err(_) => format!("peers in {group}"),
            };
            if rest == ["count"] { format!("number of {whose}") } else { format!("{} of the {whose}", phrase(rest)) }
        }
        [table @ ("source" | "controller" | "code"), rest @ ..] if !rest.is_empty() => {
            format!("{} of the {table}", phrase(rest))
        }
        ["network", rest @ ..] if !rest.is_empty() => phrase(rest),
        _ => key.replace(['.', '_'], " "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_read_as_words() {
        for (key, words) in [
            ("network.loss", "loss rate"),
            ("source.uplink", "uplink of the source"),
            ("peers.0.count", "number of peers"),
            ("peers.dsl.lifetime.mean", "mean lifetime of the peers in dsl"),
            ("stop_time", "stop time"),
        ] {
            assert_eq!(in_words(key, false), words);
        }
        assert_eq!(in_words("peers.1.count", true), "number of peers in group 1");
    }
}
