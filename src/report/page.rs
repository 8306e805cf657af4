//! One self-contained HTML page, with its plots as SVG files beside it.

use std::fmt::Write;

use super::chart::{Chart, escape};
use crate::error::Result;
use crate::storage::Folder;

pub(crate) const PAGE: &str = "report.html";

const STYLE: &str = "\
body{font:15px/1.5 system-ui,Helvetica,Arial,sans-serif;color:#222;background:#fff;max-width:1000px;margin:2rem auto;padding:0 1rem}\
h1{font-size:1.5rem;margin-bottom:.3rem}h2{font-size:1.15rem;margin:2.2rem 0 .3rem}p{color:#555;margin:.3rem 0 .8rem;overflow-wrap:anywhere}\
svg{max-width:100%;height:auto}div{overflow-x:auto}table{border-collapse:collapse;font-variant-numeric:tabular-nums}\
td,th{text-align:left;padding:.25rem 1.2rem .25rem 0;border-bottom:1px solid #e4e4e4;vertical-align:top}";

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

    pub(super) fn table(&mut self, header: &[&str], rows: &[Vec<String>]) {
        let cells = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            format!("<tr>{}</tr>\n", cells.map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>())
        };
        let body: String = rows.iter().map(|row| cells("td", &mut row.iter().map(String::as_str))).collect();
        _ = writeln!(self.body, "<div><table>{}{body}</table></div>", cells("th", &mut header.iter().copied()));
    }

    /// Shows `chart`, and saves it at `path` in the folder.
    pub(super) fn plot(&mut self, path: &str, chart: &Chart) {
        let svg = chart.to_svg();
        self.body.push_str(&svg);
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
        // The empty icon stops browsers from asking for one.
        let head = "<meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width,initial-scale=1\"><link rel=\"icon\" href=\"data:,\">";
        folder.stage_bytes(PAGE, format!("<!DOCTYPE html>\n<html lang=\"en\"><head>{head}<title>{title}</title><style>{STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}</body></html>\n"))
    }
}
