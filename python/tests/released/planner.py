"""A planner in Python, beside two built-in ones."""

import fountainsim as fs


class Batches(fs.Planner):
    """All who have the file serve the first few who wait."""

    name = "batches"

    def __init__(self, batch: int = 1) -> None:
        self.batch = batch

    def plan(self, state: fs.State) -> fs.Plan:
        swarm = state.swarm
        plan = fs.Plan({seed: swarm.uplink[seed] for seed in state.nodes("seeding")})
        served = state.nodes("downloading")[: self.batch]
        for peer in served:
            plan.send_direct(peer, min(sum(plan.seeds.values()) / len(served), swarm.downlink[peer]))
        return plan


if __name__ == "__main__":
    table = fs.compare("case-1", [Batches, "dynamic-rateless", "cascade"])
    print(table[["controller", "mean_time"]])
    study = fs.sweep("case-1", {"controller.batch": [1, 2, 4]}, set={"controller.kind": Batches})
    print(study.points[["controller.batch", "mean_time_mean"]])
