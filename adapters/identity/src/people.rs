//! People, who act as an agent after logging in with a password and a one-time code.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Via};
use sep_events::crypto::Digest;
use sep_events::id::{AgentId, CredentialId};
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use sep_gateway::{AnonymousMeter, Call, Gateway, Principal};

use crate::logins::{Logins, closed};
use crate::token_service::TokenService;

#[derive(Debug)]
pub struct People {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) tokens: Arc<TokenService>,
    pub(crate) logins: Arc<Logins>,
}

impl People {
    /// Logs a person in and returns the session's token. A password can be guessed, so each attempt is
    /// counted before it is checked, and only against the address that it came from.
    pub async fn sign_in(
        &self,
        call: &Call,
        name: &str,
        password: String,
        code: &str,
    ) -> Result<String, Failure> {
        let name = name.trim();
        let id = format!("agent:{}", name.strip_prefix("agent:").unwrap_or(name)).parse::<AgentId>().ok();
        for meter in AnonymousMeter::failed_logins(call.peer, id.as_ref()) {
            self.gateway
                .throttle
                .spend_anonymously(meter)
                .inspect_err(|refusal| self.tokens.record_failed_login(call, id.clone(), &refusal.reason))?;
        }
        let (login, now) = (self.login_of(id.as_ref()).await?, Timestamp::now());
        let is_right = self.logins.matches(login.as_ref().map(|(id, _)| *id), password, code, now).await?;
        let Some((_, authority)) = login.filter(|_| is_right) else {
            self.tokens.record_failed_login(call, id, "the name, the password or the code is wrong");
            return Err(Code::InvalidToken
                .because("The name, the password or the code is wrong. Each code works once.")
                .into());
        };
        Ok(self.tokens.issue(call, &Principal::new(authority, now), now))
    }

    /// Returns the principal of a browser session, or `None` if `token` is not that of a live session.
    pub async fn session(&self, token: &str) -> Option<Principal> {
        self.tokens
            .authenticator
            .tokens
            .read(token)
            .filter(|principal| principal.authority.via == Some(Via::Login))?;
        self.gateway.exchange.catch_up().await.ok()?;
        self.tokens.authenticator.by_token(token, Timestamp::now()).await.ok()
    }

    /// Returns a link that opens the console as `agent` with no password. It works only in a sandbox, and
    /// only until the agent is rotated.
    pub fn sandbox_link(&self, agent: &AgentId) -> String {
        self.gateway.url.join(&format!("/login/sandbox?agent={agent}&ticket={}", self.sandbox_ticket(agent)))
    }

    pub async fn sign_in_by_link(
        &self,
        call: &Call,
        agent: &AgentId,
        ticket: &str,
    ) -> Result<String, Failure> {
        let is_sandbox =
            self.gateway.exchange.inspect(|state| state.genesis().is_some_and(|genesis| genesis.sandbox));
        let login = self.login_of(Some(agent)).await?;
        let (_, authority) = login
            .filter(|_| is_sandbox && Digest::of(ticket) == Digest::of(self.sandbox_ticket(agent)))
            .ok_or_else(|| Code::NotFound.because("This link is not one of this sandbox's."))?;
        let now = Timestamp::now();
        Ok(self.tokens.issue(call, &Principal::new(authority, now), now))
    }

    fn sandbox_ticket(&self, agent: &AgentId) -> String {
        let rotations = self.gateway.exchange.registry(|registry| registry.rotations(agent).count);
        sep_jose::base64(
            self.gateway.exchange.key().derive_secret(&format!("sep/sandbox-link/1/{agent}/{rotations}")),
        )
    }

    /// Returns the session's CSRF token. Each form must carry it, so that another site cannot post the form.
    pub fn form_token(&self, session: &Authority) -> String {
        sep_jose::base64(
            self.gateway.exchange.key().derive_secret(&format!("sep/forms/1/{}", session.token_id)),
        )
    }

    /// Returns the seed for the invited person's authenticator app.
    pub async fn invitation(&self, agent: &AgentId, invitation: &str) -> Result<String, Failure> {
        let (id, _) = self.login_of(Some(agent)).await?.ok_or_else(closed)?;
        self.logins.seed(id, invitation, Timestamp::now()).await
    }

    pub async fn accept_invitation(
        &self,
        agent: &AgentId,
        invitation: &str,
        password: String,
        code: &str,
    ) -> Result<(), Failure> {
        let (id, _) = self.login_of(Some(agent)).await?.ok_or_else(closed)?;
        self.logins.set_up(id, invitation, password, code, Timestamp::now()).await
    }

    /// Returns whether the person has accepted their invitation.
    pub async fn is_set_up(&self, agent: &AgentId) -> Result<bool, Failure> {
        match self.login_of(Some(agent)).await? {
            Some((id, _)) => self.logins.is_set_up(id).await,
            None => Ok(false),
        }
    }

    async fn login_of(&self, id: Option<&AgentId>) -> Result<Option<(CredentialId, Authority)>, Failure> {
        self.gateway.exchange.catch_up().await?;
        Ok(self.gateway.exchange.registry(|registry| {
            let id = id.filter(|id| !registry.is_suspended(id))?;
            Some((
                registry.rotations(id).login_id?,
                registry.authority(registry.agent(id)?, Some(Via::Login)),
            ))
        }))
    }
}
