//! Receivers that leave on finishing: the least weight that must wait while each file's worth is sent.

use super::problem::{PartInBound, Problem};
use crate::model::{Rate, Seconds};
use crate::theory::bounds::descending;

/// `ranks` bound the k-th time of service.
pub(super) fn bound(problem: &Problem, ranks: &[Seconds]) -> Seconds {
    let leaving = descending(problem.rates(PartInBound::is_leaver));
    if leaving.is_empty() {
        return 0.0;
    }
    let weights = descending(problem.receivers.iter().map(|receiver| receiver.weight));
    let staying: Rate = problem.rates(|role| !role.is_leaver()).sum();
    let (count, work) = (weights.len(), problem.work_by_rank());

    // By the number served: the least weight that waits, and the least waiting for each bit that is sent.
    let (mut waiting, mut price) = (vec![0.0; count], vec![0.0; count]);
    let (mut weight, mut rate) = (0.0, staying);
    for (unserved, served) in (0..count).rev().enumerate() {
        weight += weights[served];
        rate += leaving.get(unserved).unwrap_or(&0.0);
        (waiting[served], price[served]) = (weight, weight / rate);
    }
    (1..count).for_each(|served| price[served] = price[served].min(price[served - 1]));
    let mut cost_from = vec![0.0; count + 1];
    (0..count).rev().for_each(|stage| cost_from[stage] = cost_from[stage + 1] + price[stage] * work[stage]);

    // The ranks count the waiting up to some moment, and the prices count it for what cannot have been sent by then.
    let (mut best, mut before, mut moment) = (cost_from[0], 0.0, 0.0);
    let (mut stage, mut stage_end) = (0, work[0]);
    for (served, &rank) in ranks.iter().enumerate() {
        let next = rank.max(moment);
        (before, moment) = (before + waiting[served] * (next - moment), next);
        while stage + 1 < count && stage_end < rate * moment {
            stage += 1;
            stage_end += work[stage];
        }
        best = best.max(before + price[stage] * (stage_end - rate * moment).max(0.0) + cost_from[stage + 1]);
    }
    best + problem.receivers.iter().map(|receiver| receiver.weight * (problem.hop - receiver.join)).sum::<Seconds>()
}
