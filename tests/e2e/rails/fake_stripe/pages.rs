//! The pages that Stripe and a card's issuer show to a person.

use axum::extract::{Form, Path, State};
use axum::response::{Html, Redirect};
use serde_json::{Value, json};

use super::{Parameters, Shared};

/// The number of Stripe's test card that always asks for 3-D Secure.
const ALWAYS_CHALLENGED: &str = "4000002760003184";

pub(super) async fn show(State(books): State<Shared>, Path(id): Path<String>) -> Html<String> {
    let controls = match books.lock().unwrap().by_id(&id)["object"].as_str().unwrap() {
        "session" => "<label>Card number <input name=number></label><button>Save card</button>",
        "account_link" => "<button>Agree and submit</button>",
        _ => "<button name=passes value=true>Complete</button><button name=passes value=false>Fail</button>",
    };
    Html(format!("<!doctype html><title>Stripe</title><form method=post>{controls}</form>"))
}

pub(super) async fn submit(
    State(books): State<Shared>,
    Path(id): Path<String>,
    Form(entered): Form<Parameters>,
) -> Redirect {
    let mut books = books.lock().unwrap();
    let object = books.by_id(&id).clone();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let (form, none) = (&object["form"], Parameters::new());
    Redirect::to(&match object["object"].as_str().unwrap() {
        "session" => {
            let behaves = if entered["number"] == ALWAYS_CHALLENGED { "needs_3ds" } else { "good" };
            let card = books.create(
                "",
                "payment_method",
                &none,
                json!({"customer": form["customer"], "behaves": behaves}),
            );
            let setup = books.create(
                "",
                "setup_intent",
                &none,
                json!({"customer": form["customer"], "payment_method": card["id"]}),
            );
            let session = books.by_id(&id);
            (session["status"], session["setup_intent"]) = ("complete".into(), setup["id"].clone());
            text(&form["success_url"]).replace("{CHECKOUT_SESSION_ID}", &id)
        }
        "account_link" => {
            books.by_id(&text(&form["account"]))["charges_enabled"] = true.into();
            text(&form["return_url"])
        }
        _ => {
            books.end_challenge(&id, entered["passes"] == "true");
            format!("{}?payment_intent={id}", text(&object["next_action"]["redirect_to_url"]["return_url"]))
        }
    })
}
