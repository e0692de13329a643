//! What columns' names suggest. The data have the last word.

const ROW_KEYS: &[&str] = &[
    "row", "i", "user", "customer", "member", "reviewer", "rater", "subject", "sample", "sensor", "station",
    "source", "from", "u", "uid",
];
const COLUMN_KEYS: &[&str] = &[
    "col", "column", "j", "item", "movie", "film", "product", "book", "song", "track", "artist", "anime",
    "business", "isbn", "asin", "feature", "variable", "target", "to", "iid",
];
const VALUES: &[&str] = &[
    "value",
    "val",
    "rating",
    "score",
    "stars",
    "count",
    "weight",
    "reading",
    "measurement",
    "data",
    "entry",
    "x",
    "v",
    "r",
];
/// For the row, the column and the value of a list of entries.
pub const ENTRY_PARTS: [&[&str]; 3] = [ROW_KEYS, COLUMN_KEYS, VALUES];

const INDEXES: &[&str] = &["", "unnamed0", "indexlevel0", "index", "idx", "rowname", "rownames", "rownumber"];
const LABELS: &[&str] = &["name", "label"];
const ID_WORDS: &[&str] = &["id", "uid", "uuid", "key", "zip", "zipcode", "postcode", "fips"];
const ID_OWNERS: &[&str] = &["patient", "person", "participant", "respondent", "record", "case", "site"];
const TIME_WORDS: &[&str] = &[
    "year",
    "yr",
    "quarter",
    "month",
    "week",
    "day",
    "date",
    "hour",
    "minute",
    "time",
    "timestamp",
    "datetime",
    "ts",
    "epoch",
    "jahr",
    "monat",
    "datum",
    "zeit",
];

/// Drops a unit or a type after the name, as in `Time [ms]` or `user_id:token`.
fn stem(name: &str) -> &str {
    name.split(['[', '(', ':']).next().filter(|stem| !stem.trim().is_empty()).unwrap_or(name)
}

/// In lower case, without punctuation.
fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The last word, as `id` is of `user_id` and of `userId`, and not of `uric_acid`.
fn last_word(name: &str) -> String {
    let word = stem(name).split(|c: char| !c.is_alphanumeric()).rfind(|word| !word.is_empty()).unwrap_or("");
    let pairs = word.char_indices().skip(1).zip(word.chars());
    let hump = pairs.filter(|((_, letter), before)| letter.is_uppercase() && before.is_lowercase()).last();
    word[hump.map_or(0, |((at, _), _)| at)..].to_lowercase()
}

pub fn is_among(name: &str, usual: &[&str]) -> bool {
    let name = plain(stem(name));
    let is_ending = |rest: &str| ["", "s", "id", "ids", "idx", "index", "name", "label"].contains(&rest);
    usual
        .iter()
        .any(|stem| name == *stem || (stem.len() > 2 && name.strip_prefix(stem).is_some_and(is_ending)))
}

pub fn is_index(name: &str) -> bool {
    INDEXES.contains(&plain(name).as_str())
}

pub fn is_id(name: &str) -> bool {
    let owners = [ROW_KEYS, COLUMN_KEYS, ID_OWNERS].concat();
    ID_WORDS.contains(&last_word(name).as_str())
        || plain(stem(name))
            .strip_suffix("id")
            .is_some_and(|owner| owner.len() > 2 && owners.contains(&owner))
}

pub fn is_time(name: &str) -> bool {
    TIME_WORDS.contains(&plain(stem(name)).as_str())
        || ["at", "date", "timestamp"].contains(&last_word(name).as_str()) && plain(name) != "at"
}

/// Whether it names whoever a row is about.
pub fn is_subject(name: &str) -> bool {
    plain(name).len() > 1 && (is_among(name, ROW_KEYS) || is_among(name, ID_OWNERS))
}

/// Whether a first column of this name holds labels, whatever they look like.
pub fn heads_labels(name: &str) -> bool {
    is_index(name) || is_among(name, LABELS) || plain(name) == "id"
}
