import gc
import threading
import weakref

import mesa
import networkx as nx
import numpy as np
import pytest

import meanfield
from abm import Human, Machine, Player, StagHuntModel, sample_network
from abm.computer.monitor import Stopped
from abm.kernels import driver, layout
from meanfield import InputError
from tests.support.processes import wait_until
from tests.support.truths import THREE_BLOCKS

ENGINES = ["compiled", "agents"]


class Loyalist(Human):
    def revise(self):
        self.action = 1


class LoyalHumans(StagHuntModel):
    human_class = Loyalist


@pytest.mark.parametrize("engine", ENGINES)
def test_the_first_and_last_instants_are_collected(engine):
    model = StagHuntModel(n=30, horizon=2.5, initial=(0, 1), engine=engine, rng=1)
    model.run_model()
    data = model.datacollector.get_model_vars_dataframe()
    assert data["time"].tolist() == [0, 1, 2, 2.5]
    assert data.iloc[0][["adoption", "adoption_human", "adoption_machine"]].tolist() == [0.5, 0, 1]
    x, adjacency = model.actions.astype(float), model.network.adjacency()
    assert data["potential"].iloc[-1] == pytest.approx(x @ adjacency @ (x / 2 - 0.3) / 900)
    assert data["adoption_machine"].iloc[-1] == x[15:].mean()
    model.step()
    assert (model.running, model.clock, model.engine) == (False, 2.5, engine)


def test_short_steps_end_exactly_at_the_horizon():
    model = StagHuntModel(n=5, horizon=1, interval=0.1)
    model.run_model()
    assert (model.clock, len(model.datacollector.model_vars["time"])) == (1, 11)


def test_the_potential_of_an_unstored_graph_is_close():
    stored, hashed = (
        StagHuntModel(sample_network(THREE_BLOCKS, 2000, 1, storage=storage), initial=0.8, rng=1)
        for storage in ("dense", "hashed")
    )
    assert hashed.potential == pytest.approx(stored.potential, abs=1 / 2000)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_seed_decides_everything(engine):
    def run(seed):
        model = StagHuntModel(n=40, engine=engine, rng=seed)
        return model.advance(3), model.network.edges().tolist()

    assert run(1) == run(1)
    assert all(one != other for one, other in zip(run(1), run(2), strict=True))


def test_agents_are_views_made_on_demand():
    model = StagHuntModel(n=10**6, initial=0)
    model.agent(999_999).action = 1
    assert (model.adoption, len(model._players)) == (1e-6, 1)
    small = StagHuntModel(n=10, rho=1, initial=1)
    assert [len(small.agents_by_type[kind]) for kind in (Human, Machine)] == [5, 5]
    assert sorted(small.agents.get("unique_id")) == list(range(1, 11))
    first = small.agent(0)
    assert (first.beta, len(first.neighbours), first.incentive) == (2, 9, pytest.approx(0.63))


def test_a_subclass_changes_the_rule():
    model = LoyalHumans(n=20, initial=0, rng=1)
    model.advance(30)
    assert (model.engine, model.adoption_human) == ("agents", 1)
    with pytest.raises(InputError, match="rule was changed"):
        LoyalHumans(engine="compiled")
    with pytest.raises(InputError, match="compiled engine"):
        model.replicates(2, 1, 0)


@pytest.mark.parametrize("how", ["class", "incentive", "instance"])
def test_a_rule_patched_later_is_not_bypassed(how, monkeypatch):
    model = StagHuntModel(n=6, initial=0, rng=1)
    model.step()
    assert model.engine == "compiled"
    if how == "class":
        monkeypatch.setattr(Player, "revise", Loyalist.revise)
    elif how == "incentive":
        monkeypatch.setattr(Player, "incentive", 100.0)
    else:
        for agent in model.agents:
            agent.revise = Loyalist.revise.__get__(agent)
    model.advance(30)
    assert model.advance(10) == pytest.approx(1)


