//! E-mail to people: their invitation, and reminders of what waits for them.
//!
//! A mail passes through servers that nobody here controls. So it holds fixed words, counts and a link, and never
//! anything that a party has written. No address goes into the log, an event or a line of output.

mod letters;
mod matters;
mod reminders;
mod service;
mod smtp;

pub use self::reminders::remind;
pub use self::service::{Mail, stop_ticket};
pub use self::smtp::{Address, SetupError, Smtp};
