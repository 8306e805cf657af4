//! Diagonally scaled gradient projection on Σ (load / capacity)^q: Zheng et al. (35) to (47).

use std::collections::VecDeque;

use super::PackingSettings;
use super::overlay::{Overlay, Usage};
use super::starts::{greedy_tree, inherited_trees};
use super::{Packing, Session, Tree};
use crate::model::{Bits, Iteration, NodeId, Seconds, Swarm};

/// The exponent q is 2 to a power that rises as the search closes in, so that no step size needs tuning.
const FIRST_DOUBLINGS: u32 = 3;
const LAST_DOUBLINGS: u32 = 16;
/// A floor under every price, in the role of κ: among idle links, the fewer and the wider win.
const IDLE_PRICE: f64 = 1e-9;
/// Rounds of shifting among the trees in use, for each new tree.
const ROUNDS: usize = 2;

#[derive(Clone)]
struct Route {
    parents: std::sync::Arc<[NodeId]>,
    usage: std::sync::Arc<Usage>,
    /// The data that takes this tree.
    amount: Bits,
}

impl Route {
    fn new(overlay: &Overlay<'_>, session: &Session, parents: Vec<NodeId>, amount: Bits) -> Self {
        Self { usage: overlay.usage(session, &parents).into(), parents: parents.into(), amount }
    }

    fn cost(&self, prices: &[f64]) -> f64 {
        self.usage.iter().map(|&(resource, times)| prices[resource as usize] * f64::from(times)).sum()
    }
}

/// The objective around one vector of loads.
struct Congestion<'a> {
    capacities: &'a [f64],
    /// Each resource's busy time over the worst one's. Powers of these cannot overflow.
    levels: Vec<f64>,
    worst: Seconds,
    doublings: u32,
}

impl<'a> Congestion<'a> {
    fn new(capacities: &'a [f64], busy: &[Seconds], doublings: u32) -> Self {
        let worst = busy.iter().copied().fold(0.0, f64::max);
        Self { capacities, levels: busy.iter().map(|time| time / worst).collect(), worst, doublings }
    }

    fn q(&self) -> f64 {
        f64::from(1u32 << self.doublings) + 1.0
    }

    /// level^(q − 1), flushed to zero before it can turn subnormal and slow.
    fn slope(&self, level: f64) -> f64 {
        (0..self.doublings).fold(level, |power, _| if power < 1e-100 { 0.0 } else { power * power })
    }

    /// The first-derivative costs of (22).
    fn prices(&self) -> Vec<f64> {
        let price = |(&level, &capacity): (&f64, &f64)| {
            if capacity > 0.0 { (self.slope(level) + IDLE_PRICE) / capacity } else { 0.0 }
        };
        self.levels.iter().zip(self.capacities).map(price).collect()
    }

    /// Moves data from one tree to a cheaper one by the scaled step (36), and returns how much.
    fn shift(&mut self, from: &Route, to: &Route) -> Bits {
        let change: Vec<(usize, f64)> = difference(&from.usage, &to.usage)
            .map(|(at, times)| (at, times / (self.capacities[at] * self.worst)))
            .collect();
        let derivatives = |step: Bits| {
            change.iter().fold((0.0, 0.0), |(first, second), &(at, change)| {
                let level = (self.levels[at] + step * change).max(1e-30);
                let slope = self.slope(level);
                (first + change * (slope + IDLE_PRICE), second + change * change * slope / level)
            })
        };
        let (gradient, curvature) = derivatives(0.0);
        if gradient >= 0.0 {
            return 0.0;
        }
        // The quadratic model knows nothing of an idle link that the step would swamp.
        let ceiling = 1.0 + 1.0 / self.q();
        let rising = change.iter().filter(|entry| entry.1 > 0.0);
        let longest =
            rising.map(|&(at, change)| (ceiling - self.levels[at]).max(0.0) / change).fold(from.amount, f64::min);
        let newton = (-gradient / ((self.q() - 1.0) * curvature)).min(longest);
        let mut halvings = std::iter::successors(Some(newton), |step| Some(step * 0.7)).take(30);
        let step = halvings.find(|&step| derivatives(step).0 <= -0.3 * gradient).unwrap_or(0.0);
        change.iter().for_each(|&(at, change)| self.levels[at] = (self.levels[at] + step * change).max(0.0));
        step
    }

    /// Makes the step from tree `from` to tree `to`, of which only `damping` is really moved. Says
    /// whether the step takes all that `from` has.
    fn transfer(&mut self, routes: &mut [Route], from: usize, to: usize, damping: f64) -> bool {
        let step = if routes[from].amount > 0.0 { self.shift(&routes[from], &routes[to]) } else { 0.0 };
        let empties = step >= routes[from].amount;
        let moved = if empties && step < 1e-4 * routes[to].amount { step } else { step * damping };
        routes[from].amount -= moved;
        routes[to].amount += moved;
        empties
    }

    /// Shifts from the dearest trees to the cheapest, in pairs. The heaviest tree, which may have to
    /// feed many small ones, then trades with all the others.
    fn balance(&mut self, routes: &mut [Route], damping: f64) {
        let prices = self.prices();
        let mut ranked: Vec<(f64, usize)> =
            routes.iter().enumerate().map(|(at, route)| (route.cost(&prices), at)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut cheap, mut dear) = (0, ranked.len() - 1);
        while cheap < dear {
            cheap += usize::from(!self.transfer(routes, ranked[dear].1, ranked[cheap].1, damping));
            dear -= 1;
        }
        let Some(heaviest) = (0..routes.len()).max_by(|&a, &b| routes[a].amount.total_cmp(&routes[b].amount)) else {
            return;
        };
        let place = ranked.iter().position(|entry| entry.1 == heaviest).unwrap_or(0);
        ranked[..place].iter().for_each(|&(_, cheaper)| _ = self.transfer(routes, heaviest, cheaper, damping));
        ranked[place + 1..].iter().for_each(|&(_, dearer)| _ = self.transfer(routes, dearer, heaviest, damping));
    }
}

