//! What the matcher works from.

use std::time::Duration;

use sep_client::typed::{Chain, ChainStatus, ListedNeed, ListedOffering, Profile, Rail, Search};
use sep_client::{Client, Error, Timestamp};

use crate::vocabulary::Synonyms;

/// All that a broker can see of an exchange.
#[derive(Clone, Debug)]
pub struct Market {
    pub now: Timestamp,
    pub participants: Vec<Profile>,
    pub offerings: Vec<ListedOffering>,
    pub needs: Vec<ListedNeed>,
    /// The broker's own chains, so that it promises nothing twice and repeats nothing that was turned down.
    pub chains: Vec<Chain>,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub synonyms: Synonyms,
    /// The most businesses in a ring, from 2 to 6.
    pub max_length: u8,
    /// The most open chains to put one business in. An agent may confirm 5 unless its business has said otherwise.
    pub chains_each: u32,
    /// The days that parties get to confirm.
    pub confirm_days: u16,
    /// The days that they get for the work, where their listings and tiers allow.
    pub work_days: u16,
    /// The rail for closing a path with a payment. Without one, only rings of barter are made.
    pub rail: Option<Rail>,
    /// After this long, the search stops and gives its best so far.
    pub patience: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            synonyms: Synonyms::default(),
            max_length: 6,
            chains_each: 5,
            confirm_days: 3,
            work_days: 28,
            rail: None,
            patience: Duration::from_mins(1),
        }
    }
}

impl Market {
    /// Reads the exchange. The client needs `sep:discover` and `sep:propose`.
    pub async fn fetch(client: &Client) -> Result<Self, Error> {
        use ChainStatus::{Committed, Confirming, Declined, Executing, Proposed};
        let (exchange, everything) = (client.typed(), Search::default());
        let mut chains = Vec::new();
        for status in [Proposed, Confirming, Committed, Executing, Declined] {
            chains.extend(exchange.chains(Some(status)).all().await?);
        }
        let (offerings, needs) =
            (exchange.offerings(&everything).all().await?, exchange.needs(&everything).all().await?);
        // These come last, so that every listing's owner is among them.
        let participants = exchange.participants().all().await?;
        Ok(Self { now: exchange.now().await?, participants, offerings, needs, chains })
    }
}
