//! Files as people and spreadsheets save them.

use std::io::{Cursor, Write};

use fountainsim::{Scenario, Simulation};

use crate::common::*;

const CLEAN: &str = "name,uplink (kbit/s),downlink (kbit/s)\nNA,1500.5,8000\nCôte,250,\n";

fn with_table(bytes: &[u8]) -> Scenario {
    let text = "engine = 'fluid'\nfile.size = '1 MB'\nsource.uplink = '1 Mbit/s'\npeers = [{file='peers.csv'}]";
    Scenario::parse(text).unwrap().with_file("peers.csv", bytes)
}

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A workbook with the sheets Peers and Notes, which both hold `rows`. A cell that is a number is stored as one.
fn workbook(rows: &str) -> Vec<u8> {
    let cell = |place: String, text: &str| match text.parse::<f64>() {
        Ok(number) => format!("<c r='{place}'><v>{number}</v></c>"),
        Err(_) => format!("<c r='{place}' t='inlineStr'><is><t>{text}</t></is></c>"),
    };
    let row = |(number, line): (usize, &str)| {
        let cells: String =
            ('A'..).zip(line.split(',')).map(|(at, text)| cell(format!("{at}{number}"), text)).collect();
        format!("<row r='{number}'>{cells}</row>")
    };
    let sheet = format!(
        "<worksheet><sheetData>{}</sheetData></worksheet>",
        (1..).zip(rows.lines()).map(row).collect::<String>()
    );
    let relation = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!("<Relationships><Relationship Id='r1' Type='{kind}' Target='{target}'/></Relationships>")
    };
    let book = "<workbook><sheets><sheet name='Peers' r:id='r1'/><sheet name='Notes' r:id='r1'/></sheets></workbook>";
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in [
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml")),
        ("xl/workbook.xml", book.into()),
        ("xl/worksheets/sheet1.xml", sheet),
    ] {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn warnings(scenario: &Scenario) -> String {
    Simulation::new(scenario).unwrap().warnings().concat()
}

#[test]
fn every_way_of_saving_a_table_gives_the_same_peers() {
    let texts = [
        CLEAN.into(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("```csv\n{}```\n", CLEAN.replace("\nNA", "\n-,-,-\nNA")),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("Peers, as of May\n\n{}\n,,\n", CLEAN.replace("\nC", "\n,,\n\nC")),
        " Name , UPLINK [kbit/s] , \"Downlink (kbit/s)\",\n \"NA\" , \"1,500.5\" , 8 000 ,\nCôte,250,inf,"
            .replace(" \"1,500.5\" ", "\"1,500.5\""),
        "name,uplink,downlink\nNA,1.5005 Mbit/s,1 MB/s\nCôte,250kbps,unlimited".into(),
        "downlink_mbit_s,uplink_kbps,name\n8,1500.5,NA\n,250,Côte".into(),
        "name,uplink,downlink\n,kbit/s,[Mbit/s]\nNA,1500.5,8\nCôte,250,#N/A".into(),
        "\"name\" \"uplink.kbps\" \"downlink_kbps\"\n\"1\" \"NA\" 1500.5 8000\n\"2\" \"Côte\" 250 NA\n".into(),
    ];
    let legacy: Vec<u8> = CLEAN.chars().map(|letter| letter as u8).collect();
    let encoded = [utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes), utf16(CLEAN, u16::to_be_bytes), legacy];
    // `CLEAN`, packed by `xz -0`.
    let packed = [gzip(CLEAN.as_bytes()), include_bytes!("../fixtures/peers.csv.xz").into(), workbook(CLEAN)];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded).chain(packed) {
        let peers = with_table(&bytes).outcome().peers;
        let read: Vec<_> = peers.iter().map(|peer| (peer.name.as_str(), peer.uplink, peer.downlink)).collect();
        assert_eq!(
            read,
            [("NA", 1_500_500.0, 8e6), ("Côte", 250_000.0, f64::INFINITY)],
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn what_is_ambiguous_or_wrong_is_refused_with_its_line() {
    let cases: [(&str, &[&str]); 19] = [
        (",name,uplink (kbit/s)\n0,a,1\n1,b,3\n2,Total,4\n", &["peers.csv:4", "a total"]),
        ("name,uplink (kbit/s)\na,1\nb,3\n,4\n", &["peers.csv:4", "a total"]),
        ("name,uplink (kbit/s)\na,1\nb,3\nAverage,2\n", &["peers.csv:4", "an average"]),
        ("name,uplink (kbit/s)\na,1\nb,3\nSumme,4\nMax,3\n", &["peers.csv:4", "a total"]),
        ("name,uplink (kbit/s)\nAll,4\na,1\nb,3\n", &["peers.csv:2", "a total"]),
        ("name\tuplink (kbit/s)\na\t1.500\nb\t800\n", &["peers.csv:2", "ambiguous"]),
        ("uplink (kbit/s)\n800\n12.000\n", &["peers.csv:3", "ambiguous"]),
        ("uplink (kbit/s),join\n1,2024-05-01T12:00:00\n", &["peers.csv:2", "is a date"]),
        ("name,uplink (kbit/s)\na,NA\n", &["peers.csv:2", "needs a number"]),
        ("name,uplink (kbit/s)\na,1\nb,2\nTotal,3\n", &["peers.csv:4", "a total"]),
        ("uplink (kbit/s)\n5\n\"1,000\"\n", &["peers.csv:3", "ambiguous", "decimal"]),
        ("name;uplink (kbit/s)\na;1.000\n", &["peers.csv:2", "ambiguous"]),
        ("name,uplink (kbit/s)\na,1,000\n", &["peers.csv:2", "more cells"]),
        ("uplink\n\n\n10 mb/s\n", &["peers.csv:4", "ambiguous"]),
        ("uplink\n10\n", &["peers.csv:2", "has a unit", "uplink (Mbit/s)"]),
        ("name,uplink (kbit/s)\na,\n", &["peers.csv:2", "is empty"]),
        ("uplink (kbit/s),downlnk\n1,2\n", &["peers.csv:1", "did you mean `downlink`"]),
        ("country,up\nNA,1\n", &["no column `uplink`", "`columns`"]),
        ("uplink (kbit/s),name\n1,\"a\n2,b\n", &["peers.csv:2", "never closes"]),
    ];
    cases.into_iter().for_each(|(text, parts)| assert_has(&with_table(text.as_bytes()).refusal(), parts));
    let two_encodings = b"name,uplink (kbit/s)\nZ\xc3\xbcrich,1\nGen\xe8ve,2\n";
    assert_has(&with_table(two_encodings).refusal(), &["peers.csv:3", "not UTF-8"]);
}

#[test]
fn other_cells_or_a_key_settle_a_doubtful_number() {
    let first = |scenario: Scenario| scenario.outcome().peers[0].uplink;
    assert_eq!(first(with_table(b"name;uplink (kbit/s)\na;1,000\nb;2,5\n")), 1e3);
    assert_eq!(first(with_table(b"name;uplink (kbit/s)\na;1,000\nb;2.5\n")), 1e6);
    assert_eq!(first(with_table(b"name;uplink (kbit/s)\na;1,000\n").set("peers.0.decimal", ".")), 1e6);
}

#[test]
fn columns_and_units_can_be_named_in_the_scenario() {
    let scenario = with_table(b"country,bandwidthup,note\nNA,12,x\n")
        .set("peers.0.columns", "{uplink='bandwidthup',name='country'}")
        .set("peers.0.unit", "kbit/s");
    let peer = scenario.outcome().peers.remove(0);
    assert_eq!((peer.name.as_str(), peer.uplink), ("NA", 12_000.0));
    assert_has(&Simulation::new(&scenario).unwrap().warnings().concat(), &["not used: note"]);
}

#[test]
fn a_scenario_may_be_utf16_and_its_paths_are_relative_to_it() {
    let desk = Desk::new();
    desk.write(
        "deep/s.toml",
        utf16(
            "\u{feff}file.size = '1 MB'\r\nsource.uplink = '1 Mbit/s'\r\npeers = [{file='p.csv'}]\r\n",
            u16::to_le_bytes,
        ),
    );
    desk.write("deep/p.csv", CLEAN);
    desk.write("p.csv", "uplink\n7 bit/s");
    assert_eq!(desk.json("check deep/s.toml")["total_uplink"], 1_750_500.0);
    assert_eq!(desk.json("check deep/s.toml --set peers.0.file=p.csv")["total_uplink"], 7.0);
}

#[test]
fn packed_files_keep_their_lines_and_their_limits() {
    assert_has(&with_table(&workbook("Title\n\nname,uplink\na,fast")).refusal(), &["peers.csv:4", "`fast`"]);
    assert_has(&warnings(&with_table(&workbook(CLEAN))), &["`Peers` is read", "Notes"]);
    assert_eq!(with_table(&workbook("uplink (kbit/s)\n1.125")).outcome().peers[0].uplink, 1125.0);
    assert_has(&with_table(&gzip(CLEAN.as_bytes())[..30]).refusal(), &["peers.csv", "cannot be unpacked"]);
    let large = gzip(&vec![b' '; 1 << 20]).repeat(65);
    let scenario = with_table(CLEAN.as_bytes()).set("topology.file", "g.gml.gz").with_file("g.gml.gz", &large);
    assert_has(&scenario.refusal(), &["g.gml.gz, unpacked,", "limit of 64 MiB"]);
}

fn with_trace(table: &str, trace: &str) -> Scenario {
    with_table(table.as_bytes()).set("peers.0.availability", "t.csv").with_file("t.csv", trace.as_bytes())
}

#[test]
fn a_trace_finds_a_tables_peers_by_name() {
    let trace = "peer,start,end\nben,00:00:05,1000\nanna,500,1000\n";
    let joins = |scenario: &Scenario| scenario.outcome().peers.iter().map(|peer| peer.join_time).collect::<Vec<_>>();
    assert_eq!(joins(&with_trace("name,uplink\nanna,0\nben,0\n", trace)), [500.0, 5.0]);
    assert_has(&with_trace("name,uplink\nanna,0\nbob,0\n", trace).refusal(), &["peers.csv:3", "`bob` is not in"]);
    let strangers = with_trace("name,uplink\nx,0\ny,0\n", trace);
    assert_eq!(joins(&strangers), [5.0, 500.0]);
    assert_has(&warnings(&strangers), &["by position"]);
}

#[test]
fn what_is_overridden_left_out_or_suspect_gets_a_warning() {
    let (table, trace) =
        ("name,uplink,join (s)\na,0,7\n", "peer,start,end\na,1714564800000,1714564900000\nb,2e12,3e12\n");
    assert_has(
        &warnings(&with_table(table.as_bytes()).set("peers.0.arrivals", "1 s")),
        &["arrivals` overrides", "`join`"],
    );
    assert_has(
        &warnings(&with_trace(table, trace)),
        &["availability` overrides", "years", "`time_unit`", "has 2 peers"],
    );
    assert_has(
        &warnings(&with_table(b"name,uplink (kbit/s)\na,1\nb,3\nc,9\nYhteensa,13\n")),
        &["peers.csv:5", "a total"],
    );
    assert_has(&warnings(&with_table(b"name,,uplink\na,5,0\n")), &["untitled column 2"]);
    assert_has(&warnings(&with_table(b"uplink,weight\n0,5\n0,\n")), &["peers.csv:3", "`weight` is missing"]);
    assert_has(&warnings(&with_table(b"name,uplink\n\xcc\xe8\xf0,0\n")), &["may be garbled"]);
    let histogram = with_table(b"low,high,weight,year\n1,2,1,2024\n")
        .set("peers", "[{count=1,uplink={histogram='peers.csv',unit='kbit/s'},time_unit='ms'}]");
    assert_has(&warnings(&histogram), &["not used: year", "time_unit` has no effect"]);
}

#[test]
fn weights_as_large_as_lamports_give_the_times_of_small_ones() {
    let stakes = |exponent: &str| {
        let rows =
            ["13.780932133472796", "0.25", "4", "0.000000001752107"].map(|stake| format!("{stake}{exponent},1e5\n"));
        with_table(format!("weight,uplink (bit/s)\n{}", rows.concat()).as_bytes())
    };
    for controller in ["static-rateless", "static-routing", "dynamic-rateless", "cascade"] {
        assert_near(stakes("e15").under(controller).sum(), 1e15 * stakes("").under(controller).sum(), 1e-5);
    }
}

#[test]
fn results_that_were_saved_again_give_the_same_report() {
    let desk = Desk::new();
    desk.expect(0, "run cross-isp --set file.chunks=100 --out out");
    let page = desk.read("out/report.html");
    let indexed = |text: &str| {
        let index = std::iter::once(String::new()).chain((0..).map(|row: usize| row.to_string()));
        index.zip(text.lines()).map(|(index, line)| format!("{index},{line}\r\n")).collect::<String>()
    };
    desk.write("out/links.csv", indexed(&desk.read("out/links.csv").replace("false", "False").replace("true", "TRUE")));
    desk.write("out/timeline.csv", desk.read("out/timeline.csv").replace(',', ";").replace('.', ","));
    desk.write("out/peers.csv", utf16(&desk.read("out/peers.csv").replace(',', "\t"), u16::to_le_bytes));
    desk.write("out/summary.json", format!("\u{feff}{}", desk.read("out/summary.json")));
    desk.write("out/report.html", "");
    desk.expect(0, "report out");
    assert!(desk.read("out/report.html") == page);

    desk.expect(0, "sweep case-1 --set engine=fluid --set sweep.replications=2 --out study");
    desk.write("study/journal.jsonl", format!("\u{feff}{}", desk.read("study/journal.jsonl")));
    desk.expect(0, "report study");
}
