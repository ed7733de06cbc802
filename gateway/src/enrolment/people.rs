//! Inviting people, and changing what is enrolled.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, DelegationLimits, Scopes};
use sep_events::enrolment::{Agent, GrantChange, Participant, ParticipantChange};
use sep_events::id::{AgentId, CredentialId, ParticipantId};
use sep_events::time::TimeDelta;

use super::{Enrolment, NewCredentials};
use crate::credentials::ClientSecret;
use crate::mode::Mode;

/// An invitation that is asked for again this soon is taken for a second click, whose first answer nobody saw.
const SECOND_CLICK: TimeDelta = TimeDelta::seconds(30);

impl Enrolment {
    pub async fn change_participant(
        &self,
        operator: Arc<Authority>,
        id: ParticipantId,
        change: ParticipantChange,
        mode: Mode,
    ) -> Result<(), Failure> {
        self.exchange
            .request_and_settle(operator, Request::ChangeParticipant(id, change.into()), mode)
            .await
            .map(drop)
    }

    pub async fn regrant(
        &self,
        manager: Arc<Authority>,
        id: AgentId,
        change: GrantChange,
        mode: Mode,
    ) -> Result<(), Failure> {
        change.delegation_limits.iter().try_for_each(DelegationLimits::check_size)?;
        let request = Request::Regrant(id, change.into(), self.exchange.engine.real_time());
        self.exchange.request(manager, request, mode).await.map(drop)
    }

    /// Enrols a participant, unless the very same is enrolled already.
    pub async fn ensure_participant(
        &self,
        operator: &Arc<Authority>,
        new: Participant,
    ) -> Result<(), Failure> {
        self.exchange.catch_up().await?;
        if self
            .exchange
            .registry(|registry| registry.participant(&new.id).is_some_and(|known| **known == new))
        {
            return Ok(());
        }
        self.exchange
            .request(Arc::clone(operator), Request::EnrolParticipant(new), Mode::Live)
            .await
            .map(drop)
    }

    /// Enrols an agent that has no key and no secret, and returns the link at which a person takes it up.
    pub async fn invite(
        &self,
        manager: &Arc<Authority>,
        id: AgentId,
        scopes: Scopes,
    ) -> Result<String, Failure> {
        self.exchange.catch_up().await?;
        let now = self.exchange.engine.real_time();
        let is_repeated = self.exchange.registry(|registry| {
            registry.agent(&id).is_some_and(|known| {
                known.scopes == scopes && known.credential_id.is_none() && known.public_key.is_none()
            }) && registry.rotations(&id).last_at.is_none_or(|invited| now.since(invited) < SECOND_CLICK)
        });
        if !is_repeated {
            let request = Request::EnrolAgent(Box::new(Agent::new(id.clone(), scopes)));
            self.exchange.request(Arc::clone(manager), request, Mode::Live).await?;
        }
        // A second click gets the first one's link, which may have been mailed, if its caller could make a new one.
        let first = self.exchange.registry(|registry| registry.rotations(&id).login_id);
        let (login, mode) = (
            NewCredentials { login: true, ..NewCredentials::default() },
            first.map_or(Mode::Live, |_| Mode::DryRun),
        );
        let rotated = self.rotate(Arc::clone(manager), id.clone(), login, mode).await?;
        Ok(first.map(|login| self.invitation_url(&id, login)).or(rotated.invitation_url).unwrap_or_default())
    }

    pub(super) fn invitation(&self, login: CredentialId) -> ClientSecret {
        ClientSecret::of(self.exchange.key().derive_secret(&format!("sep/invitations/1/{login}")))
    }

    pub(super) fn invitation_url(&self, id: &AgentId, login: CredentialId) -> String {
        self.url.join(&format!("/login/setup?agent={id}&invitation={}", self.invitation(login).reveal()))
    }
}
