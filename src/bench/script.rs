//! The benchmark's participants and their messages. Every message is signed before the timing starts.

use sep_events::action::Milestone;
use std::sync::Arc;

use anyhow::Context as _;
use sep_client::{Client, SigningKey};
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use crate::credentials::CredentialsFile;
use crate::terminal::field;

const GROUPS: usize = 10;

pub(super) struct Step {
    pub sender: Arc<Client>,
    pub message: String,
    /// The chain, and what it must reach first, if the message has to wait for the sandbox's adapter to move money.
    pub awaits: Option<(String, Milestone)>,
}

struct Member {
    id: String,
    agent: Arc<Client>,
    approver: Client,
}

/// The benchmark's participants: one broker, and groups of three that trade with each other.
pub(super) struct Cast {
    /// A random prefix that keeps this run's ids distinct from those of other runs.
    run: String,
    now: Timestamp,
    broker: Arc<Client>,
    groups: Vec<[Member; 3]>,
}

impl Cast {
    pub(super) async fn enrol(operator: &Client, url: &str, now: Timestamp) -> anyhow::Result<Self> {
        let run = format!("bench-{}", hex::encode(sep_events::crypto::random_bytes::<3>()));
        let mut limits = json!({"max_concurrent_chains": 100_000});
        if operator.rules().await?.get("version").is_some_and(|version| version != 1) {
            limits = merged(limits, json!({"spending": {"GBP": {"approval_above": "1000000.00"}}}));
        }
        let participant = async |id: &str| {
            operator.enrol_participant(&json!({"id": id, "display_name": id, "trust_tier": "anchor"})).await
        };
        let agent = async |participant: &str, name: &str, scopes: &[&str]| {
            let key = SigningKey::generate();
            let grant = json!({"name": name, "public_key": key.public_key(), "scopes": scopes, "delegation_limits": limits});
            CredentialsFile::of_agent(operator.enrol_agent(participant, &grant).await?, url, Some(&key))?
                .client(url, None)
        };
        let member = async |number: usize| {
            let id = format!("{run}-{number}");
            participant(&id).await?;
            let bot = agent(&id, "bot", &["sep:receive_proposals", "sep:confirm", "sep:execute"]).await?;
            anyhow::Ok(Member {
                agent: Arc::new(bot),
                approver: agent(&id, "owner", &["sep:approve"]).await?,
                id,
            })
        };
        participant(&run).await?;
        let (broker, mut groups) = (Arc::new(agent(&run, "broker", &["sep:propose"]).await?), Vec::new());
        for first in (0..GROUPS * 3).step_by(3) {
            groups.push([member(first).await?, member(first + 1).await?, member(first + 2).await?]);
        }
        let cast = Self { run, now, broker, groups };
        cast.get_acquainted().await.map(|()| cast)
    }

    /// Plays one chain in each group, with approvals. A group's first chain needs them, and its later chains
    /// do not.
    async fn get_acquainted(&self) -> anyhow::Result<()> {
        for (number, group) in self.groups.iter().enumerate() {
            for Step { sender, message, .. } in self.chain("first", number, false)? {
                let answer = sender.send(&message).await?;
                if let Some((held, member)) = answer
                    .get("approval_id")
                    .zip(group.iter().find(|member| Arc::ptr_eq(&member.agent, &sender)))
                {
                    let verdict = json!({"message_type": "ApprovalDecision", "chain_id": self.chain_id("first", number), "approval_id": held, "decision": "approve"});
                    member.approver.send(&member.approver.sign(&verdict)?).await?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn chain_id(&self, phase: &str, number: usize) -> String {
        format!("{}-{phase}-{number}", self.run)
    }

    /// Returns the client of one party to the chain with this number.
    pub(super) fn party(&self, number: usize) -> anyhow::Result<&Client> {
        Ok(&self.group(number)?[0].agent)
    }

    fn group(&self, number: usize) -> anyhow::Result<&[Member; 3]> {
        self.groups.get(number % GROUPS).context("no such group")
    }

    /// Returns the signed messages of a three-party ring, from its proposal to its completion. In a hybrid
    /// chain, the last edge is paid for.
    pub(super) fn chain(&self, phase: &str, number: usize, is_hybrid: bool) -> anyhow::Result<Vec<Step>> {
        let ([a, b, c], now) = (self.group(number)?, self.now);
        let ring = [("first", a, b, false), ("second", b, c, false), ("third", c, a, is_hybrid)];
        let edges = ring.map(|(id, provider, recipient, is_paid)| {
            let edge = json!({"edge_id": id, "provider_id": provider.id, "recipient_id": recipient.id, "offering_id": format!("offering-{id}"), "offering_summary": "Ten spare hours"});
            let payment = json!({"edge_type": "monetary", "settlement": {"protocol": "sandbox/1.0", "amount": {"value": "299.00", "currency": "GBP"}}});
            if is_paid { merged(edge, payment) } else { edge }
        });
        let in_days = |days| now.plus(TimeDelta::days(days));
        let timing = json!({"confirmation_deadline": in_days(3), "execution_window": {"start": now.date(), "end": in_days(30).date()}});

        let mut said = vec![(
            &self.broker,
            json!({"message_type": "ChainProposal", "edges": edges, "timing": timing, "match_rationale": {"match_score": 0.9}}),
        )];
        said.extend([a, b, c].map(|party| {
            (&party.agent, json!({"message_type": "ParticipantConfirmation", "decision": "confirm"}))
        }));
        for (edge, provider, recipient, is_paid) in ring {
            if !is_paid {
                said.push((
                    &provider.agent,
                    json!({"message_type": "ExecutionStart", "edge_id": edge, "started_at": now}),
                ));
                said.push((
                    &provider.agent,
                    json!({"message_type": "ExecutionCompletion", "edge_id": edge, "completed_at": now}),
                ));
            }
            said.push((
                &recipient.agent,
                json!({"message_type": "SatisfactionSignal", "edge_id": edge, "signal": "satisfied"}),
            ));
        }
        let chain = self.chain_id(phase, number);
        let sign = |(sender, message): (&Arc<Client>, Value)| {
            let awaited = match (field(&message, "/edge_id").as_str(), message.get("started_at")) {
                ("first", Some(_)) => Some(Milestone::Executing),
                ("third", _) => Some(Milestone::Turn),
                _ => None,
            };
            let awaits = awaited.filter(|_| is_hybrid).map(|milestone| (chain.clone(), milestone));
            let message = sender.sign(&merged(message, json!({"chain_id": chain})))?;
            Ok(Step { sender: Arc::clone(sender), message, awaits })
        };
        said.into_iter().map(sign).collect()
    }
}

fn merged(mut object: Value, more: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut object, more) {
        fields.extend(more);
    }
    object
}
