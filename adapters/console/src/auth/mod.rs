//! Pages for logging in, and for allowing an application to act for a person.

pub(crate) mod consent;
pub(crate) mod device;
pub(crate) mod login;
pub(crate) mod setup;

mod question;
