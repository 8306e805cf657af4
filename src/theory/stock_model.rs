//! The fluid model of `cascade`: peers are served in a strict order, and relays spend their stock.

use crate::model::{Bits, Rate, Seconds};

/// Identical peers that move together. A look-ahead at a large swarm uses a few of these.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Class {
    pub count: f64,
    pub uplink: Rate,
    pub downlink: Rate,
    /// 0 for helpers.
    pub weight: f64,
    /// What each member still lacks.
    pub remaining: Bits,
    pub linger: Seconds,
}

/// The order of service: by weight / remaining · uplink^−`uplink` · downlink^−`downlink`, largest first.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Ranking {
    pub uplink: f64,
    pub downlink: f64,
}

impl Ranking {
    /// The part of the key that does not change, given a typical uplink of the swarm.
    pub(crate) fn bias(self, uplink: Rate, downlink: Rate, typical: Rate) -> f64 {
        let relative = |rate: Rate| (rate / typical).clamp(1e-3, 1e3);
        relative(uplink).powf(-self.uplink) * relative(downlink).powf(-self.downlink)
    }
}

/// Rates for a while; all are totals over a class.
#[derive(Clone, Debug, Default)]
pub(crate) struct Step {
    /// By class, fresh data from the seeds. All of it becomes stock.
    pub fresh: Vec<Rate>,
    /// (from, to, rate) out of stock.
    pub relayed: Vec<(usize, usize, Rate)>,
    /// By class, all that arrives.
    inflow: Vec<Rate>,
    pub length: Seconds,
}

/// What the classes hold for each other.
#[derive(Clone, Debug)]
pub(crate) struct Stocks {
    /// By class, the data that only its members have had from the seeds.
    pub stock: Vec<Bits>,
    /// `used[to][from]`: how much of `from`'s stock `to` has had. Empty until `to` is served.
    used: Vec<Vec<Bits>>,
}

/// A class of relays while its uplinks are given out.
struct Supplier {
    class: usize,
    /// What is left of them, which counts as nothing from `least` down.
    free: Rate,
    least: Rate,
    stock: Bits,
    /// To the class that is being served.
    offer: Rate,
}

/// `a.min(b)` for an `a` that is a number, in one instruction.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// How many of a class's `members` can use a given piece of a `stock`, which may be their own, and how much is unsent.
#[inline(always)]
fn offer(members: f64, is_own: bool, stock: Bits, used: Option<&Bits>) -> (f64, Bits) {
    let takers = if is_own { (members - 1.0).max(0.0) } else { members };
    (takers, (takers * stock - used.unwrap_or(&0.0)).max(0.0))
}

impl Stocks {
    pub(crate) fn new(stock: Vec<Bits>) -> Self {
        Self { used: vec![Vec::new(); stock.len()], stock }
    }

    /// Serves `order` from seeds of uplink `seeds` and from `relays`, until the next finish or so.
    pub(crate) fn step(&self, classes: &[Class], seeds: Rate, relays: &[usize], order: &[usize]) -> Step {
        let capacity = seeds + relays.iter().map(|&at| classes[at].count * classes[at].uplink).sum::<Rate>();
        let mut left = capacity;
        let mut active: Vec<(usize, f64)> = Vec::new();
        for &at in order {
            let rate = (classes[at].count * classes[at].downlink).min(left);
            if rate > capacity * 1e-9 {
                active.push((at, rate / capacity));
            }
            left -= rate;
        }
        let lacking = |at: usize| classes[at].count * classes[at].remaining;
        let soonest = active.iter().map(|&(at, share)| lacking(at) / (share * capacity)).fold(f64::INFINITY, f64::min);
        let first_finish =
            |step: &Step| order.iter().map(|&at| lacking(at) / step.inflow[at]).fold(f64::INFINITY, f64::min);

        // Stock is spread over the step, whose length depends on the rates: guess, then correct once.
        let mut step = self.allocate(classes, seeds, relays, order, &active, soonest);
        let finish = first_finish(&step);
        if finish > soonest * (1.0 + 1e-9) && finish.is_finite() {
            step = self.allocate(classes, seeds, relays, order, &active, finish);
        }
        step.length = if finish.is_finite() { step.length.min(first_finish(&step)) } else { f64::INFINITY };
        step
    }

