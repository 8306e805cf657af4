//! A value for each peer of a group: a quantity, a formula, a distribution or a histogram.

use super::distribution::{Distribution, refuse_others};
use super::formula::Formula;
use super::keys;
use super::reader::{Allow, Reader, unit_of};
use super::reading::Dimension;
use super::section::{Field, Section};
use crate::error::Result;
use crate::model::{Rate, Seconds};
use crate::util::random;

/// What is being read.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub count: usize,
    pub dimension: Dimension,
    pub allow: Allow,
    /// The peers' uplinks, if a formula may use them.
    pub uplinks: Option<&'a [Rate]>,
}

/// The values of `field`. Each key has its own random stream, so changing one leaves the others' draws alone.
pub(super) fn read(reader: &Reader<'_>, field: &Field<'_>, request: Request<'_>) -> Result<Vec<f64>> {
    if !field.is_table() {
        return Ok(vec![reader.quantity(field, request.dimension, request.allow)?; request.count]);
    }
    let section = field.section(keys::VALUE)?;
    if let Some(misplaced) = section.given("start").or(section.given("decay")) {
        return Err(misplaced.error("this belongs in `arrivals`"));
    }
    from_table(reader, &section, request)
}

/// Join times: the running sum of the gaps, or for a flash crowd the draws themselves, in order.
pub(super) fn arrivals(reader: &Reader<'_>, field: &Field<'_>, count: usize) -> Result<Vec<Seconds>> {
    let request = Request { count, dimension: Dimension::Time, allow: Allow::Zero, uplinks: None };
    let (mut times, mut start, mut is_crowd) = (Vec::new(), 0.0, false);
    if field.is_table() {
        let section = field.section(keys::VALUE)?;
        let unit = unit_of(&section, "unit", Dimension::Time)?;
        start = section
            .optional("start", |start| reader.quantity_in(start, Dimension::Time, Allow::Zero, unit))?
            .unwrap_or(0.0);
        is_crowd = section.given("decay").is_some();
        times.extend(from_table(reader, &section, request)?);
    } else {
        times.extend(read(reader, field, request)?);
    }
    if is_crowd {
        times.sort_unstable_by(f64::total_cmp);
    } else {
        (1..count).for_each(|at| times[at] += times[at - 1]);
    }
    Ok(times.into_iter().map(|time| start + time).collect())
}

fn from_table(reader: &Reader<'_>, section: &Section<'_>, request: Request<'_>) -> Result<Vec<f64>> {
    section.at_most_one(&["formula", "dist", "histogram"])?;
    if let Some(trace) = section.given("trace") {
        return Err(trace.error("only an `uplink` or a `downlink` can follow a trace"));
    }
    reader.warn_of_idle_keys(section, &["time_unit"], "without `trace`");
    if section.given("histogram").is_none() {
        reader.warn_of_idle_keys(section, &["decimal"], "without `histogram` or `trace`");
    }
    let is_formula = section.given("formula").is_some();
    // A weight has no unit, but its formula's `uplink` may be given one.
    let unit = unit_of(
        section,
        "unit",
        if request.dimension == Dimension::Plain && is_formula { Dimension::Rate } else { request.dimension },
    )?;
    let mut values = if is_formula {
        refuse_others(section, "formula", &[])?;
        evaluate(reader, &section.get("formula")?, request, unit)?
    } else {
        let distribution = match (section.given("dist"), section.given("histogram")) {
            (Some(_), _) => Distribution::read(reader, section, request.dimension, unit)?,
            (_, Some(_)) => Distribution::histogram(reader, section, request.dimension, unit)?,
            _ => return Err(section.table.error("give `formula`, `dist` or `histogram`")),
        };
        let mut rng = random::stream(reader.seed, &section.table.key);
        (0..request.count).map(|_| distribution.sample(&mut rng)).collect()
    };

    let unit = unit.filter(|_| request.dimension != Dimension::Plain);
    let limit =
        |key: &str| section.optional(key, |field| reader.quantity_in(field, request.dimension, Allow::Both, unit));
    let (least, most) = (limit("min")?.unwrap_or(f64::NEG_INFINITY), limit("max")?.unwrap_or(f64::INFINITY));
    if least > most {
        return Err(section.table.error("`min` is above `max`"));
    }
    for (at, value) in values.iter_mut().enumerate() {
        *value = value.clamp(least, most) + 0.0;
        if request.dimension == Dimension::Time && (0.0..1e-18).contains(value) {
            *value = 0.0;
        }
        if let Some(objection) = request.allow.objection(*value) {
            return Err(section.table.error(format!("for i = {}, {objection}", at + 1)));
        }
    }
    Ok(values)
}

fn evaluate(reader: &Reader<'_>, field: &Field<'_>, request: Request<'_>, unit: Option<f64>) -> Result<Vec<f64>> {
    const UPLINK: usize = 2;
    let variables = &["i", "n", "uplink"][..if request.uplinks.is_some() { 3 } else { 2 }];
    let formula = Formula::parse(&field.text()?, variables).map_err(|cause| field.error(cause))?;
    let has_dimension = request.dimension != Dimension::Plain;
    // Without a unit, a formula in `uplink` is in whatever the uplink is in.
    let mut factor = 1.0;
    if unit.is_some() || !formula.uses(UPLINK) {
        let name = || format!("`{}`", field.key);
        factor = reader.factor(unit.is_some(), request.dimension, name).map_err(|cause| field.error(cause))?;
    }
    let unit = unit.unwrap_or(1.0);
    let value = |at: usize| {
        formula.evaluate(&[
            (at + 1) as f64,
            request.count as f64,
            request.uplinks.map_or(0.0, |uplinks| uplinks[at] / unit),
        ])
    };
    Ok((0..request.count).map(|at| value(at) * if has_dimension { unit * factor } else { 1.0 }).collect())
}
