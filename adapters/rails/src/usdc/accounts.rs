//! A participant's wallet. One address both pays and receives.

use sep_events::id::ParticipantId;
use sep_events::rail::AccountVerdict;
use sep_events::text::Text;
use serde::Deserialize;

use super::Usdc;
use super::abi::Address;
use crate::account::Fields;
use crate::job::{Job, Stop};

#[derive(Deserialize)]
struct Account {
    address: String,
}

/// Money sent to a mistyped address is lost, so the checksum is required.
fn read_address(text: &str) -> Result<Address, &'static str> {
    match text.trim().parse::<Address>() {
        Ok(address) if address.to_string() == text.trim() => Ok(address),
        Ok(_) => Err("the address fails its checksum; copy it from your wallet with its capital letters"),
        Err(_) => Err("it needs an address: 0x and 40 hexadecimal digits"),
    }
}

impl Usdc {
    pub(crate) async fn check_account(&self, account: &Fields) -> Result<AccountVerdict, Stop> {
        let ours =
            [self.token.address, self.escrow.address, self.escrow.collector, self.sender.wallet.address];
        let fault =
            match read_address(account.get("address").and_then(|text| text.as_str()).unwrap_or_default()) {
                Err(fault) => Some(fault),
                Ok(address) if address == Address::default() || ours.contains(&address) => {
                    Some("the address is not a participant's wallet")
                }
                Ok(address) => self
                    .token
                    .has_blocked(&self.node, address)
                    .await?
                    .then_some("USDC's issuer has blocked the address"),
            };
        Ok(AccountVerdict {
            can_pay: fault.is_none(),
            can_receive: fault.is_none(),
            reason: fault.map(Text::shortened),
        })
    }
}

pub(super) async fn address_of(job: &Job<'_>, who: &ParticipantId) -> Result<Address, Stop> {
    read_address(&job.account::<Account>(who).await?.address).map_err(|fault| {
        let stop = Stop::declined(format_args!("the usdc account of {who} is unusable: {fault}"));
        if *who == job.request.payee_id { stop.by_payee() } else { stop }
    })
}
