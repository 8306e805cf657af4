//! Pages, plots and `reproduce`.

use crate::common::*;

/// Two groups whose names a page or a spreadsheet might run.
pub const HOSTILE: &str = r#"
file = { size = 1, chunks = 100 }
source.uplink = 5
controller.kind = "static-rateless"
peers = [
    { name = "<script>alert(1)</script>", count = 5, uplink = { dist = "uniform", low = 0.1, high = 2 }, downlink = { formula = "2*uplink" } },
    { name = "=1+1", count = 5, uplink = 1 },
]
sweep.vary = { "peers.0.name" = ["<script>", "=2+2"], "source.uplink" = [1, 2, 3] }
"#;

fn assert_well_formed(svg: &str) {
    let mut reader = quick_xml::Reader::from_str(svg);
    while reader.read_event().unwrap() != quick_xml::events::Event::Eof {}
    assert!(!svg.contains("NaN") && !svg.contains("inf") && !svg.contains("<script"));
}

#[test]
fn names_stay_text_in_the_page_the_plots_and_the_tables() {
    let desk = Desk::new();
    desk.write("s.toml", HOSTILE);
    for command in ["run", "sweep"] {
        assert_has(
            &desk.expect(0, &format!("{command} s.toml --out {command}")).out,
            &[&format!("{command}/report.html")],
        );
        let page = desk.read(&format!("{command}/report.html"));
        assert!(page.contains("&lt;script&gt;") && !page.contains("<script>alert") && !page.contains("src="));
        // The page has one script of its own, and its other such elements hold data.
        assert_eq!(page.matches("<script>").count(), 1);
        desk.files(&format!("{command}/plots"))
            .values()
            .for_each(|svg| assert_well_formed(&String::from_utf8_lossy(svg)));
    }
    assert_has(&desk.read("run/plots/finish-times.svg"), &["&lt;script&gt;", ">=1+1<"]);
    assert_eq!(desk.rows("run/peers.csv")[9]["group"], "'=1+1");
    assert_eq!(desk.rows("sweep/runs.csv")[5]["peers.0.name"], "'=2+2");
}

#[test]
fn report_makes_the_same_page_from_the_files() {
    let desk = Desk::new();
    desk.write("s.toml", HOSTILE);
    for command in ["run s.toml", "run cross-isp --set file.chunks=100", "sweep s.toml"] {
        desk.expect(0, &format!("{command} --out out --force"));
        let before = desk.files("out");
        assert_eq!(desk.script("rm -r out/report.html out/plots; fountainsim report out").status, 0);
        assert!(desk.files("out") == before, "{command}");
    }
    assert_has(&desk.expect(2, "report .").err, &["no results"]);
}

#[test]
fn the_page_stays_small_at_ten_thousand_peers() {
    let desk = Desk::new();
    desk.write("s.toml", HOSTILE);
    desk.expect(0, "run s.toml --set peers.0.count=9995 --out out");
    assert!(desk.read("out/report.html").len() < 2_000_000);
    desk.expect(
        0,
        &format!("run s.toml --set peers.0.count=9995 --set 'peers.0.name={}' --out long", "<é".repeat(100)),
    );
    assert!(desk.read("long/report.html").len() < 3_000_000);
}

#[test]
fn the_published_ratios_of_the_dynamic_scheme_are_computed() {
    let desk = Desk::new();
    // The claims are judged in the fluid engine, so a few chunks do for the markers.
    let claims = desk.json("reproduce xie-15 xie-17 xie-19 xie-21 --set file.chunks=20 --out out")["claims"]
        .as_array()
        .unwrap()
        .clone();
    let ours = |claim: &serde_json::Value| claim["ours"].as_f64().unwrap();
    let smallest: Vec<f64> =
        claims.iter().filter(|claim| claim["claim"].as_str().unwrap().contains("smallest ratio")).map(ours).collect();
    let published = [
        0.59, 0.70, 0.73, 0.71, 0.82, 0.86, 0.48, 0.49, 0.58, 0.56, 0.62, 0.77, 0.58, 0.55, 0.52, 0.64, 0.64, 0.63,
        0.55, 0.57, 0.70, 0.70,
    ];
    assert_eq!(smallest.len(), published.len());
    smallest
        .iter()
        .zip(published)
        .for_each(|(ours, published)| assert!((ours - published).abs() <= 0.02, "{ours} for {published}"));
    let unexplained = claims.last().unwrap();
    assert_eq!(unexplained["verdict"], "not reproduced");
    assert_near(ours(unexplained), 0.668, 1e-3);
    assert_well_formed(&desk.read("out/xie-15.svg"));
}

#[test]
fn a_figure_is_data_that_a_user_can_change() {
    let desk = Desk::new();
    let text = desk.expect(0, "init wu-4b").out;
    desk.write(
        "mine.toml",
        text.replace("scenario = \"case-1\"", "scenario = \"case-1\"\nset = { \"peers.0.count\" = 10 }"),
    );
    assert_eq!(desk.json("reproduce mine.toml --out out")["claims"][1]["verdict"], "not reproduced");
    let rows = desk.rows("out/mine.csv");
    let mutualcast =
        rows.iter().find(|row| row["series"] == "mutualcast" && row["engine"] == "fluid" && row["x"] == "10").unwrap();
    assert_eq!(number(mutualcast, "y"), 100.0 / 20.0);
    desk.write("typo.toml", text.replace("published", "publishd"));
    assert_has(&desk.expect(2, "reproduce typo.toml").err, &["typo.toml:", "did you mean `published`"]);
}

#[test]
fn figures_that_need_a_map_say_where_it_is_and_the_rest_go_on() {
    assert_has(
        &Desk::new().expect(0, "reproduce zheng-6 ezovski-2").out,
        &["zheng-6 was skipped", "Rocketfuel", "2 of 2 claims reproduced"],
    );
}
