"""A plan is shown, taken back and obeyed, and a review marks what the data cannot tell."""

import io
import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from harness import BINARY, refused


def fill(api, frame, plan=None, **settings):
    """The result, with its columns by name, and the table that comes back."""
    data = settings if plan is None else {"plan": json.dumps(plan), **settings}
    job = api.solve("completion", files={"observed": frame.to_csv(index=False)}, data=data)
    back = api.get(f"/v1/jobs/{job['id']}/result/table").raise_for_status().content
    columns = {column["name"]: column for column in job["result"]["columns"]}
    return {**job["result"], "columns": columns, "id": job["id"]}, pd.read_csv(io.BytesIO(back))


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def farms(rows=600, seed=0):
    """Dry farms have no pump, so no hours, though a few have one written. Other cells are lost at random."""
    rng = np.random.default_rng(seed)
    size = rng.normal(size=rows)
    frame = pd.DataFrame({"land": rng.choice(["dry", "river", "lake"], rows)})
    for name in ["wheat", "barley", "hours"]:
        frame[name] = (60 + 10 * size + 4 * rng.normal(size=rows)).round(1)
    frame["grain"] = (frame["wheat"] + frame["barley"]).round(1)
    frame["soil"] = np.where(size + rng.normal(size=rows) > 0, "loam", "clay")
    frame["hours"] = frame["hours"].mask((frame["land"] == "dry") & (rng.random(rows) < 0.94))
    for name in ["wheat", "barley", "hours", "soil"]:
        frame[name] = frame[name].mask(rng.random(rows) < 0.08)
    return frame


FARMS = farms()
IS_DRY = FARMS["land"] == "dry"


def test_blanks_without_peers_are_marked_and_can_be_left(api):
    result, back = fill(api, FARMS)
    hours = result["columns"].pop("hours")
    assert '"land" is "dry"' in hours["review"][0] and hours["determined"] is False
    assert all(column["review"] == [] for column in result["columns"].values())
    assert "needs_review" in codes(result) and back["hours"].notna().all()
    result, back = fill(api, FARMS, doubtful="leave")
    assert back["hours"].isna().equals(FARMS["hours"].isna() & IS_DRY)


@pytest.mark.parametrize("seed", range(5))
def test_gaps_at_random_are_not_marked(api, seed):
    result, _ = fill(api, farms(seed=seed).query("land != 'dry'"))
    assert "needs_review" not in codes(result)


def test_a_suspected_code_is_marked_and_kept(api):
    frame = FARMS.query("land != 'dry'").reset_index(drop=True)
    frame.loc[::40, "hours"] = -9999
    result, back = fill(api, frame)
    assert "gap_marks=-9999" in result["columns"]["hours"]["review"][0]
    assert (back.loc[::40, "hours"] == -9999).all()


def test_a_plan_that_is_sent_back_changes_nothing(api):
    first, back = fill(api, FARMS)
    assert any("sum_of" in column for column in first["plan"]["columns"].values())
    second, again = fill(api, FARMS, first["plan"])
    assert again.equals(back) and second["plan"] == first["plan"]
    assert second["columns"]["hours"]["review"] == first["columns"]["hours"]["review"]


def test_inspect_proposes_a_plan_that_a_solve_takes(api):
    inspected = api.post("/v1/inspect/completion", files={"observed": FARMS.to_csv(index=False)}).json()
    proposed = inspected["inputs"]["observed"]["plan"]
    assert list(proposed["columns"]) == list(FARMS) and proposed["columns"]["soil"]["kind"] == "category"
    assert fill(api, FARMS, proposed)[1].notna().all(axis=None)


@pytest.mark.parametrize(
    ("name", "choice", "holds"),
    [
        ("hours", {"gaps": "leave"}, lambda fills: fills.isna().all()),
        ("hours", {"gaps": "fill"}, lambda fills: fills.between(20, 100).all()),
        ("hours", {"gaps": "constant", "value": 0}, lambda fills: (fills == 0).all()),
        ("soil", {"gaps": "constant", "value": "not tested"}, lambda fills: (fills == "not tested").all()),
        ("hours", {"gaps": "fill", "min": 58, "max": 61}, lambda fills: [fills.min(), fills.max()] == [58, 61]),
        ("hours", {"gaps": "fill", "decimals": 0}, lambda fills: (fills % 1 == 0).all()),
        ("hours", {"gaps": "fill", "at_most": "grain"}, lambda fills: (fills <= FARMS["grain"][fills.index]).all()),
        (
            "hours",
            {"where": [{"column": "land", "not_in": ["dry"]}]},
            lambda fills: fills.isna().equals(IS_DRY[fills.index]),
        ),
        (
            "hours",
            {"gaps": "fill", "where": [{"column": "land", "in": ["lake"]}, {"column": "grain", "min": 120}]},
            lambda fills: fills.notna().equals(FARMS.eval("land == 'lake' and grain >= 120")[fills.index]),
        ),
    ],
)
def test_a_part_of_a_plan_is_obeyed_and_settles_its_column(api, name, choice, holds):
    result, back = fill(api, FARMS, {"columns": {name: choice}})
    assert holds(back[name][FARMS[name].isna()]) and result["columns"][name]["review"] == []
    assert back.where(FARMS.notna()).equals(FARMS) and back["wheat"].notna().all()
    assert choice.items() <= result["plan"]["columns"][name].items()


