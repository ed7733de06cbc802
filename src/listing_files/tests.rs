use serde_json::json;

use super::*;

const CLEAN: &str = "id,type,title,capabilities,amount,unit,available_until,price,currency\n\
    o1,service,Café design,\"logo design, flyers\",2.5,days,2030-03-04,1200.50,GBP\n\
    o2,physical_good,Print,flyers,1200,sheets,2030-03-31,,\n";

fn read_as(expected: Expected<'_>, bytes: impl AsRef<[u8]>) -> anyhow::Result<Reading> {
    let mut reading = Reading::default();
    reading.add("file", bytes.as_ref(), expected, Notation::default()).map(|()| reading)
}

fn read(bytes: impl AsRef<[u8]>) -> anyhow::Result<Reading> {
    read_as(Expected::Own(Kind::Offering, &"a".parse().unwrap()), bytes)
}

fn documents(bytes: impl AsRef<[u8]>) -> Vec<Value> {
    let reading = read(bytes).unwrap();
    assert_eq!(reading.problems, [""; 0]);
    reading.rows.iter().map(|row| row.item.document()).collect()
}

#[test]
fn a_row_becomes_a_document_in_the_protocols_schema() {
    let matching = json!({"capability_outputs": ["logo design", "flyers"], "capacity_available": {"amount": 2.5, "unit": "days"}});
    assert_eq!(
        documents(CLEAN)[0],
        json!({
            "id": "o1", "type": "service", "provider": "a", "status": "available", "title": "Café design", "capability_matching": matching,
            "constraints": {"timing": {"available_until": "2030-03-04"}}, "sep:price": {"value": "1200.50", "currency": "GBP"},
        })
    );
}

#[test]
fn every_way_of_saving_the_same_items_reads_the_same() {
    let clean = documents(CLEAN);
    let german = "sep=;\r\nSpring list;;\r\n\r\nID;Type;Title;Capabilities;Amount;Unit;Available Until;Price;Currency;\r\n\
        o1;Service;Café design;logo design|flyers;2,5;Days;04.03.2030;1.200,50;gbp;\r\n;;;\r\n\
        o2;Physical good; Print ;flyers;1.200;sheets;31.03.2030\r\n";
    let american = "id\ttype\ttitle\tcapability\tquantity\tavailable_until\tprice\r\
        o1\tservice\tCafé design\tlogo design; flyers\t2.5 days\t3/4/2030\t£1,200.50\r\
        o2\tphysical-good\tPrint\tflyers\t1,200 sheets\t3/31/2030\t\r";
    let in_utf_16: Vec<u8> =
        format!("\u{feff}{american}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        encoding_rs::WINDOWS_1252.encode(german).0.into_owned(),
        in_utf_16,
        format!("\u{feff}{CLEAN}").into(),
        format!("{:#}", json!({"$comment": "Spring", "offerings": clean})).into(),
        json!(clean).to_string().into(),
        format!("{}\n\n{}\n", clean[0], clean[1]).into(),
        format!("{:#}{:#}", clean[0], clean[1]).into(),
    ] {
        assert_eq!(documents(&bytes), clean, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn every_bad_row_is_named_with_its_line_and_its_cause() {
    let rows = "id;capabilities;amount;available_until;price\n\n\
        o1;x;1.200;03/04/2030;\no2;;10-15;;5\no3;x;2k;;\n\"o4\";\"x\ny\";1;;\no4;x;1;;\no5;x;1;;;stray\nno good;x;1;;\n";
    let expected = [
        (
            3,
            "amount: 1.200 could be 1.200 or 1200; give --decimal point or --decimal comma; available_until: 03/04/2030 could be",
        ),
        (
            4,
            "amount: expected one number that is not negative, found \"10-15\"; price: it needs the column currency",
        ),
        (5, "amount: expected a plain number"),
        (8, "id: o4 is also at file, line 6"),
        (9, "\"stray\" is under no heading"),
        (10, "id: expected an id"),
    ];
    let problems = read(rows).unwrap().problems;
    assert_eq!(problems.len(), expected.len(), "{problems:?}");
    for (problem, (line, cause)) in problems.iter().zip(expected) {
        assert!(problem.starts_with(&format!("file, line {line}: {cause}")), "{problem}");
    }
    let good = &documents(CLEAN)[0];
    let problems =
        read(format!("{good}\n{{broken\n{}\n", json!({"id": "n", "participant": "a"}))).unwrap().problems;
    assert!(
        problems[0].starts_with("file, line 2")
            && problems[1].ends_with("line 3: it is not one of the offerings, but of the needs"),
        "{problems:?}"
    );
}

#[test]
fn cells_that_contradict_each_other_are_not_guessed_at() {
    let header = "id,capabilities,amount,price,currency,available_from,available_until,description\n";
    for (row, cause) in [
        (r#"o,x,"1,200","12,50",GBP"#, "could be 1200 or"),
        ("o,x,1,$45,GBP", "not in GBP"),
        ("o,x,1,,,2030-02-01,2030-01-01", "before available_from"),
        ("o,x,1,,,,,\"24 inch\np,x,1,,,,,27\"", "line 2 has a cell of several lines"),
    ] {
        let Reading { problems, warnings, .. } = read(format!("{header}{row}")).unwrap();
        assert!([problems, warnings].concat().concat().contains(cause), "{row}");
    }
}

#[test]
fn a_comment_is_skipped_and_a_row_that_looks_like_one_is_not() {
    let header = "title,id,capabilities,amount\n# Spring, and summer\n";
    assert_eq!(documents(format!("{header}#1 bakery,o1,baking,5"))[0]["title"], "#1 bakery");
    assert!(read(header).unwrap().warnings[0].ends_with("it has nothing to load"));
}

#[test]
fn a_file_that_would_lose_something_is_refused_whole() {
    for (text, cause) in [
        ("", "empty"),
        ("PK\x03\x04", "save it as CSV"),
        ("name,amount\nx,1\n", "a header such as"),
        ("id,capabilities,amount,availble_until\n", "name it available_until"),
        ("id,amount,Quantity\n", "two columns for amount"),
        ("id,capabilities,amount,title\no1,x,1,\"Open\no2,x,1,Two\n", "line 2 opens a quote"),
        (r#"{"offerings": [], "offers": [{"id": "o"}]}"#, "\"offers\" would be lost"),
    ] {
        assert!(read(text).err().unwrap().to_string().contains(cause), "{text}");
    }
    let warnings = read(b"id,capabilities,amount,notes\no1,caf\xe9 cr\xe8me,1,\n").unwrap().warnings;
    assert!(warnings[0].contains("\"café\"") && warnings[1].ends_with("notes is ignored"), "{warnings:?}");
}

#[test]
fn a_participant_of_the_protocols_schema_keeps_its_name_and_places_and_not_its_history() {
    let profile = json!({"sectors": ["law"], "location": {"city": "Leeds", "country": "UK"}});
    let document = |id, status| json!({"id": id, "status": status, "identity": {"display_name": "A"}, "profile": profile, "network_position": {}});
    let file = json!({"participants": [document("a", "active"), document("b", "suspended"), document("c", "probationary")]});
    let reading = read_as(Expected::Network(TrustTier::Established), file.to_string()).unwrap();
    assert_eq!(
        reading.rows[0].item.document(),
        json!({"id": "a", "display_name": "A", "trust_tier": "established", "sectors": ["law"], "regions": ["Leeds", "UK"]})
    );
    assert!(reading.problems[0].contains("suspended"));
    assert_eq!(reading.rows[1].item.document()["trust_tier"], "probationary");
}
