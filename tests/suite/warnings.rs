//! Nothing that a user writes is disregarded in silence.

use crate::common::{Desk, assert_has};

const RUN: &str = "case-2 --set peers.0.count=4 --set file.chunks=200";

#[test]
fn keys_for_another_code_or_controller_get_a_warning() {
    let desk = Desk::new();
    let keys = "--set code.c=0.1 --set controller.slots=3 --set network.burst=5";
    assert_has(
        &desk.expect(0, &format!("run {RUN} {keys}")).err,
        &["`code.c`", "`controller.slots`", "`network.burst`"],
    );
    assert_eq!(desk.expect(0, &format!("run {RUN} --set code.c=0.1 --set code.kind=lt")).err, "");
    assert_eq!(desk.expect(0, "check profile-4").err, "", "it keeps keys for comparing `bittorrent`");
    assert_eq!(desk.expect(0, &format!("compare {RUN} --set controller.slots=3")).err, "");
}

#[test]
fn a_sweep_warns_of_a_key_only_if_no_point_uses_it() {
    let desk = Desk::new();
    let sweep = format!("sweep {RUN} --set code.c=0.1 --set 'sweep.vary.code.kind=[\"ideal\", \"lt\"]'");
    assert_eq!(desk.expect(0, &sweep).err, "");
    assert_has(&desk.expect(0, &format!("{sweep} --set code.field=gf2")).err, &["`code.field` has no effect"]);
    assert_has(&desk.expect(0, &format!("{sweep} --set code.kind=rlnc")).err, &["`code.kind` is varied"]);
}

#[test]
fn unused_columns_and_shared_routers_get_a_warning() {
    let desk = Desk::new();
    desk.write("links.csv", "from,to,capacity,rtt\na,b,100,5\n");
    let reply = desk.expect(0, &format!("check {RUN} --set topology.file=links.csv --set topology.placement=distinct"));
    assert_has(&(reply.out + &reply.err), &["not used: rtt", "5 nodes cannot have distinct routers among 2"]);
    desk.write("online.csv", "peer,start,end,uplink\na,0,100,7\n");
    let reply = desk.expect(0, "check case-2 --set 'peers=[{ uplink = 1, availability = \"online.csv\" }]'");
    assert_has(&(reply.out + &reply.err), &["not used: uplink"]);
}

#[test]
fn a_stall_after_the_source_has_left_names_a_scheme_that_does_finish() {
    let desk = Desk::new();
    // By then the source has sent up to 1.8 files, and a downlink has carried at most 0.9 of one.
    let run = format!("run {RUN} --set source.uplink=4 --set peers.0.downlink=2 --set source.lifetime=0.45");
    assert_has(&desk.expect(3, &run).err, &["The source left", "`cascade`"]);
    desk.expect(0, &format!("{run} --set controller.kind=cascade"));
}

#[test]
fn overhead_does_not_subtract_sums_over_different_peers() {
    let desk = Desk::new();
    // Four peers need 1 / 3.5 of a time unit together, and twice that when half of all chunks are lost.
    let arguments = format!(
        "overhead {RUN} --set controller.kind=mutualcast --set code.kind=ideal --set peers.0.lifetime=0.4 --set network.loss=0.5"
    );
    let steps = desk.json(&arguments)["steps"].clone();
    assert!(steps[2]["added"].is_number() && steps[3]["added"].is_null(), "{steps}");
    assert_has(&desk.expect(0, &arguments).out, &["different peers"]);
}

#[test]
fn comparing_one_controller_that_does_not_apply_is_an_error() {
    assert_has(&Desk::new().expect(2, &format!("compare {RUN} --controllers min-min")).err, &["unlimited downlinks"]);
}
