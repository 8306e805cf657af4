//! One self-contained HTML page, with its plots as SVG files beside it.

use std::fmt::Write;

use serde::Serialize;

use super::chart::{Chart, escape};
use crate::error::Result;
use crate::storage::Folder;

pub(crate) const PAGE: &str = "report.html";

const STYLE: &str = include_str!("assets/page.css");
/// Helpers first, since the others use them.
const SCRIPTS: [&str; 5] = [
    include_str!("assets/common.js"),
    include_str!("assets/tables.js"),
    include_str!("assets/plots.js"),
    include_str!("assets/peers.js"),
    include_str!("assets/replay.js"),
];

/// `data` as an element that scripts can read and that no browser runs or shows.
fn data_element(data: &impl Serialize) -> String {
    // Without a `<` no name can close the element. JSON has that letter only in strings, where it may be escaped.
    let json = serde_json::to_string(data).expect("a page's data has only text keys").replace('<', "\\u003c");
    format!("<script type=\"application/json\">{json}</script>")
}

pub(super) struct Page {
    title: String,
    body: String,
    /// Each plot's path and SVG.
    plots: Vec<(String, String)>,
}

impl Page {
    pub(super) fn new(title: &str) -> Self {
        Self { title: escape(title), body: String::new(), plots: Vec::new() }
    }

    pub(super) fn heading(&mut self, text: &str) {
        _ = writeln!(self.body, "<h2>{}</h2>", escape(text));
    }

    pub(super) fn paragraph(&mut self, text: &str) {
        _ = writeln!(self.body, "<p>{}</p>", escape(text));
    }

    /// The paragraph that the page opens with.
    pub(super) fn lead(&mut self, text: &str) {
        _ = writeln!(self.body, "<p class=\"lead\">{}</p>", escape(text));
    }

    /// A section that the script for `id` fills from `data`. Without scripts it stays hidden.
    pub(super) fn explorer(&mut self, id: &str, heading: &str, about: &str, data: &impl Serialize) {
        _ = writeln!(self.body, "<section id=\"{id}\" hidden>");
        self.heading(heading);
        self.paragraph(about);
        _ = writeln!(self.body, "{}</section>", data_element(data));
    }

    pub(super) fn table(&mut self, header: &[&str], rows: &[Vec<String>]) {
        let cells = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            format!("<tr>{}</tr>\n", cells.map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>())
        };
        let body: String = rows.iter().map(|row| cells("td", &mut row.iter().map(String::as_str))).collect();
        _ = writeln!(self.body, "<div><table>{}{body}</table></div>", cells("th", &mut header.iter().copied()));
    }

    /// Shows `chart`, and saves it at `path` in the folder.
    pub(super) fn plot(&mut self, path: &str, chart: &Chart) {
        let (svg, readings) = chart.draw();
        _ = writeln!(self.body, "<figure>{svg}{}</figure>", data_element(&readings));
        self.plots.push((path.into(), svg));
    }

    /// A heading, what the plot shows, and the plot as `plots/NAME.svg`.
    pub(super) fn section(&mut self, name: &str, heading: &str, about: &str, chart: &Chart) {
        self.heading(heading);
        self.paragraph(&format!("{about} File: plots/{name}.svg"));
        self.plot(&format!("plots/{name}.svg"), chart);
    }

    pub(super) fn stage(&self, folder: &mut Folder) -> Result<()> {
        self.plots.iter().try_for_each(|(path, svg)| folder.stage_bytes(path, svg))?;
        let Self { title, body, .. } = self;
        let script = SCRIPTS.concat();
        // The empty icon stops browsers from asking for one.
        let head = "<meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width,initial-scale=1\"><link rel=\"icon\" href=\"data:,\">";
        folder.stage_bytes(PAGE, format!("<!DOCTYPE html>\n<html lang=\"en\"><head>{head}<title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}<script>\n{script}</script></body></html>\n"))
    }
}
