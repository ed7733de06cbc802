//! The options for sending e-mail.

use std::time::Duration;

use anyhow::Context as _;
use sep_mail::Smtp;

use crate::secret_sources::secret_option;

#[derive(Default, clap::Args)]
#[command(next_help_heading = "E-mail")]
pub(crate) struct MailOptions {
    /// Send invitations and reminders through `smtps://USER:PASSWORD@HOST`, or `smtp://` for STARTTLS; @FILE reads the URL from a file
    #[arg(long, value_name = "URL", requires = "mail_from")]
    smtp: Option<String>,

    /// The sender of those mails, such as "Our exchange <sep@example.com>"
    #[arg(long, value_name = "ADDRESS", requires = "smtp")]
    mail_from: Option<String>,

    /// Look for people to remind this often; nobody gets more reminders than that
    #[arg(long, value_name = "SECONDS", default_value_t = 600, value_parser = clap::value_parser!(u64).range(1..=3600))]
    remind_every: u64,
}

impl MailOptions {
    pub(super) fn smtp(&self) -> anyhow::Result<Option<Smtp>> {
        let Some((url, from)) = self.smtp.as_ref().zip(self.mail_from.as_ref()) else { return Ok(None) };
        Ok(Some(Smtp::new(&secret_option(url).context("--smtp")?, from)?))
    }

    pub(super) fn interval(&self) -> Duration {
        Duration::from_secs(self.remind_every)
    }
}
