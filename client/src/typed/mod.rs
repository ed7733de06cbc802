//! Messages, chains, payments and listings as types. Start at [`Client::typed`].
//!
//! A newer exchange may send more than these types know. An unknown field is ignored, and an unknown state is `Unknown`.

/// Defines an enum of states, to which a newer exchange may add.
macro_rules! open_enum {
    ($(#[$doc:meta])* $name:ident { $($variant:ident),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum $name {
            $($variant,)+
            #[serde(other)]
            Unknown,
        }
    };
}

mod act;
mod chain;
mod import;
mod listing;
mod pages;
mod payment;
mod proposal;

use reqwest::Method;
use sep_events::action::{Action, Binding};
pub use sep_events::crypto::Digest;
pub use sep_events::id::{MessageId, NeedId, OfferingId};
use sep_events::json::to_value;
pub use sep_events::listing::Quantity;
pub use sep_events::money::Money;
pub use sep_events::time::Date;
use serde::{Deserialize, Serialize};

pub use self::act::{
    Acknowledgment, Act, CounterStrategy, DisputeType, OpenAction, Receipt, Satisfaction, Warning,
};
pub use self::chain::{Booking, Chain, ChainStatus, Confirmation, Edge, EdgeStatus, Failure, HistoryEntry};
pub use self::import::{Import, Imported, Outcome};
pub use self::listing::{
    Capacity, ListedNeed, ListedOffering, Need, Offering, Profile, Search, Tier, TrackRecord,
};
pub use self::pages::Pages;
pub use self::payment::{Payment, PaymentStatus, Rail};
pub use self::proposal::{Proposal, ProposedEdge, Replacement, Restructure};
use crate::session::Call;
use crate::{ChainId, Client, EdgeId, Error, Page, ParticipantId, Timestamp, calls};

/// A client's typed methods.
#[derive(Clone, Copy, Debug)]
pub struct Typed<'a>(&'a Client);

/// A message that a broker sends.
pub trait Message: Serialize + sealed::Sealed {}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Proposal {}
    impl Sealed for super::Restructure {}
}

impl Message for Proposal {}
impl Message for Restructure {}

impl Client {
    pub fn typed(&self) -> Typed<'_> {
        Typed(self)
    }
}

impl<'a> Typed<'a> {
    /// Returns the time by the exchange's clock, which in a sandbox may not be the true time.
    pub async fn now(self) -> Result<Timestamp, Error> {
        #[derive(Deserialize)]
        struct Health {
            now: Timestamp,
        }
        Ok(self.0.session.get_public::<Health>(&["health"]).await?.now)
    }

    pub async fn send(self, message: &impl Message) -> Result<Acknowledgment, Error> {
        self.send_erasably(to_value(message)).await
    }

    /// Returns the acknowledgment that the message would get. It has no effect.
    pub async fn dry_run(self, message: &impl Message) -> Result<Acknowledgment, Error> {
        self.0.session.json(calls::dry_run(&self.0.signed(&to_value(message)).await?)).await
    }

    /// Does something as a party to a chain. Any prose is stored as in [`Client::make_erasable`].
    pub async fn act(self, chain: &ChainId, act: &Act) -> Result<Acknowledgment, Error> {
        let open: Page = self.0.session.json(calls::actions(chain.as_str())).await?;
        let open: Vec<_> = open.items.iter().filter_map(|item| Action::deserialize(item).ok()).collect();
        let (verb, arguments) = act.split()?;
        let arguments = arguments.complete(verb, &open, Binding::Named).map_err(Error::invalid)?;
        let message = verb
            .message(chain, self.0.participant_id(), arguments, Timestamp::now())
            .map_err(Error::invalid)?;
        self.send_erasably(message.into()).await
    }

    async fn send_erasably(self, message: serde_json::Value) -> Result<Acknowledgment, Error> {
        let message = self.0.make_erasable(message).await?;
        self.0.session.json(calls::send(&self.0.signed(&message).await?)).await
    }

    /// Lists what this agent can do in a chain now.
    pub async fn actions(self, chain: &ChainId) -> Result<Vec<OpenAction>, Error> {
        Ok(self.0.session.json::<Page<_>>(calls::actions(chain.as_str())).await?.items)
    }

    /// Lists what any chain waits for from this agent, soonest first.
    pub async fn todo(self) -> Result<Vec<OpenAction>, Error> {
        Ok(self.0.session.json::<Page<_>>(calls::todo()).await?.items)
    }

    pub async fn chain(self, id: &ChainId) -> Result<Chain, Error> {
        self.0.session.json(calls::chain(id.as_str())).await
    }

    pub fn chains(self, status: Option<ChainStatus>) -> Pages<'a, Chain> {
        Pages::new(self.0, Ok(calls::chains(to_value(&status).as_str())))
    }

    pub async fn payment(self, chain: &ChainId, edge: &EdgeId) -> Result<Payment, Error> {
        self.0.session.json(calls::payment(chain.as_str(), edge.as_str())).await
    }

    pub fn payments(self, status: Option<PaymentStatus>) -> Pages<'a, Payment> {
        Pages::new(self.0, Ok(calls::payments(to_value(&status).as_str())))
    }

    pub fn rails(self) -> Pages<'a, Rail> {
        Pages::new(self.0, Ok(calls::rails()))
    }

    /// Searches the offerings that have capacity left.
    pub fn offerings(self, search: &Search) -> Pages<'a, ListedOffering> {
        Pages::new(self.0, calls::search(&["offerings"], &to_value(search)))
    }

    /// Searches the open needs.
    pub fn needs(self, search: &Search) -> Pages<'a, ListedNeed> {
        Pages::new(self.0, calls::search(&["needs"], &to_value(search)))
    }

    pub async fn offering(self, id: &OfferingId) -> Result<ListedOffering, Error> {
        self.0.session.json(calls::listing("offerings", id.as_str())).await
    }

    pub async fn need(self, id: &NeedId) -> Result<ListedNeed, Error> {
        self.0.session.json(calls::listing("needs", id.as_str())).await
    }

    pub fn participants(self) -> Pages<'a, Profile> {
        Pages::new(self.0, Ok(calls::participants()))
    }

    pub async fn participant(self, id: &ParticipantId) -> Result<Profile, Error> {
        self.0.session.json(calls::participant(id.as_str())).await
    }

    /// Registers everything in `import`, or nothing. Each listing replaces any of its owner's with the same id.
    pub async fn import(self, import: &Import) -> Result<Imported, Error> {
        self.post_import(&["import"], import).await
    }

    /// Says what would become of each item, with every problem. It changes nothing.
    pub async fn check_import(self, import: &Import) -> Result<Imported, Error> {
        self.post_import(&["import", "check"], import).await
    }

    async fn post_import(self, path: &[&str], import: &Import) -> Result<Imported, Error> {
        self.0
            .session
            .json_patiently(
                Call::new(Method::POST, path)
                    .query("erasable", Some(true))
                    .body(to_value(import).to_string())
                    .repeatable(),
            )
            .await
    }
}
