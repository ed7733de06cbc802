//! Runs one rail: receives payment requests, has the rail perform them, and reports the results.
//!
//! An event, a webhook and a payer's return are only hints. After each, the adapter asks the exchange what it
//! is waiting for, and the provider what has happened. So a reordered, repeated, stale or forged hint cannot
//! change what is done.

use std::convert::Infallible;
use std::hash::{BuildHasher as _, RandomState};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use axum::Router;
use sep_client::adapter::PaymentAdapter;
use sep_client::{Client, Error};
use sep_events::event::{ChainFact, Fact, Recorded};
use sep_events::id::{ChainId, EdgeId, Rail};
use sep_events::payment::{Operation, PaymentRequest};
use sep_net::{Transport, serve};
use sep_sagas::Subscription;
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use super::agent_payment::{self, Mandates};
use super::card::{self, Card};
use super::config::{AdapterConfig, ProviderConfig, SetupError};
use super::job::{Answer, Job, Stop};
use super::journal::Journal;
use super::open_banking::{self, Banks};

/// How many payments are worked on at once. A payment always takes the same lock, so work on it never
/// overlaps.
const LANES: usize = 16;

pub struct Runner {
    adapter: Arc<Adapter>,
    listener: Option<TcpListener>,
}

pub(super) struct Adapter {
    rail: Rail,
    exchange: Client,
    pub journal: Journal,
    pub mandates: Option<Mandates>,
    pub provider: Provider,
    lanes: [Mutex<()>; LANES],
    lane_of: RandomState,
}

pub(super) enum Provider {
    Card(Box<Card>),
    OpenBanking(Box<Banks>),
}

impl Runner {
    /// Sets up the adapter. `exchange` must act as the adapter's agent and hold its key. The journal is kept
    /// in `data`.
    pub async fn prepare(config: AdapterConfig, exchange: Client, data: &Path) -> Result<Self, SetupError> {
        let journal = Journal::open(data).map_err(|error| SetupError::of(data.display(), error))?;
        let provider = match config.provider {
            ProviderConfig::Card(settings) => Provider::Card(Box::new(Card::new(settings)?)),
            ProviderConfig::OpenBanking(settings) => {
                Provider::OpenBanking(Box::new(Banks::new(settings, &config.folder)?))
            }
        };
        let mandates = match config.mandates {
            Some(settings) => Some(Mandates::new(settings, &journal).await?),
            None => None,
        };
        let listener = match config.listen {
            Some(address) => Some(
                TcpListener::bind(address)
                    .await
                    .map_err(|error| SetupError::of(format_args!("listening on {address}"), error))?,
            ),
            None => None,
        };
        let lanes = std::array::from_fn(|_| Mutex::default());
        let adapter = Adapter {
            rail: config.rail,
            exchange,
            journal,
            mandates,
            provider,
            lanes,
            lane_of: RandomState::new(),
        };
        Ok(Self { adapter: Arc::new(adapter), listener })
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.listener.as_ref()?.local_addr().ok()
    }

    pub fn rail(&self) -> &Rail {
        &self.adapter.rail
    }

    /// Runs the adapter. `requests` must carry the `payment.requested` events of this rail.
    pub async fn run(self, requests: impl Subscription) -> Infallible {
        let Self { adapter, listener } = self;

        let routes =
            Router::new().merge(card::routes()).merge(open_banking::routes()).merge(agent_payment::routes());
        let serving = async {
            if let Some(listener) = listener {
                let routes = routes.with_state(Arc::clone(&adapter));
                serve(listener, routes, Transport::default(), CancellationToken::new()).await;
            }
        };
        tokio::join!(sep_sagas::consume(requests, |event| adapter.handle_event(event)), serving).0
    }
}

impl Adapter {
    async fn handle_event(&self, recorded: Recorded) -> Result<(), Error> {
        match &recorded.event.fact {
            Fact::Chain(chain, ChainFact::Payment(key, _)) => self.attend(chain, &key.edge_id).await,
            _ => Ok(()),
        }
    }

    /// Answers whatever the exchange is waiting for on this payment, if anything.
    pub(super) async fn attend(&self, chain_id: &ChainId, edge: &EdgeId) -> Result<(), Error> {
        let lane =
            usize::try_from(self.lane_of.hash_one((chain_id, edge)) % LANES as u64).unwrap_or_default();
        let _turn = futures_util::future::OptionFuture::from(self.lanes.get(lane).map(Mutex::lock)).await;

        let trace = sep_engine::trace::current().map(|trace| trace.to_string());
        self.exchange.attend(self, self.rail.as_str(), chain_id, edge.as_str(), trace.as_deref()).await
    }

    /// Handles a provider's notice about a payment: answers any open request, and then has the exchange
    /// reconcile its records with the provider's.
    pub(super) async fn reconcile(&self, chain: &ChainId, edge: &EdgeId) -> Result<(), Error> {
        self.attend(chain, edge).await?;
        match self.exchange.act_on_payment(chain.as_str(), edge.as_str(), "reconcile").await {
            Ok(_) | Err(Error::Refused { status: 404 | 409, .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn ask_provider(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        // A mandate is checked at the operation that first touches the payer's money.
        let first = if matches!(self.provider, Provider::Card(_)) {
            Operation::Authorize
        } else {
            Operation::Capture
        };
        if let Some(mandates) = self.mandates.as_ref().filter(|_| job.request.operation == first)
            && let Some(still_needed) = mandates.admit(job).await?
        {
            return Ok(still_needed);
        }
        match &self.provider {
            Provider::Card(card) => card.perform(job).await,
            Provider::OpenBanking(banks) => banks.perform(job).await,
        }
    }
}

impl PaymentAdapter for Adapter {
    async fn perform(&self, chain_id: &ChainId, request: PaymentRequest) -> Answer {
        let job = Job { chain_id, request, exchange: &self.exchange, journal: &self.journal };
        let mut answer = self.ask_provider(&job).await.unwrap_or_else(Answer::from);
        if let Some(mandates) = &self.mandates
            && let Err(stop) = mandates.add_receipt(&job, &mut answer).await
        {
            return stop.into();
        }
        answer
    }
}

impl std::fmt::Debug for Runner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runner").field("rail", &self.adapter.rail).finish_non_exhaustive()
    }
}
