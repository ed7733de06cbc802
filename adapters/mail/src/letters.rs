//! Every word that the exchange sends by e-mail.

use sep_events::id::AgentId;
use sep_gateway::PublicUrl;

use crate::matters::NEAR;

#[derive(Debug)]
pub(crate) struct Letter {
    pub subject: &'static str,
    pub text: String,
    pub stop_link: Option<String>,
}

impl Letter {
    pub(crate) fn invitation(url: &PublicUrl, link: &str) -> Self {
        let text = format!(
            "You are invited to the exchange at {url}. Set up your login here:\n\n{link}\n\n\
             The link works once, within 24 hours. You will need an authenticator app.\n\
             If you did not expect this, ignore it, and you will get no more mail.\n"
        );
        Self { subject: "Your invitation to the exchange", text, stop_link: None }
    }

    pub(crate) fn welcome(url: &PublicUrl, stop_link: String) -> Self {
        let text = format!("The exchange at {url} will write to this address when something waits for you.");
        Self::stoppable("You will get reminders here", &text, stop_link)
    }

    /// Says how many things are `waiting`, and how many of them are `near` their deadline.
    pub(crate) fn reminder(
        url: &PublicUrl,
        agent: &AgentId,
        waiting: usize,
        near: usize,
        stop_link: String,
    ) -> Self {
        let things = if waiting == 1 { "1 thing waits".to_owned() } else { format!("{waiting} things wait") };
        let (subject, urgency) = match (near, NEAR.num_hours()) {
            (0, _) => ("Something waits for you", String::new()),
            (1, hours) => ("A deadline is near", format!(" One deadline is less than {hours} hours away.")),
            (_, hours) => {
                ("Deadlines are near", format!(" {near} deadlines are less than {hours} hours away."))
            }
        };
        let link = url.join(&format!("/login?name={}@{}", agent.name(), agent.participant()));
        let text = format!(
            "{things} for you on the exchange.{urgency}\n\n{link}\n\n\
             When a deadline passes, the exchange goes on without you. That can cost money."
        );
        Self::stoppable(subject, &text, stop_link)
    }

    fn stoppable(subject: &'static str, text: &str, stop_link: String) -> Self {
        Self {
            subject,
            text: format!("{text}\n\nTo get no more of these:\n{stop_link}\n"),
            stop_link: Some(stop_link),
        }
    }
}
