//! Bytes to text, whatever the editor that saved them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// Decodes by byte-order mark; else as an XML declaration says; else as UTF-16 if every other byte is
/// zero; else as UTF-8 if that is valid; else as Windows-1252. All line ends become `\n`.
pub(crate) fn decode(bytes: &[u8], name: &str) -> Result<String> {
    let refuse = |cause: &str| Err(Error::input(cause).at(name));
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return refuse("this is a spreadsheet or an archive; save it as plain text, or a table as CSV or .xlsx");
    }
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return refuse("this is UTF-32; save it as UTF-8");
    }
    let declared = declared_encoding(bytes).map_err(|cause| Error::input(cause).at(format!("{name}:1")))?;
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (declared.unwrap_or_else(|| guess(bytes)), 0));
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) else {
        return refuse(&format!("this is not valid {}; save it as UTF-8", encoding.name()));
    };
    if let Some(line) = (encoding == WINDOWS_1252).then(|| stray_line(bytes)).flatten() {
        let cause = "this line is not UTF-8, although other text in the file is; save the file as UTF-8";
        return Err(Error::input(cause).at(format!("{name}:{line}")));
    }
    if text.contains('\0') {
        return refuse("this is not a text file");
    }
    // Some programs write the mark twice, and DOS ended files with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.to_owned()
    })
}

/// The encoding that an XML declaration names (XML 1.0, 4.3.3). Editors convert between the encodings that
/// [`guess`] knows and leave the declaration as it was, so for those the bytes are the better witness.
fn declared_encoding(bytes: &[u8]) -> std::result::Result<Option<&'static Encoding>, String> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]);
    let declaration = start.strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let Some(label) = label else { return Ok(None) };
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        Some(known) => Ok(Some(known).filter(|known| ![UTF_8, UTF_16LE, UTF_16BE, WINDOWS_1252].contains(known))),
        None if std::str::from_utf8(bytes).is_ok() => Ok(None),
        None => Err(format!("the encoding `{}` is not known; save the file as UTF-8", excerpt(label))),
    }
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(512)];
    let mostly_zero =
        |offset: usize| 4 * start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() > start.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => UTF_16BE,
        (false, true) => UTF_16LE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Whether `bytes` are in a code page with several letters outside ASCII in a row, as Western words hardly have.
pub(super) fn is_in_another_script(bytes: &[u8]) -> bool {
    Encoding::for_bom(bytes).is_none()
        && guess(bytes) == WINDOWS_1252
        && bytes.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii()))
}

/// The first line that is not UTF-8, if the rest has accents in UTF-8: a code page would garble those.
fn stray_line(bytes: &[u8]) -> Option<usize> {
    let first = bytes.utf8_chunks().next()?.valid();
    bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()).then(|| first.matches('\n').count() + 1)
}

/// Finds the line of a byte offset.
pub(crate) struct Lines(Vec<usize>);

impl Lines {
    pub(crate) fn new(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(at, _)| at).collect())
    }

    pub(crate) fn of(&self, offset: usize) -> usize {
        self.0.partition_point(|&end| end < offset) + 1
    }
}

/// Enough of a user's text to recognise it in a message.
pub(crate) fn excerpt(text: &str) -> String {
    let mut shown: String =
        text.chars().take(60).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    if text.chars().nth(60).is_some() {
        shown.push_str("...");
    }
    shown
}

/// The first few of a user's names, for a message.
pub(crate) fn listing(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 20;
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| excerpt(name.as_ref())).collect();
    match names.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The lines that are neither blank nor `#` comments, each with its number.
pub(crate) fn data_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('#'))
}
