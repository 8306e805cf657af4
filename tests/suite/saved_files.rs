//! Files as people and spreadsheets save them.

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

#[test]
fn every_way_of_saving_a_table_gives_the_same_peers() {
    let texts = [
        CLEAN.into(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("Peers, as of May\n\n{}\n,,\n", CLEAN.replace("\nC", "\n,,\n\nC")),
        " Name , UPLINK [kbit/s] , \"Downlink (kbit/s)\",\n \"NA\" , \"1,500.5\" , 8 000 ,\nCôte,250,inf,"
            .replace(" \"1,500.5\" ", "\"1,500.5\""),
        "name,uplink,downlink\nNA,1.5005 Mbit/s,1 MB/s\nCôte,250kbps,unlimited".into(),
        "downlink_mbit_s,uplink_kbps,name\n8,1500.5,NA\n,250,Côte".into(),
    ];
    let legacy: Vec<u8> = CLEAN.chars().map(|letter| letter as u8).collect();
    let encoded = [utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes), utf16(CLEAN, u16::to_be_bytes), legacy];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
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
    let cases: [(&str, &[&str]); 10] = [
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
