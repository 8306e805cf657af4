//! Character entities: XML's own, those that a GraphML file declares, and those of ISO 8859-1 that GML uses.

use std::collections::HashMap;

use quick_xml::escape::unescape;

use crate::limits;
use crate::scenario::reading::excerpt;

/// The names of the characters from U+00A0 to U+00FF (HTML 4, 24.2).
const LATIN_1: &str = "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr deg plusmn \
    sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest Agrave Aacute Acirc Atilde \
    Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde \
    Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil \
    egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave \
    uacute ucirc uuml yacute thorn yuml";

fn standard(name: &str) -> Option<String> {
    let latin = || LATIN_1.split(' ').zip('\u{a0}'..).find(|entry| entry.0 == name).map(|entry| entry.1.into());
    unescape(&format!("&{name};")).ok().map(String::from).or_else(latin)
}

/// `text` with each `&name;` that `resolve` knows replaced. Any other `&` stays.
fn replace<E>(text: &str, mut resolve: impl FnMut(&str) -> Result<Option<String>, E>) -> Result<String, E> {
    let mut pieces = text.split('&');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (name, rest) = piece.split_once(';').unwrap_or_default();
        match if name.is_empty() { None } else { resolve(name)? } {
            Some(value) => plain.extend([&value, rest]),
            None => plain.extend(["&", piece]),
        }
    }
    Ok(plain)
}

/// The text of a GML string.
pub(super) fn unescape_gml(text: &str) -> String {
    let Ok(plain) = replace::<std::convert::Infallible>(text, |name| Ok(standard(name)));
    plain
}

/// The internal entities of an XML file (XML 1.0, 4.2). External ones are never fetched.
#[derive(Default)]
pub(super) struct Entities {
    declared: HashMap<String, String>,
    /// The bytes that they have added to the file.
    growth: u64,
}

impl Entities {
    pub(super) fn declare(&mut self, doctype: &str) -> Result<(), String> {
        for declaration in doctype.split("<!ENTITY").skip(1) {
            let Some((name, rest)) = declaration.trim_start().split_once(char::is_whitespace) else { continue };
            let quoted =
                ['"', '\''].into_iter().find_map(|quote| rest.trim_start().strip_prefix(quote)?.split(quote).next());
            if let Some(value) = quoted {
                let value = self.unescape(value)?;
                self.declared.entry(name.into()).or_insert(value);
            }
        }
        Ok(())
    }

    pub(super) fn resolve(&mut self, name: &str) -> Result<String, String> {
        let Some(value) = self.declared.get(name) else {
            return standard(name).ok_or_else(|| format!("the entity `&{};` is not declared here", excerpt(name)));
        };
        self.growth += value.len() as u64;
        if self.growth > limits::GRAPH_FILE_BYTES {
            return Err(format!(
                "the entities expand to more than the limit of {} MiB",
                limits::GRAPH_FILE_BYTES >> 20
            ));
        }
        Ok(value.clone())
    }

    pub(super) fn unescape(&mut self, text: &str) -> Result<String, String> {
        replace(text, |name| self.resolve(name).map(Some))
    }
}
