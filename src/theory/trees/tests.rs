//! The arborescence and the packing against enumeration of all trees.

use super::arborescence::minimum_arborescence;
use super::overlay::Overlay;
use super::{Bandwidth, PackingSettings};
use super::{Packing, Session, pack};
use crate::model::{CoreLink, GraphCounts, NodeId, Router, Swarm, Topology};
use crate::theory::conic::{Program, Terms};
use crate::util::random::Keyed;

/// Every choice of parents for `count` vertices that leads to a root, numbered from `count` to `count + roots`.
fn all_trees(count: usize, roots: usize) -> impl Iterator<Item = Vec<usize>> {
    let choices = count + roots;
    let parents = move |code: usize| (0..count).map(|at| code / choices.pow(at as u32) % choices).collect::<Vec<_>>();
    let is_tree = move |parents: &Vec<usize>| {
        (0..count).all(|start| (0..count).fold(start, |at, _| parents.get(at).copied().unwrap_or(at)) >= count)
    };
    (0..choices.pow(count as u32)).map(parents).filter(is_tree)
}

#[test]
fn the_arborescence_is_the_cheapest_of_all() {
    let mut rng = Keyed::new(1, 0);
    for round in 0..300 {
        let count = 1 + round % 5;
        let cost = |at: usize| {
            if at % (count + 1) < count && rng.below(6) == 0 { f64::INFINITY } else { f64::from(rng.below(8)) }
        };
        let costs: Vec<f64> = (0..count * (count + 1)).map(cost).collect();
        let total = |parents: &[usize]| {
            parents.iter().enumerate().map(|(to, from)| costs[to * (count + 1) + from]).sum::<f64>()
        };
        let found = minimum_arborescence(count, &mut costs.clone());
        assert!(all_trees(count, 1).any(|tree| tree == found));
        assert_eq!(total(&found), all_trees(count, 1).map(|tree| total(&tree)).fold(f64::INFINITY, f64::min));
    }
}

/// Five peers on a ring of five routers with random chords, two of them in another ISP.
fn random_swarm(rng: &mut Keyed) -> Swarm {
    let peers: Vec<_> = (0..5).map(|_| (0.5 + 4.0 * rng.fraction(), 2.0 + 4.0 * rng.fraction(), 1.0)).collect();
    let pairs: Vec<_> = (0..5)
        .flat_map(|from| (0..5).map(move |to| (from, to)))
        .filter(|&(from, to)| to == (from + 1) % 5 || (to != from && rng.below(2) == 0))
        .collect();
    let links = pairs
        .into_iter()
        .map(|(from, to)| CoreLink { from, to, capacity: 0.3 + 2.0 * rng.fraction(), latency: 0.0, weight: 1.0 })
        .collect();
    let routers = (0..5).map(|at| Router { name: at.to_string(), isp: Some((at / 3).to_string()) }).collect();
    let attachment: Vec<usize> = (0..6).map(|_| rng.below(5) as usize).collect();
    Swarm {
        topology: Some(Topology::new(routers, links, &attachment, GraphCounts::default())),
        ..Swarm::of(6.0, &peers)
    }
}

/// The problem (2) to (5) of Zheng et al., with a variable for every tree.
fn shortest_duration(swarm: &Swarm, sessions: &[Session], bandwidth: Bandwidth) -> f64 {
    let overlay = Overlay::new(swarm, sessions, bandwidth);
    let mut program = Program::default();
    let duration = program.variable(1.0);
    let mut loads = vec![Terms::new(); overlay.capacities.len()];
    for session in sessions {
        let members: Vec<NodeId> = session.receivers.iter().chain(&session.holders).copied().collect();
        let mut amounts = Terms::new();
        for tree in all_trees(session.receivers.len(), session.holders.len()) {
            let amount = program.variable(0.0);
            amounts.push((amount, 1.0));
            for (&parent, &child) in tree.iter().zip(&session.receivers) {
                overlay
                    .under(members[parent], child)
                    .for_each(|resource| loads[resource].push((amount, 1.0 / overlay.capacities[resource])));
            }
        }
        program.equal(amounts, session.size);
    }
    loads.into_iter().for_each(|terms| program.at_most([terms, vec![(duration, -1.0)]].concat(), 0.0));
    program.solve().unwrap()[duration]
}

#[test]
fn the_packing_is_within_one_per_cent_of_the_linear_program_and_its_gap_is_true() {
    let ids = |numbers: &[usize]| numbers.iter().map(|&number| NodeId::new(number)).collect();
    let one = vec![Session { size: 1.0, holders: ids(&[0]), receivers: ids(&[1, 2, 3, 4, 5]), helpers: Vec::new() }];
    let overlapping = vec![
        Session { size: 0.7, holders: ids(&[0, 1]), receivers: ids(&[2, 3, 4, 5]), helpers: Vec::new() },
        Session { size: 0.3, holders: ids(&[2]), receivers: ids(&[1, 3, 4]), helpers: Vec::new() },
    ];
    let mut rng = Keyed::new(2, 0);
    for round in 0..60 {
        let (swarm, sessions) = (random_swarm(&mut rng), if round % 2 == 0 { &one } else { &overlapping });
        let bandwidth = [Bandwidth::Optimal, Bandwidth::Fixed, Bandwidth::Mixed][round % 3];
        let optimum = shortest_duration(&swarm, sessions, bandwidth);
        for price_delay in [0, 3] {
            let settings = PackingSettings { bandwidth, parts: 1, price_delay, gap: 0.002, iterations: 3000 };
            let Packing { duration, gap, .. } = pack(&swarm, sessions.clone(), &settings, &Packing::default());
            let context = format!("round {round}, delay {price_delay}: {duration} with gap {gap} for {optimum}");
            assert!((optimum * (1.0 - 1e-6)..optimum * 1.01).contains(&duration), "{context}");
            assert!(duration * (1.0 - gap) <= optimum * (1.0 + 1e-6), "{context}");
        }
    }
}
