//! Typed ids. They allow few characters, so an id is safe in a URL, a NATS subject and a terminal.

use crate::crypto::Digest;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use uuid::Uuid;

use crate::serde_as_string;
use crate::text::Malformed;

const MAX_NAME_BYTES: usize = 128;

fn check_name(text: &str, punctuation: &str) -> Result<(), Malformed> {
    let sound = text.len() <= MAX_NAME_BYTES
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c));
    if sound {
        return Ok(());
    }
    let expected = format!(
        "an id of 1 to {MAX_NAME_BYTES} letters, digits and `{punctuation}`, starting with a letter or digit"
    );
    Err(Malformed::new(text, expected))
}

macro_rules! names {
    ($($(#[$doc:meta])* $name:ident may hold $punctuation:literal;)+) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = Malformed;

            fn from_str(text: &str) -> Result<Self, Malformed> {
                check_name(text, $punctuation).map(|()| Self(text.into()))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        serde_as_string!($name, "pattern": concat!("^[A-Za-z0-9][", $punctuation, "A-Za-z0-9]{0,127}$"));
    )+};
}

names! {
    ChainId may hold "-_.:";
    /// The id of an edge, which is unique within its chain.
    EdgeId may hold "-_.:";
    OfferingId may hold "-_.:";
    NeedId may hold "-_.:";
    ParticipantId may hold "-_.";
    /// The name of an agent, which is unique among its participant's agents.
    AgentName may hold "-_.";
    /// The id of an OAuth client that acts for whoever consents. Unlike an agent's id, it has no colon.
    ApplicationId may hold "-_.";
    /// The name of a payment rail, which is a way of moving money. It is one token of a NATS subject, so it
    /// has no dot.
    Rail may hold "-_";
}

impl ApplicationId {
    const SELF_DESCRIBED: &str = "self-described.";

    /// Returns the id of an application that the operator has not registered, from what it calls itself.
    pub fn self_described(description: &str) -> Self {
        let hash = Uuid::new_v5(&Uuid::NAMESPACE_URL, Digest::of(description).as_bytes());
        Self(format!("{}{hash}", Self::SELF_DESCRIBED).into())
    }

    pub fn is_self_described(&self) -> bool {
        self.0.strip_prefix(Self::SELF_DESCRIBED).is_some_and(|hash| Uuid::try_parse(hash).is_ok())
    }
}

impl ParticipantId {
    /// Returns the exchange's own id, which sends the exchange's messages and owns its built-in agents.
    pub fn exchange() -> Self {
        Self("sep-exchange".into())
    }
}

impl Rail {
    /// Returns the rails that a sandbox serves with pretend money.
    pub fn sandbox() -> [Self; 2] {
        ["sandbox", "agent-payment"].map(|rail| Self(rail.into()))
    }
}

/// The id of an agent, written as `agent:NAME@PARTICIPANT`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AgentId {
    participant: ParticipantId,
    name: AgentName,
}

impl AgentId {
    pub fn new(name: AgentName, participant: ParticipantId) -> Self {
        Self { participant, name }
    }

    /// Returns the id of the operator, whose credential is created at the exchange's first start.
    pub fn operator() -> Self {
        Self::new(AgentName("operator".into()), ParticipantId::exchange())
    }

    /// Returns the id of the sandbox's built-in payment adapter.
    pub fn sandbox_adapter() -> Self {
        Self::new(AgentName("sandbox".into()), ParticipantId::exchange())
    }

    /// Returns the id of the built-in adapter that a node runs for `rail`.
    pub fn built_in_adapter(rail: &Rail) -> Self {
        Self::new(AgentName(format!("adapter.{rail}").into()), ParticipantId::exchange())
    }

    pub fn name(&self) -> &AgentName {
        &self.name
    }

    pub fn participant(&self) -> &ParticipantId {
        &self.participant
    }
}

impl FromStr for AgentId {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let (name, participant) = text
            .strip_prefix("agent:")
            .and_then(|rest| rest.split_once('@'))
            .ok_or_else(|| Malformed::new(text, "agent:NAME@PARTICIPANT"))?;
        Ok(Self::new(name.parse()?, participant.parse()?))
    }
}

