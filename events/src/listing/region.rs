//! How the regions in listings' constraints are compared. The exchange's warnings and the matcher must agree on this.

/// Returns what is the same for "UK", "U.K." and "uk only".
pub fn key(name: &str) -> String {
    let name = name.to_lowercase().replace('.', "");
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty() && *word != "only");
    words.collect::<Vec<_>>().join("-")
}

/// Returns whether a list of accepted regions has a word that accepts them all.
pub fn is_everywhere(names: &[String]) -> bool {
    names.iter().any(|name| ["any", "anywhere", "everywhere", "global", "worldwide"].contains(&&*key(name)))
}
