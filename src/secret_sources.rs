//! Secrets that come from a file or from the environment, which is how secret managers deliver them.

use std::path::Path;

use anyhow::{Context as _, anyhow, ensure};
use sep_rails::{AdapterConfig, RailKind};
use serde_json::{Map, Value};

use crate::input::{read_object, read_text};

/// Returns an option's value, or for `@FILE` the text of that file.
pub(crate) fn secret_option(value: &str) -> anyhow::Result<String> {
    value.strip_prefix('@').map_or_else(|| Ok(value.to_owned()), |path| from_file(Path::new(path)))
}

pub(crate) fn read_adapter_config(rail: RailKind, path: &Path) -> anyhow::Result<AdapterConfig> {
    AdapterConfig::read(rail, &read_settings(path)?, path).with_context(|| path.display().to_string())
}

/// Reads a JSON file of settings, in which `{"file": PATH}` or `{"env": NAME}` may stand for any text.
fn read_settings(path: &Path) -> anyhow::Result<Map<String, Value>> {
    let (mut settings, folder) = (read_object(path)?, path.parent().unwrap_or(path));
    for (name, value) in &mut settings {
        resolve(value, name, folder).with_context(|| path.display().to_string())?;
    }
    Ok(settings)
}

fn resolve(value: &mut Value, place: &str, folder: &Path) -> anyhow::Result<()> {
    let source = value.as_object().filter(|fields| fields.len() == 1).and_then(|fields| fields.iter().next());
    let secret = match source.map(|(kind, name)| (kind.as_str(), name.as_str())) {
        Some(("file", Some(path))) => Some(from_file(&folder.join(path))),
        Some(("env", Some(name))) => Some(from_environment(name)),
        _ => None,
    };
    match (secret, value) {
        (Some(secret), value) => *value = secret.context(place.to_owned())?.into(),
        (None, Value::Object(fields)) => {
            fields
                .iter_mut()
                .try_for_each(|(name, value)| resolve(value, &format!("{place}.{name}"), folder))?;
        }
        (None, Value::Array(items)) => items.iter_mut().try_for_each(|item| resolve(item, place, folder))?,
        (None, _) => {}
    }
    Ok(())
}

fn from_file(path: &Path) -> anyhow::Result<String> {
    let secret = read_text(path)?.trim().to_owned();
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    Ok(secret)
}

fn from_environment(name: &str) -> anyhow::Result<String> {
    // The library's own error would quote a value that is not Unicode.
    let secret = std::env::var(name).ok().map(|secret| secret.trim().to_owned());
    secret.filter(|secret| !secret.is_empty()).ok_or_else(|| anyhow!("the variable {name} is not set"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use tempfile::TempDir;

    use super::*;

    fn read(settings: &Value) -> Result<Value, String> {
        let folder = TempDir::new().unwrap();
        let files = [("key", "\u{feff}sk_test\r\n"), ("blank", "\n"), ("rail.json", &settings.to_string())];
        for (name, text) in files {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        read_settings(&folder.path().join("rail.json"))
            .map(Value::Object)
            .map_err(|error| format!("{error:#}"))
    }

    #[test]
    fn any_text_can_come_from_a_file_beside_the_settings_or_from_the_environment() {
        let settings =
            json!({"a": {"b": {"file": "key"}, "c": [{"env": "CARGO_PKG_NAME"}, "plain"], "file": "x"}});
        assert_eq!(read(&settings), Ok(json!({"a": {"b": "sk_test", "c": ["sep", "plain"], "file": "x"}})));
    }

    #[test]
    fn a_source_that_is_missing_or_empty_is_named_with_its_setting() {
        for (source, cause) in [
            (json!({"file": "none"}), "No such file"),
            (json!({"file": "blank"}), "is empty"),
            (json!({"env": "SEP_NEVER_SET"}), "SEP_NEVER_SET is not set"),
        ] {
            let error = read(&json!({"stripe": {"secret_key": source}})).unwrap_err();
            assert!(error.contains("stripe.secret_key: ") && error.contains(cause), "{error}");
        }
    }
}
