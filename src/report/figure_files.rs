//! The files of `reproduce`: a CSV and an SVG for each figure, the table of claims, and a page.

use std::io::{self, Write};

use super::chart::{Axis, Chart, Panel, Series, Stroke};
use super::page::Page;
use super::run_files::write_rows;
use super::text::or_dash;
use crate::error::Result;
use crate::experiment::figure::{AxisSpec, Curve, CurvePoint, Figure, Measured, Plot, REPRODUCED, Verdict};
use crate::model::{Engine, significant};
use crate::storage::{Folder, csv_writer, safe_text};

pub(crate) const CLAIM_COLUMNS: [&str; 7] = ["figure", "claim", "engine", "published", "ours", "verdict", "note"];
const CLAIM_FIELDS: &str = "figure,claim,published,ours,verdict,note,engine,overrides";
const MOST_POINTS: usize = 300;

pub(crate) fn claim_row(verdict: &Verdict) -> Vec<String> {
    let (published, ours) = (significant(verdict.published, 5), or_dash(verdict.ours, |ours| significant(ours, 4)));
    vec![
        verdict.figure.clone(),
        verdict.claim.clone(),
        verdict.engine.clone(),
        published,
        ours,
        verdict.verdict.into(),
        verdict.note.clone().unwrap_or_default(),
    ]
}

pub(crate) fn tally(verdicts: &[&Verdict]) -> String {
    format!(
        "{} of {} claims reproduced.",
        verdicts.iter().filter(|verdict| verdict.verdict == REPRODUCED).count(),
        verdicts.len()
    )
}

/// What a reader of the claims must know, a sentence each.
pub(crate) fn remarks(figures: &[Figure]) -> Vec<String> {
    let changes = figures.first().and_then(changes);
    let caveats =
        figures.iter().flat_map(|figure| figure.caveats.iter().map(|caveat| format!("{}: {caveat}", figure.id)));
    changes.into_iter().chain(caveats).collect()
}

fn changes(figure: &Figure) -> Option<String> {
    (!figure.overrides.is_empty()).then(|| format!("Changed from the published set-up: {}.", figure.overrides))
}

pub(crate) fn stage(figures: &[Figure], folder: &mut Folder) -> Result<()> {
    let verdicts: Vec<&Verdict> = figures.iter().flat_map(|figure| &figure.verdicts).collect();
    let rows: Vec<Vec<String>> = verdicts.iter().map(|verdict| claim_row(verdict)).collect();
    let mut page = Page::new("fountainsim: the papers' figures");
    for figure in figures {
        folder.stage(&format!("{}.csv", figure.id), |out| write_points(out, figure))?;
        page.heading(&figure.id);
        page.plot(&format!("{}.svg", figure.id), &chart(figure));
    }
    page.heading("Claims");
    page.paragraph(&tally(&verdicts));
    remarks(figures).iter().for_each(|remark| page.paragraph(remark));
    page.table(&CLAIM_COLUMNS, &rows);
    page.stage(folder)?;

    let plain = |text: &String| text.replace('|', "\\|").replace('<', "&lt;").replace('\n', " ");
    let line = |cells: &[String]| format!("| {} |\n", cells.iter().map(plain).collect::<Vec<_>>().join(" | "));
    let remarks: String = remarks(figures).iter().map(|remark| plain(remark) + "\n\n").collect();
    let table: String = [CLAIM_COLUMNS.map(String::from).to_vec(), vec!["---".into(); CLAIM_COLUMNS.len()]]
        .iter()
        .chain(&rows)
        .map(|row| line(row))
        .collect();
    folder.stage_bytes(
        "claims.md",
        format!(
            "# Published numbers beside ours\n\nWritten by `fountainsim reproduce`. {}\n\n{remarks}{table}",
            tally(&verdicts)
        ),
    )?;
    let safe = |verdict: &&Verdict| Verdict {
        figure: safe_text(&verdict.figure),
        claim: safe_text(&verdict.claim),
        note: verdict.note.as_deref().map(safe_text),
        engine: verdict.engine.clone(),
        overrides: safe_text(&verdict.overrides),
        ..**verdict
    };
    folder.stage("claims.csv", |out| {
        if verdicts.is_empty() { writeln!(out, "{CLAIM_FIELDS}") } else { write_rows(out, verdicts.iter().map(safe)) }
    })
}