def test_the_plan_holds_for_new_files_and_draws(api):
    plan = {"columns": {"hours": {"gaps": "constant", "value": 0}, "soil": {"gaps": "leave"}}}
    job = fill(api, FARMS, plan, draws=2)[0]["id"]
    later = farms(30, seed=1)
    answers = [
        (later, api.post(f"/v1/jobs/{job}/fill", files={"observed": later.to_csv(index=False)})),
        (FARMS, api.get(f"/v1/jobs/{job}/result/table?draw=2")),
    ]
    for sent, answer in answers:
        back = pd.read_csv(io.BytesIO(answer.raise_for_status().content))
        assert back["hours"].equals(sent["hours"].fillna(0)) and back["soil"].equals(sent["soil"])


@pytest.mark.parametrize(
    ("columns", "place", "cause"),
    [
        ({"huors": {}}, '"huors"', "hours"),
        ({"hours": {"gap": "fill"}}, '"hours"', "no key"),
        ({"hours": {"gaps": "drop"}}, '"hours".gaps', "fill, leave, constant"),
        ({"hours": {"min": 5, "max": 4}}, '"hours"', "above max"),
        ({"hours": {"gaps": "constant"}}, '"hours"', "needs a value"),
        ({"hours": {"gaps": "constant", "value": 0, "min": 1}}, '"hours"', "outside its bounds"),
        ({"hours": {"where": [{"column": "land", "in": ["moon"]}]}}, '"hours".where[0].in[0]', "no level"),
        ({"hours": {"where": [{"column": "land", "min": 1}]}}, '"hours".where[0].min', "no order"),
        ({"hours": {"at_most": "hours"}}, '"hours".at_most', "itself"),
        ({"hours": {"sum_of": {"soil": 1}}}, '"hours".sum_of."soil"', "no amounts"),
        ({"soil": {"kind": "text", "gaps": "fill"}}, '"soil"', "always left"),
    ],
)
def test_a_faulty_plan_is_refused_with_its_place(api, columns, place, cause):
    sent = {"files": {"observed": FARMS.to_csv(index=False)}, "data": {"plan": json.dumps({"columns": columns})}}
    for route in ["solve", "inspect"]:
        problem = refused(api.post(f"/v1/{route}/completion", **sent), 422)
        assert f"At plan.columns.{place}:" in problem["detail"] and cause in problem["detail"]


def test_the_command_lists_what_to_check_and_takes_the_answer(tmp_path):
    def run(*flags):
        done = subprocess.run([BINARY, "fill", *flags], input=FARMS.to_csv(index=False), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return pd.read_csv(io.StringIO(done.stdout)), done.stderr

    report = run()[1]
    assert "To check" in report and '"land" is "dry"' in report and "--plan" in report
    (tmp_path / "plan.json").write_text(plan := json.dumps({"columns": {"hours": {"gaps": "leave"}}}))
    for given in [plan, tmp_path / "plan.json"]:
        back, report = run("--plan", given)
        assert back["hours"].equals(FARMS["hours"]) and "To check" not in report


def test_a_series_is_measured_against_interpolation(api):
    rng = np.random.default_rng(0)
    walks = pd.DataFrame(rng.normal(size=(1500, 3)).cumsum(axis=0), columns=list("abc")).round(3)
    frame = walks.mask(rng.random(walks.shape) < 0.1)
    frame.insert(0, "day", pd.date_range("2020-01-01", periods=len(frame)))
    result, _ = fill(api, frame)
    for name in walks:
        misses = (frame[name].interpolate(limit_direction="both") - walks[name])[frame[name].isna()]
        assert result["columns"][name]["baseline_error"] == pytest.approx(np.sqrt(np.mean(misses**2)), rel=0.3)


def test_levels_that_are_mostly_guessed_wrongly_are_not_determined(api):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    level = np.argmax(0.5 * np.outer(x, np.linspace(-1, 1, 6)) + rng.gumbel(size=(3000, 6)), axis=1)
    frame = pd.DataFrame({"x": x, "y": x + rng.normal(size=3000), "team": np.array(list("abcdef"))[level]}).round(2)
    frame["team"] = frame["team"].mask(rng.random(3000) < 0.2)
    team = fill(api, frame)[0]["columns"]["team"]
    assert 0.7 < team["error"] < 0.85 and team["determined"] is False


def test_draws_keep_a_pile_at_zero(api):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    whole = pd.DataFrame({"x": x, "y": x + rng.normal(size=3000)})
    whole["spent"] = np.where(x + rng.normal(size=3000) > 0, rng.lognormal(3, 0.8, 3000), 0)
    is_lost = rng.random(3000) < 0.4
    job = fill(api, whole.assign(spent=whole["spent"].mask(is_lost)).round(2), draws=5)[0]["id"]
    draws = pd.read_csv(io.BytesIO(api.get(f"/v1/jobs/{job}/result/table?draw=all").content))
    drawn = draws[(draws[".imp"] > 0) & np.tile(is_lost, 6)]
    assert (drawn["spent"] == 0).mean() == pytest.approx((whole["spent"][is_lost] == 0).mean(), abs=0.05)


def test_the_last_blanks_of_a_column_that_seldom_applies_are_marked(api):
    frame = FARMS.assign(hours=FARMS["hours"].where(FARMS["land"] == "lake"))
    hours = fill(api, frame)[0]["columns"]["hours"]
    assert hours["reason"] == "not_applicable" and "does not apply in most rows" in hours["review"][0]
