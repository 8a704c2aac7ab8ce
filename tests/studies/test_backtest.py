"""Backtests: against the loop that a user would write, and against a known best rule."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.pipeline import make_pipeline

import treequant as tq
from stage_problems import orders
from treequant_plugins import AutoModel, GaussianProcess, VARModel

PROBLEM = tq.StageProblem(orders, {"stock": 5}, discount=0.98, end_value={"stock": 0.8})
WEEKS = pd.date_range("2023-01-02", periods=70, freq="W-MON")
DEMAND = pd.Series(np.random.default_rng(0).normal(50, 8, 70), WEEKS, name="demand")


def policy(branching=(5, ...), problem=PROBLEM, model=None, **options):
    trees = tq.NestedDistanceTree(list(branching), model=model or VARModel(3), **options)
    return tq.RollingPolicy(trees, problem=problem)


def test_it_is_the_weekly_job_run_week_after_week():
    result = tq.backtest(policy(), DEMAND, first=WEEKS[64])
    for name, job in (("", policy()), ("baseline_", policy([1, ...]))):
        state, costs = PROBLEM.start, []
        for week in range(64, 70):
            taken = job.fit(DEMAND[:week]).decide([], state=state)
            period = job.operate(DEMAND[week : week + 1], state=state, taken=taken)
            state = period["state"]
            costs.append(period["stage_cost"].item())
        np.testing.assert_allclose(result[f"{name}stage_cost"], costs)
        assert result[f"{name}state"][-1].item() == pytest.approx(state.item())
        total = np.append(costs, -0.8 * state.item()) @ 0.98 ** np.arange(7)
        assert result[f"{name}cost"] == pytest.approx(total)
    assert result["saving"] == result["baseline_cost"] - result["cost"]
    assert list(result["time"].values) == list(WEEKS[64:])


@pytest.mark.parametrize("model", [VARModel(3, season="auto"), "copula", "auto"])
@pytest.mark.filterwarnings("ignore")
def test_later_data_change_no_earlier_decision(model):
    changed = DEMAND.where(WEEKS[67] > WEEKS, DEMAND + 30)
    rolling = policy([3, 1, 1], model=model, random_state=0)
    one, other = (tq.backtest(rolling, x, 65)["decision"] for x in (DEMAND, changed))
    np.testing.assert_array_equal(one[:2], other[:2])
    assert one.sel(period=3, variable="order") == other.sel(period=3, variable="order")
    assert one.sel(period=4, variable="order") != other.sel(period=4, variable="order")


def test_a_forecast_gets_the_past_alone_and_must_be_for_the_coming_period():
    pasts = []

    def forecast(past, late=0):
        pasts.append(past)
        ahead = WEEKS[len(past) + late] + pd.to_timedelta([0, 7], "D")
        return GaussianProcess([past.iloc[-1]] * 2, 4 * np.eye(2)).with_labels(None, ahead)

    result = tq.backtest(policy([1, 1]), DEMAND, "2024-04-10", forecast)
    assert [len(x) for x in pasts] == [67, 68, 69] and pasts[0].equals(DEMAND[:67])
    assert not np.shares_memory(pasts[0].values, DEMAND.values)
    assert result["decision"].sel(period=1, variable="order") == pytest.approx(DEMAND.iloc[66] - 5)
    with pytest.raises(ValueError, match="is dated"):
        tq.backtest(policy([1, 1]), DEMAND, 67, lambda past: forecast(past, late=-2))


def test_paths_may_come_from_a_forecast_or_a_pipeline():
    plain = policy([3, 1], model="gaussian")
    piped = tq.backtest(make_pipeline(tq.Windows(2), plain), DEMAND.values, -3)
    assert piped.equals(tq.backtest(plain, DEMAND.values, 67, tq.Windows(2).transform))


def test_the_standard_error_allows_for_runs_of_alike_periods():
    lasting = np.random.default_rng(0).uniform(50, 65, 8).repeat(8)
    wide = policy([9], tq.StageProblem(orders, {"stock": 0}))
    result = tq.backtest(wide, np.append(50, lasting), 1, lambda _: GaussianProcess([50], [[100]]))
    paired = (result["baseline_stage_cost"] - result["stage_cost"]).values
    independent = paired.std(ddof=1) * np.sqrt(len(paired))
    assert 1.5 * independent < result["saving_standard_error"] < 5 * independent


def test_any_policy_can_be_the_baseline():
    ours, theirs = policy(), policy([2, 2, 1])
    compared = tq.backtest(ours, DEMAND, 66, baseline=theirs)
    assert compared["baseline_cost"] == tq.backtest(theirs, DEMAND, 66)["cost"]
    with pytest.raises(ValueError, match="same blocks"):
        tq.backtest(ours, DEMAND, 66, baseline=policy(blocks=2))


def test_auto_chooses_once():
    class Counted(AutoModel):
        def learn(self, paths):
            lengths.append(paths.shape[1])
            return super().learn(paths)

    lengths = []
    assert tq.backtest(policy(model=Counted(2), random_state=0), DEMAND, 66).sizes["period"] == 4
    assert lengths == [66]


@pytest.mark.parametrize(
    ("first", "lengths"), [("2024-03-30", [24, 23, 24]), ("2024-10-26", [24, 25, 24])]
)
@pytest.mark.parametrize("has_forecast", [False, True])
def test_blocks_follow_local_days(first, lengths, has_forecast):
    start = pd.Timestamp(first, tz="Europe/Berlin")
    hours = pd.date_range(start - pd.Timedelta("96h"), periods=96 + sum(lengths) + 5, freq="h")
    load = pd.Series(np.random.default_rng(0).normal(10, 1, len(hours)), hours)
    forecast = (lambda past: GaussianProcess([10] * 48, np.eye(48))) if has_forecast else None
    daily = policy([2, 1], model=VARModel(48), blocks=24)
    result = tq.backtest(daily, load, first, forecast)
    starts = pd.DatetimeIndex(result["time"].values, tz="UTC").tz_convert("Europe/Berlin")
    assert list(starts) == list(pd.date_range(start, periods=3, freq="D"))
    x = result["decision"].to_pandas()
    used = x["before"] + x["order"] + x["rush"] - x["after"]
    np.testing.assert_allclose(used, load[start:].resample("D").sum()[:3])


def limited(demand):
    stage = orders(demand)
    stage.model.rush.setub(15)
    return stage


def test_an_infeasible_period_ends_the_run_and_is_named():
    spike = DEMAND.where(WEEKS[67] != WEEKS, 500)
    with pytest.warns(UserWarning) as caught:
        result = tq.backtest(policy(problem=tq.StageProblem(limited, {"stock": 0})), spike, 66)
    assert "policy is infeasible in period 2 (2024-04-15)" in str(caught[0].message)
    assert "constraint met" in str(caught[0].message)
    assert result["stage_cost"].notnull().values.tolist() == [True, False]
    assert result["cost"] == np.inf


def test_an_interruption_loses_nothing_finished():
    def stage(demand):
        if demand.item() == DEMAND.iloc[68]:
            raise KeyboardInterrupt
        return orders(demand)

    with pytest.raises(KeyboardInterrupt) as caught:
        tq.backtest(policy(problem=tq.StageProblem(stage, {"stock": 0})), DEMAND, 65)
    whole = tq.backtest(policy(problem=tq.StageProblem(orders, {"stock": 0})), DEMAND[:68], 65)
    assert caught.value.backtest.equals(whole)


def test_a_holiday_is_passed_over_with_one_warning():
    days = pd.bdate_range("2024-01-01", periods=72).delete([64, 68])
    with pytest.warns(UserWarning, match="left out.*1 more time") as caught:
        result = tq.backtest(policy(), DEMAND.set_axis(days), 62)
    assert len(caught) == 1 and list(result["time"].values) == list(days[62:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((policy(), DEMAND, "2030-01-01"), "must leave some rows"),
        ((policy(), DEMAND, 2024), "give a year as text"),
        ((policy(), DEMAND.values, "2024-01-01"), "has no dates"),
        ((policy(), DEMAND.mask(WEEKS[68] == WEEKS), 66), "NaN at 2024-04-22"),
        ((policy(model="var"), DEMAND, 66), "how far to look ahead"),
        ((policy(blocks=3), DEMAND, 68), "no whole period"),
        ((policy(problem=tq.StageProblem(orders, {"stock": -1})), DEMAND, 66), "stock is -1"),
    ],
)
def test_what_cannot_be_run_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        tq.backtest(*arguments)


def test_it_needs_a_stage_problem():
    whole = tq.MultistageProblem(lambda *_: 0, lambda *_: 0)
    with pytest.raises(TypeError, match="policy for a StageProblem"):
        tq.backtest(policy(problem=whole), DEMAND, 66)


def test_the_picture_shows_costs_states_and_decisions():
    result = tq.backtest(policy(), DEMAND, 66)
    cost, state, decision = tq.plot.policy(result).figure.axes
    np.testing.assert_allclose(cost.lines[1].get_ydata(), result["baseline_stage_cost"])
    np.testing.assert_allclose(state.lines[0].get_ydata(), result["state"][:, 0])
    assert [line.get_label() for line in decision.lines] == ["order", "rush"]
    run = policy().fit(DEMAND).simulate(np.arange(45.0, 60).reshape(5, 3))
    (line,) = tq.plot.policy(run, variable="rush", ax=cost.figure.add_subplot()).lines
    np.testing.assert_allclose(
        line.get_ydata(), run["decision"].sel(variable="rush").median("path")
    )
    pyplot.close("all")


def test_the_verdict_shows_no_rounding_as_a_saving():
    def nudged(tree):
        return tree.assign(value=tree["value"] * (1 + 1e-12))

    baseline = policy().set_params(adjust=nudged)
    lines = tq.backtest(policy(), DEMAND, 69, baseline=baseline).attrs["verdict"].splitlines()
    assert lines[0].startswith("Cost over 1 period:")
    assert lines[1] == "There is no saving over the baseline."