    /// `active` holds the peers whose downlinks can take all the capacity, each with its share of it.
    fn allocate(
        &self,
        classes: &[Class],
        seeds: Rate,
        relays: &[usize],
        order: &[usize],
        active: &[(usize, f64)],
        length: Seconds,
    ) -> Step {
        let mut fresh = vec![0.0; classes.len()];
        let wanted: Rate = order.iter().map(|&at| classes[at].count * classes[at].downlink).sum();
        if wanted > seeds && order.iter().map(|&at| classes[at].count).sum::<f64>() > 1.0 {
            for &relay in relays {
                fresh[relay] = self.feed_needed(classes, relay, order, active, length);
            }
        }
        let needed: Rate = fresh.iter().sum();
        if needed > seeds {
            fresh.iter_mut().for_each(|rate| *rate *= seeds / needed);
        }
        let mut spare = (seeds - needed).max(0.0);
        let room = |at: usize, taken: Rate| (classes[at].count * classes[at].downlink - taken).max(0.0);
        let to_share = spare;
        for &(at, share) in active {
            let direct = (to_share * share).min(room(at, fresh[at])).min(spare);
            fresh[at] += direct;
            spare -= direct;
        }

        let mut step = Step { inflow: fresh.clone(), fresh, relayed: Vec::new(), length };
        let supplier = |&class: &usize| {
            let Class { count, uplink, .. } = classes[class];
            Supplier { class, free: count * uplink, least: uplink * 1e-9, stock: self.stock[class], offer: 0.0 }
        };
        let mut suppliers: Vec<Supplier> = relays.iter().map(supplier).collect();
        let mut is_any_spent = true;
        step.relayed.reserve(active.len() * relays.len());
        for &to in order {
            if std::mem::take(&mut is_any_spent) {
                suppliers.retain(|from| from.free > from.least);
            }
            if suppliers.is_empty() && spare == 0.0 {
                break;
            }
            let (members, used, mut offered) = (classes[to].count, &self.used[to][..], 0.0);
            for from in &mut suppliers {
                let (takers, unsent) = offer(members, from.class == to, from.stock, used.get(from.class));
                from.offer = lesser(from.free, unsent / length + takers * step.fresh[from.class]);
                offered += from.offer;
            }
            let taken = offered.min(room(to, step.inflow[to]));
            for from in suppliers.iter_mut().filter(|from| taken > 0.0 && from.offer > 0.0) {
                let rate = from.offer * (taken / offered);
                from.free -= rate;
                is_any_spent |= from.free <= from.least;
                step.relayed.push((from.class, to, rate));
            }
            let direct = spare.min(room(to, step.inflow[to] + taken));
            spare -= direct;
            step.fresh[to] += direct;
            step.inflow[to] += taken + direct;
        }
        step
    }

    /// The fresh data that lets `relay` give each active peer its share.
    fn feed_needed(
        &self,
        classes: &[Class],
        relay: usize,
        order: &[usize],
        active: &[(usize, f64)],
        length: Seconds,
    ) -> Rate {
        let class = &classes[relay];
        let usable = |&&(at, _): &&(usize, f64)| at != relay || class.count > 1.0;
        let (mut shares, mut own) = (0.0, 0.0);
        for entry in active {
            if usable(&entry) { shares += entry.1 } else { own += entry.1 }
        }
        // The share that a relay cannot give itself goes to the next in line.
        let next = order.iter().find(|&&at| at != relay).map(|&at| (at, 1.0)).filter(|_| shares == 0.0);
        let stretch = if shares > 0.0 { (shares + own) / shares } else { 1.0 };
        let needs = active.iter().filter(usable).chain(&next).map(|&(to, share)| {
            let (takers, unsent) = offer(classes[to].count, relay == to, self.stock[relay], self.used[to].get(relay));
            let rate = (share * stretch * class.count * class.uplink).min(classes[to].count * classes[to].downlink);
            (rate - unsent / length) / takers
        });
        needs.fold(0.0, f64::max).min(class.count * class.downlink)
    }

