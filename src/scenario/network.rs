//! The `[network]` table.

use super::keys;
use super::section::Section;
use crate::error::Result;
use crate::model::Loss;

/// Beyond this, nearly all of a run would be spent on chunks that are lost.
const MOST_LOSS: f64 = 0.99;

pub(super) fn loss(network: &Section<'_>) -> Result<Loss> {
    let field = network.get("loss")?;
    let loss = match (field.is_table(), network.given("burst")) {
        (true, Some(burst)) => {
            return Err(burst.error("give `burst` with a plain `loss`, or a table as `loss`, not both"));
        }
        (true, None) => {
            let section = field.section(keys::LOSS)?;
            let probability = |key: &str, least: f64| section.get(key)?.number(least..=1.0);
            Loss {
                enter: probability("enter", 0.0)?,
                leave: probability("leave", 1e-6)?,
                good: probability("good", 0.0)?,
                bad: probability("bad", 0.0)?,
            }
        }
        (false, None) => Loss { good: field.number(0.0..=MOST_LOSS)?, ..Loss::default() },
        // Gilbert's channel: the bad state loses everything, and lasts `burst` chunks on average.
        (false, Some(burst)) => {
            let (mean, leave) = (field.number(0.0..=MOST_LOSS)?, 1.0 / burst.number(1.0..=1e6)?);
            let enter = leave * mean / (1.0 - mean);
            if enter > 1.0 {
                return Err(
                    burst.error(format!("a loss of {mean} needs bursts of at least {:.3} chunks", mean / (1.0 - mean)))
                );
            }
            Loss { good: 0.0, bad: 1.0, enter, leave }
        }
    };
    if loss.mean() > MOST_LOSS + 1e-12 {
        Err(field.error(format!("the mean loss is above the limit of {MOST_LOSS}")))
    } else {
        Ok(loss)
    }
}
