//! Serves other registries. A request is authorised once, when it arrives, and then runs to its end.

use std::sync::PoisonError;

use sep_engine::rate::Quota;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::id::TokenId;
use sep_events::json::to_value;
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::Urn;
use sep_events::time::{TimeDelta, Timestamp};
use sep_gateway::Call;
use sep_gateway::security::{Entry, Kind};
use sep_identity::dpop;
use sep_jose::Key;
use serde_json::{Value, json};

use super::config::{Access, Tier};
use super::search::MAX_HOPS;
use super::wire::{
    ANCHOR_TOKEN_TYPE, Pulled, Query, REGISTRY_HEADER, RegistryClaims, Session, USAGE_KEY_TYPE,
};
use super::{Federation, Results, unsigned};

/// A registry that has passed the `allow` and `block` lists, and proved that it holds its token's key.
struct AdmittedRegistry<'a> {
    pass: RegistryClaims,
    jwk: Value,
    tier_name: &'a str,
    tier: &'a Tier,
}

fn invalid(reason: impl std::fmt::Display) -> Refusal {
    Code::InvalidToken.because(reason)
}

impl Federation {
    /// Exchanges a token from the anchor for a usage key. Each token can be exchanged only once.
    pub async fn open_session(&self, call: &Call, claimed: Option<&str>) -> Result<Session, Failure> {
        let AdmittedRegistry { pass, jwk, tier_name, tier } = self.admit(call, claimed, None).await?;
        if !self.stores.proofs.claim(&sep_jose::hash(format!("anchor/{}", pass.jti))).await? {
            return Err(invalid("the anchor's token has been used").into());
        }
        let (iat, expires_in) = (Timestamp::now().unix_seconds(), self.config.usage_key_seconds.get());
        let details = json!({"registry": pass.sub, "scope": pass.scope, "tier": tier_name});
        self.gateway.security.record(Entry::new(Kind::TokenIssued, call.peer.address, details));
        let key = RegistryClaims {
            iss: self.urn().to_string(),
            jti: TokenId::random(),
            iat,
            exp: iat + i64::from(expires_in),
            ..pass
        };
        let key = self.key.sign(USAGE_KEY_TYPE, &to_value(&key)).map_err(unsigned)?;
        Ok(Session {
            usage_key: sep_jose::encrypt(&key, &jwk).map_err(invalid)?,
            expires_in,
            tier: tier_name.to_owned(),
            scope: tier.scope.clone(),
        })
    }

    /// Returns a page of this registry's own public offerings. Those replicated from others are never
    /// included.
    pub async fn serve_pull(
        &self,
        call: &Call,
        claimed: Option<&str>,
        after: u64,
    ) -> Result<Pulled, Failure> {
        let AdmittedRegistry { pass, tier_name, tier, .. } =
            self.admit(call, claimed, Some(Access::Replicate)).await?;
        let pulled = self.local(None, &Search::default(), &tier.scope, after, tier.page_size.get()).await?;
        self.count(&pass.sub, tier_name, pulled.items.len()).await?;
        Ok(pulled)
    }

    /// Answers a search that another registry has forwarded. `query` is read only after its sender is
    /// admitted.
    pub async fn serve_query(
        &self,
        call: &Call,
        claimed: Option<&str>,
        query: impl Future<Output = Result<Query, Refusal>>,
    ) -> Result<Results, Failure> {
        let AdmittedRegistry { pass, tier_name, tier, .. } =
            self.admit(call, claimed, Some(Access::Forward)).await?;
        let query = query.await?;
        let Query { search, originator, path, .. } = &query;
        if path.last() != Some(&pass.sub) || path.first() != Some(&originator.urn.registry()) {
            return Err(Code::InvalidFormat
                .because("path: it goes from the originator's registry to the caller")
                .into());
        }
        if path.contains(self.urn()) || path.len() > MAX_HOPS {
            return Err(Code::InvalidFormat
                .because(format_args!("path: a query makes no loop, and {MAX_HOPS} hops at most"))
                .into());
        }
        // A blocked registry must not get an answer by sending its query through another registry.
        path.iter().try_for_each(|registry| self.config.require_unblocked(registry))?;
        originator.require_active(Timestamp::now())?;
        search.check_within(&originator.scope, "the originator's manifest")?;
        search.check_within(&tier.scope, &format!("the tier {tier_name}"))?;

        let results = Box::pin(self.gather(None, query, tier.page_size.get())).await?;
        self.count(&pass.sub, tier_name, results.len()).await?;
        Ok(results)
    }

    /// Authenticates and rate-limits a calling registry. With `Some(access)` the call needs a usage key for
    /// that access, and with `None` it needs a token from the anchor.
    async fn admit(
        &self,
        call: &Call,
        claimed: Option<&str>,
        access: Option<Access>,
    ) -> Result<AdmittedRegistry<'_>, Failure> {
        let (config, now) = (&self.config, Timestamp::now());
        let anchor = config
            .anchor
            .as_ref()
            .ok_or_else(|| Code::NotFound.because("this exchange is not set up for federation"))?;
        let claimed: Urn = claimed
            .and_then(|urn| urn.parse().ok())
            .ok_or_else(|| invalid(format_args!("send your URN as {REGISTRY_HEADER}")))?;
        let (tier_name, tier) = config.tier_of(&claimed)?;

        let token = call
            .credentials("DPoP")
            .ok_or_else(|| invalid("send the header `Authorization: DPoP TOKEN`, with a proof"))?;
        let parties = [&claimed, self.urn()];
        let pass = match access {
            None => {
                RegistryClaims::read(token, ANCHOR_TOKEN_TYPE, &*self.anchor_key(anchor).await?, parties, now)
            }
            Some(_) => Key::of_set(&self.key.jwks())
                .and_then(|key| RegistryClaims::read(token, USAGE_KEY_TYPE, &key, parties, now)),
        };
        let pass = pass.map_err(|flaw| invalid(format_args!("the token is refused: {flaw}")))?;
        if access.is_some_and(|needed| needed != pass.scope) {
            return Err(Code::InsufficientScope
                .because(format_args!("the usage key is for {} alone", pass.scope))
                .into());
        }
        let flawed = |flaw: &str| invalid(format_args!("the DPoP proof is refused: {flaw}"));
        let proof = dpop::of_call(call, &self.gateway.url, Some(token), now).map_err(|flaw| flawed(&flaw))?;
        let proof = proof
            .filter(|proof| pass.cnf.key.as_ref() == Some(&proof.thumbprint))
            .ok_or_else(|| flawed("none was made with the token's key"))?;

        let quota = Quota {
            what: "requests a minute",
            limit: tier.requests_per_minute.get().into(),
            window: TimeDelta::minutes(1),
        };
        let rates = || self.rates.lock().unwrap_or_else(PoisonError::into_inner);
        rates().check(&claimed, quota, now)?;
        if !self.stores.proofs.claim(&sep_jose::hash(&proof.id)).await? {
            return Err(flawed("it has been used").into());
        }
        rates().spend(claimed, quota, now)?;
        self.gateway.exchange.catch_up().await?;
        Ok(AdmittedRegistry { pass, jwk: proof.jwk.into(), tier_name, tier })
    }
}
