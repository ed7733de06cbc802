//! Describing how one event differs from another, for a person to read.

use serde_json::Value;

use super::draft::type_and_data;
use super::{Event, Fact};
use crate::text::shorten;

impl Fact {
    /// Returns the CloudEvents `type`.
    pub fn kind(&self) -> String {
        type_and_data(self).0
    }
}

impl Event {
    /// Describes the first difference between this event and the `expected` one.
    pub fn contrast(&self, expected: &Self) -> String {
        let [(kind, found), (expected_kind, wanted)] = [self, expected].map(|event| {
            let (kind, mut data) = type_and_data(&event.fact);
            event.cause.write(&mut data);
            data.set("time", &event.time);
            (kind, data.to_canonical().read::<Value>().unwrap_or_default())
        });
        if kind != expected_kind {
            return format!("it is {kind}, where the rules give {expected_kind}");
        }
        let (path, found, wanted) = first_difference(String::new(), &found, &wanted);
        let [found, wanted] = [found, wanted].map(|value| shorten(&value.to_string(), 100).into_owned());
        format!("its {} is {found}, where the rules give {wanted}", path.trim_start_matches('.'))
    }
}

fn first_difference<'a>(path: String, found: &'a Value, wanted: &'a Value) -> (String, &'a Value, &'a Value) {
    let parts: Vec<_> = match (found, wanted) {
        (Value::Object(one), Value::Object(other)) => {
            let part = |fields: &'a serde_json::Map<_, _>, key| fields.get(key).unwrap_or(&Value::Null);
            one.keys()
                .chain(other.keys())
                .map(|key| (format!(".{key}"), part(one, key), part(other, key)))
                .collect()
        }
        (Value::Array(one), Value::Array(other)) => one
            .iter()
            .zip(other)
            .enumerate()
            .map(|(index, (one, other))| (format!("[{index}]"), one, other))
            .collect(),
        _ => Vec::new(),
    };
    match parts.into_iter().find(|(_, found, wanted)| found != wanted) {
        Some((step, found, wanted)) => first_difference(path + &step, found, wanted),
        None => (path, found, wanted),
    }
}
