//! The names that serde knows a type's fields or variants by.

use serde::de::value::Error;
use serde::de::{DeserializeOwned, Deserializer, Error as _, Visitor};

type Names = &'static [&'static str];

/// Returns the names of an enum's variants.
pub fn variants<T: DeserializeOwned>() -> Names {
    fields::<T>()
}

/// Returns the names of a struct's fields.
pub fn fields<T: DeserializeOwned>() -> Names {
    let mut names: Names = &[];
    // A derived `Deserialize` passes its names before it reads anything, so the error that follows is
    // expected.
    let _ = T::deserialize(Listener(&mut names));
    names
}

/// A deserialiser that reads nothing, and only records the names that it is passed.
struct Listener<'a>(&'a mut Names);

impl<'de> Deserializer<'de> for Listener<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(Error::custom("there is nothing to read"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: Names,
        visitor: V,
    ) -> Result<V::Value, Error> {
        *self.0 = names;
        self.deserialize_any(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, names: Names, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_struct("", names, visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map identifier ignored_any
    }
}
