//! `CompensationRuling`: an arbiter chooses for parties who could not agree.

use sep_events::event::{AdoptedBy, ChainFact, CompensationFact, Strategy};
use sep_events::message::CompensationRuling;
use sep_events::refusal::{Code, Refusal};

use crate::chain::Phase;
use crate::rules::turn::{Turn, invalid_transition};

pub(in crate::rules) fn decide(turn: &Turn<'_>, ruling: &CompensationRuling) -> Result<ChainFact, Refusal> {
    turn.require_outsider()?;
    if turn.chain.phase() != Some(&Phase::Arbitration) {
        return Err(invalid_transition("the chain's compensation has not been referred to an arbiter"));
    }
    match ruling.strategy {
        Strategy::Restructure => {
            Err(Code::InvalidFormat.because("strategy: nobody can be made to join a chain"))
        }
        strategy => Ok(CompensationFact::Adopted { strategy, by: AdoptedBy::Arbiter }.into()),
    }
}
