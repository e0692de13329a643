"""For any small table, the job, `fill` and the draws treat the same gaps alike."""

import io

import numpy as np
import pandas as pd
import pytest

LEAST, MOST = -400, 2000


def random_table(rng):
    """A few columns of each kind that a rule or a reason is about, with gaps anywhere."""
    rows = int(rng.integers(120, 260))
    team, has_car = rng.integers(12, size=rows), rng.random(rows) < 0.6
    price, items = rng.uniform(2, 90, rows).round(2), rng.integers(1, 20, rows)
    wage, tips = rng.normal(900, 150, rows).round(), rng.gamma(2, 40, rows).round()
    groups = [
        {"price": price, "items": items, "bill": (price * items).round(2)},
        {"wage": wage, "tips": tips, "income": wage + tips},
        {"team": [f"t{k}" for k in team], "fee": rng.uniform(20, 90, 12).round(1)[team]},
        {"kind": np.where(wage + rng.normal(0, 60, rows) > 900, "high", "low")},
        {"stars": np.clip(np.round(price / 20 + rng.normal(0, 0.6, rows)), 1, 5)},
    ]
    columns = {"noise": rng.normal(0, 1, rows).round(3)}
    for group in groups:
        columns |= group if rng.random() < 0.7 else {}
    table = pd.DataFrame(columns)
    table = table.mask(rng.random(table.shape) < rng.uniform(0.03, 0.15))
    if rng.random() < 0.5:
        table["car"] = np.where(has_car, "yes", "no")
        table["km"] = np.where(has_car & (rng.random(rows) > 0.03), rng.normal(900, 90, rows).round(), np.nan)
    if rng.random() < 0.3:
        table.insert(0, "day", pd.date_range("2024", periods=rows))
    return table


def read(response):
    return pd.read_csv(io.BytesIO(response.raise_for_status().content))


def assert_obeys(back, sent):
    filled = (sent.isna() & back.notna()).reindex(columns=back.select_dtypes("number").columns)
    assert back[filled.columns].where(filled).stack().dropna().between(LEAST, MOST).all()
    if "bill" in back:
        assert (abs(back["bill"] - back["price"] * back["items"]) <= 0.005 * back["items"] + 0.006).all()
        assert (back["items"] % 1 == 0).all()
    if "income" in back:
        assert (back["income"] == back["wage"] + back["tips"]).all()
    if "fee" in back:
        assert back[sent["team"].notna()].groupby("team")["fee"].nunique().max() == 1
    if "stars" in back:
        assert set(back["stars"]) <= set(sent["stars"])
    if "km" in back:
        assert back["km"].notna().eq(sent["car"] == "yes").all()


@pytest.mark.parametrize("seed", range(12))
def test_the_job_and_fill_leave_the_same_gaps_and_every_fill_obeys_the_plan(api, seed):
    sent = random_table(np.random.default_rng(seed))
    files = {"observed": sent.to_csv(index=False)}
    job = api.solve("completion", files=files, data={"draws": 2, "min_value": LEAST, "max_value": MOST})["id"]
    own = read(api.get(f"/v1/jobs/{job}/result/table"))
    again = read(api.post(f"/v1/jobs/{job}/fill", files=files))
    draws = [read(api.get(f"/v1/jobs/{job}/result/table?draw={draw}")) for draw in (1, 2)]
    few = read(api.post(f"/v1/jobs/{job}/fill", files={"observed": sent.head(20).to_csv(index=False)}))
    for back in [own, again, *draws, few]:
        assert back.isna().equals(own.isna().head(len(back)))
        assert_obeys(back, sent.head(len(back)))
