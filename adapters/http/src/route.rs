//! A table of routes: each with its handler, its guard, and its entry in the reference.

use axum::handler::Handler;
use axum::routing::{MethodRouter, delete, get, post, put};
use sep_events::authority::Scope;

use crate::app::App;
use crate::describe::{Endpoint, Inputs, Output, Outputs};
use crate::guard::Guard;

#[derive(Debug)]
pub struct Route {
    pub method: &'static str,
    pub path: &'static str,
    /// A route that is open, or that checks a proof of its own, has no guard.
    pub(crate) guard: Option<Guard>,
    /// A page, or another protocol's endpoint, has no entry in the reference.
    pub(crate) operation: Option<Operation>,
    pub(crate) handler: MethodRouter<App>,
}

#[derive(Debug)]
pub(crate) struct Operation {
    pub tag: Tag,
    pub summary: &'static str,
    /// A token needs one of these scopes. The services enforce that, and a test checks that this list agrees.
    pub scopes: Vec<Scope>,
    pub inputs: fn() -> Inputs,
    pub outputs: fn(&mut Outputs<'_>),
}

/// A heading in the reference, and a sentence about it.
pub(crate) type Tag = (&'static str, &'static str);

#[derive(Debug, Default)]
pub struct Routes {
    tag: Tag,
    guard: Option<Guard>,
    routes: Vec<Route>,
}

macro_rules! methods {
    ($($name:ident = $method:literal),+) => {$(
        pub(crate) fn $name<T: 'static, H>(self, path: &'static str, handler: H, scopes: &[&[Scope]], summary: &'static str) -> Self
        where
            H: Handler<T, App> + Endpoint<T>,
        {
            let (inputs, outputs) = (H::inputs, H::Output::describe);
            let operation = Operation { tag: self.tag, summary, scopes: scopes.concat(), inputs, outputs };
            self.add($method, path, $name(handler), Some(operation))
        }
    )+};
}

impl Routes {
    methods!(get = "GET", post = "POST", put = "PUT", delete = "DELETE");

    pub(crate) fn about(heading: &'static str, description: &'static str) -> Self {
        Self { tag: (heading, description), ..Self::default() }
    }

    /// Puts the routes that follow behind `guard`.
    pub(crate) fn behind(self, guard: Guard) -> Self {
        Self { guard: Some(guard), ..self }
    }

    /// Adds a `GET` that is not in the reference.
    #[must_use]
    pub fn page<T: 'static>(self, path: &'static str, handler: impl Handler<T, App>) -> Self {
        self.add("GET", path, get(handler), None)
    }

    /// Adds a `POST` that is not in the reference.
    #[must_use]
    pub fn form<T: 'static>(self, path: &'static str, handler: impl Handler<T, App>) -> Self {
        self.add("POST", path, post(handler), None)
    }

    fn add(
        mut self,
        method: &'static str,
        path: &'static str,
        handler: MethodRouter<App>,
        operation: Option<Operation>,
    ) -> Self {
        self.routes.push(Route { method, path, guard: self.guard, operation, handler });
        self
    }
}

impl IntoIterator for Routes {
    type Item = Route;
    type IntoIter = std::vec::IntoIter<Route>;

    fn into_iter(self) -> Self::IntoIter {
        self.routes.into_iter()
    }
}
