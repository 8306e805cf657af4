//! Random loss, alone or in bursts: the two-state channel of Gilbert (1960) and Elliott (1963).
//!
//! Each receiver has a chain that is in a good or a bad state, each with its own chance of loss. The chunk engine steps it
//! with every chunk, and the network with every packet. Both bring their own random numbers.

/// A Gilbert-Elliott channel in front of each receiver. Independent loss never leaves the good state.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Loss {
    /// Probability of losing a chunk in the good state.
    pub good: f64,
    /// Probability of losing a chunk in the bad state.
    pub bad: f64,
    /// Probability, after each chunk, of turning from good to bad.
    pub enter: f64,
    /// Probability, after each chunk, of turning from bad to good.
    pub leave: f64,
}

impl Loss {
    /// The long-run share of chunks that meet the bad state.
    pub(crate) fn bad_share(&self) -> f64 {
        if self.enter > 0.0 { self.enter / (self.enter + self.leave) } else { 0.0 }
    }

    pub(crate) fn mean(&self) -> f64 {
        self.good + (self.bad - self.good) * self.bad_share()
    }
}

/// The state of one receiver's channel. In its methods, `happens` draws an event of the given probability.
#[derive(Clone, Copy)]
pub(crate) struct LossChain {
    is_bad: bool,
}

impl LossChain {
    /// A chain in its steady state.
    pub(crate) fn new(loss: &Loss, happens: impl FnOnce(f64) -> bool) -> Self {
        Self { is_bad: happens(loss.bad_share()) }
    }

    /// Says whether the next chunk or packet is lost, and takes one step.
    #[inline]
    pub(crate) fn loses(&mut self, loss: &Loss, mut happens: impl FnMut(f64) -> bool) -> bool {
        let is_lost = happens(if self.is_bad { loss.bad } else { loss.good });
        if loss.enter > 0.0 {
            self.is_bad ^= happens(if self.is_bad { loss.leave } else { loss.enter });
        }
        is_lost
    }

    /// Takes many `steps` in one draw. The chain forgets its state by the factor 1 − enter − leave in each.
    pub(crate) fn skip(&mut self, loss: &Loss, steps: u64, happens: impl FnOnce(f64) -> bool) {
        let memory = (1.0 - loss.enter - loss.leave).powi(steps.min(i32::MAX as u64) as i32);
        self.is_bad = happens(loss.bad_share() + (f64::from(self.is_bad) - loss.bad_share()) * memory);
    }
}