@pytest.mark.skipif(not hasattr(mesa, "batch_run"), reason="this Mesa has no batch_run")
def test_batch_run_reports_the_last_instant():
    parameters = {"n": [10, 20], "rho": [0.2, 1], "horizon": 3}
    seeding = {"rng": [1]}
    if mesa.__version__.startswith("3.3."):
        parameters, seeding = parameters | seeding, {}
    rows = mesa.batch_run(StagHuntModel, parameters, display_progress=False, **seeding)
    assert len(rows) == 4
    for row in rows:
        passage_case = StagHuntModel(n=row["n"], rho=row["rho"], horizon=3, rng=1)
        passage_case.run_model()
        assert (row["time"], row["adoption"]) == (3, passage_case.adoption)


@pytest.mark.parametrize("engine", ENGINES)
def test_models_built_in_a_loop_are_freed(engine):
    references = []
    for seed in range(3):
        model = StagHuntModel(n=10, engine=engine, rng=seed)
        model.step()
        assert len(model.agents) == 10
        references.append(weakref.ref(model))
    del model
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


@pytest.mark.filterwarnings("ignore:the network is sparse")
def test_a_networkx_graph_without_types_gets_them_at_random():
    with pytest.warns(UserWarning, match="weights other than 1 ignored"):
        model = StagHuntModel(nx.karate_club_graph(), human_share=0.25, rng=1)
    assert (model.network.block_sizes.tolist(), len(model.network.edges())) == ([9, 25], 78)


def test_more_replicates_leave_the_first_alone():
    model = StagHuntModel(n=30, rng=1)
    few, many = model.replicates(3, 5, 2), model.replicates(50, 5, 2)
    assert np.array_equal(few.adoption, many.adoption[:3])
    assert few.times.tolist() == list(range(8))
    assert len(set(many.adoption)) == 50


@pytest.mark.parametrize(
    ("options", "storage", "method"),
    [
        ({"n": 50}, "dense", layout.IN_TURN),
        ({"n": 2000}, "dense", layout.AHEAD),
        ({"n": 20_000}, "hashed", layout.PROBE),
        ({"n": 8000, "beta_human": 50, "beta_machine": 50}, "dense", layout.AHEAD),
        ({"n": 50_000, "beta_human": 1000, "beta_machine": 1000}, "hashed", layout.PROBE),
        ({"n": 50_000, "beta_human": 1e6, "beta_machine": 1e6}, "hashed", layout.IN_TURN),
        ({"n": 50_000, "edge_scale": 0.001}, "sparse", layout.IN_TURN),
    ],
)
def test_storage_and_kernel_are_chosen_and_share_few_compilations(options, storage, method):
    model = StagHuntModel(design="uniform", rng=1, **options)
    model.advance(0.05)
    assert (model.network.storage, model._engines.compiled(model.theta).kernel.method) == (
        storage,
        method,
    )
    assert len(driver.run.signatures) <= 4


@pytest.mark.parametrize("options", [{"n": 100}, {"n": 10**6}, {"n": 50, "engine": "agents"}])
def test_a_stopped_model_is_left_as_it_was(options):
    model = StagHuntModel(rng=1, **options)
    before, monitor = model.actions.copy(), model.monitor
    threading.Thread(target=lambda: (wait_until(lambda: monitor.revisions), monitor.stop())).start()
    with pytest.raises(Stopped):
        model.advance(1e6)
    assert (model.clock, np.array_equal(model.actions, before)) == (0, True)
    model.step()
    assert model.clock == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "n must be between 2"),
        ({"theta": float("nan")}, "theta must be between"),
        ({"rng": -1}, "rng must be between"),
        ({"engine": "numba"}, "engine cannot be"),
        ({"initial": (0.1, 0.2, 0.3)}, "each of the 2 blocks"),
        ({"network": THREE_BLOCKS, "rho": 0.2}, "rho has no effect"),
        ({"network": nx.path_graph(3), "n": 4}, "has 3 agents"),
        ({"network": meanfield.design()}, r"\.graphon"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        StagHuntModel(**options)


def test_an_idle_argument_is_noticed_even_at_its_default():
    with pytest.warns(UserWarning, match="rho has no effect"):
        assert StagHuntModel(THREE_BLOCKS, 10, rho=0.5).network.graphon is THREE_BLOCKS
    with pytest.warns(UserWarning, match="the nodes have types"):
        StagHuntModel(sample_network(THREE_BLOCKS, 10, 1).to_networkx(), human_share=0.2)
