//! The first events of a log.

use sep_events::authority::{Scope, TrustTier};
use sep_events::enrolment::{Agent, Participant};
use sep_events::event::{Cause, Event, ExchangeFact, Fact};
use sep_events::id::{AgentId, ParticipantId, Rail};
use sep_events::refusal::Refusal;
use sep_events::text::Text;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;

use crate::command::Founding;
use crate::state::State;

pub(super) fn decide(state: &State, founding: &Founding, now: Timestamp) -> Result<Vec<Event>, Refusal> {
    if state.genesis().is_some() {
        return Ok(Vec::new());
    }
    let exchange = Participant {
        id: ParticipantId::exchange(),
        display_name: Text::shortened("The exchange"),
        trust_tier: TrustTier::Anchor,
        sectors: Vec::new(),
        regions: Vec::new(),
    };
    let operator = Agent {
        credential_id: Some(founding.operator_credential),
        ..Agent::new(AgentId::operator(), [Scope::Audit, Scope::Operate].into())
    };
    let mut facts = vec![
        ExchangeFact::Created(founding.genesis.clone().into()),
        ExchangeFact::ParticipantEnrolled(exchange.into()),
        ExchangeFact::AgentEnrolled(operator.into()),
    ];
    if founding.genesis.sandbox {
        let adapter = Agent {
            public_key: Some(founding.sandbox_adapter_key),
            rails: Rail::sandbox().into(),
            ..Agent::new(AgentId::sandbox_adapter(), [Scope::Settle].into())
        };
        facts.push(ExchangeFact::AgentEnrolled(adapter.into()));
    }
    facts.extend(super::adopt::decide(RulesVersion::FIRST, founding.rules)?);
    Ok(super::events(
        facts.into_iter().map(Fact::from),
        Cause::Creation,
        founding.genesis.clock.unwrap_or(now),
    ))
}

#[cfg(test)]
mod tests {
    use sep_events::id::Rail;

    use crate::Command;
    use crate::testing::{Given, founding};

    #[test]
    fn only_a_sandbox_has_pretend_rails() {
        for sandbox in [true, false] {
            let given = Given::nothing().when_commanded(&Command::Create(founding(sandbox))).accepted();
            assert_eq!(
                Rail::sandbox().map(|rail| given.state().registry().rail(&rail).is_some()),
                [sandbox; 2]
            );
        }
    }

    #[test]
    fn a_second_creation_changes_nothing() {
        Given::an_exchange().when_commanded(&Command::Create(founding(false))).then(&[]);
    }
}
