//! A person at a browser. The browser follows no redirects, so that a test can check each step.

use reqwest::{RequestBuilder, Url};
use sep_events::time::Timestamp;
use serde_json::json;
use totp_rs::{Builder, Secret};

use super::{Exchange, Reply, http};

pub(crate) const PASSWORD: &str = "correct horse battery";

pub(crate) struct Person {
    url: String,
    pub id: String,
    seed: String,
    pub cookie: String,
}

/// Returns the text of `page` between `start` and `end`.
#[track_caller]
fn between<'a>(page: &'a str, start: &str, end: &str) -> &'a str {
    page.split_once(start)
        .and_then(|(_, rest)| rest.split_once(end))
        .unwrap_or_else(|| panic!("no {start} in {page}"))
        .0
}

impl Person {
    /// Invites a person to act as the agent `id`, and sets up their login.
    pub(crate) async fn invited(exchange: &Exchange, id: &str) -> Self {
        let invited = exchange
            .operator
            .post(&format!("/agents/{id}/rotate"), json!({"login": true}).to_string())
            .await
            .ok();
        let link: Url = invited["invitation_url"].as_str().unwrap().parse().unwrap();
        let seed = between(&Reply::to(http().get(link.clone())).await.text, r#"id="seed">"#, "<").to_owned();
        let person = Self { url: exchange.node.url.clone(), id: id.to_owned(), seed, cookie: String::new() };

        let mut form: Vec<_> = link.query_pairs().into_owned().collect();
        form.extend([("password".to_owned(), PASSWORD.to_owned()), ("code".to_owned(), person.code(0))]);
        Reply::to(person.post("/login/setup").form(&form)).await.ok();
        assert_eq!(Reply::to(http().get(link)).await.status, 404, "an invitation works once");
        person
    }

    pub(crate) async fn logged_in(exchange: &Exchange, id: &str) -> Self {
        let mut person = Self::invited(exchange, id).await;
        let answer = person.log_in(PASSWORD, &person.code(1)).await;
        answer.header("set-cookie").split(';').next().unwrap().clone_into(&mut person.cookie);
        person
    }

    /// Returns the TOTP code for `steps` 30-second periods from the present.
    pub(crate) fn code(&self, steps: i64) -> String {
        let totp = Builder::new().with_secret(Secret::try_from_base32(&self.seed).unwrap()).build().unwrap();
        totp.generate((Timestamp::now().unix_seconds() + 30 * steps).unsigned_abs()).to_string()
    }

    pub(crate) async fn log_in(&self, password: &str, code: &str) -> Reply {
        Reply::to(self.post("/login").form(&[("name", &*self.id), ("password", password), ("code", code)]))
            .await
    }

    pub(crate) async fn visit(&self, path: &str) -> Reply {
        Reply::to(http().get(format!("{}{path}", self.url)).header("cookie", &self.cookie)).await
    }

    pub(crate) fn post(&self, path: &str) -> RequestBuilder {
        http().post(format!("{}{path}", self.url)).header("cookie", &self.cookie)
    }

    pub(crate) async fn form_token(&self, page: &str) -> String {
        between(&self.visit(page).await.text, r#"name="form_token" value=""#, "\"").to_owned()
    }

    /// Opens a page that asks for consent, and answers it.
    pub(crate) async fn answer(&self, page: &str, decision: &str) -> Reply {
        Reply::to(
            self.post(page).form(&[("form_token", &*self.form_token(page).await), ("decision", decision)]),
        )
        .await
    }
}
