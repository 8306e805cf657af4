//! The papers' figures: running what a figure file describes, and checking its claims.

mod caption;
mod definition;
mod runs;

use definition::{At, ClaimSpec, Measure};
pub(crate) use definition::{AxisSpec, Definition, Measured, Plot};
use runs::{Cell, RunData};
pub(crate) use runs::{Options, Runs};
use serde::Serialize;

use crate::model::{Engine, Iteration};

/// One series of one panel, in one engine.
pub(crate) struct Curve {
    pub label: String,
    /// Its position among the figure's series.
    pub series: usize,
    pub engine: Engine,
    pub is_bound: bool,
    /// Whether a fallback did a notable part in any run of its series.
    pub has_fallback: bool,
    pub points: Vec<CurvePoint>,
}

#[derive(Clone, Copy)]
pub(crate) struct CurvePoint {
    pub x: f64,
    pub y: f64,
    /// That of the run which it comes from.
    pub fallback_share: Option<f64>,
}

pub(crate) struct Panel {
    pub title: String,
    pub plot: Plot,
    pub y: AxisSpec,
    pub curves: Vec<Curve>,
    pub measured: Vec<Measured>,
}

/// A published number beside ours.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Verdict {
    pub figure: String,
    pub claim: String,
    pub published: f64,
    pub ours: Option<f64>,
    pub verdict: &'static str,
    pub note: Option<String>,
    /// The engine that `ours` comes from.
    pub engine: String,
    /// What the user has changed, as on the command line.
    pub overrides: String,
}

pub(crate) const REPRODUCED: &str = "reproduced";

pub(crate) struct Figure {
    pub id: String,
    pub title: String,
    pub note: Option<String>,
    /// Which engines drew what.
    pub engines: String,
    /// What the user has changed, as on the command line.
    pub overrides: String,
    /// Sentences about fallbacks and stalls.
    pub caveats: Vec<String>,
    pub warning: Option<String>,
    pub x: AxisSpec,
    pub panels: Vec<Panel>,
    pub verdicts: Vec<Verdict>,
}

impl Definition {
    /// The figure from `runs`, which has done all that it needs.
    pub(crate) fn evaluate(&self, runs: &Runs) -> Figure {
        let fallbacks: Vec<bool> = (0..self.series.len()).map(|at| self.fallback_of(at, runs).is_some()).collect();
        let panel = |(at, spec): (usize, &definition::PanelSpec)| {
            let engines =
                |series: usize| self.engines(runs.options(), series).into_iter().map(move |engine| (series, engine));
            let curve = |(series, engine): (usize, Engine)| Curve {
                label: self.series[series].label.clone(),
                series,
                engine,
                is_bound: self.series[series].is_bound,
                has_fallback: fallbacks[series] && !self.series[series].is_bound,
                points: self.points(runs, at, series, engine),
            };
            let y = AxisSpec { label: spec.label.clone().unwrap_or(self.y.label.clone()), ..self.y };
            Panel {
                title: spec.title.clone(),
                plot: spec.plot,
                y,
                curves: (0..self.series.len()).flat_map(engines).map(curve).collect(),
                measured: self.measured.iter().filter(|measured| measured.panel == at).cloned().collect(),
            }
        };
        Figure {
            id: self.id.clone(),
            title: self.title.clone(),
            note: self.note.clone(),
            engines: self.engines_caption(runs),
            overrides: overrides_of(runs.options()),
            caveats: self.caveats(runs),
            warning: self.first_warning(runs),
            x: self.x.clone(),
            panels: self.panels.iter().enumerate().map(panel).collect(),
            verdicts: self.claims.iter().map(|claim| self.judge(runs, claim)).collect(),
        }
    }

