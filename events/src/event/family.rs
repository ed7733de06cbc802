//! The families of events. An event's `type` decides its family, and so which ids its `data` must have.

use std::collections::HashMap;
use std::iter;
use std::sync::LazyLock;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, MapDeserializer};
use serde_json::value::RawValue;

use super::{
    ApprovalFact, ChainFact, CompensationFact, EdgeFact, ExchangeFact, Fact, LifecycleFact, PaymentFact,
    PaymentKey,
};
use crate::id::{ChainId, EdgeId, PaymentId};
use crate::json::variants;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Exchange,
    Lifecycle,
    Approval,
    Compensation,
    Edge,
    Payment,
}

#[derive(Deserialize, JsonSchema)]
struct ChainIds {
    chain_id: ChainId,
}

#[derive(Deserialize, JsonSchema)]
struct EdgeIds {
    chain_id: ChainId,
    edge_id: EdgeId,
}

#[derive(Deserialize, JsonSchema)]
struct PaymentIds {
    chain_id: ChainId,
    edge_id: EdgeId,
    payment_id: PaymentId,
}

impl Family {
    pub(super) const ALL: [Self; 6] =
        [Self::Exchange, Self::Lifecycle, Self::Approval, Self::Compensation, Self::Edge, Self::Payment];

    /// Returns the family of the event type `kind`, or `None` if this release does not know that type.
    pub(super) fn of(kind: &str) -> Option<Self> {
        static BY_TYPE: LazyLock<HashMap<&str, Family>> = LazyLock::new(|| {
            let types = |family: Family| family.types().iter().map(move |kind| (*kind, family));
            Family::ALL.into_iter().flat_map(types).collect()
        });
        BY_TYPE.get(kind).copied()
    }

    fn types(self) -> &'static [&'static str] {
        match self {
            Self::Exchange => variants::<ExchangeFact>(),
            Self::Lifecycle => variants::<LifecycleFact>(),
            Self::Approval => variants::<ApprovalFact>(),
            Self::Compensation => variants::<CompensationFact>(),
            Self::Edge => variants::<EdgeFact>(),
            Self::Payment => variants::<PaymentFact>(),
        }
    }

    /// Reads the fact that `data` states. `kind` must be one of this family's types.
    pub(super) fn read(self, kind: &str, data: &RawValue) -> serde_json::Result<Fact> {
        let of_chain =
            |fact| serde_json::from_str(data.get()).map(|ChainIds { chain_id }| Fact::Chain(chain_id, fact));
        match self {
            Self::Exchange => variant(kind, data).map(Fact::Exchange),
            Self::Lifecycle => of_chain(ChainFact::Lifecycle(variant(kind, data)?)),
            Self::Approval => of_chain(ChainFact::Approval(variant(kind, data)?)),
            Self::Compensation => of_chain(ChainFact::Compensation(variant(kind, data)?)),
            Self::Edge => {
                let EdgeIds { chain_id, edge_id } = serde_json::from_str(data.get())?;
                Ok(Fact::Chain(chain_id, ChainFact::Edge(edge_id, variant(kind, data)?)))
            }
            Self::Payment => {
                let PaymentIds { chain_id, edge_id, payment_id } = serde_json::from_str(data.get())?;
                let key = PaymentKey { edge_id, payment_id };
                Ok(Fact::Chain(chain_id, ChainFact::Payment(key, variant(kind, data)?)))
            }
        }
    }

    /// Returns the schema of the family's facts, and the schema of the ids that each of its events carries.
    pub(super) fn schemas(self, generator: &mut SchemaGenerator) -> (Schema, Option<Schema>) {
        match self {
            Self::Exchange => (ExchangeFact::json_schema(generator), None),
            Self::Lifecycle => {
                (LifecycleFact::json_schema(generator), Some(ChainIds::json_schema(generator)))
            }
            Self::Approval => (ApprovalFact::json_schema(generator), Some(ChainIds::json_schema(generator))),
            Self::Compensation => {
                (CompensationFact::json_schema(generator), Some(ChainIds::json_schema(generator)))
            }
            Self::Edge => (EdgeFact::json_schema(generator), Some(EdgeIds::json_schema(generator))),
            Self::Payment => (PaymentFact::json_schema(generator), Some(PaymentIds::json_schema(generator))),
        }
    }
}

/// Reads `data` as the variant of `T` that `kind` names.
fn variant<'a, T: Deserialize<'a>>(kind: &'a str, data: &'a RawValue) -> serde_json::Result<T> {
    T::deserialize(MapAccessDeserializer::new(MapDeserializer::new(iter::once((kind, data)))))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn read(kind: &str, data: &Value) -> serde_json::Result<Fact> {
        Family::of(kind).unwrap().read(kind, &serde_json::value::to_raw_value(data).unwrap())
    }

    #[test]
    fn no_type_is_in_two_families() {
        for family in Family::ALL {
            assert!(!family.types().is_empty(), "{family:?}");
            assert!(family.types().iter().all(|kind| Family::of(kind) == Some(family)), "{family:?}");
        }
    }

    #[test]
    fn an_id_that_the_type_does_not_call_for_changes_nothing() {
        let ids = json!({"chain_id": "c", "edge_id": "e", "payment_id": crate::id::MessageId::NIL});
        let in_chain = |fact| Fact::Chain("c".parse().unwrap(), fact);
        assert_eq!(read("exchange.heartbeat", &ids).unwrap(), ExchangeFact::Heartbeat {}.into());
        assert_eq!(read("chain.completed", &ids).unwrap(), in_chain(LifecycleFact::Completed {}.into()));
        assert_eq!(
            read("edge.started", &ids).unwrap(),
            in_chain(ChainFact::Edge("e".parse().unwrap(), EdgeFact::Started {}))
        );
    }

    #[test]
    fn an_id_that_the_type_calls_for_is_named_if_it_is_missing() {
        for (kind, data, missing) in [
            ("chain.completed", json!({}), "chain_id"),
            ("edge.started", json!({"chain_id": "c"}), "edge_id"),
            ("payment.expired", json!({"chain_id": "c", "edge_id": "e"}), "payment_id"),
        ] {
            let problem = read(kind, &data).unwrap_err().to_string();
            assert!(problem.starts_with(&format!("missing field `{missing}`")), "{problem}");
        }
    }
}
