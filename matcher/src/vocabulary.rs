//! When two names mean the same.

use std::collections::HashMap;

use sep_events::listing::region;
use unicode_normalization::UnicodeNormalization as _;

/// Groups of capabilities that a broker takes to be one.
#[derive(Clone, Debug, Default)]
pub struct Synonyms(HashMap<String, String>);

impl Synonyms {
    /// Reads a group from each line, with commas, semicolons, tabs or `=` between its names. A word that begins with `#` starts a comment.
    pub fn read(text: &str) -> Result<Self, String> {
        let mut synonyms = Self::default();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            let line = format!(" {line}");
            let names = line.split(" #").next().unwrap_or_default().split([',', ';', '\t', '=']);
            let names: Vec<_> = names.map(|name| synonyms.key(name)).filter(|key| !key.is_empty()).collect();
            match &names[..] {
                [] => {}
                [_] => {
                    return Err(format!(
                        "line {number} has one name; put commas between those that mean the same"
                    ));
                }
                [first, others @ ..] => {
                    // A name that is in two groups joins them.
                    synonyms
                        .0
                        .values_mut()
                        .filter(|known| others.contains(known))
                        .for_each(|known| known.clone_from(first));
                    synonyms.0.extend(others.iter().map(|other| (other.clone(), first.clone())));
                }
            }
        }
        Ok(synonyms)
    }

    /// Returns what is the same for every spelling of a capability, and of its synonyms.
    pub(crate) fn key(&self, name: &str) -> String {
        let plain: String = stems(name).collect();
        self.0.get(&plain).cloned().unwrap_or(plain)
    }
}

fn words(name: &str) -> impl Iterator<Item = String> {
    name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_lowercase)
}

/// Returns a sector or a flag in the form in which the exchange compares them.
pub(crate) fn slug(name: &str) -> String {
    words(name).collect::<Vec<_>>().join("-")
}

/// Returns each word in a form that an English singular shares with its plural. It takes off no more than that, so that
/// "car" and "care" stay apart.
pub(crate) fn stems(name: &str) -> impl Iterator<Item = String> {
    // Accents are dropped, and the signs that make a name another are spelt out.
    let plain: String = name.nfkd().filter(|c| !('\u{300}'..='\u{36f}').contains(c)).nfc().collect();
    let all: Vec<_> =
        words(&plain.replace('&', " and ").replace("++", " plus plus ").replace('#', " sharp ")).collect();
    all.into_iter().map(|mut word| {
        let mut drop_last_after = |endings: &[&str]| {
            if word.len() > 2 && !word.ends_with("ss") && endings.iter().any(|ending| word.ends_with(ending))
            {
                word.pop();
            }
        };
        drop_last_after(&["s"]);
        drop_last_after(&["si", "se", "xe", "ze", "che", "she"]);
        drop_last_after(&["us"]);
        word.strip_suffix("ie").map_or_else(|| word.clone(), |start| format!("{start}y"))
    })
}

/// A name's number, which is quicker to compare than its text.
pub(crate) type Name = usize;

#[derive(Debug, Default)]
pub(crate) struct Names(HashMap<String, Name>);

impl Names {
    pub(crate) fn of(&mut self, key: String) -> Name {
        let next = self.0.len();
        *self.0.entry(key).or_insert(next)
    }

    pub(crate) fn regions(&mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Name> {
        names.into_iter().map(|name| self.of(region::key(name.as_ref()))).collect()
    }

    pub(crate) fn slugs(&mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Name> {
        names.into_iter().map(|name| self.of(slug(name.as_ref()))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_separators_and_plurals_do_not_matter_and_other_endings_do() {
        let is_same = |one, other| Synonyms::default().key(one) == Synonyms::default().key(other);
        for (one, other) in [
            ("Logo design", "logo_designs"),
            ("logoDesign", "LOGO-DESIGN"),
            ("book keeping", "bookkeeping"),
            ("strategy", "strategies"),
            ("movie", "movies"),
            ("box", "boxes"),
            ("class", "classes"),
            ("bus", "buses"),
            ("menu", "menus"),
            ("warehouse", "warehouses"),
            ("ad", "ads"),
            ("analysis", "analyses"),
            ("Café & bar", "cafe and bar"),
            ("café", "cafe\u{301}s"),
        ] {
            assert!(is_same(one, other), "{one}");
        }
        for (one, other) in [
            ("car hire", "care hire"),
            ("plan", "plane"),
            ("C#", "C++"),
            ("C", "C++"),
            ("design", "logo design"),
            ("print", "printing"),
        ] {
            assert!(!is_same(one, other), "{one}");
        }
    }

    #[test]
    fn groups_that_share_a_name_are_one() {
        let synonyms = Synonyms::read(
            "# Ours\r\nlogos, branding\r\n\r\n\"identity\" = Branding;\nprint, printing # Both\nC#, dotnet",
        )
        .unwrap();
        assert!(["Logo", "branding"].iter().all(|name| synonyms.key(name) == synonyms.key("identity")));
        assert_ne!(synonyms.key("print"), synonyms.key("logo"));
        assert_eq!(synonyms.key("dotnet"), synonyms.key("c#"));
        assert!(Synonyms::read("a, b\nlogo branding").unwrap_err().starts_with("line 2"));
    }
}
