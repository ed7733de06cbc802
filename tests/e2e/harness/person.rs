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
        Self::accepting(exchange, id, invited["invitation_url"].as_str().unwrap()).await
    }

    pub(crate) async fn accepting(exchange: &Exchange, id: &str, link: &str) -> Self {
        let link: Url = link.parse().unwrap();
        let seed = between(&Reply::to(http().get(link.clone())).await.text, r#"id="seed">"#, "<").to_owned();
        let person = Self { url: exchange.node.url.clone(), id: id.to_owned(), seed, cookie: String::new() };

        let mut form: Vec<_> = link.query_pairs().into_owned().collect();
        form.extend([("password".to_owned(), PASSWORD.to_owned()), ("code".to_owned(), person.code(0))]);
        Reply::to(person.post("/login/setup").form(&form)).await.ok();
        assert_eq!(Reply::to(http().get(link)).await.status, 404, "an invitation works once");
        person
    }

    pub(crate) async fn logged_in(exchange: &Exchange, id: &str) -> Self {
        Self::invited(exchange, id).await.with_session().await
    }

    pub(crate) async fn with_session(mut self) -> Self {
        let answer = self.log_in(PASSWORD, &self.code(1)).await;
        answer.header("set-cookie").split(';').next().unwrap().clone_into(&mut self.cookie);
        self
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

    /// Answers a page that asks for consent.
    pub(crate) async fn answer(&self, page: &str, decision: &str) -> Reply {
        self.submit(page, &[("decision", decision)]).await
    }

    /// Posts a form with this session's token.
    pub(crate) async fn submit(&self, path: &str, fields: &[(&str, &str)]) -> Reply {
        let token = self.form_token("/console").await;
        Reply::to(self.post(path).form(&[fields, &[("form_token", &token)]].concat())).await
    }
}
