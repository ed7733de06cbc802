//! What a participant and an adapter must tell each other and the log must not hold: accounts,
//! mandates, and links to approve a payment. The exchange keeps it encrypted and does not read it.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_engine::{PaymentAction, Request};
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, ParticipantId, Rail};
use sep_events::json::Canonical;
use sep_events::named_enum;
use sep_events::refusal::{Code, Refusal};
use serde_json::{Map, Value};

use super::{Gateway, Mode};

const MAX_DOCUMENT_BYTES: usize = 32 << 10;

named_enum! {
    pub(crate) enum Author {
        Payer = "payer",
        Adapter = "adapter",
    }
}

#[derive(Debug)]
pub(crate) enum Slot {
    Account(ParticipantId, Rail),
    Note(ChainId, EdgeId, Author),
}

struct Access {
    name: String,
    may_read: bool,
    may_write: bool,
}

impl Gateway {
    pub(crate) async fn read_private(&self, caller: &Authority, slot: &Slot) -> Result<Vec<u8>, Failure> {
        let Access { name, may_read, .. } = self.access(caller, slot).await?;
        if !may_read {
            return Err(slot.forbidden().into());
        }
        Ok(self
            .secrets
            .get(&name)
            .await?
            .ok_or_else(|| Code::NotFound.because("nothing has been put here"))?)
    }

    /// `None` removes what is there.
    pub(crate) async fn write_private(
        &self,
        caller: Arc<Authority>,
        slot: Slot,
        document: Option<Map<String, Value>>,
        mode: Mode,
    ) -> Result<(), Failure> {
        let Access { name, may_write, .. } = self.access(&caller, &slot).await?;
        if !may_write {
            return Err(slot.forbidden().into());
        }
        match document.map(checked).transpose()? {
            _ if mode == Mode::DryRun => return Ok(()),
            Some(document) => self.secrets.replace(&name, document.as_str().as_bytes()).await?,
            None => self.secrets.remove(&name).await?,
        }
        // The adapter may be waiting for just this. If it is not, there is nothing to retry.
        if let Slot::Note(chain_id, edge_id, Author::Payer) = slot
            && let Err(Failure::Unavailable(cause)) = self
                .request(caller, Request::Payment { chain_id, edge_id, action: PaymentAction::Retry }, mode)
                .await
        {
            return Err(cause.into());
        }
        Ok(())
    }

    /// Not even the operator reads these through the API.
    async fn access(&self, caller: &Authority, slot: &Slot) -> Result<Access, Failure> {
        Ok(match slot {
            Slot::Account(participant, rail) => {
                let is_owner = caller.has(Scope::Admin) && caller.participant() == participant;
                if is_owner && self.engine.inspect(|state| state.registry().rail(rail).is_none()) {
                    return Err(Code::NotFound
                        .because(format_args!("no adapter is enrolled for the rail {rail}"))
                        .into());
                }
                // An id may hold dots where a bucket's key may not.
                let name = format!(
                    "account.{}",
                    hex::encode(Digest::of(format!("{participant}/{rail}")).as_bytes())
                );
                Access { name, may_read: is_owner || self.settles(caller, rail).await?, may_write: is_owner }
            }
            Slot::Note(chain, edge, author) => {
                let payment = self.payment(caller, chain, edge).await?.payment;
                // A note cannot wait for an approver, so a provisional scope does not reach it.
                let is_provisional = self
                    .agent(&caller.agent_id)
                    .await?
                    .is_some_and(|agent| agent.provisional_scopes.contains(&Scope::Confirm));
                let is_payer = caller.has(Scope::Confirm)
                    && !is_provisional
                    && *caller.participant() == payment.payer_id;
                let is_adapter = self.settles(caller, &payment.protocol.rail).await?;
                let may_write = if *author == Author::Payer { is_payer } else { is_adapter };
                // A revision may give the edge another payer or rail, who must not see the old note.
                let whose = Digest::of(format!(
                    "{}/{}/{}",
                    payment.payment_id, payment.payer_id, payment.protocol.rail
                ));
                Access {
                    name: format!("note.{author}.{}", hex::encode(whose.as_bytes())),
                    may_read: is_payer || is_adapter,
                    may_write,
                }
            }
        })
    }
}

impl Slot {
    fn forbidden(&self) -> Refusal {
        Code::InsufficientScope.because(match self {
            Self::Account(..) => {
                "an account is set by its own participant with sep:admin, and read by the rail's adapter"
            }
            Self::Note(..) => {
                "a note is between the payer, with sep:confirm, and the rail's adapter; each writes its own"
            }
        })
    }
}

fn checked(document: Map<String, Value>) -> Result<Canonical, Refusal> {
    let document = Value::Object(document);
    if has_card_number(&document) {
        return Err(Code::InvalidFormat.because(
            "this holds what looks like a card number; give the provider's token for the card instead",
        ));
    }
    let text = Canonical::of(&document);
    if text.as_str().len() > MAX_DOCUMENT_BYTES {
        return Err(
            Code::TooLarge.because(format_args!("too large: the limit is {MAX_DOCUMENT_BYTES} bytes"))
        );
    }
    Ok(text)
}

fn has_card_number(value: &Value) -> bool {
    match value {
        Value::String(text) => is_card_number(text),
        Value::Number(number) => is_card_number(&number.to_string()),
        Value::Array(items) => items.iter().any(has_card_number),
        Value::Object(fields) => fields.values().any(has_card_number),
        Value::Null | Value::Bool(_) => false,
    }
}

/// 15 to 19 digits that pass the Luhn check. A sort code with its account number has 14.
fn is_card_number(text: &str) -> bool {
    let digits: Option<Vec<u32>> =
        text.chars().rev().filter(|c| !matches!(c, ' ' | '-')).map(|c| c.to_digit(10)).collect();
    let luhn = |digits: &[u32]| {
        digits
            .iter()
            .zip([1, 2].iter().cycle())
            .map(|(digit, weight)| digit * weight)
            .map(|n| n / 10 + n % 10)
            .sum::<u32>()
    };
    digits.is_some_and(|digits| (15..=19).contains(&digits.len()) && luhn(&digits) % 10 == 0)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_card_number_is_noticed_however_it_is_written() {
        for card in
            [json!("4242424242424242"), json!({"a": ["4242 4242 4242 4242"]}), json!(378_282_246_310_005_u64)]
        {
            assert!(has_card_number(&card), "{card}");
        }
        assert!(!has_card_number(&json!(["4242424242424241", "pm_4242424242424242", "08080021325698", ""])));
    }
}
