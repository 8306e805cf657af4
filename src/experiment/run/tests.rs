//! Runs with a fault planted in them, which no scenario can do.

use super::*;
use crate::code::{CodeFamily, Reception, Symbol};
use crate::error::ErrorKind;
use crate::model::{NodeId, Setup};
use crate::scenario::Scenario;

/// Decodes from any one chunk, as a built-in code with a fault might.
struct Hasty;

impl Code for Hasty {
    fn receive(&mut self, _peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        Reception::Decoded
    }
}

impl CodeFamily for Hasty {
    fn build(&self, _setup: &Setup) -> Box<dyn Code> {
        Box::new(Hasty)
    }
}

#[test]
fn a_failed_audit_is_an_error_and_its_files_are_kept() {
    for engine in ["chunk", "packet"] {
        let text = "file = {size=1,chunks=40}\nsource.uplink = 3\npeers = [{count=1,uplink=1}]\ncode.kind = 'lt'";
        let scenario = Scenario::parse(text).unwrap().with("engine", engine).unwrap();
        let mut simulation = Simulation::new(&scenario).unwrap();
        assert!(simulation.custom().code("own", Hasty).run().is_ok(), "a user's code may beat the bounds");
        simulation.code = std::sync::Arc::new(Hasty);
        let error = simulation.run().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Audit);
        assert!(error.message().contains("failed its audit") && error.message().contains("`best_bound`"), "{error}");

        let folder = tempfile::tempdir().unwrap();
        simulation.save(&simulation.custom().run_whatever_the_audit(false).unwrap(), folder.path()).unwrap();
        let listed = std::fs::read_to_string(folder.path().join("audit.txt")).unwrap();
        assert!(listed.contains("1 useful chunks of the 40") && folder.path().join("scenario.toml").exists());
    }
}

#[test]
fn verification_fails_when_a_chunk_is_corrupted() {
    for code in [
        "{kind='none'}",
        "{kind='lt'}",
        "{kind='lt',decoder='ml'}",
        "{kind='raptorq'}",
        "{kind='rlnc'}",
        "{kind='rlnc',field='gf2'}",
    ] {
        let text = format!(
            "file = {{size=1,chunks=40}}\nsource.uplink = 3\npeers = [{{count=3,uplink=1}}]\ncontroller.kind = 'mutualcast'\ncode = {code}"
        );
        let simulation = Simulation::new(&Scenario::parse(&text).unwrap()).unwrap();
        let run = |corrupt: Option<u64>| Run { corrupt, ..simulation.custom().verify(true) }.run();
        assert_eq!(run(None).unwrap().summary.verified, Some(3));
        // A decoder may have no use for a chunk, and then its corruption rightly does no harm.
        let failures = (0..20).filter_map(|transfer| run(Some(transfer)).err());
        let caught = failures.filter(|error| error.kind() == ErrorKind::Verification).count();
        assert!(caught >= if code.contains("none") { 20 } else { 10 }, "{code}: {caught} of 20");
    }
}
