//! How many symbols Monad's decoder needs for a block of the Raptor code R10 (RFC 5053), found by decoding a random one.
//!
//! The decoder only peels: it solves an equation that has one unknown left, and so on. It turns to elimination once it holds 1.5 K
//! equations that are not redundant, among which it counts those of the precode. Small blocks rarely peel before that, so they
//! need up to a third more than K, where one of 2 MB needs an eighth more. The rules are those of `monad-raptor` in category-labs/monad-bft.

use std::ops::RangeInclusive;

use crate::util::random::Keyed;

/// The sizes of block that the code has, in symbols (section 5.1.2).
pub(super) const BLOCK_SYMBOLS: RangeInclusive<u32> = 4..=8192;
/// The degrees of a symbol, each with the chance of at most that degree in 2^20 (section 5.4.4.2).
const DEGREES: [(u32, u32); 7] =
    [(1, 10_241), (2, 491_582), (3, 712_794), (4, 831_695), (10, 948_446), (11, 1_032_189), (40, 1 << 20)];
/// Elimination begins with this many equations for each of the block's symbols.
const ELIMINATION_FROM: f64 = 1.5;
/// Elimination fails on K symbols with the first chance, and each further symbol multiplies that by the second (Luby and others,
/// "Raptor codes for reliable download delivery in wireless broadcast systems", 2006).
const FAILURE_AT_K: f64 = 0.85;
const FAILURE_FACTOR: f64 = 0.567;

fn next_prime(from: u32) -> u32 {
    let is_prime = |&number: &u32| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
    (from..).find(is_prime).expect("primes do not run out")
}

fn binomial(n: u32, k: u32) -> u64 {
    (1..=u64::from(k)).fold(1, |product, step| product * (u64::from(n - k) + step) / step)
}

/// The equations of the precode for `source` symbols, as lists of unknowns: first the LDPC ones, then the half ones. Each adds
/// one unknown of its own (section 5.4.2.3).
fn precode(source: u32) -> Vec<Vec<u32>> {
    let x = (1..).find(|x| x * (x - 1) >= 2 * source).expect("the product grows without end");
    let ldpc = next_prime(source.div_ceil(100) + x);
    let half = (1..).find(|&h: &u32| binomial(h, h.div_ceil(2)) >= u64::from(source + ldpc)).expect("so does this");
    let mut equations: Vec<Vec<u32>> = (source..source + ldpc + half).map(|own| vec![own]).collect();
    for symbol in 0..source {
        let stride = 1 + symbol / ldpc % (ldpc - 1);
        for step in 0..3 {
            equations[((symbol + step * stride) % ldpc) as usize].push(symbol);
        }
    }
    let gray_codes = (1u32..).map(|number| number ^ (number >> 1));
    for (symbol, code) in (0..source + ldpc).zip(gray_codes.filter(|code| code.count_ones() == half.div_ceil(2))) {
        for bit in (0..half).filter(|bit| code >> bit & 1 == 1) {
            equations[(ldpc + bit) as usize].push(symbol);
        }
    }
    equations
}

/// An equation, by the unknowns that are still in it.
#[derive(Clone)]
struct Equation {
    unknowns: u32,
    /// Their exclusive or, which names the last one.
    xor: u32,
}

/// A decoder that only peels.
#[derive(Clone)]
struct Peeler {
    source: u32,
    equations: Vec<Equation>,
    /// For each unknown, the equations that it is in; `None` once it is solved.
    uses: Vec<Option<Vec<u32>>>,
    missing_source: u32,
    redundant: u32,
}

impl Peeler {
    fn add(&mut self, symbols: impl Iterator<Item = u32>) {
        let number = self.equations.len() as u32;
        let mut equation = Equation { unknowns: 0, xor: 0 };
        for symbol in symbols {
            if let Some(uses) = &mut self.uses[symbol as usize] {
                uses.push(number);
                equation.unknowns += 1;
                equation.xor ^= symbol;
            }
        }
        self.redundant += u32::from(equation.unknowns == 0);
        let solved = (equation.unknowns == 1).then_some(equation.xor);
        self.equations.push(equation);
        self.peel(solved.into_iter().collect());
    }

    fn peel(&mut self, mut solved: Vec<u32>) {
        while let Some(symbol) = solved.pop() {
            let Some(uses) = self.uses[symbol as usize].take() else {
                // Another equation has solved it first.
                self.redundant += 1;
                continue;
            };
            self.missing_source -= u32::from(symbol < self.source);
            for number in uses {
                let equation = &mut self.equations[number as usize];
                equation.unknowns -= 1;
                equation.xor ^= symbol;
                if equation.unknowns == 1 {
                    solved.push(equation.xor);
                }
            }
        }
    }
}

/// A block of some size, with its precode.
pub(super) struct Block {
    with_precode: Peeler,
    /// The smallest prime that is no less than the number of unknowns (L').
    prime: u32,
}

impl Block {
    /// `source` lies within [`BLOCK_SYMBOLS`].
    pub(super) fn new(source: u32) -> Self {
        let precode = precode(source);
        let unknowns = source as usize + precode.len();
        let uses = vec![Some(Vec::new()); unknowns];
        let mut with_precode = Peeler { source, equations: Vec::new(), uses, missing_source: source, redundant: 0 };
        for equation in precode {
            with_precode.add(equation.into_iter());
        }
        Self { with_precode, prime: next_prime(unknowns as u32) }
    }

    /// The unknowns that a random symbol is the sum of (section 5.4.4.3).
    fn draw_symbol(&self, random: &mut Keyed) -> impl Iterator<Item = u32> + use<> {
        let prime = self.prime;
        let unknowns = self.with_precode.uses.len() as u32;
        let ticket = random.below(1 << 20);
        let (degree, _) = DEGREES[DEGREES.partition_point(|&(_, chance)| chance <= ticket)];
        let stride = 1 + random.below(prime - 1);
        let walk = std::iter::successors(Some(random.below(prime)), move |place| Some((place + stride) % prime));
        walk.filter(move |&place| place < unknowns).take(degree.min(unknowns) as usize)
    }

    /// Feeds a decoder random symbols, and returns how many it has needed.
    pub(super) fn draw_symbols_needed(&self, random: &mut Keyed) -> u32 {
        let mut peeler = self.with_precode.clone();
        let source = peeler.source;
        let threshold = (ELIMINATION_FROM * f64::from(source)) as u32;
        let luck = random.fraction().max(f64::MIN_POSITIVE);
        let for_elimination = source + (luck / FAILURE_AT_K).log(FAILURE_FACTOR).ceil() as u32;
        let mut received = 0;
        loop {
            peeler.add(self.draw_symbol(random));
            received += 1;
            let eliminates = peeler.equations.len() as u32 - peeler.redundant >= threshold;
            if peeler.missing_source == 0 || (eliminates && received >= for_elimination) {
                return received;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The medians are those of an independent re-implementation of Monad's decoder. That has the code's one graph for each size,
    /// which is a sample of the random ones here. So its median must lie between their quartiles.
    #[test]
    fn the_share_beyond_k_depends_on_the_size_of_the_block() {
        for (source, median) in [(100, 124), (358, 483), (1889, 2144)] {
            let block = Block::new(source);
            let mut needed: Vec<u32> =
                (0..1000).map(|trial| block.draw_symbols_needed(&mut Keyed::new(1, trial))).collect();
            needed.sort_unstable();
            assert!((needed[250]..=needed[750]).contains(&median), "K = {source}: {} to {}", needed[250], needed[750]);
            assert!(needed[0] >= source && needed[999] <= source * 3 / 2);
        }
    }
}
