//! Runs one rail: receives payment requests, has the rail perform them, and reports the results.
//!
//! An event, a webhook and a payer's return are only hints. After each, the adapter asks the exchange what it
//! is waiting for, and the provider what has happened. So a reordered, repeated, stale or forged hint cannot
//! change what is done.

mod bank_redirect;
mod stripe_webhook;

use std::convert::Infallible;
use std::hash::{BuildHasher as _, RandomState};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use sep_client::adapter::PaymentAdapter;
use sep_client::{Client, Error};
use sep_events::event::{ChainFact, Fact, Recorded};
use sep_events::id::{ChainId, EdgeId, Rail};
use sep_events::payment::{Operation, PaymentRequest};
use sep_net::{Transport, serve};
use sep_sagas::Subscription;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use crate::agent_payment::Mandates;
use crate::card::Card;
use crate::config::{AdapterConfig, ProviderConfig};
use crate::job::{Answer, Job, Stop};
use crate::journal::Journal;
use crate::open_banking::Banks;
use crate::setup_error::SetupError;

/// How many payments are worked on at once. A payment always takes the same lock, so work on it never
/// overlaps.
const LANES: usize = 16;

pub struct Runner {
    adapter: Arc<Adapter>,
    listener: Option<TcpListener>,
}

struct Adapter {
    rail: Rail,
    exchange: Client,
    journal: Journal,
    mandates: Option<Mandates>,
    provider: Provider,
    lanes: [Mutex<()>; LANES],
    lane_of: RandomState,
}

enum Provider {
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

        let routes = Router::new()
            .merge(stripe_webhook::routes())
            .merge(bank_redirect::routes())
            .route("/ap2/jwks.json", get(receipt_keys));
        let serving = async {
            if let Some(listener) = listener {
                let routes = routes.with_state(Arc::clone(&adapter));
                serve(listener, routes, Transport::default(), CancellationToken::new()).await;
            }
        };
        tokio::join!(sep_sagas::consume(requests, |event| adapter.handle_event(event)), serving).0
    }
}

async fn receipt_keys(State(adapter): State<Arc<Adapter>>) -> Result<Json<Value>, StatusCode> {
    adapter.mandates.as_ref().map(|mandates| Json(mandates.key_set())).ok_or(StatusCode::NOT_FOUND)
}

impl Adapter {
    async fn handle_event(&self, recorded: Recorded) -> Result<(), Error> {
        match &recorded.event.fact {
            Fact::Chain(chain, ChainFact::Payment(key, _)) => self.attend(chain, &key.edge_id).await,
            _ => Ok(()),
        }
    }

    /// Answers whatever the exchange is waiting for on this payment, if anything.
    async fn attend(&self, chain_id: &ChainId, edge: &EdgeId) -> Result<(), Error> {
        let lane =
            usize::try_from(self.lane_of.hash_one((chain_id, edge)) % LANES as u64).unwrap_or_default();
        let _turn = futures_util::future::OptionFuture::from(self.lanes.get(lane).map(Mutex::lock)).await;

        let trace = sep_engine::trace::current().map(|trace| trace.to_string());
        self.exchange.attend(self, self.rail.as_str(), chain_id, edge.as_str(), trace.as_deref()).await
    }

    /// Handles a provider's notice about a payment: answers any open request, and then has the exchange
    /// reconcile its records with the provider's.
    async fn reconcile(&self, chain: &ChainId, edge: &EdgeId) -> Result<(), Error> {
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