/// Long curves are thinned, keeping both ends.
fn thinned(curve: &Curve) -> Vec<CurvePoint> {
    let stride = curve.points.len().div_ceil(MOST_POINTS).max(1);
    curve
        .points
        .iter()
        .enumerate()
        .filter(|(at, _)| at % stride == 0 || *at < 30 || at + 1 == curve.points.len())
        .map(|entry| *entry.1)
        .collect()
}

fn write_points(out: &mut dyn Write, figure: &Figure) -> io::Result<()> {
    let mut table = csv_writer(out);
    table.write_record(["panel", "series", "engine", "x", "y", "fallback_share", "overrides"])?;
    for (panel, curve) in figure.panels.iter().flat_map(|panel| panel.curves.iter().map(move |curve| (panel, curve))) {
        for CurvePoint { x, y, fallback_share } in thinned(curve) {
            let x = if panel.plot == Plot::Table { String::new() } else { significant(x, 7) };
            table.write_record([
                safe_text(&panel.title),
                safe_text(&curve.label),
                curve.engine.to_string(),
                x,
                significant(y, 7),
                fallback_share.map_or(String::new(), |share| significant(share, 4)),
                safe_text(&figure.overrides),
            ])?;
        }
    }
    for (panel, measured) in figure.panels.iter().flat_map(|panel| panel.measured.iter().map(move |set| (panel, set))) {
        for &(x, y) in &measured.points {
            let names = [safe_text(&panel.title), safe_text(&measured.label), "measured".into()];
            table.write_record(names.into_iter().chain([
                significant(x, 7),
                significant(y, 7),
                String::new(),
                String::new(),
            ]))?;
        }
    }
    table.flush()
}

fn chart(figure: &Figure) -> Chart {
    let axis = |spec: &AxisSpec| Axis { is_log: spec.is_log, ..Axis::linear(&spec.label) };
    let series = |plot: Plot, curves: &[Curve]| {
        let in_both = |curve: &Curve| curves.iter().filter(|other| other.series == curve.series).count() > 1;
        // Bounds have styles of their own, so each kind of series is counted apart.
        let style = |curve: &Curve| {
            curves
                .iter()
                .filter(|other| other.is_bound == curve.is_bound && other.series < curve.series)
                .map(|other| other.series)
                .collect::<std::collections::BTreeSet<_>>()
                .len()
        };
        let stroke = |curve: &Curve| match plot {
            Plot::Table => Stroke::Markers,
            _ if curve.is_bound => Stroke::Bound,
            Plot::Curves | Plot::FinishOrder if curve.engine != Engine::Fluid && in_both(curve) => Stroke::Markers,
            _ => Stroke::Line,
        };
        curves
            .iter()
            .map(|curve| {
                Series::new(
                    &format!("{}{}", curve.label, if curve.has_fallback { " (with a fallback)" } else { "" }),
                    if plot == Plot::Table { curve.series } else { style(curve) },
                    stroke(curve),
                    thinned(curve).iter().map(|point| (point.x, point.y)).collect(),
                )
            })
            .collect::<Vec<_>>()
    };
    let panels = if figure.panels.iter().all(|panel| panel.plot == Plot::Table) {
        let titles = figure.panels.iter().map(|panel| panel.title.clone()).collect();
        let all = figure.panels.iter().flat_map(|panel| series(Plot::Table, &panel.curves)).collect();
        vec![Panel::new(Axis::categories(&figure.x.label, titles), axis(&figure.panels[0].y), all)]
    } else {
        let panel = |panel: &crate::experiment::figure::Panel| {
            let x = Axis { is_whole: matches!(panel.plot, Plot::FinishOrder | Plot::Convergence), ..axis(&figure.x) };
            let mut all = series(panel.plot, &panel.curves);
            for Measured { label, series: own, points, .. } in &panel.measured {
                let style = panel.curves.iter().position(|curve| curve.series == *own).map_or(0, |at| all[at].style);
                all.push(Series::new(label, style, Stroke::Markers, points.clone()));
            }
            Panel { title: panel.title.clone(), ..Panel::new(x, axis(&panel.y), all) }
        };
        figure.panels.iter().map(panel).collect()
    };
    let caveats = figure.caveats.iter().map(|caveat| caveat.replace('`', "\""));
    let notes = changes(figure).into_iter().chain([figure.engines.clone()]).chain(figure.note.clone()).chain(caveats);
    let title =
        if figure.overrides.is_empty() { figure.title.clone() } else { format!("{} (changed as below)", figure.title) };
    Chart { title, note: Some(notes.collect::<Vec<_>>().join(" ")), panels }
}
