"""Run every section, or those named. Exits with 1 if a target is missed."""

import sys
from pathlib import Path

from tests.benchmarks import given_networks, replies, revisions, workloads

PLOT = Path("results/benchmark.png")


def main(names):
    curves = {}
    sections = {
        "revisions": lambda: revisions.revision_costs(curves),
        "machines": revisions.differing_machines,
        "replies": replies.other_rules,
        "recording": revisions.recording,
        "memory": revisions.ten_million,
        "beta": revisions.large_beta,
        "sampling": workloads.sampling,
        "replicates": workloads.small_replicates,
        "workers": workloads.two_workers,
        "studies": workloads.large_studies,
        "tipping": workloads.tipping,
        "commands": workloads.commands,
        "files": workloads.million_edges,
        "sparse": given_networks.sparse_kernel,
        "weights": given_networks.weighted_kernel,
        "weighted-files": workloads.million_weighted_edges,
        "precision": given_networks.precision,
        "prediction": given_networks.prediction,
        "networks": given_networks.studies_on_networks,
        "wiring": given_networks.wiring,
        "local": given_networks.self_organising,
        "ceiling": given_networks.ceiling,
    }
    if set(names) - set(sections):
        return f"The sections are: {', '.join(sections)}"
    missed = 0
    for name in names or sections:
        print(f"\n{name}")
        for figure in sections[name]():
            print(f"  {figure}", flush=True)
            missed += figure.missed
    if curves:
        PLOT.parent.mkdir(exist_ok=True)
        revisions.draw_costs(PLOT, curves)
        print(f"\nWrote {PLOT}")
    return f"{missed} targets missed" if missed else None


sys.exit(main(sys.argv[1:]))
