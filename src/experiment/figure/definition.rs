//! Figure files: an experiment as data. `docs/reproduction.md` lists their keys.

use std::path::Path;

use crate::error::Result;
use crate::model::{Engine, Summary};
use crate::scenario::builtin::{self, Source};
use crate::scenario::document::Item;
use crate::scenario::key::Shape::{Choice, Flag, Free, Quantity, Table, Tables, Text, Whole};
use crate::scenario::key::{Key, key};
use crate::scenario::section::{Field, Section};
use crate::scenario::{Scenario, grid};
use crate::util::spelling::suggest;

const PLOTS: &[&str] = &["curves", "table", "finish-order", "finished", "progress", "convergence"];
const ENGINES: &[&str] = &["fluid", "chunk", "both", "packet"];
const MOST_REPLICATIONS: u64 = 100_000;
const SCALE: Key = key("scale", Choice(&["linear", "log"]), "the axis' scale").or("linear");
const SET: Key = key("set", Free, "scenario keys to override").or("{}");
const FIELD: Key = key("field", Text, "a field of the summary");
const OVER: Key = key("over", Text, "a field or a series to divide by");
const PLOT: Key = key("plot", Choice(PLOTS), "what is drawn").or("curves");

const FIGURE: &[Key] = &[
    key("title", Text, "the figure's title"),
    key("note", Text, "a line under the legend"),
    key("needs_map", Text, "where to get the graph that `--map` must give"),
    key("own_fields", Free, "the scheme's own fields that the figure uses").or("[]"),
    PLOT,
    SET,
    key("x", Table(X), "the horizontal axis"),
    key("y", Table(Y), "the vertical axis"),
    key("panels", Tables(PANEL), "one or more [[panels]]"),
    key("series", Tables(SERIES), "one or more [[series]]"),
    key("measured", Tables(MEASURED), "points that were measured elsewhere, to draw beside a series").or("[]"),
    key("claims", Tables(CLAIM), "published numbers to check").or("[]"),
];
const X: &[Key] = &[
    key("label", Text, "the axis' label"),
    SCALE,
    key("key", Text, "the scenario key that is varied"),
    key("values", Free, "a list or a range"),
    key("chunk_values", Free, "the values that also get markers").or("[]"),
];
const Y: &[Key] = &[
    key("label", Text, "the axis' label"),
    SCALE,
    FIELD,
    OVER,
    key("time_unit", Quantity, "seconds in one unit of the times shown").or("1"),
];
const PANEL: &[Key] = &[
    key("title", Text, "the panel's title"),
    key("scenario", Text, "a built-in scenario or a file"),
    SET,
    PLOT,
    key("label", Text, "its own vertical label"),
];
const SERIES: &[Key] = &[
    key("label", Text, "its name in the legend"),
    SET,
    FIELD,
    key("engine", Choice(ENGINES), "which engines run it").or("fluid"),
    key("replications", Whole, "over how many seeds its fields are averaged").or("1"),
    key("bound", Flag, "whether it is drawn as a bound").or("false"),
];
const MEASURED: &[Key] = &[
    key("label", Text, "their name in the legend"),
    key("panel", Text, "the panel's title"),
    key("series", Text, "the label of the series whose colour they take"),
    key("points", Free, "a list of pairs [x, y], in the units of the axes"),
];
const CLAIM: &[Key] = &[
    key("text", Text, "what the paper says"),
    key("panel", Text, "the panel's title"),
    key("series", Text, "the series' label"),
    key("at", Quantity, "a value of the varied key, or \"min\" or \"max\" over all").or("min"),
    FIELD,
    OVER,
    key("percent", Flag, "whether a ratio is stated as a change in per cent").or("false"),
    key("published", Quantity, "the paper's number"),
    key("tolerance", Quantity, "how far ours may be from it").or("0"),
    key("expect", Choice(&["near", "at-most", "at-least"]), "which side of it agrees").or("near"),
    key("note", Text, "why it differs"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Plot {
    /// A field against the varied key.
    Curves,
    /// A field, with a column for each panel.
    Table,
    FinishOrder,
    Finished,
    Progress,
    Convergence,
}

pub(super) type Overrides = Vec<(String, Item)>;

#[derive(Clone, Debug)]
pub(crate) struct AxisSpec {
    pub label: String,
    pub is_log: bool,
}

/// A field of the summary, perhaps over another field or over the same field of another series.
#[derive(Clone, Debug, Default)]
pub(super) struct Measure {
    pub field: Option<String>,
    pub over: Option<String>,
}

pub(super) struct PanelSpec {
    pub title: String,
    pub scenario: Scenario,
    pub plot: Plot,
    pub label: Option<String>,
}

pub(super) struct SeriesSpec {
    pub label: String,
    pub set: Overrides,
    pub field: Option<String>,
    pub engines: &'static [Engine],
    pub replications: u64,
    pub is_bound: bool,
}

/// Points that no run of ours has made.
#[derive(Clone)]
pub(crate) struct Measured {
    pub label: String,
    pub(super) panel: usize,
    /// The position of the series that they belong with.
    pub series: usize,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy)]
pub(super) enum At {
    Least,
    Most,
    Value(f64),
}

pub(super) struct ClaimSpec {
    pub text: String,
    pub panel: usize,
    pub series: usize,
    pub at: At,
    pub measure: Measure,
    pub as_percent: bool,
    pub published: f64,
    /// The values that agree with it.
    pub agreeing: std::ops::RangeInclusive<f64>,
    pub note: Option<String>,
}

pub(crate) struct Definition {
    pub id: String,
    pub title: String,
    pub needs_map: Option<String>,
    pub(super) note: Option<String>,
    pub(super) x: AxisSpec,
    pub(super) y: AxisSpec,
    pub(super) varied: Option<String>,
    /// The varied key's values for lines, and for markers.
    pub(super) values: [Vec<(f64, Item)>; 2],
    pub(super) measure: Measure,
    pub(super) time_unit: f64,
    pub(super) panels: Vec<PanelSpec>,
    pub(super) series: Vec<SeriesSpec>,
    pub(super) measured: Vec<Measured>,
    pub(super) claims: Vec<ClaimSpec>,
}

fn overrides(section: &Section<'_>) -> Result<Overrides> {
    Ok(section.get("set")?.entries()?.into_iter().map(|(key, field)| (key.into(), field.item.into_owned())).collect())
}

fn axis(section: &Section<'_>) -> Result<AxisSpec> {
    Ok(AxisSpec {
        label: section.get("label")?.text()?,
        is_log: section.get("scale")?.one_of(&["linear", "log"])? == 1,
    })
}

fn plot(field: &Field<'_>) -> Result<Plot> {
    Ok([Plot::Curves, Plot::Table, Plot::FinishOrder, Plot::Finished, Plot::Progress, Plot::Convergence]
        [field.one_of(PLOTS)?])
}

/// The name of a summary field, or one of `others`.
fn field_name(field: &Field<'_>, others: &[&str]) -> Result<String> {
    let (name, fields) = (field.text()?, Summary::field_names());
    let known: Vec<&str> = fields.iter().map(String::as_str).chain(others.iter().copied()).collect();
    if known.contains(&name.as_str()) {
        Ok(name)
    } else {
        Err(field.error(format!("`{name}` is not known; {}", suggest(&name, &known))))
    }
}

fn measure(section: &Section<'_>, own: &[&str], series: &[&str]) -> Result<Measure> {
    Ok(Measure {
        field: section.optional("field", |field| field_name(field, own))?,
        over: section.optional("over", |field| field_name(field, &[own, series].concat()))?,
    })
}

fn numbered_values(field: &Field<'_>) -> Result<Vec<(f64, Item)>> {
    if !field.is_table() && field.list()?.is_empty() {
        return Ok(Vec::new());
    }
    let number = |item: Item| Some((grid::number_of(&item.label())?.0, item));
    grid::values(field, false)?
        .into_iter()
        .map(|item| number(item).ok_or_else(|| field.error("these must be numbers or quantities")))
        .collect()
}

/// Whether `note` only names the engines, as those of copies of earlier built-in figures do. The caption says what ran.
fn is_of_engines(note: &str) -> bool {
    let count = note.strip_prefix("Lines: fluid engine. Markers: chunk engine with ");
    let count = count.and_then(|rest| rest.strip_suffix(" chunks."));
    count.is_some_and(|count| count.replace(',', "").parse::<u64>().is_ok())
}

impl Definition {
    /// Reads a figure file, or the built-in figure of that name.
    pub(crate) fn load(path: &Path) -> Result<Self> {
        let source = Source::find(path, builtin::FIGURES, "figure")?;
        let document = Item::parse(&source.text, &source.shown)?;
        let root = Field::root(&document);
        let top = root.section(FIGURE)?;
        let (x, y) = (top.get("x")?, top.get("y")?);
        let (x, y) = (x.section(X)?, y.section(Y)?);
        let folder = source.path.as_deref().and_then(Path::parent);
        let panels: Vec<PanelSpec> =
            top.get("panels")?.list()?.iter().map(|field| panel(field, &top, folder)).collect::<Result<_>>()?;
        let own: Vec<String> = top.get("own_fields")?.list()?.iter().map(Field::text).collect::<Result<_>>()?;
        let own: Vec<&str> = own.iter().map(String::as_str).collect();
        let series: Vec<SeriesSpec> =
            top.get("series")?.list()?.iter().map(|field| series(field, &own)).collect::<Result<_>>()?;
        if panels.is_empty() || series.is_empty() {
            return Err(root.error("a figure needs a panel and a series"));
        }
        let titles: Vec<&str> = panels.iter().map(|panel| panel.title.as_str()).collect();
        let labels: Vec<&str> = series.iter().map(|series| series.label.as_str()).collect();
        let measured_list = top.get("measured")?;
        if !measured_list.list()?.is_empty() && panels.iter().any(|panel| panel.plot == Plot::Table) {
            return Err(measured_list.error("a figure with a table has no place for measured points"));
        }
        let is_varied = panels.iter().any(|panel| panel.plot == Plot::Curves);
        Ok(Self {
            id: source.name,
            title: top.get("title")?.text()?,
            note: top.optional("note", Field::text)?.filter(|note| !is_of_engines(note)),
            needs_map: top.optional("needs_map", Field::text)?,
            x: axis(&x)?,
            y: axis(&y)?,
            varied: is_varied.then(|| x.get("key")?.text()).transpose()?,
            values: if is_varied {
                [numbered_values(&x.get("values")?)?, numbered_values(&x.get("chunk_values")?)?]
            } else {
                Default::default()
            },
            measure: measure(&y, &own, &labels)?,
            time_unit: y.get("time_unit")?.number(1e-18..=1e18)?,
            measured: measured_list
                .list()?
                .iter()
                .map(|field| measured(field, &titles, &labels))
                .collect::<Result<_>>()?,
            claims: top
                .get("claims")?
                .list()?
                .iter()
                .map(|field| claim(field, &own, &titles, &labels))
                .collect::<Result<_>>()?,
            panels,
            series,
        })
    }
}

fn panel(field: &Field<'_>, top: &Section<'_>, folder: Option<&Path>) -> Result<PanelSpec> {
    let section = field.section(PANEL)?;
    let name = section.get("scenario")?.text()?;
    // A built-in figure means the built-in scenario, whatever lies in the working directory.
    let own = folder.map(|folder| folder.join(&name)).filter(|path| path.is_file());
    let mut scenario = own
        .map_or_else(|| Scenario::built_in(&name), Scenario::load)
        .map_err(|error| error.at(&field.item.origin.place))?;
    overrides(top)?
        .into_iter()
        .chain(overrides(&section)?)
        .try_for_each(|(key, item)| scenario.set_item(&key, item))?;
    let kind = plot(&section.given("plot").map_or_else(|| top.get("plot"), Ok)?)?;
    Ok(PanelSpec {
        title: section.get("title")?.text()?,
        scenario,
        plot: kind,
        label: section.optional("label", Field::text)?,
    })
}

fn series(field: &Field<'_>, own: &[&str]) -> Result<SeriesSpec> {
    let section = field.section(SERIES)?;
    let engines: [&[Engine]; 4] =
        [&[Engine::Fluid], &[Engine::Chunk], &[Engine::Fluid, Engine::Chunk], &[Engine::Packet]];
    Ok(SeriesSpec {
        label: section.get("label")?.text()?,
        set: overrides(&section)?,
        field: section.optional("field", |field| field_name(field, own))?,
        engines: engines[section.get("engine")?.one_of(ENGINES)?],
        replications: section.get("replications")?.whole(1..=MOST_REPLICATIONS)?,
        is_bound: section.get("bound")?.flag()?,
    })
}

fn measured(field: &Field<'_>, titles: &[&str], labels: &[&str]) -> Result<Measured> {
    let section = field.section(MEASURED)?;
    let pair = |point: &Field<'_>| match &point.list()?[..] {
        [x, y] => Ok((x.number(f64::MIN..=f64::MAX)?, y.number(f64::MIN..=f64::MAX)?)),
        _ => Err(point.error("expected a pair of numbers, such as [0.01, 3.8]")),
    };
    Ok(Measured {
        label: section.get("label")?.text()?,
        panel: section.optional("panel", |field| field.one_of(titles))?.unwrap_or(0),
        series: section.get("series")?.one_of(labels)?,
        points: section.get("points")?.list()?.iter().map(pair).collect::<Result<_>>()?,
    })
}

