//! The file formats, through the same intake as a request.

mod filled;
mod tables;

use std::io::Write;

use ndarray::{ArrayD, IxDyn, array};
use rand::Rng as _;
use serde_json::Value;

use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::Result;
use crate::formats::*;
use crate::fuzzing;
use crate::linalg::Complex64;
use crate::linalg::random::{Rng, seeded};
use crate::problems::reading::TableSettings;
use crate::public_data::shared_data;

const GAP: f64 = f64::NAN;

fn read_with(bytes: &[u8], hints: Hints) -> Result<Reading> {
    let limits = Limits { memory: 1 << 24, ..Limits::default() };
    let file = File::open(Source::Memory(bytes.to_vec().into()), &limits)?;
    file.read(file.variables()?.first().map(String::as_str), &hints)
}

fn wanting(want: Want) -> Hints {
    Hints { want, ..Hints::default() }
}

fn dense(reading: Reading) -> Array {
    match reading.data {
        Data::Dense(array) => array.into_numeric().unwrap(),
        Data::Sparse(entries) => entries.to_dense(1 << 24).unwrap(),
    }
}

#[track_caller]
fn observed(text: &str) -> Entries {
    match read_with(text.as_bytes(), wanting(Want::Observed))
        .unwrap_or_else(|error| panic!("{text:?}: {error}"))
        .data
    {
        Data::Sparse(entries) => Entries { schema: None, ..entries },
        other => panic!("{other:?}"),
    }
}

