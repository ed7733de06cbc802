//! What participants agree to: a proposal after checking, with every default written out. An old
//! chain therefore keeps its terms when a default changes.

use std::collections::BTreeSet;
use std::num::NonZeroU16;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::acceptance::Acceptance;
use crate::id::{EdgeId, NeedId, OfferingId, ParticipantId, PaymentId};
use crate::listing::{Booking, Offering, Whole};
use crate::money::Money;
use crate::named_enum;
use crate::payment::{Capabilities, Protocol, Reference};
use crate::text::Text;
use crate::time::{Date, TimeDelta, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Terms {
    pub edges: Vec<Arc<EdgeTerms>>,
    pub timing: Timing,
}

impl Terms {
    /// Returns every participant on an edge, once each, in order of first appearance.
    pub fn participants(&self) -> Vec<&ParticipantId> {
        let mut participants = Vec::new();
        for party in self.edges.iter().flat_map(|edge| edge.parties()) {
            if !participants.contains(&party) {
                participants.push(party);
            }
        }
        participants
    }

    /// Returns the total that `party` pays in each currency.
    pub fn paid_by(&self, party: &ParticipantId) -> Vec<Money> {
        let bought = self.edges.iter().filter(|edge| edge.recipient_id == *party);
        Money::totals(bought.filter_map(|edge| Some(edge.settlement.as_ref()?.amount)))
    }

    /// Returns the edges with every copy of an offering restored, undoing `drop_repeated_offerings`.
    pub fn full_edges(&self) -> Vec<Arc<EdgeTerms>> {
        let mut edges = self.edges.clone();
        for (index, edge) in edges.iter_mut().enumerate() {
            if edge.offering.is_some() && edge.listing().is_none() {
                let listing = self.listing_before(index, edge).cloned();
                Arc::make_mut(edge).set_listing(listing);
            }
        }
        edges
    }

    /// Removes an edge's copy of its offering if an earlier edge holds the same copy, to keep the terms
    /// small.
    pub fn drop_repeated_offerings(&mut self) {
        let mut edges = self.edges.clone();
        for (index, edge) in edges.iter_mut().enumerate() {
            if edge.listing().is_some() && edge.listing() == self.listing_before(index, edge) {
                Arc::make_mut(edge).set_listing(None);
            }
        }
        self.edges = edges;
    }

    /// Returns the nearest copy of `edge`'s offering among the edges before `index`.
    fn listing_before(&self, index: usize, edge: &EdgeTerms) -> Option<&Arc<Whole<Offering>>> {
        let earlier = self.edges.iter().take(index).rev();
        earlier.filter(|other| other.offering_id == edge.offering_id).find_map(|other| other.listing())
    }

    /// Returns the participants that share an edge with `party`.
    pub fn counterparties(&self, party: &ParticipantId) -> BTreeSet<&ParticipantId> {
        let shared = self.edges.iter().map(|edge| edge.parties()).filter(|parties| parties.contains(&party));
        shared.flatten().filter(|other| *other != party).collect()
    }
}

named_enum! {
    #[derive(Default)]
    pub enum EdgeType {
        #[default]
        Surplus = "surplus",
        /// The recipient pays the provider.
        Monetary = "monetary",
        /// The edge is settled outside the exchange, and is reported like a surplus edge.
        External = "external",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct EdgeTerms {
    pub edge_id: EdgeId,
    pub edge_type: EdgeType,
    pub provider_id: ParticipantId,
    pub recipient_id: ParticipantId,
    pub offering_id: OfferingId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offering_summary: Option<Text<500>>,
    /// Edges that must be satisfied before this one starts or is captured.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dependencies: Vec<EdgeId>,
    /// How the edge is paid for. Present on monetary edges, and on no others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settlement: Option<Settlement>,
    /// The share of the offering that this edge books. Present if the provider had registered the offering.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offering: Option<Arc<Booking>>,
    /// The recipient's need that this edge meets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub need_id: Option<NeedId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acceptance: Option<Arc<Acceptance>>,
    /// What the edge is declared to be worth, if it is not monetary.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<Money>,
}

impl EdgeTerms {
    pub fn parties(&self) -> [&ParticipantId; 2] {
        [&self.provider_id, &self.recipient_id]
    }

    /// Returns whether the provider starts and delivers this edge. If not, capturing its payment delivers it.
    pub fn is_work(&self) -> bool {
        self.settlement.as_ref().is_none_or(|settlement| settlement.capture == Capture::OnSatisfaction)
    }

    fn listing(&self) -> Option<&Arc<Whole<Offering>>> {
        self.offering.as_ref()?.terms.as_ref()
    }

    fn set_listing(&mut self, listing: Option<Arc<Whole<Offering>>>) {
        if let Some(booking) = &mut self.offering {
            Arc::make_mut(booking).terms = listing;
        }
    }

    /// Describes what the edge gives, for a person to read. The binding terms come first, so that a long
    /// summary cannot push them out of sight.
    pub fn what(&self) -> String {
        let checked = self.acceptance.as_ref().map(|checks| {
            if checks.sealed { "Sealed, and accepted by checks: " } else { "Accepted by checks: " }
        });
        let summary = self.offering_summary.as_ref().map(Text::as_str);
        let given = match &self.offering {
            Some(booking) => {
                let name = self.listing().map_or(self.offering_id.as_str(), |listing| listing.name());
                let share = format!("{} {} of {name}", booking.quantity, booking.unit.as_str());
                summary.map_or_else(|| share.clone(), |summary| format!("{share} ({summary})"))
            }
            None => summary.unwrap_or(self.offering_id.as_str()).to_owned(),
        };
        format!("{}{given}", checked.unwrap_or_default())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Settlement {
    pub payment_id: PaymentId,
    pub protocol: Protocol,
    pub amount: Money,
    /// The reference that the proposal gave the payment, or else the `payment_id`.
    pub payment_reference: Reference,
    /// What the rail could do when the chain was proposed.
    #[serde(default, skip_serializing_if = "Capabilities::is_default")]
    pub capabilities: Capabilities,
    #[serde(default, skip_serializing_if = "Capture::is_default")]
    pub capture: Capture,
    /// True if `capture` is `on_satisfaction` by default and not because the proposal said so. The payee may
    /// then not know that it must deliver.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub capture_is_implied: bool,
}

named_enum! {
    /// When a payment is captured.
    #[derive(Default)]
    pub enum Capture {
        /// The payment is captured once the edge's dependencies are met. The capture then delivers the edge.
        #[default]
        OnDependencies = "on_dependencies",
        /// The payment is captured once the edge itself has been started, delivered and satisfied.
        OnSatisfaction = "on_satisfaction",
    }
}

impl Capture {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Timing {
    pub confirmation_deadline: Timestamp,
    pub execution_window: Window,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub edge_schedules: Vec<EdgeSchedule>,
    #[serde(default)]
    pub circuit_breaker: CircuitBreaker,
}

impl Timing {
    /// Returns how long after its due date an edge may still be delivered.
    pub fn grace(&self) -> TimeDelta {
        TimeDelta::days(self.circuit_breaker.edge_timeout_days.get().into())
    }

    /// Returns the execution window, extended to any later date that a restructure has set.
    pub fn span(&self) -> Window {
        let dates = self.edge_schedules.iter().filter_map(|schedule| schedule.latest_completion);
        Window { end: dates.fold(self.execution_window.end, Date::max), ..self.execution_window }
    }

    /// Returns the days within which `edge` must run: its own schedule, or else the chain's window.
    pub fn window_of(&self, edge: &EdgeId) -> Window {
        let schedule = self.edge_schedules.iter().find(|schedule| schedule.edge_id == *edge);
        Window {
            start: schedule
                .and_then(|schedule| schedule.earliest_start)
                .unwrap_or(self.execution_window.start),
            end: schedule
                .and_then(|schedule| schedule.latest_completion)
                .unwrap_or(self.execution_window.end),
        }
    }
}

/// A range of days that includes both `start` and `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Window {
    pub start: Date,
    pub end: Date,
}

impl Window {
    /// Returns the number of days from `start` to `end`. For 1 to 31 January that is 30.
    pub fn days(self) -> i64 {
        self.end.start().since(self.start.start()).num_days()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct EdgeSchedule {
    pub edge_id: EdgeId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub earliest_start: Option<Date>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest_completion: Option<Date>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct CircuitBreaker {
    pub edge_timeout_days: NonZeroU16,
    pub max_disputes_before_failure: NonZeroU16,
    pub auto_restructure_enabled: bool,
}

impl Default for CircuitBreaker {
    fn default() -> Self {
        Self {
            edge_timeout_days: const { NonZeroU16::new(7).unwrap() },
            max_disputes_before_failure: const { NonZeroU16::new(2).unwrap() },
            auto_restructure_enabled: false,
        }
    }
}

/// A participant's addition to the terms, which binds once everyone has confirmed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Condition {
    pub participant_id: ParticipantId,
    pub text: Text<2000>,
}
