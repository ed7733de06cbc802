//! The settings of the USDC rail, and the checks that are made of them at the start.

use sep_events::money::Amount;
use serde::Deserialize;

use super::Usdc;
use super::abi::Address;
use super::escrow::{Escrow, Version};
use super::node::Node;
use super::sender::Sender;
use super::token::Token;
use super::wallet::Wallet;
use crate::http::{AT_START, Endpoint};
use crate::job::Stop;
use crate::setup_error::SetupError;

const WEI_IN_A_GWEI: u128 = 1_000_000_000;
const SECONDS_IN_A_DAY: u64 = 86_400;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    network: Network,
    rpc_url: Endpoint,
    /// The key that sends the transactions. It pays for gas, and never holds a participant's money.
    operator_key: String,
    #[serde(default)]
    escrow_version: Version,
    token: Option<Address>,
    escrow: Option<Address>,
    collector: Option<Address>,
    hold_days: Option<u16>,
    /// The least payment in dollars. The operator pays the same gas for any amount.
    minimum: Option<Amount>,
    max_gas_price_gwei: Option<u32>,
}

sep_events::named_enum! {
    enum Network {
        Base = "base",
        BaseSepolia = "base-sepolia",
    }
}

impl Usdc {
    /// Fails if the node does not have the network and the contracts of the settings.
    pub(crate) async fn open(config: Config) -> Result<Self, SetupError> {
        let usdc = Self::new(config)?;
        match tokio::time::timeout(AT_START, usdc.find_fault()).await {
            Ok(Ok(Some(fault))) => return Err(fault),
            Ok(Ok(None)) => {}
            outcome => tracing::warn!(
                ?outcome,
                "the USDC rail's node could not be asked, so its settings are unchecked"
            ),
        }
        Ok(usdc)
    }

    fn new(config: Config) -> Result<Self, SetupError> {
        let (chain_id, name, token) = match config.network {
            Network::Base => (8453, "USD Coin", "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913"),
            Network::BaseSepolia => (84532, "USDC", "0x036CbD53842c5426634e7929541eC2318f3dCF7e"),
        };
        let (escrow, collector) = match config.escrow_version {
            Version::V1_0 => {
                ("0xBdEA0D1bcC5966192B070Fdf62aB4EF5b4420cff", "0x0E3dF9510de65469C4518D7843919c0b8C7A7757")
            }
            Version::V1_1 => {
                ("0xf96815976523E00e65Be8f34cA5e64b4f41EB19c", "0x8612dfdc421f80336cd14E8EF9cb1E765dB5ab88")
            }
        };
        let address = |given: Option<Address>, usual: &str| {
            given.map_or_else(|| usual.parse(), Ok).map_err(|problem| SetupError::of("usdc", problem))
        };
        let wallet = Wallet::new(&config.operator_key, chain_id).ok_or_else(|| {
            SetupError::of("usdc.operator_key", "it must be a private key of 64 hexadecimal digits")
        })?;
        let hold_days = config.hold_days.unwrap_or(90);
        if !(4..=730).contains(&hold_days) {
            return Err(SetupError::of("usdc.hold_days", "it must be from 4 to 730"));
        }
        Ok(Self {
            node: Node::new(config.rpc_url)
                .map_err(|error| SetupError::of("usdc.rpc_url", error.without_url()))?,
            token: Token { address: address(config.token, token)?, name, chain_id },
            escrow: Escrow {
                address: address(config.escrow, escrow)?,
                collector: address(config.collector, collector)?,
                version: config.escrow_version,
                chain_id,
            },
            sender: Sender::new(wallet, u128::from(config.max_gas_price_gwei.unwrap_or(10)) * WEI_IN_A_GWEI),
            hold_seconds: u64::from(hold_days) * SECONDS_IN_A_DAY,
            minimum: config.minimum.or_else(|| Amount::from_minor_units(100, 2)),
        })
    }

    async fn find_fault(&self) -> Result<Option<SetupError>, Stop> {
        let (found, wanted, operator) =
            (self.node.chain_id().await?, self.escrow.chain_id, self.sender.wallet.address);
        Ok(Some(if found != wanted {
            SetupError::of(
                "usdc.rpc_url",
                format_args!("the node is on the chain {found}, and the network is {wanted}"),
            )
        } else if !self.token.is_deployed(&self.node).await? {
            SetupError::of("usdc.token", format_args!("{} is not USDC on this network", self.token.address))
        } else if !self.escrow.is_deployed(&self.node).await? {
            SetupError::of(
                "usdc.escrow",
                "the escrow or its collector is not at that address on this network",
            )
        } else {
            // The rail starts all the same, so that an empty wallet cannot keep a whole node from starting.
            if self.node.balance(operator).await? == 0 {
                tracing::error!("the USDC rail's operator, {operator}, has no ETH for gas");
            }
            return Ok(None);
        }))
    }
}
