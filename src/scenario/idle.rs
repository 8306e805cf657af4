//! Keys that a scenario sets and its run has no use for.

use super::key::{Key, Role};
use super::keys;
use super::vocabulary::Vocabulary;
use super::written::Scenario;
use crate::model::{Engine, Setup, Units};

impl Scenario {
    /// A warning for each key that a run of `setup` has no use for.
    ///
    /// Its words do not depend on the run, so that a sweep can compare its points' warnings.
    pub(crate) fn idle_keys(&self, setup: &Setup, vocabulary: &Vocabulary) -> Vec<String> {
        let given = |table: &str, key: &str| self.document.child(table)?.child(key);
        let mut warnings = Vec::new();
        for (role, chosen) in [(Role::Controller, setup.controller), (Role::Code, setup.code)] {
            let table = role.table();
            for (key, item) in self.document.child(table).map_or(&[][..], |table| table.entries()) {
                let declared = vocabulary.keys(role).iter().filter(|declared| declared.name == key);
                let users: Vec<&str> = declared.filter_map(|declared| declared.only_for).collect();
                // A file that names its kind may well keep other kinds' keys, for comparisons.
                let is_suspect = item.origin.from_command_line || given(table, "kind").is_none();
                if is_suspect && !users.is_empty() && !users.contains(&chosen) {
                    let users = users.join("` or `");
                    warnings.push(format!("`{table}.{key}` has no effect unless `{table}.kind` is `{users}`"));
                }
            }
        }
        let is_set = |table: &str, keys: &[Key], name: &str| {
            let default = keys.iter().find(|key| key.name == name).and_then(|key| key.default);
            given(table, name).is_some_and(|item| default != Some(&item.label()))
        };
        let network = ["jitter", "buffer", "mtu", "uplink_queue"].map(|key| ("network", keys::NETWORK, key));
        let transport = keys::TRANSPORT.iter().map(|key| ("transport", keys::TRANSPORT, key.name));
        let has_a_use = |key: &str| match key {
            "congestion" | "initial_window" => setup.packets.transport.has_congestion_control(),
            "stack" | "uplink_queue" => {
                setup.packets.transport.has_congestion_control() || !setup.background.is_empty()
            }
            _ => true,
        };
        // A built-in scenario is ready for schemes over any transport, and its user has chosen none of its keys.
        let is_for_comparisons = |table: &str, key: &str| {
            self.is_built_in && given(table, key).is_some_and(|item| !item.origin.from_command_line)
        };
        for (table, _, key) in
            network.into_iter().chain(transport).filter(|&(table, keys, key)| is_set(table, keys, key))
        {
            if setup.engine != Engine::Packet {
                warnings.push(format!("`{table}.{key}` has no effect unless `engine` is `packet`"));
            } else if !has_a_use(key) && !is_for_comparisons(table, key) {
                warnings
                    .push(format!("`{table}.{key}` has no effect unless `transport.kind` is `tcp` or `quic-datagram`"));
            }
        }
        if setup.engine != Engine::Packet && !setup.background.is_empty() {
            warnings.push("`traffic` has no effect unless `engine` is `packet`".into());
        }
        if setup.engine != Engine::Packet && setup.swarm.nodes.iter().any(|node| node.processing > 0.0) {
            warnings.push("`processing` has no effect unless `engine` is `packet`".into());
        }
        if setup.engine != Engine::Packet && setup.swarm.nodes.iter().any(|node| node.advertised != 1.0) {
            warnings.push("`advertised` has no effect unless `engine` is `packet`".into());
        }
        if self.document.child("scale").is_some() && setup.swarm.units == Units::Physical && !setup.is_scaled {
            warnings.push("`scale` has no effect in a scenario with units".into());
        }
        let has_delays = setup.longest_latency() > 0.0 || setup.replan_delay > 0.0;
        let may_convert = setup.engine == Engine::Packet || has_delays || setup.header > 0.0;
        if self.document.child("scale").is_some() && setup.swarm.units == Units::Normalised && !may_convert {
            warnings
                .push("`scale` has no effect unless `engine` is `packet`, or a delay or a header has a unit".into());
        }
        if given("network", "burst").is_some() && setup.loss.mean() == 0.0 {
            warnings.push("`network.burst` has no effect without `network.loss`".into());
        }
        warnings
    }
}
