//! When each link was busy, for a run that is to be explained.
//!
//! A link works in *spells*: stretches in which it is busy for at least nine tenths of the time. Of the links on a path, the
//! one in the longest spell is the bottleneck (Roser, Nakano and Tanaka, "Shifting bottleneck detection", 2002).

use super::observer::QueueId;
use crate::model::Tick;

/// A spell earns one tick of pause for so many ticks of work, so a sender that paces itself just below the rate still fills it.
const WORK_PER_PAUSE: Tick = 9;
/// A spell saves up pauses for no longer than so many packets take, so that a link is soon seen to have slackened.
const MOST_SAVED_PACKETS: Tick = 32;
/// A spell of fewer packets, such as a lone acknowledgement, is forgotten when the next begins.
const FEWEST_REMEMBERED: u32 = 4;

/// A stretch of time in which a link was busy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Spell {
    pub start: Tick,
    pub end: Tick,
    /// The packets that it carried, which in the chunk engine are chunks.
    pub packets: u32,
}

impl Spell {
    /// How much of the `length` ticks before `end` lies within it.
    pub(crate) fn overlap(&self, end: Tick, length: Tick) -> Tick {
        self.end.min(end).saturating_sub(self.start.max(end.saturating_sub(length)))
    }
}

/// The last two spells of one link.
#[derive(Clone, Copy, Default)]
struct Gauge {
    current: Spell,
    previous: Spell,
    /// How long the link may yet pause without ending the current spell.
    saved: Tick,
}

/// A gauge for every link.
pub(crate) struct Gauges {
    /// The uplinks', then the downlinks', then the core's.
    gauges: Vec<Gauge>,
    nodes: usize,
}

impl Gauges {
    pub(crate) fn new(nodes: usize, core_links: usize) -> Self {
        Self { gauges: vec![Gauge::default(); 2 * nodes + core_links], nodes }
    }

    #[inline]
    fn index(&self, link: QueueId) -> usize {
        match link {
            QueueId::Uplink(node) => node.index(),
            QueueId::Downlink(node) => self.nodes + node.index(),
            QueueId::Core(link) => 2 * self.nodes + link,
        }
    }

    /// Notes a packet that has joined the queue of `link` at `arrival`, and is through at `departure`.
    #[inline]
    pub(crate) fn note(&mut self, link: QueueId, arrival: Tick, departure: Tick) {
        let index = self.index(link);
        let gauge = &mut self.gauges[index];
        let pause = arrival.saturating_sub(gauge.current.end);
        // A queue that was emptied, when its node left, is through sooner than it was going to be.
        let was_emptied = departure < gauge.current.end;
        if pause > gauge.saved || was_emptied {
            if gauge.current.packets >= FEWEST_REMEMBERED && !was_emptied {
                gauge.previous = gauge.current;
            }
            gauge.current = Spell { start: arrival, end: arrival, packets: 0 };
            gauge.saved = 0;
        } else {
            gauge.saved -= pause;
        }
        let work = departure - arrival.max(gauge.current.end);
        if gauge.saved / MOST_SAVED_PACKETS < work {
            gauge.saved += work / WORK_PER_PAUSE;
        }
        gauge.current.end = departure;
        gauge.current.packets = gauge.current.packets.saturating_add(1);
    }

    /// The latest spell of `link` that had begun before `time`.
    #[inline]
    pub(crate) fn spell(&self, link: QueueId, time: Tick) -> Spell {
        let gauge = &self.gauges[self.index(link)];
        if gauge.current.start < time { gauge.current } else { gauge.previous }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINK: QueueId = QueueId::Core(0);

    /// The last spell of a link that takes 90 ticks for a packet, and gets 100 of them, one in every `interval`.
    fn last_spell(interval: Tick) -> Spell {
        let mut gauges = Gauges::new(0, 1);
        for packet in 0..100 {
            gauges.note(LINK, packet * interval, packet * interval + 90);
        }
        gauges.spell(LINK, Tick::MAX)
    }

    #[test]
    fn a_spell_lasts_while_the_link_is_nine_tenths_busy() {
        assert_eq!(last_spell(100), Spell { start: 0, end: 9990, packets: 100 });
        assert_eq!(last_spell(101), Spell { start: 9999, end: 10_089, packets: 1 });
    }

    #[test]
    fn an_overlap_is_the_part_of_a_stretch_within_the_spell() {
        let spell = Spell { start: 10, end: 20, packets: 1 };
        assert_eq!([(15, 3), (15, 30), (25, 8), (40, 5)].map(|(end, length)| spell.overlap(end, length)), [3, 5, 3, 0]);
    }
}
