//! TCP's rates against theory.

use super::support::*;
use crate::net::*;

/// After the handshake, round k carries 10 * 2^(k-1) segments. Delayed acknowledgements only blur a round.
#[test]
fn slow_start_doubles_the_window_each_round() {
    for rounds in 1..=8 {
        let most = 10 * ((1 << rounds) - 1) * MSS;
        for (bytes, rounds) in [(most, rounds), (most + 1, rounds + 1)] {
            let mut network = Network::new(three(INFINITE, INFINITE, 300));
            network.sockets(A).send_message(B, bytes, Class::Data, ());
            let last_sent = received(&run(&mut network))[0].0 - 300 * MILLISECOND;
            assert_eq!(last_sent / (600 * MILLISECOND), rounds);
        }
    }
}

/// The mean window when one segment in 1/`loss` is lost, which is the model behind both formulas.
fn mean_window(mut control: Box<dyn CongestionControl>, loss: f64, rtt: f64, cwnd: f64) -> f64 {
    let (mut window, mut now, mut cycle) = (Window::new(cwnd, cwnd), 0.0, 0.0);
    // CUBIC nears its steady state only as the square root of the number of losses.
    for _ in 0..1000 {
        let start = now;
        for _ in 0..(0.5 / loss) as u64 {
            now += 2.0 * rtt / window.cwnd;
            control.on_ack(&mut window, &Ack::new(now, 2.0, rtt));
        }
        let threshold = control.on_congestion(&Congestion::new(now, window.cwnd, false));
        (window, cycle) = (Window::new(threshold, threshold), now - start);
    }
    rtt / (loss * cycle)
}

/// Mathis, Semke, Mahdavi and Ott (1997): sqrt(3 / 2p).
#[test]
fn newreno_follows_the_mathis_formula_under_periodic_loss() {
    for loss in [1e-2, 1e-3, 1e-4] {
        // A sender uses its window's whole part, which is half a segment less on average.
        assert_near(mean_window(newreno(), loss, 0.1, 10.0) - 0.5, (1.5 / loss).sqrt(), 0.03);
    }
}

/// RFC 9438, section 5.1: the larger of 1.054 (RTT / p)^0.75 and Reno's window.
#[test]
fn cubic_follows_its_response_function() {
    for (loss, rtt) in [(1e-2, 0.1), (1e-3, 0.01), (1e-3, 0.5), (1e-4, 0.3)] {
        let expected = f64::max(1.054 * f64::powf(rtt / loss, 0.75), f64::sqrt(1.5 / loss));
        // The formula is for a lone flow, which has no use for fast convergence (section 4.7).
        let control = Box::new(Cubic::default().without_fast_convergence());
        assert_near(mean_window(control, loss, rtt, expected), expected, 0.05);
    }
}

fn window_under_random_loss(congestion: fn() -> Box<dyn CongestionControl>, loss: f64, latency_ms: u64) -> f64 {
    let config = three(INFINITE, INFINITE, latency_ms);
    let mut network = Network::new(Config { loss: independent(loss), congestion: Box::new(congestion), ..config });
    let segments = (400.0 / loss) as u64;
    network.sockets(A).send_message(B, segments * MSS, Class::Data, ());
    let rounds = received(&run(&mut network))[0].0 / (2 * latency_ms * MILLISECOND);
    segments as f64 / rounds as f64
}

/// Under random loss the paper's constant is 1.31.
#[test]
fn a_connection_follows_the_mathis_formula_under_random_loss() {
    for loss in [1e-3, 3e-3] {
        assert_near(window_under_random_loss(newreno, loss, 50), 1.31 / loss.sqrt(), 0.1);
    }
}

#[test]
fn cubic_keeps_up_with_reno_on_a_short_path_and_beats_it_on_a_long_one() {
    assert_near(window_under_random_loss(cubic, 3e-3, 10), 1.31 / 3e-3f64.sqrt(), 0.15);
    // The response function is for evenly spaced losses. Random ones do less harm, as they do to Reno.
    assert!(window_under_random_loss(cubic, 1e-3, 250) > 1.054 * 500f64.powf(0.75));
}

/// A burst of n packets at twice a link's rate leaves n/2 behind; what the buffer cannot hold is dropped.
#[test]
fn a_queue_drops_what_exceeds_its_rate_and_its_buffer() {
    let buffers = [(QueueLimit::Packets(30), 30), (QueueLimit::Time(0.06), 30), (QueueLimit::Unlimited, 500)];
    for (buffer, held) in buffers {
        let mut network = Network::new(Config { buffer, ..three(12.0, 6.0, 5) });
        (0..1001).for_each(|_| network.sockets(A).send_datagram(B, FULL, Class::Data, ()));
        let events = run(&mut network);
        assert_eq!(received(&events).len(), 501 + held);
        assert_eq!(network.counters().packets_dropped, 500 - held as u64);
        let is_dropped = |event: &&(_, Event<()>)| matches!(event.1, Event::Missed { why: Miss::QueueFull, .. });
        assert_eq!(events.iter().filter(is_dropped).count(), 500 - held);
    }
}
