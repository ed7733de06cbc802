//! Which rails there are, and how each is set up.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use sep_events::id::Rail;
use sep_events::json::typed;
use sep_events::named_enum;
use sep_events::payment::Capabilities;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::provider::ProviderConfig;
use super::setup_error::SetupError;
use super::{agent_payment, card, open_banking, usdc};

named_enum! {
    pub enum RailKind {
        Card = "card",
        AgentPayment = "agent-payment",
        OpenBanking = "open-banking",
        Usdc = "usdc",
    }
}

impl RailKind {
    fn sections(self) -> &'static str {
        match self {
            Self::Card => "`stripe`, and no other rail's section",
            Self::OpenBanking => "`open_banking`, and no other rail's section",
            Self::AgentPayment => "`ap2`, and either `stripe` or `open_banking` to settle through",
            Self::Usdc => "`usdc`, and no other rail's section",
        }
    }
}

/// One adapter's settings. They include a provider's secret keys, so `Debug` shows only the rail.
pub struct AdapterConfig {
    pub(super) rail: Rail,
    /// Where providers and payers reach the adapter, through a TLS proxy.
    pub(super) listen: Option<SocketAddr>,
    pub(super) mandates: Option<agent_payment::Config>,
    pub(super) provider: ProviderConfig,
    /// The folder that relative paths in the settings are resolved against.
    pub(super) folder: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    listen: Option<SocketAddr>,
    stripe: Option<card::Config>,
    open_banking: Option<open_banking::Config>,
    ap2: Option<agent_payment::Config>,
    usdc: Option<usdc::Config>,
}

impl AdapterConfig {
    /// Validates `settings`, which were read from the file at `path`.
    pub fn read(kind: RailKind, settings: &Map<String, Value>, path: &Path) -> Result<Self, SetupError> {
        let File { listen, stripe, open_banking, ap2, usdc } = typed(settings)?;
        let provider = match (kind, stripe, open_banking, usdc, &ap2) {
            (RailKind::Card, Some(stripe), None, None, None)
            | (RailKind::AgentPayment, Some(stripe), None, None, Some(_)) => ProviderConfig::Card(stripe),
            (RailKind::OpenBanking, None, Some(banks), None, None)
            | (RailKind::AgentPayment, None, Some(banks), None, Some(_)) => {
                ProviderConfig::OpenBanking(banks)
            }
            (RailKind::Usdc, None, None, Some(usdc), None) => ProviderConfig::Usdc(usdc),
            _ => return Err(SetupError::of(kind, format_args!("the settings need {}", kind.sections()))),
        };
        if listen.is_none() && provider.has_pages() {
            return Err(SetupError::of("listen", "payers reach public_url at this address, so it is needed"));
        }
        let rail = kind.as_str().parse().map_err(|problem| SetupError::of("rail", problem))?;
        Ok(Self { rail, listen, mandates: ap2, provider, folder: path.parent().unwrap_or(path).to_owned() })
    }

    pub fn rail(&self) -> &Rail {
        &self.rail
    }

    pub fn capabilities(&self) -> Capabilities {
        self.provider.capabilities()
    }
}

impl std::fmt::Debug for AdapterConfig {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AdapterConfig").field("rail", &self.rail).finish_non_exhaustive()
    }
}