/// The resources that `to` crosses more or less often than `from`, and by how much.
fn difference<'a>(from: &'a Usage, to: &'a Usage) -> impl Iterator<Item = (usize, f64)> + 'a {
    let (mut from, mut to) = (from.iter().peekable(), to.iter().peekable());
    let merged = std::iter::from_fn(move || {
        let resource = from.peek().into_iter().chain(to.peek()).map(|entry| entry.0).min()?;
        let times = |side: &mut std::iter::Peekable<std::slice::Iter<'a, (u32, f32)>>| {
            side.next_if(|entry| entry.0 == resource).map_or(0.0, |entry| entry.1)
        };
        Some((resource as usize, f64::from(times(&mut to) - times(&mut from))))
    });
    merged.filter(|entry| entry.1 != 0.0)
}

/// How long each resource needs for all that the trees send over it.
fn busy_times(capacities: &[f64], routes: &[Vec<Route>]) -> Vec<Seconds> {
    let mut busy = vec![0.0; capacities.len()];
    for route in routes.iter().flatten() {
        route.usage.iter().for_each(|&(at, times)| busy[at as usize] += route.amount * f64::from(times));
    }
    busy.iter().zip(capacities).map(|(&load, capacity)| if load > 0.0 { load / capacity } else { 0.0 }).collect()
}

/// Packs trees for `sessions`, starting from those of `earlier` where it has any.
///
/// Every holder must be able to send and every receiver to receive.
pub(crate) fn pack(swarm: &Swarm, sessions: Vec<Session>, settings: &PackingSettings, earlier: &Packing) -> Packing {
    let overlay = Overlay::new(swarm, &sessions, settings.bandwidth);
    let capacities = &overlay.capacities;
    let start = |session: &Session| {
        // Mended trees could join parts that must stay apart.
        let mut trees = if settings.parts == 1 { inherited_trees(&overlay, session, earlier) } else { Vec::new() };
        if trees.is_empty() {
            trees.push(greedy_tree(&overlay, session, settings.parts));
        }
        trees.into_iter().map(|tree| Route::new(&overlay, session, tree.parents, tree.share * session.size)).collect()
    };
    let mut routes: Vec<Vec<Route>> = sessions.iter().map(start).collect();
    let size: Bits = sessions.iter().map(|session| session.size).sum();
    let damping = 1.0 / (1.0 + settings.price_delay as f64);

    let mut best = (f64::INFINITY, Vec::new());
    let mut shortest_possible: Seconds = 0.0;
    let mut doublings = FIRST_DOUBLINGS;
    let mut reports: VecDeque<Vec<Seconds>> = VecDeque::new();
    let mut history = Vec::new();
    for iteration in 0..settings.iterations {
        let busy = busy_times(capacities, &routes);
        let duration = busy.iter().copied().fold(0.0, f64::max);
        if duration < best.0 {
            best = (duration, routes.clone());
        }
        if reports.len() > settings.price_delay {
            reports.pop_front();
        }
        reports.push_back(busy);
        let mut congestion = Congestion::new(capacities, &reports[0], doublings);
        let prices = congestion.prices();
        let cheapest = overlay.cheapest_trees(&sessions, settings.parts, &prices);
        let cheapest: Vec<Route> = cheapest
            .into_iter()
            .zip(&sessions)
            .map(|(parents, session)| Route::new(&overlay, session, parents, 0.0))
            .collect();

        // Weak duality: at any prices, all data costs at least its cheapest tree, and time buys only the capacities.
        let income: f64 = prices
            .iter()
            .zip(capacities)
            .filter(|entry| entry.1.is_finite())
            .map(|(price, capacity)| price * capacity)
            .sum();
        let bound =
            cheapest.iter().zip(&sessions).map(|(route, session)| route.cost(&prices) * session.size).sum::<f64>()
                / income;
        shortest_possible = shortest_possible.max(bound);
        let trees = routes.iter().map(Vec::len).sum();
        history.push(Iteration {
            iteration,
            epoch: 0,
            trees,
            throughput: size / duration,
            upper_bound: size / shortest_possible,
        });
        if best.0 * (1.0 - settings.gap) <= shortest_possible {
            break;
        }
        // Sharpen the objective once its smoothing, and not the search, is most of the gap.
        let smoothed = routes.iter().flatten().map(|route| route.cost(&prices) * route.amount).sum::<f64>() / income;
        let sharpen = smoothed - bound < duration - smoothed;

        for (routes, cheapest) in routes.iter_mut().zip(cheapest) {
            if routes.iter().all(|route| route.usage != cheapest.usage) {
                routes.push(cheapest);
            }
            (0..ROUNDS).for_each(|_| congestion.balance(routes, damping));
            routes.retain(|route| route.amount > 0.0);
        }
        doublings = (doublings + u32::from(sharpen)).min(LAST_DOUBLINGS);
    }

    let (duration, routes) = best;
    let trees = |session: &Session, routes: Vec<Route>| {
        routes
            .into_iter()
            .map(|route| Tree { parents: route.parents.to_vec(), share: route.amount / session.size })
            .collect()
    };
    let sessions = sessions.into_iter().zip(routes).map(|(session, routes)| {
        let trees = trees(&session, routes);
        (session, trees)
    });
    Packing { sessions: sessions.collect(), duration, gap: (1.0 - shortest_possible / duration).max(0.0), history }
}