    /// Books `elapsed` of `step`.
    pub(crate) fn advance(&mut self, step: &Step, elapsed: Seconds) {
        for (stock, rate) in self.stock.iter_mut().zip(&step.fresh) {
            *stock += rate * elapsed;
        }
        for flows in step.relayed.chunk_by(|a, b| a.1 == b.1) {
            let used = &mut self.used[flows[0].1];
            used.resize(self.stock.len(), 0.0);
            flows.iter().for_each(|&(from, _, rate)| used[from] += rate * elapsed);
        }
    }

    /// Makes `class`, which is added if it is the next, one that has neither had nor given anything.
    pub(crate) fn reset(&mut self, class: usize) {
        if class == self.stock.len() {
            self.stock.push(0.0);
            self.used.push(Vec::new());
        } else {
            self.restore(class, 0.0, Vec::new());
            self.used.iter_mut().filter_map(|row| row.get_mut(class)).for_each(|used| *used = 0.0);
        }
    }

    /// Sets the stock of `class`, and how much it has had of each class's.
    pub(crate) fn restore(&mut self, class: usize, stock: Bits, used: Vec<Bits>) {
        (self.stock[class], self.used[class]) = (stock, used);
    }
}

/// The weighted sum of the times still to wait under `ranking`, if nobody else comes or goes.
pub(crate) fn look_ahead(
    classes: &[Class],
    stock: &[Bits],
    mut seeds: Rate,
    ranking: Ranking,
    typical: Rate,
) -> Seconds {
    let mut classes = classes.to_vec();
    let mut stocks = Stocks::new(stock.to_vec());
    let bias: Vec<f64> =
        classes.iter().map(|class| class.weight * ranking.bias(class.uplink, class.downlink, typical)).collect();
    let mut relays: Vec<usize> = (0..classes.len()).collect();
    let mut order: Vec<usize> =
        (0..classes.len()).filter(|&at| classes[at].weight > 0.0 && classes[at].downlink > 0.0).collect();
    let mut departures: Vec<(Seconds, Rate)> = Vec::new();
    let (mut now, mut sum) = (0.0, 0.0);
    for _ in 0..64 * classes.len() {
        if order.is_empty() {
            return sum;
        }
        order.sort_by(|&a, &b| (bias[b] / classes[b].remaining).total_cmp(&(bias[a] / classes[a].remaining)));
        let step = stocks.step(&classes, seeds.max(0.0), &relays, &order);
        let length = departures.iter().map(|departure| departure.0 - now).fold(step.length, f64::min);
        if !length.is_finite() {
            break;
        }
        stocks.advance(&step, length);
        now += length;
        order.retain(|&at| {
            let class = &mut classes[at];
            let gained = step.inflow[at] / class.count * length;
            class.remaining -= gained;
            // A sliver left by the spreading of stock is not worth another step.
            let finished = class.remaining <= gained * 1e-3;
            if finished {
                sum += class.count * class.weight * now;
                seeds += class.count * class.uplink;
                departures.extend(class.linger.is_finite().then_some((now + class.linger, class.count * class.uplink)));
                relays.retain(|&relay| relay != at);
            }
            !finished
        });
        seeds -= departures
            .extract_if(.., |departure| departure.0 <= now * (1.0 + 1e-12))
            .map(|departure| departure.1)
            .sum::<Rate>();
    }
    f64::INFINITY
}
