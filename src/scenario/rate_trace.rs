//! Capacities that change over time: a table of time and rate.

use std::sync::Arc;

use super::availability::warn_of_timestamps;
use super::keys;
use super::reader::{Allow, Reader, decimal_of, unit_of};
use super::reading::{Dimension, Wanted};
use super::section::Field;
use crate::error::Result;
use crate::limits;
use crate::model::{Rate, RateStep};

pub(super) struct RateTrace {
    pub steps: Arc<[RateStep]>,
    pub highest: Rate,
}

pub(super) fn is_trace(field: &Field<'_>) -> bool {
    field.item.child("trace").is_some()
}

/// Reads `{ trace = "rates.csv" }`. Each rate holds until the next row's time, and the first from the start.
pub(super) fn read(reader: &Reader<'_>, field: &Field<'_>, allow: Allow) -> Result<RateTrace> {
    let section = field.section(keys::RATE_TRACE)?;
    let file = section.get("trace")?;
    let (unit, time_unit) =
        (unit_of(&section, "unit", Dimension::Rate)?, unit_of(&section, "time_unit", Dimension::Time)?);
    let wanted = [
        Wanted::required(&["time", "start", "timestamp"], Some(Dimension::Time)),
        Wanted::required(&["rate", "capacity", "bandwidth", "throughput"], Some(Dimension::Rate)),
    ];
    let table = reader.table(&file, &wanted, decimal_of(&section)?)?;
    if let Some(row) = table.rows.get(limits::RATE_STEPS) {
        return Err(table.error(row, format!("the trace has more than the limit of {} rows", limits::RATE_STEPS)));
    }
    let mut steps: Vec<RateStep> = Vec::with_capacity(table.rows.len());
    for row in &table.rows {
        let fault = |key: &str, cause: String| table.error(row, format!("column `{key}`: {cause}"));
        // As in a trace of availability, bare times are seconds.
        let start = table.required_quantity(row, "time")?.or_in(time_unit).value;
        Allow::Zero.objection(start).map_or(Ok(()), |cause| Err(fault("time", cause)))?;
        if let Some(before) = steps.last().filter(|before| before.start >= start) {
            return Err(fault("time", format!("{start} follows {}; the times must rise", before.start)));
        }
        let rate = table.required_quantity(row, "rate")?.or_in(unit);
        let what = || format!("the rate in `{}` (whose unit can be in the header or in `unit`)", file.key);
        let rate = reader.accept(rate, Dimension::Rate, allow, what).map_err(|cause| fault("rate", cause))?;
        steps.push(RateStep { start, rate });
    }
    warn_of_timestamps(reader, &table.place(&table.rows[0]), steps[0].start);
    steps[0].start = 0.0;
    Ok(RateTrace { highest: steps.iter().map(|step| step.rate).fold(0.0, f64::max), steps: steps.into() })
}

#[cfg(test)]
mod tests {
    use crate::{Scenario, Simulation};

    #[test]
    fn a_group_shares_its_steps_and_takes_the_highest_rate() {
        let text = "file.size = '1 MB'\nsource.uplink = '1 Mbit/s'\npeers = [{ count = 2, uplink.trace = 'r.csv' }]";
        let rates = b"Time (ms);Rate (Mbit/s)\n100;1,5\n2000;4\n00:01:00;0\n";
        let nodes =
            Simulation::new(&Scenario::parse(text).unwrap().with_file("r.csv", rates)).unwrap().swarm().nodes.clone();
        let [first, second] = [1, 2].map(|peer| nodes[peer].uplink_steps.as_ref().unwrap());
        let steps: Vec<_> = first.iter().map(|step| (step.start, step.rate)).collect();
        assert_eq!(steps, [(0.0, 1.5e6), (2.0, 4e6), (60.0, 0.0)]);
        assert!(std::sync::Arc::ptr_eq(first, second));
        assert_eq!(nodes[1].uplink, 4e6);
    }
}