fn claim(field: &Field<'_>, own: &[&str], titles: &[&str], labels: &[&str]) -> Result<ClaimSpec> {
    let section = field.section(CLAIM)?;
    let any = f64::MIN..=f64::MAX;
    let (published, tolerance) =
        (section.get("published")?.number(any.clone())?, section.get("tolerance")?.number(0.0..=f64::MAX)?);
    let expect = section.get("expect")?.one_of(&["near", "at-most", "at-least"])?;
    let at = section.get("at")?;
    let value = || grid::number_of(&at.item.label()).map_or_else(|| at.number(any), |value| Ok(value.0));
    Ok(ClaimSpec {
        text: section.get("text")?.text()?,
        panel: section.optional("panel", |field| field.one_of(titles))?.unwrap_or(0),
        series: section.get("series")?.one_of(labels)?,
        at: at
            .one_of(&["min", "max"])
            .map_or_else(|_| value().map(At::Value), |which| Ok([At::Least, At::Most][which]))?,
        measure: measure(&section, own, labels)?,
        as_percent: section.get("percent")?.flag()?,
        published,
        agreeing: (if expect == 1 { f64::MIN } else { published - tolerance })..=(if expect == 2 {
            f64::MAX
        } else {
            published + tolerance
        }),
        note: section.optional("note", Field::text)?,
    })
}