fn labels(names: &[&str]) -> Option<Vec<String>> {
    Some(names.iter().map(|&name| name.to_owned()).collect())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_spelling_of_a_matrix_reads_the_same() {
    let clean = "1.5,-2,1234.25\n0,10,6\n";
    let utf16 =
        |text: &str, encode: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(encode).collect::<Vec<u8>>();
    let texts = [
        clean,
        "1.5;-2;1234.25\r\n0;10;6",
        "1.5\t-2\t1234.25\r0\t10\t6\r",
        "1.5::-2::1234.25\n0::10::6\n",
        "1.5|-2|1234.25\n0|10|6\n",
        "   1.5   -2 1234.25  \n  0  10\t 6\n",
        "1.5, -2, 1234.25\n0, 10, 6\n",
        "1,5;-2;1234,25\n0;10;6\n",
        "1,5\t-2\t1.234,25\n0\t10\t6\n",
        "1,5 -2 1234,25\n0 10 6\n",
        "\"1,5\",-2,\"1234,25\"\n0,10,6\n",
        "1.5,-2,\"1,234.25\"\n0,10,6\n",
        "1,5;-2;\"1\u{a0}234,25\"\n0;10;6\n",
        "\u{feff}1.5,−2,1234.25\n0,1.0D+01,6\n",
        "sep=;\n1.5;-2;1234.25\n0;10;6\n",
        "Run 7, second try\n\n# a comment, with \"a quote\n1.5,-2,1234.25\n\n,,\n% another\n0,10,6\n\n",
        "Results,,\na,b,c\n1.5,-2,1234.25\n0,10,6\n",
        "1.5,-2,1234.25,\n0,10,6,\n",
        "0,1,2\n1.5,-2,1234.25\n0.5e-999,10,6\n",
        ",0,1,2\n0,1.5,-2,1234.25\n1,0,10,6\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,1234.25\n\"2\",0,10,6\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 1234.25\n\"2\" 0 10 6\n",
        "site,kind,a,b,c\n\"North,\nupper\",x,1.5,-2,1234.25\nSouth,y,0,10,6\n",
        "\u{feff}[[1.5, -2, 1234.25], [0, 10, 6]]",
        "%%MatrixMarket matrix array real general\r\n2 3\r\n1.5\r\n0\r\n-2\r\n10\r\n1234.25\r\n6\r\n",
    ];
    let binary = [
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        b"\xe9t\xe9,b,c\n1.5,-2,1234.25\n0,10,6\n".to_vec(),
        gzip(clean.as_bytes()),
    ];
    for bytes in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain(binary) {
        let text = String::from_utf8_lossy(&bytes);
        let reading = read_with(&bytes, Hints::default()).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(dense(reading), array![[1.5, -2.0, 1234.25], [0.0, 10.0, 6.0]].into(), "{text:?}");
    }
}

#[test]
fn vectors_and_complex_numbers() {
    for text in [
        "1.5\n2\n-3\n",
        "1.5,2,-3",
        "1.5 2 -3\n",
        "counts\n1.5\n2\n-3\n",
        "1,5\n2\n-3\n",
        "1,5\n2,0\n-3,0\n",
        ",0\n0,1.5\n1,2\n2,-3\n",
        "\"\",\"x\"\n\"1\",1.5\n\"2\",2\n\"3\",-3\n",
    ] {
        let values = dense(read_with(text.as_bytes(), wanting(Want::Vector)).unwrap());
        assert_eq!(values.as_real().unwrap().iter().collect::<Vec<_>>(), [&1.5, &2.0, &-3.0], "{text:?}");
    }
    let expected: Array = array![
        [Complex64::new(1.0, -0.002), Complex64::new(0.0, 3.0)],
        [Complex64::new(-4.0, 0.0), Complex64::new(5.0, 6.0)]
    ]
    .into();
    for text in [
        " (1.0e+00-2.0e-03j)  (0+3j)\n (-4+0j)  (5+6j)\n",
        "1-0.002i,3i\n-4,5+6i\n",
        "   1.0000 - 0.0020i   0.0000 + 3.0000i\n  -4.0000 + 0.0000i   5.0000 + 6.0000i\n",
        r#"{"re": [[1, 0], [-4, 5]], "im": [[-0.002, 3], [0, 6]]}"#,
    ] {
        assert_eq!(dense(read_with(text.as_bytes(), Hints::default()).unwrap()), expected, "{text:?}");
    }
}

#[test]
fn tables_keep_their_gaps_zeros_and_labels() {
    let expected =
        Entries::from_table(array![[GAP, 0.0, 2.5, 1.0], [GAP, GAP, GAP, GAP], [3.5, GAP, 4.0, 7.0]].view());
    for gap in ["", "NA", "n/a", "NaN", "NULL", "?", "#N/A"] {
        assert_eq!(
            observed(&format!("{gap},0,2.5,1\n{gap},{gap},{gap},{gap}\n3.5,{gap},4,7\n")),
            expected,
            "{gap:?}"
        );
    }
    let labelled = Entries {
        row_labels: labels(&["007", "7", "x"]),
        col_labels: labels(&["1960", "1961", "1962", "1963"]),
        ..expected.clone()
    };
    assert_eq!(observed("id,1960,1961,1962,1963\n007,,0,2.5,1\n7,,,,\nx,3.5,,4,7\n"), labelled);
    let twice = observed("Country,Series,a,b,c,d\nUK,p,,0,2.5,1\nUK,q,,,,\nFR,p,3.5,,4,7\n");
    assert_eq!((twice.row_labels, twice.values), (labels(&["UK | p", "UK | q", "FR | p"]), expected.values));
    let from_python = dense(read_with(b"[[NaN, 1], [null, -Infinity]]", Hints::default()).unwrap());
    assert_eq!(
        format!("{:?}", from_python.as_real().unwrap().iter().collect::<Vec<_>>()),
        "[NaN, 1.0, NaN, -inf]"
    );
}

#[test]
fn entries_are_found_by_name_or_by_content() {
    let expected = Entries {
        row_labels: labels(&["007", "7"]),
        col_labels: labels(&["10", "20"]),
        ..Entries::positional((2, 2), vec![0, 1, 0], vec![0, 0, 1], vec![4.0, 0.0, 2.5]).unwrap()
    };
    for text in [
        "userId,movieId,rating,timestamp\n007,10,4,99\n7,10,0,98\n007,20,2.5,97\n",
        "Rating;ITEM_ID;User\n4;10;007\n0;10;7\n2,5;20;007\n",
        ",row,col,value\n0,007,10,4\n1,7,10,0\n2,007,20,2.5\n3,7,20,NA\n",
        "007::10::4::978300760\n7::10::0::978300761\n007::20::2.5::978300762\n",
        "007\t10\t4\t881250949\n7\t10\t0\t881250940\n007\t20\t2.5\t881250941\n",
        r#"{"rows": ["007", 7, "007"], "cols": [10, "10", 20], "values": [4, 0, 2.5]}"#,
    ] {
        assert_eq!(observed(text), expected, "{text:?}");
    }
    let named = Hints {
        want: Want::Observed,
        table: TableSettings {
            row_column: Some("who".into()),
            col_column: Some("1".into()),
            value_column: Some("How".into()),
            ..TableSettings::default()
        },
        ..Hints::default()
    };
    let reading = read_with(b"what,when,who,how\n10,1,007,4\n10,2,7,0\n20,3,007,2.5\n", named).unwrap();
    assert!(
        reading.data == Data::Sparse(expected) && reading.read_as.contains("ignored \"when\""),
        "{reading:?}"
    );
    assert_eq!(observed("ann,tea,1\nbob,tea,2\nann,jam,3\n").col_labels, labels(&["tea", "jam"]));
}

#[test]
fn decimal_commas_after_text_labels_are_no_delimiter() {
    let plain = observed("ann,tea,1.5\nbob,tea,2.25\nann,jam,3.5\n");
    for delimiter in [";", "\t", "|", "::", " "] {
        for header in ["", "user;item;rating\n"] {
            let text = format!("{header}ann;tea;1,5\nbob;tea;2,25\nann;jam;3,5\n").replace(';', delimiter);
            assert_eq!(observed(&text), plain, "{text:?}");
        }
    }
    let marked =
        observed("ann;b c,tea|hot|green,1.5\nbob;d e,tea|hot|green,2.25\nann;b c,jam|red|sweet,3.5\n");
    assert_eq!((marked.row_labels, marked.values), (labels(&["ann;b c", "bob;d e"]), plain.values));
}

#[test]
fn long_lists_read_the_same_by_the_fast_path() {
    let cell = |k: usize| {
        (["7", "007", "ann", "4194304"][k % 4].to_owned() + &"1".repeat(k % 3), k % 977, k as f64 / 8.0)
    };
    // One odd line sends its block to the general reader, and the blocks around it stay fast.
    let line = |k: usize| match cell(k) {
        (user, item, rating) if k == 100_000 => format!("# a comment\n\"{user}\", {item},{rating}\n"),
        (user, item, rating) => format!("{user},{item},{rating}\r\n"),
    };
    let text = "user,item,rating\n".to_owned() + &(0..200_000).map(line).collect::<String>();
    let entries = observed(&text);
    let (users, items) = (entries.row_labels.as_ref().unwrap(), entries.col_labels.as_ref().unwrap());
    let found = entries
        .iter()
        .map(|(row, col, value)| (users[row as usize].clone(), items[col as usize].parse().unwrap(), value));
    assert!(found.eq((0..200_000).map(cell)));
    let error = read_with((text + "7,1,inf\n").as_bytes(), wanting(Want::Observed)).unwrap_err();
    assert!(error.detail.contains("Line 200003,"), "{error}");
}

#[test]
fn the_fast_path_rounds_as_the_standard_library_does() {
    let rng = &mut seeded(0, "decimals");
    let mut spell = |k: usize| match k % 50 {
        0 => ["7.", "007.50", "1e3", "-0.1", ".5", "184467440737095516160"][k / 50 % 6].to_owned(),
        _ => format!("{:.*}", k % 9, rng.random::<f64>() * 10f64.powi(rng.random_range(0..9))),
    };
    let values: Vec<String> = (0..20_000).map(&mut spell).collect();
    let lines: String = values.iter().map(|value| format!("1,2,{value}\n")).collect();
    let pieces = crate::formats::tables::bulk::plain_entries(lines.as_bytes(), b',', [0, 1, 2], 3).unwrap();
    let expected = values.iter().map(|value| value.parse::<f64>().unwrap());
    assert!(pieces.into_iter().flat_map(|piece| piece.values).eq(expected));
    for line in ["\"a,b\",2\n", "1,2,3,4\n", "1,2\n3\n", "1,,3\n", "1,2,3.4.5\n"] {
        assert!(
            crate::formats::tables::bulk::plain_entries(line.as_bytes(), b',', [0, 1, 2], 3).is_none(),
            "{line}"
        );
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_place_or_its_cure() {
    let cases: [(&[u8], &str); 16] = [
        (b"user,item,rating\nann,tea,lots\nbob,tea,3\nann,jam,2\n", "Line 2, column 3"),
        (b"site,a,b,c\nS\xc3\xbcd,1,2,3\nMa\xeb,4,5,6\n", "mixes UTF-8"),
        (b"1,1,4\n1,2,5\n2,1,3\n", "layout"),
        (b"1,234\t5\t6\t7\n8\t9,876\t1\t2\n", "decimal"),
        (b"1,2,3,4.5\n5,6,7\n8,9,1,2\n", "line 2"),
        (b"$FL2@(#) IBM\0", "SPSS"),
        (b"<stata_dta><header>", "Stata"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD", "SAS"),
        (b"1.5,2,3,4\n5,inf,7,8\n", "Line 2, column 2"),
        (b"[[1, 2], [3]]", "[1]"),
        (br#"{"shape": [2, 2], "rows": [0, 2], "cols": [0, 0], "values": [1, 2]}"#, "rows[1]"),
        (b"", "empty"),
        (b"\x80\x04\x95pickle", "pickle"),
        (b"\x93NUMPY\x01\x00\x37\x00{'descr': '|O', 'fortran_order': False, 'shape': (1,)}\n", "pickled"),
        (
            b"\x93NUMPY\x01\x00\x42\x00{'descr': '<f8', 'fortran_order': False, 'shape': (99999,99999,)}\n",
            "truncated",
        ),
        (b"%%MatrixMarket matrix array real general\n99999 99999\n1\n", "ends before"),
    ];
    for (bytes, words) in cases {
        let error = read_with(bytes, wanting(Want::Observed)).expect_err(words);
        assert!(error.detail.contains(words), "{error}");
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn public_samples_read_as_numpy_and_scipy_read_them() {
    fn leaves(value: &Value) -> Vec<f64> {
        match value {
            Value::Array(items) => items.iter().flat_map(leaves).collect(),
            other => vec![other.as_f64().or(other.as_bool().map(f64::from)).unwrap()],
        }
    }
    for folder in ["npy", "mtx", "mat"] {
        let folder = shared_data(&format!("formats/{folder}"));
        let listing: serde_json::Map<String, Value> =
            serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
        for (name, expected) in listing {
            let limits = Limits::default();
            let file = File::open(Source::File(std::fs::File::open(folder.join(&name)).unwrap()), &limits);
            if name.contains("_4.2c_") || name.contains("hdf5") {
                assert!(file.err().unwrap().detail.contains("save(file, '-v7')"), "{name}");
                continue;
            }
            let file = file.unwrap();
            let variables = file.variables().unwrap();
            if name.contains("sparse-") {
                let Data::Sparse(entries) = file.read(None, &Hints::default()).unwrap().data else {
                    panic!("{name}")
                };
                let (across, key) = if name.contains("csc") {
                    (&entries.rows, "indices")
                } else {
                    (&entries.cols, if name.contains("coo") { "col" } else { "indices" })
                };
                assert_eq!(entries.values, leaves(&expected["data"]["values"]));
                assert_eq!(
                    across.iter().map(|&index| f64::from(index)).collect::<Vec<_>>(),
                    leaves(&expected[key]["values"])
                );
                let whole = array![[1, 0, 4, 0, 0, 0], [0, 2, 0, 0, 0, 0], [6, 0, 7, 0, 0, 0]];
                assert_eq!(
                    entries.to_dense(1 << 20).unwrap(),
                    whole.mapv(|value: i32| f64::from(value)).into()
                );
                continue;
            }
            assert!(variables.is_empty() || variables.len() == expected.as_object().unwrap().len(), "{name}");
            for variable in
                variables.iter().map(|name| Some(name.as_str())).chain(variables.is_empty().then_some(None))
            {
                let expected = variable.map_or(&expected, |variable| &expected[variable]);
                let reading =
                    file.read(variable, &Hints::default()).unwrap_or_else(|error| panic!("{name}: {error}"));
                if let Data::Dense(text @ Array::Text(labels)) = &reading.data {
                    assert_eq!(labels[[0, 1, 2]], expected["values"][0][1][2].as_str().unwrap());
                    assert!(text.clone().into_numeric().unwrap_err().detail.contains("text"));
                    continue;
                }
                let array = dense(reading);
                assert_eq!(serde_json::json!(array.shape()), expected["shape"], "{name}");
                let values: ArrayD<Complex64> = array.into_elements();
                assert_eq!(
                    values.iter().map(|value| value.re).collect::<Vec<_>>(),
                    leaves(expected.get("values").unwrap_or(&expected["re"])),
                    "{name}"
                );
                if let Some(imaginary) = expected.get("im") {
                    assert_eq!(
                        values.iter().map(|value| value.im).collect::<Vec<_>>(),
                        leaves(imaginary),
                        "{name}"
                    );
                }
            }
        }
    }
}

/// A random matrix of any finite doubles, and its bytes from each writer.
fn written(rng: &mut Rng) -> (Array, Vec<Vec<u8>>) {
    let (shape, is_complex) = (IxDyn(&[rng.random_range(1..6), rng.random_range(1..6)]), rng.random());
    let mut number = || Some(f64::from_bits(rng.random())).filter(|value| value.is_finite()).unwrap_or(0.1);
    let array: Array = match is_complex {
        true => ArrayD::from_shape_simple_fn(shape, || Complex64::new(number(), number())).into(),
        false => ArrayD::from_shape_simple_fn(shape, number).into(),
    };
    let mut files = vec![Vec::new()];
    let mut archive = npz::Writer::streaming(&mut files[0]);
    archive.array("x", &array).unwrap();
    archive.finish().unwrap();
    for writer in [write::json, write::npy, write::csv, write::mtx] {
        files.push(Vec::new());
        writer(&&array, files.last_mut().unwrap()).unwrap();
    }
    files.push(gzip(&files[2]));
    files.push(serde_json::to_vec(&write::Inline(array.clone())).unwrap());
    (array, files)
}

#[test]
fn every_writer_round_trips_exactly() {
    let rng = &mut seeded(1, "test");
    for _ in 0..200 {
        let (array, files) = written(rng);
        for bytes in files {
            assert_eq!(
                dense(read_with(&bytes, Hints::default()).unwrap()),
                array,
                "{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
    let large: Array = ArrayD::from_shape_simple_fn(IxDyn(&[301, 290]), || rng.random::<f64>()).into();
    for writer in [write::json, write::csv, write::mtx] {
        let mut bytes = Vec::new();
        writer(&&large, &mut bytes).unwrap();
        let limits = Limits::default();
        assert_eq!(
            dense(
                File::open(Source::Memory(bytes.into()), &limits)
                    .unwrap()
                    .read(None, &Hints::default())
                    .unwrap()
            ),
            large
        );
    }
}

#[test]
fn labels_that_look_like_formulas_stay_text() {
    let mut bytes = Vec::new();
    write::csv(&&Array::vector(labels(&["=1+1", "@SUM(A1)", "-5", "a,b"]).unwrap()), &mut bytes).unwrap();
    assert_eq!(String::from_utf8(bytes).unwrap(), "'=1+1\n'@SUM(A1)\n-5\n\"a,b\"\n");
}

/// Records each thread's largest allocation.
#[allow(unsafe_code)]
mod largest {
    use std::alloc::{GlobalAlloc, Layout, System};

    thread_local!(pub static BYTES: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });

    struct Watcher;

    #[global_allocator]
    static WATCHER: Watcher = Watcher;

    // SAFETY: every call goes to the system's allocator unchanged.
    unsafe impl GlobalAlloc for Watcher {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            BYTES.set(BYTES.get().max(layout.size()));
            unsafe { System.alloc(layout) }
        }

        unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
            unsafe { System.dealloc(pointer, layout) }
        }
    }
}

#[test]
fn damaged_files_neither_panic_nor_allocate_what_they_claim() {
    let rng = &mut seeded(2, "test");
    let mut samples: Vec<Vec<u8>> = (0..4).flat_map(|_| written(rng).1).collect();
    samples.extend(
        [
            "user,item,rating\n\"a\",b,1\nc,d,\"2,5\"\n",
            "t\n,a,b\nx,1,\ny,,2\n",
            r#"[{"a":1.5,"b":"x"},{"a":null,"c":true}]"#,
            r#"{"a":{"x":1,"y":2},"b":{"y":3}}"#,
            r#"{"shape":[2,2],"rows":[1],"cols":[0],"values":[NaN]}"#,
        ]
        .map(|text| text.into()),
    );
    let own = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/formats")).into_iter();
    let public = ["formats/mat", "formats/mtx", "formats/npy/npyz"]
        .into_iter()
        .map(shared_data)
        .flat_map(std::fs::read_dir);
    samples.extend(own.chain(public).flatten().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()));
    for sample in samples {
        for round in 0..90 {
            let mut bytes = sample.clone();
            let at = rng.random_range(0..bytes.len());
            match round % 5 {
                0 => bytes.truncate(at),
                1 => bytes[at] = rng.random(),
                2 => {
                    bytes[at..].iter_mut().zip([0xff, 0xff, 0xff, 0x7f]).for_each(|(byte, huge)| *byte = huge)
                }
                3 => drop(bytes.splice(at..at, *b"99999999")),
                _ => bytes[at] = b",;\"\n ._-[]"[rng.random_range(0..10)],
            }
            largest::BYTES.set(0);
            let outcome = read_with(&bytes, wanting([Want::Observed, Want::Matrix, Want::Vector][round % 3]));
            assert!(
                largest::BYTES.get() <= 1 << 25,
                "{} bytes for {:?}: {:?}",
                largest::BYTES.get(),
                &bytes[..bytes.len().min(8)],
                outcome.err()
            );
        }
    }
}

#[test]
fn the_fuzzers_seeds_are_read_or_refused() {
    let seeds = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/seeds")).unwrap();
    let filled =
        seeds.filter(|seed| fuzzing::exercise(&std::fs::read(seed.as_ref().unwrap().path()).unwrap()));
    assert!(filled.count() > 0);
}

#[test]
fn objects_are_matched_by_key() {
    let measured =
        |text: &str| read_with(text.as_bytes(), Hints { are_measured: true, ..wanting(Want::Vector) });
    let counts = measured(r#"[{"10": 3, "01": 5}, {"1 1": 2, "00": 1.5}]"#).unwrap();
    assert_eq!(dense(counts), array![[0.0, 5.0, 3.0, 0.0], [1.5, 0.0, 0.0, 2.0]].into());
    for (text, words) in [
        (r#"[{"10": 3, "011": 5}]"#, "2 bits"),
        (r#"[{"0x1": 3}]"#, "hexadecimal"),
        (r#"{"ZZ": {"00": 3}}"#, "order of bases"),
    ] {
        assert!(measured(text).unwrap_err().detail.contains(words), "{text}");
    }
    for text in [
        r#"[{"1": 2, "0": 1}, {"0": 3, "1": 4}]"#,
        r#"{"1": {"1": 4, "0": 2}, "0": {"0": 1, "1": 3}}"#,
        r#"{"a": {"b": 3, "a": 1}, "b": {"a": 2, "b": 4}}"#,
    ] {
        let matrix = dense(read_with(text.as_bytes(), wanting(Want::Matrix)).unwrap());
        assert_eq!(matrix, array![[1.0, 2.0], [3.0, 4.0]].into(), "{text}");
    }
}