    fn points(&self, runs: &Runs, panel: usize, series: usize, engine: Engine) -> Vec<CurvePoint> {
        let of_cell = |cell: Cell<'_>| {
            let run = runs.get(self, cell)?;
            let pairs = match self.panels[panel].plot {
                Plot::Curves | Plot::Table => {
                    vec![(cell.x.map_or(panel as f64, |x| x.0), self.value(runs, cell, &Measure::default())?)]
                }
                plot => self.course_of(run, plot, series),
            };
            let fallback_share = run.number("fallback_share");
            Some(pairs.into_iter().map(move |(x, y)| CurvePoint { x, y, fallback_share }))
        };
        self.cells(runs.options(), panel, series, engine).filter_map(of_cell).flatten().collect()
    }

    /// The curve of a `plot` that is drawn from one run.
    fn course_of(&self, run: &RunData, plot: Plot, series: usize) -> Vec<(f64, f64)> {
        let finishes = run.finish_times.iter().enumerate().map(|(at, time)| ((at + 1) as f64, time / self.time_unit));
        match plot {
            Plot::FinishOrder => finishes.collect(),
            Plot::Finished => std::iter::once((0.0, 0.0))
                .chain(finishes.flat_map(|(count, time)| [(time, count - 1.0), (time, count)]))
                .collect(),
            Plot::Progress => run.progress.iter().map(|&(time, part)| (time / self.time_unit, 100.0 * part)).collect(),
            _ if self.series[series].is_bound => Iteration::with_close_bounds(&run.convergence)
                .map(|step| ((step.iteration + 1) as f64, step.upper_bound))
                .collect(),
            _ => run.convergence.iter().map(|step| ((step.iteration + 1) as f64, step.throughput)).collect(),
        }
    }

    /// What `cell` measures. Whatever `own` leaves open comes from the series, and then from the axis.
    fn value(&self, runs: &Runs, cell: Cell<'_>, own: &Measure) -> Option<f64> {
        let field = own
            .field
            .as_ref()
            .or(self.series[cell.series].field.as_ref())
            .or(self.measure.field.as_ref())
            .map_or("weighted_sum_time", String::as_str);
        let run: &RunData = runs.get(self, cell)?;
        let value = run.number(field)?;
        let Some(over) = own.over.as_ref().or(self.measure.over.as_ref()) else {
            let is_time = ["_time", "_finish", "_bound"].iter().any(|ending| field.ends_with(ending));
            return Some(if is_time { value / self.time_unit } else { value });
        };
        let divisor = match self.series.iter().position(|series| series.label == *over) {
            Some(series) => {
                let engines = self.engines(runs.options(), series);
                let engine = if engines.contains(&cell.engine) { cell.engine } else { engines[0] };
                let other = runs.get(self, Cell { series, engine, ..cell })?;
                other.number(self.series[series].field.as_deref().filter(|_| own.field.is_none()).unwrap_or(field))?
            }
            None => run.number(over)?,
        };
        Some(value / divisor)
    }

    /// A claim is judged in the series' first engine: the fluid one, as in the papers, if it has that.
    fn judge(&self, runs: &Runs, claim: &ClaimSpec) -> Verdict {
        let engine = self.engines(runs.options(), claim.series)[0];
        let cells = self.cells(runs.options(), claim.panel, claim.series, engine);
        let mut values = cells.filter_map(|cell| Some((cell.x.map(|x| x.0), self.value(runs, cell, &claim.measure)?)));
        let ours = match claim.at {
            At::Least => values.map(|entry| entry.1).reduce(f64::min),
            At::Most => values.map(|entry| entry.1).reduce(f64::max),
            At::Value(wanted) => values.find(|entry| entry.0 == Some(wanted)).map(|entry| entry.1),
        };
        let ours = ours.map(|value| if claim.as_percent { 100.0 * (value - 1.0) } else { value });
        let verdict = match ours {
            Some(value) if claim.agreeing.contains(&value) => REPRODUCED,
            Some(_) => "not reproduced",
            None => "not computed",
        };
        Verdict {
            figure: self.id.clone(),
            claim: claim.text.clone(),
            published: claim.published,
            ours,
            verdict,
            note: claim.note.clone(),
            engine: engine.to_string(),
            overrides: overrides_of(runs.options()),
        }
    }
}

fn overrides_of(options: &Options) -> String {
    options.overrides.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(", ")
}