impl fmt::Display for AgentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "agent:{}@{}", self.name, self.participant)
    }
}

serde_as_string!(AgentId, "pattern": "^agent:[-_.A-Za-z0-9]+@[-_.A-Za-z0-9]+$");

macro_rules! uuids {
    ($($(#[$doc:meta])* $name:ident;)+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Uuid);

        impl $name {
            pub fn random() -> Self {
                Self(Uuid::new_v4())
            }

            /// Derives an id from `seed`. The same seed always gives the same id.
            pub fn derived_from(seed: &[u8]) -> Self {
                Self(Uuid::new_v5(&Uuid::NAMESPACE_OID, seed))
            }
        }

        impl FromStr for $name {
            type Err = Malformed;

            fn from_str(text: &str) -> Result<Self, Malformed> {
                match text.parse::<uuid::fmt::Hyphenated>() {
                    Ok(uuid) => Ok(Self(uuid.into_uuid())),
                    Err(_) => Err(Malformed::new(text, "a UUID with hyphens")),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        serde_as_string!($name, "format": "uuid");
    )+};
}

uuids! {
    /// Identifies one exchange's log. Payment ids derive from it, so two exchanges never share a payment id.
    ExchangeId;
    MessageId;
    /// Identifies one run of one node.
    NodeId;
    PaymentId;
    /// Identifies one operation of a payment, and is that operation's idempotency key at the provider.
    OperationId;
    /// Identifies a client secret without revealing anything about it.
    CredentialId;
    /// An access token's `jti`, or the id shared by all the tokens that are issued under one consent.
    TokenId;
    WebhookId;
}

impl ExchangeId {
    /// Returns the URN that is the `source` of this exchange's events, and its tokens' issuer and audience.
    pub fn urn(self) -> String {
        self.0.urn().to_string()
    }

    pub fn payment(self, chain: &ChainId, edge: &EdgeId) -> PaymentId {
        PaymentId(Uuid::new_v5(&self.0, format!("{chain}/{edge}").as_bytes()))
    }
}

impl PaymentId {
    /// Returns the id of this payment's `number`th operation.
    pub fn operation(self, number: u32) -> OperationId {
        OperationId(Uuid::new_v5(&self.0, &number.to_be_bytes()))
    }
}

impl MessageId {
    /// Stands in for the id of a message that is too malformed to have one.
    pub const NIL: Self = Self(Uuid::nil());

    pub fn as_bytes(&self) -> &[u8; 16] {
        self.0.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_characters_are_refused() {
        let long = "a".repeat(129);
        for text in ["", "a b", "a*", "a>", "../a", "a/b", "-a", "a\r\n", "é", "a'", "<b>", &long] {
            assert!(text.parse::<ChainId>().is_err(), "{text:?}");
        }
        assert!("chain-2026-02-05:a_b.c".parse::<ChainId>().is_ok());
    }

    #[test]
    fn a_rail_is_one_subject_token() {
        assert!("acme.pay".parse::<Rail>().is_err());
    }

    #[test]
    fn a_participant_cannot_be_named_like_an_agent() {
        let text = "agent:bot@law-firm";
        assert_eq!(text.parse::<AgentId>().unwrap().to_string(), text);
        assert!(text.parse::<ParticipantId>().is_err());
    }

    #[test]
    fn a_uuid_needs_its_hyphens() {
        assert!("f47ac10b-58cc-4372-a567-0e02b2c3d479".parse::<MessageId>().is_ok());
        assert!("f47ac10b58cc4372a5670e02b2c3d479".parse::<MessageId>().is_err());
    }

    #[test]
    fn idempotency_keys_differ_by_exchange_edge_and_step() {
        let (chain, edge) = ("c".parse().unwrap(), "e".parse().unwrap());
        let exchange = ExchangeId::random();
        let payment = exchange.payment(&chain, &edge);
        assert_eq!(payment, exchange.payment(&chain, &edge));
        assert_ne!(payment, ExchangeId::random().payment(&chain, &edge));
        assert_ne!(payment, exchange.payment(&chain, &"f".parse().unwrap()));
        assert_ne!(payment.operation(1), payment.operation(2));
    }
}
