"""Each gap of a file is filled with a value that can be, or is left for a reason."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from harness import refused


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def csv_of(frame):
    return frame.to_csv(index=False)


def texts(content):
    return pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False, skip_blank_lines=False)


def fill(api, content, query="", **settings):
    """The result, with its columns by name, and the file that comes back."""
    job = api.solve("completion", files={"observed": content}, data=settings)
    back = api.get(f"/v1/jobs/{job['id']}/result/table?{query}").raise_for_status().content
    return {**job["result"], "columns": {column["name"]: column for column in job["result"].get("columns", [])}}, back


def codes(result):
    return {warning["code"] for warning in result["warnings"]}


def is_left_or_marked(column):
    return column["filled"] == 0 or (column["review"] != [] and not column["determined"])


def flats(rows=60, seed=0):
    """Three measures that go together, and a category. Rows 4, 17 and 31 have a gap each."""
    rng = np.random.default_rng(seed)
    size = rng.normal(size=rows)
    frame = pd.DataFrame({name: (50 + 9 * size + rng.normal(size=rows)).round(1) for name in ["area", "rent", "tax"]})
    frame.insert(0, "flat", [f"f{row}" for row in range(rows)])
    frame["band"] = np.where(size > 0, 'upper, "A"', "none")
    frame.loc[4, "area"], frame.loc[17, "rent"], frame.loc[31, "band"] = np.nan, np.nan, None
    return frame


def sheet_of(frame, change=lambda sheet: None):
    book = openpyxl.load_workbook(io.BytesIO(saved(lambda file: frame.to_excel(file, index=False))))
    change(book.active)
    return saved(book.save)


ROWS = np.arange(60)
RANDOM = np.random.default_rng(1)


@pytest.mark.parametrize(
    "cells, kind, reason",
    [
        (np.full(60, np.nan), "number", "no_values"),
        (np.where(RANDOM.random(60) < 0.4, "x", None), "category", "not_applicable"),
        (np.where(flats()["band"] == "none", np.nan, RANDOM.integers(1950, 2020, 60)), "number", "not_applicable"),
        (np.where(ROWS % 9 == 2, np.nan, RANDOM.integers(6e9, 7e9, 60)), "identifier", "identifier"),
        ([None if row % 7 == 3 else f"seen on visit {row}" for row in ROWS], "text", "free_text"),
    ],
)
def test_a_column_is_left_for_a_reason(api, cells, kind, reason):
    frame = flats().assign(extra=cells)
    frame.loc[31, "band"] = "none" if pd.isna(frame.loc[31, "extra"]) else 'upper, "A"'
    result, back = fill(api, sent := csv_of(frame).encode())
    assert texts(back)["extra"].equals(texts(sent)["extra"]) and texts(back).loc[4, "area"] != ""
    column = result["columns"]["extra"]
    assert (column["kind"], column["reason"], column["left"]) == (kind, reason, frame["extra"].isna().sum())
    assert "gaps_left" in codes(result)
    foreseen = api.post("/v1/inspect/completion", files={"observed": sent}).json()["inputs"]["observed"]["gaps"]
    assert foreseen[-1]["reason"] == (None if reason == "identifier" else reason)


def test_blanks_that_mean_none_are_left_and_those_by_chance_are_filled(api):
    rng, frame = np.random.default_rng(2), flats(600)
    agent = rng.integers(0, 60, 600)
    frame["agent"] = [f"agent {at}" for at in agent]
    frame["office"] = np.where(rng.random(600) < 0.2, None, [f"office {at // 2}" for at in agent])
    has_sponsor = (agent % 2 == 0) != (rng.random(600) < 0.05)
    frame["sponsor"] = np.where(has_sponsor, [f"firm {at}" for at in agent], None)
    frame["lift"], frame["heating"] = (np.where(rng.random(600) < share, "fitted", None) for share in (0.3, 0.9))
    columns = fill(api, csv_of(frame).encode())[0]["columns"]
    assert columns["office"]["left"] == 0 and columns["office"]["determined"]
    assert is_left_or_marked(columns["sponsor"]) and columns["office"]["review"] == []
    for name in ["lift", "heating"]:
        assert (columns[name]["filled"], columns[name]["reason"]) == (0, "not_applicable")


@pytest.mark.parametrize("place", ["first", "last"])
def test_gaps_that_a_sort_put_at_one_end_are_not_the_extremes(api, place):
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 90, 400).round()
    frame = pd.DataFrame(
        {"age": age, "pulse": 90 - 0.3 * age + rng.normal(0, 6, 400), "height": rng.normal(170, 9, 400)}
    )
    sent = frame.assign(age=frame["age"].mask(frame.index < 40)).sort_values("age", na_position=place)
    result, back = fill(api, csv_of(sent).encode())
    misses = (pd.read_csv(io.BytesIO(back))["age"].to_numpy() - age[sent.index])[sent["age"].isna()]
    assert np.sqrt(np.mean(misses**2)) < min(age.std(), 1.5 * result["columns"]["age"]["error"])


def test_shorter_lists_and_numbers_that_are_mostly_blank_and_unpredictable_are_left_or_marked(api):
    rng, frame = np.random.default_rng(3), flats(300).drop(columns="flat")
    frame["bonus"] = np.where(rng.random(300) < 0.2, rng.normal(size=300), np.nan)
    frame[["x", "y"]] = np.where(np.arange(300)[:, None] < 150, rng.normal(size=(300, 2)), np.nan)
    columns = fill(api, csv_of(frame).encode())[0]["columns"]
    assert [columns[name]["reason"] for name in ["area", "x"]] == [None, "not_data"]
    assert is_left_or_marked(columns["bonus"]) and not is_left_or_marked(columns["area"])


def test_quantities_that_are_stacked_in_one_column_keep_their_own_sizes(api):
    rng, years = np.random.default_rng(0), [f"y{year}" for year in range(1990, 2020, 5)]
    output = rng.lognormal(23, 2, (120, 1)) * np.cumprod(rng.lognormal(0.2, 0.2, (120, 6)), axis=1)
    frame = pd.DataFrame(np.vstack([output.round(), rng.normal(3, 4, (120, 6)).round(2)]), columns=years)
    frame = frame.mask(rng.random(frame.shape) < 0.2).assign(measure=np.repeat(["output", "growth"], 120))
    back = pd.read_csv(io.BytesIO(fill(api, csv_of(frame).encode())[1]))[years].to_numpy()
    assert (back[:120] > 0).all() and (abs(back[120:]) < 50).all()


def test_years_long_before_the_first_record_are_left_and_one_among_the_records_is_filled(api):
    rng = np.random.default_rng(0)
    truth = 100 + 20 * rng.normal(size=(80, 1)) + rng.normal(size=(80, 40)).cumsum(axis=1)
    frame = pd.DataFrame(truth.round(1), columns=range(1970, 2010), index=[f"site {row}" for row in range(80)])
    frame[[*range(1970, 1990), 2000, 2009]] = np.nan
    result, back = fill(api, frame.rename_axis("site").to_csv().encode())
    back = pd.read_csv(io.BytesIO(back), index_col=0).to_numpy()
    assert np.isnan(back[:, :20]).all() and result["columns"]["1989"]["reason"] == "no_values"
    assert abs(back - truth)[:, 20:].max() < 6


def test_related_variables_side_by_side_give_an_empty_column_no_place(api):
    rng = np.random.default_rng(0)
    names = ["height", "reach", "stride", "note", "pulse", "breath", "warmth", "sleep", "rest", "salt", "sugar"]
    groups = rng.normal(size=(200, 4))[:, [0, 0, 0, 1, 1, 1, 1, 2, 2, 3, 3]]
    frame = pd.DataFrame((20 + groups + 0.5 * rng.normal(size=groups.shape)).round(2), columns=names)
    result, _ = fill(api, csv_of(frame.mask(rng.random(frame.shape) < 0.05).assign(note=np.nan)).encode())
    assert (result["columns"]["note"]["filled"], result["settings"]["ordered"]) == (0, "none")


def test_a_relation_among_other_columns_says_nothing_of_a_column_with_gaps(api):
    rng = np.random.default_rng(0)
    start, days, score = rng.integers(7000, 11000, 100), rng.integers(30, 4000, 100), rng.normal(-7, 2, 100)
    frame = pd.DataFrame({"start": start, "end": start + days, "years": (days / 365.25).round(3)})
    frame["score"] = np.where(np.arange(100) % 6 == 0, np.nan, score.round(2))
    result, back = fill(api, csv_of(frame).encode())
    assert abs(pd.read_csv(io.BytesIO(back))["score"][::6] + 7).max() < 3
    assert result["converged"] and not result["columns"]["score"]["determined"]


@pytest.mark.parametrize(("column", "blur", "is_tested"), [("risk", 0, False), ("risk", 10, True), ("total", 0, True)])
def test_gaps_beyond_the_range_of_another_column_are_untested_unless_a_sum_gives_them(api, column, blur, is_tested):
    rng = np.random.default_rng(0)
    age, extra = rng.normal(50, 10, 400).round(1), rng.normal(20, 5, 400).round(1)
    risk = (age - 50) ** 2 / 10 + rng.normal(size=400)
    frame = pd.DataFrame({"age": age, "extra": extra, "total": age + extra, "risk": risk}).round(1)
    frame.loc[age + blur * rng.normal(size=400) > 58, column] = np.nan
    frame.loc[::40, "risk"] = np.nan
    result, _ = fill(api, csv_of(frame).encode())
    assert result["columns"][column]["determined"] == is_tested
    assert any(warning["code"] == "extrapolated" for warning in result["warnings"]) != is_tested


def test_the_codes_of_new_names_are_marked_and_a_plan_leaves_postcodes(api):
    rng, frame = np.random.default_rng(4), flats(900)
    agent = rng.integers(0, 80, 900)
    frame["postcode"] = (frame["tax"].rank(pct=True) * 89_000 + 10_000 + rng.integers(0, 999, 900)).round()
    frame["price"] = (frame["tax"] * 900 + rng.integers(0, 999, 900)).round()
    frame["agent"], frame["licence"] = [f"agent {at}" for at in agent], rng.permutation(120)[agent]
    truth = frame.copy()
    frame.loc[::10, ["postcode", "price"]] = np.nan
    frame.loc[(agent == 0) | (frame.index % 10 == 5), "licence"] = np.nan
    result, back = fill(api, csv_of(frame).encode(), plan='{"columns": {"postcode": {"kind": "identifier"}}}')
    back = pd.read_csv(io.BytesIO(back))
    assert result["columns"]["postcode"]["reason"] == "identifier" and back["price"].notna().all()
    assert (back["licence"] == truth["licence"])[agent != 0].all() and is_left_or_marked(result["columns"]["licence"])


def test_the_unranked_are_marked_and_a_rank_that_was_lost_is_filled(api):
    frame = flats(120)
    is_gap = frame.index % 10 == 3
    frame["entered"] = frame["tax"].mask(is_gap).rank(method="min")
    frame["lost"] = (truth := frame["tax"].rank(method="min")).mask(frame.index % 10 == 6)
    result, back = fill(api, csv_of(frame))
    assert is_left_or_marked(result["columns"]["entered"])
    assert abs(pd.read_csv(io.BytesIO(back))["lost"] - truth).max(skipna=False) < 12


def test_two_tables_in_one_file_do_not_fill_each_other_unmarked(api):
    first, second = flats(40), flats(50, 1).rename(columns={"area": "yield", "rent": "rain", "tax": "sun"})
    result, _ = fill(api, csv_of(pd.concat([first, second]).sample(frac=1, random_state=0)))
    assert all(is_left_or_marked(result["columns"][name]) for name in ["area", "rent", "yield", "rain"])


def test_what_follows_from_a_missing_date_is_left(api):
    rng, frame = np.random.default_rng(5), flats(200)
    days = rng.integers(30, 900, 200)
    frame["sold"], frame["days"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"), days
    frame.loc[rng.permutation(200)[:25], ["sold", "days"]] = None
    column = fill(api, csv_of(frame))[0]["columns"]["days"]
    assert (column["left"], column["reason"]) == (25, "not_applicable")


@pytest.mark.parametrize("share", [0.05, 0.4])
def test_columns_that_are_blank_together_do_not_vouch_for_each_other(api, share):
    rng = np.random.default_rng(6)
    frame = pd.DataFrame(rng.normal(size=(600, 2)) @ rng.normal(size=(2, 6)) + rng.normal(size=(600, 6)))
    frame = frame.add_prefix("x").assign(cm=170 + 2 * frame[0] + rng.normal(0, 8, 600)).round(1)
    truth = frame.assign(inches=(frame["cm"] / 2.54).round(1))
    is_gap = rng.random(600) < share
    sent = truth.mask(rng.random(truth.shape) < 0.05 * truth.columns.str.startswith("x"))
    sent.loc[is_gap, ["cm", "inches"]] = np.nan
    result, back = fill(api, csv_of(sent))
    error = np.sqrt(np.mean((pd.read_csv(io.BytesIO(back))["cm"] - truth["cm"])[is_gap] ** 2))
    assert 0.7 < result["columns"]["cm"]["error"] / error < 1.4


def test_one_of_many_names_is_filled_only_where_it_is_likely_right(api):
    rng, frame = np.random.default_rng(7), flats(1200)
    street = np.where(frame.index < 1000, rng.integers(0, 60, 1200), 60)
    frame["street"] = [f"street {at}" for at in street]
    keeper = np.where(street < 60, street, rng.integers(0, 60, 1200))
    truth = pd.Series([f"keeper {at}" for at in keeper])
    result, back = fill(api, csv_of(frame.assign(keeper=truth.mask(frame.index % 10 == 0))))
    back = pd.read_csv(io.BytesIO(back))["keeper"]
    assert (back[:1000] == truth[:1000]).mean() > 0.99 and back[1000::10].isna().all()
    assert result["columns"]["keeper"]["kind"] == "category"


def test_a_fill_is_a_code_that_was_seen_and_no_correction(api):
    rng, frame = np.random.default_rng(8), flats(100)
    frame["clause"] = rng.choice([190, 230, 367, 440, 442, 530, 710, 790, 820, 890, 895, 899, 950, 970, 985], 100)
    frame["levy"] = (frame["tax"] - 50).clip(0).round(2)
    frame.loc[frame["tax"].nsmallest(4).index, "levy"] = [np.nan, np.nan, np.nan, -0.02]
    sent = frame.assign(clause=frame["clause"].mask(frame.index % 3 == 0))
    back = pd.read_csv(io.BytesIO(fill(api, csv_of(sent))[1]))
    assert set(back["clause"]) <= set(sent["clause"]) and (back["levy"][sent["levy"].isna()] >= 0).all()


def test_no_fill_follows_a_code_below_zero(api):
    frame = flats(100)
    frame["losses"] = ((frame["tax"] - 30) * 20).round().mask(frame["tax"] < 45, -999).mask(frame.index % 4 == 0)
    back = pd.read_csv(io.BytesIO(fill(api, csv_of(frame))[1]))
    assert (back["losses"][::4] >= 0).all()


def test_a_record_and_its_forecast_are_no_exact_matrix(api):
    prices = 200 * np.exp(np.random.default_rng(0).normal(0, 0.1, (70, 2)).cumsum(axis=0)).round(3)
    frame = pd.DataFrame(prices[:, [0, 1, 1, 0, 1]], range(1960, 2030), ["a", "b", "b again", "a ahead", "b ahead"])
    frame.iloc[55:, :3], frame.iloc[:55, 3:] = np.nan, np.nan
    result, back = fill(api, frame.rename_axis("year").to_csv())
    assert result["holdout_rmse"] and not (pd.read_csv(io.BytesIO(back)) <= 0).any(axis=None)


def test_gaps_in_a_category_alone_are_judged_by_that_category(api):
    rng = np.random.default_rng(9)
    kind = rng.integers(0, 4, 100).repeat(6)
    frame = pd.DataFrame(kind[:, None] + 0.2 * rng.normal(size=(600, 4))).add_prefix("x").round(2)
    frame["kind"] = pd.Series(np.array(["oak", "ash", "elm", "yew"])[kind]).mask((rng.random(100) < 0.2).repeat(6))
    result, _ = fill(api, csv_of(frame))
    assert result["determined"] and result["columns"]["kind"]["error"] < 0.05


def test_a_code_is_no_gap_mark_and_spaces_are_no_part_of_a_fill(api):
    frame = flats().assign(maker=np.where(ROWS % 3 == 0, "na", "oc")).fillna({"band": "     "})
    back = texts(fill(api, frame.to_csv(index=False, na_rep="NA"))[1])
    assert list(back["maker"]) == list(frame["maker"]) and back.loc[31, "band"] in {'upper, "A"', "none"}


def pets(rows=300):
    """Words alone, with numbers only inside a sentence. The sound and the food follow from the animal."""
    rng = np.random.default_rng(0)
    animal = rng.integers(0, 3, rows)
    words = {"animal": ["cat", "dog", "hen"], "sound": ["mew", "bark", "cluck"], "food": ["fish", "meat", "seed"]}
    truth = pd.DataFrame({name: np.array(levels)[animal] for name, levels in words.items()})
    truth["remark"] = [f"seen on visit {row} of 300" for row in range(rows)]
    is_hidden = np.arange(4) == rng.integers(0, 9, (rows, 1))
    return truth, truth.mask(is_hidden)


@pytest.mark.parametrize(
    "write, read",
    [
        (lambda frame: csv_of(frame).encode(), pd.read_csv),
        (lambda frame: saved(frame.to_parquet), pd.read_parquet),
        (sheet_of, pd.read_excel),
    ],
)
def test_a_table_of_words_alone_is_filled(api, write, read):
    truth, sent = pets()
    sent["animal"] = truth["animal"]
    result, back = fill(api, write(sent))
    back = read(io.BytesIO(back))
    assert back.iloc[:, :3].to_numpy().tolist() == truth.iloc[:, :3].to_numpy().tolist()
    assert result["determined"] and result["columns"]["remark"]["left"] == back["remark"].isna().sum() > 0


def test_every_route_answers_for_a_table_of_words(api):
    truth, sent = pets()
    job = api.solve("completion", files={"observed": (content := csv_of(sent).encode())}, data={"draws": 2})
    path = f"/v1/jobs/{job['id']}"
    new = api.post(f"{path}/fill", files={"observed": b"animal,sound,food,remark\nhen,,seed,x\n,mew,fish,y\n"})
    assert new.is_success, new.text
    assert texts(new.content)[["animal", "sound"]].to_numpy().tolist() == [["hen", "cluck"], ["cat", "mew"]]
    assert len(texts(api.get(f"{path}/result/table?draw=all").content)) == 3 * len(truth)
    for name in job["result"]["arrays"]:
        for kind in ["npy", "csv", "json"]:
            assert api.get(f"{path}/result/{name}?format={kind}").is_success
    assert api.get(f"{path}/plots/matrix.png").status_code == 404
    assert "no numbers" in api.post(f"{path}/predict", json={"rows": [0], "cols": [0]}).json()["detail"]
    foreseen = api.post("/v1/inspect/completion", files={"observed": content}).json()["inputs"]["observed"]["gaps"]
    assert foreseen[1]["filled"] == sent["sound"].isna().sum()
    ranked = api.post("/v1/solve/completion", files={"observed": content}, data={"rank": 1})
    assert ranked.json()["code"] == "unused_setting"


def test_a_number_that_describes_one_key_makes_no_list_of_entries(api):
    rows = [
        f"{row % 6 + 30},speaker {row % 6},2020-01-{row // 4 + 1:02},{['hall', '', 'park'][row % 3]}"
        for row in range(96)
    ]
    content = "\n".join(["term,speaker,date,place", *rows]).encode()
    read_as = api.post("/v1/inspect/completion", files={"observed": content}).json()["inputs"]["observed"]["read_as"]
    assert "header, table" in read_as


def test_headings_spacers_and_totals_are_no_data(api):
    lines = csv_of(flats()).splitlines()
    total = ",".join(f"{flats()[name].sum():.1f}" for name in ["area", "rent", "tax"])
    sent = "\n".join([lines[0], "North side,,,,", *lines[1:31], ",,,,", "South side,,,,", *lines[31:], f"All,{total},"])
    result, back = fill(api, sent + "\n")
    table = texts(back).set_index("flat")
    assert (table.loc[["North side", "South side"]] == "").all(axis=None) and table.loc["All", "band"] == ""
    assert abs(float(table.loc["f4", "area"]) - flats().loc[4, "tax"]) < 4
    assert result["columns"]["tax"]["reason"] == "not_data"


def test_a_row_of_an_ordinary_level_that_happens_to_be_a_sum_is_data(api):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 9, (60, 3)).round(1), columns=list("abc")).assign(arm=["drug", "none"] * 30)
    frame.loc[4, ["a", "b", "c"]] = [*frame.loc[:3, ["a", "b"]].sum().round(1), np.nan]
    assert fill(api, csv_of(frame))[0]["columns"]["c"]["filled"] == 1


def test_columns_of_zeros_do_not_make_a_table_exact(api):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(10, 90, (80, 3)).round(1), columns=list("abc")).mask(rng.random((80, 3)) < 0.1)
    result, back = fill(api, csv_of(frame.assign(**{f"flag{at}": 0 for at in range(5)})))
    assert result["holdout_rmse"] > 10 and pd.read_csv(io.BytesIO(back))[list("abc")].stack().between(10, 90).all()


def test_a_column_that_barely_counts_in_a_relation_is_not_solved_for(api):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["base", "growth", "other"])
    frame["next"] = 1.5 * frame["base"] + 0.003 * frame["growth"]
    frame.loc[7, ["growth", "next"]] = [np.nan, frame["next"][7] + 0.3]
    back = fill(api, csv_of(frame.mask(rng.random(frame.shape) < [0, 0, 0.1, 0]).round(4)), loss="l2")[1]
    assert abs(pd.read_csv(io.BytesIO(back))["growth"][7]) < 10


@pytest.mark.parametrize("seed", range(3))
def test_rates_and_products_follow_from_the_other_two_columns(api, seed):
    rng = np.random.default_rng(seed)
    people, price = np.exp(rng.normal(9, 1.2, 300)).round(), rng.uniform(2, 90, 300).round(2)
    cases, items = (people * rng.uniform(0.01, 0.3, 300)).round(), rng.integers(0, 9, 300)
    truth = pd.DataFrame({"people": people, "cases": cases, "percent": (100 * cases / people).round(2)})
    truth = truth.assign(price=price, items=items, bill=(price * items).round(2))
    sent = truth.mask(rng.random(truth.shape) < 0.12)
    result, back = fill(api, csv_of(sent))
    back = pd.read_csv(io.BytesIO(back))
    for names in (["people", "cases", "percent"], ["price", "items", "bill"]):
        is_deducible = (sent[names].isna().sum(axis=1) == 1) & (truth["items"] > 0)
        np.testing.assert_allclose(back[names][is_deducible], truth[names][is_deducible], rtol=0.01)
    assert '"cases" is "people" times "percent" times 0.01; "bill" is "price" times "items";' in result["route"][-1]


def test_a_column_whose_gaps_are_all_deduced_reports_the_error_of_a_deduction(api):
    frame = flats(40).assign(items=np.random.default_rng(0).integers(1, 30, 40))
    frame["bill"] = (frame["items"] * frame["tax"]).round(1).mask(frame.index == 8)
    bill = fill(api, csv_of(frame))[0]["columns"]["bill"]
    assert bill["determined"] and bill["error"] <= 0.1 < bill["baseline_error"]


def test_a_count_and_its_rate_that_are_blank_together_report_their_true_error(api):
    rng = np.random.default_rng(0)
    people = rng.uniform(2000, 9000, 800).round()
    cases = (people * rng.uniform(0.1, 0.3, 800)).round()
    truth = pd.DataFrame({"people": people, "cases": cases, "rate": cases / people, "age": rng.normal(40, 5, 800)})
    sent, is_gap = truth.copy(), rng.random(800) < 0.15
    sent.loc[is_gap, ["cases", "rate"]] = np.nan
    result, back = fill(api, csv_of(sent))
    back = pd.read_csv(io.BytesIO(back))
    error = np.sqrt(np.mean((back["rate"] - truth["rate"])[is_gap] ** 2))
    assert error < 0.065 and 0.7 < result["columns"]["rate"]["error"] / error < 1.4


@pytest.mark.parametrize(("label", "left"), [("Week {}", []), ("{}", [117, 118, 119])])
def test_a_run_of_empty_rows_is_filled_whole_unless_only_a_row_number_carries_it_past_the_end(api, label, left):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 3)).cumsum(axis=0).round(2), columns=list("abc"))
    frame.iloc[[*range(40, 45), 117, 118, 119]] = np.nan
    back = pd.read_csv(io.BytesIO(fill(api, frame.rename(index=label.format).to_csv())[1]))
    assert list(back.index[back["a"].isna()]) == left


@pytest.mark.parametrize("rows", [20, 200])
def test_debits_and_credits_take_turns_and_a_lost_balance_is_filled(api, rows):
    rng = np.random.default_rng(0)
    change = rng.normal(-20, 90, rows).round(2)
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=rows), "debit": -change, "credit": change})
    frame[["debit", "credit"]] = frame[["debit", "credit"]].where(frame[["debit", "credit"]] > 0)
    frame["balance"] = (9000 + change.cumsum()).round(2)
    frame.loc[0, ["debit", "credit"]], frame.loc[9, "balance"] = np.nan, np.nan
    columns = fill(api, csv_of(frame))[0]["columns"]
    assert [(column["filled"], column["reason"]) for column in columns.values()] == [
        (0, "not_applicable"),
        (0, "not_applicable"),
        (1, None),
    ]


@pytest.mark.parametrize(
    "cell",
    [lambda row: f"+{row} 47 34", lambda row: ",".join(str(400 + row + step) for step in range(120))],
    ids=["angles", "lists"],
)
def test_cells_that_hold_several_numbers_are_carried_as_text(api, cell):
    several = [cell(row) for row in ROWS]
    frame = flats()[["area", "rent", "tax"]].assign(first=several, second=several[::-1], third=several)
    frame = frame[["first", "area", "second", "rent", "third", "tax"]]
    back = pd.read_csv(io.BytesIO(fill(api, csv_of(frame))[1]))
    assert list(back["first"]) == several and abs(back["area"][4] - frame["tax"][4]) < 4


def test_series_keep_their_rules(api):
    rng = np.random.default_rng(0)
    meter, wind = 500 + (rng.random(80) * (rng.random(80) < 0.6)).cumsum().round(1), rng.normal(0, 12, 80).round() % 360
    frame = pd.DataFrame({"at": pd.date_range("2024-03-01", periods=80), "meter": meter, "wind": wind})
    frame.loc[5::8, ["meter", "wind"]] = np.nan
    back = pd.read_csv(io.BytesIO(fill(api, csv_of(frame))[1]))
    assert back["meter"].is_monotonic_increasing and not back["wind"].between(60, 300).any()


def test_a_late_start_is_not_determined(api):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 2)).cumsum(axis=0).round(2), columns=["old", "new"])
    frame.loc[:79, "new"] = np.nan
    result, _ = fill(api, csv_of(frame))
    assert "extrapolated" in codes(result) and not result["determined"] and not result["columns"]["new"]["determined"]


def test_a_triangle_with_the_same_names_both_ways_is_mirrored(api):
    values = np.random.default_rng(0).integers(1, 99, (6, 6))
    frame = pd.DataFrame(np.where(np.tri(6), values, np.nan), list("uvwxyz"), list("uvwxyz"))
    back = pd.read_csv(io.BytesIO(fill(api, frame.to_csv())[1]), index_col=0).to_numpy()
    assert (back == np.tril(values) + np.tril(values, -1).T).all()


def test_marks_words_and_dust_spoil_no_column(api):
    frame = flats().astype(object)
    frame.loc[::4, "tax"], frame.loc[[7, 9], "rent"], frame.loc[2, "area"] = "*", "see note", 0.1 * 493
    frame.loc[1, "tax"], frame["loss"] = np.nan, [f"({value})" for value in flats()["tax"]]
    frame.loc[6, "loss"], frame.loc[12, "area"] = np.nan, 49.300000000000004
    result, back = fill(api, csv_of(frame))
    table = texts(back)
    assert (
        (table.loc[::4, "tax"] == "*").all() and table.loc[7, "rent"] == "see note" and "unread_cells" in codes(result)
    )
    assert [len(table.loc[cell].partition(".")[2]) for cell in [(4, "area"), (1, "tax"), (17, "rent")]] == [1, 1, 1]
    assert abs(float(table.loc[6, "loss"].removeprefix("(").removesuffix(")")) - flats().loc[6, "tax"]) < 4
    sentinels = flats().assign(tax=lambda rows: rows["tax"].where(ROWS % 3 == 0, -7999))
    assert "suspected_gap_mark" in codes(fill(api, csv_of(sentinels))[0])


def test_naming_one_column_leaves_a_table_a_table(api):
    frame = (
        flats()
        .drop(columns=["flat", "band"])
        .assign(Month=ROWS // 20 + 5, Day=ROWS % 20 + 1)[["Month", "Day", "area", "rent", "tax"]]
    )
    read = api.post("/v1/inspect/completion", files={"observed": csv_of(frame)}, data={"columns": "area"}).json()
    assert read["inputs"]["observed"]["shape"] == [60, 1]
    short = "reader,book,stars,date\n" + "".join(
        f"{r},{b},{s},2024-01-0{s}\n" for r, b, s in ["ax4", "ay2", "bx5", "cz1"]
    )
    answer = api.post("/v1/inspect/completion", files={"observed": short}).json()
    assert answer.get("code") == "ambiguous_file" or "entries" in answer["inputs"]["observed"]["read_as"]


def test_formulas_and_merged_cells_are_no_evidence(api):
    def change(sheet):
        sheet.merge_cells("D8:D10")
        for row in range(2, 62):
            sheet[f"F{row}"] = f"=B{row}+C{row}"
        sheet["F1"] = "sum"
        sheet.parent.create_sheet("About").append(["version", 3])

    # A formula's saved value takes a gap for zero.
    sums, patched = flats()[["area", "rent"]].sum(axis=1), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(sheet_of(flats(), change))) as book, zipfile.ZipFile(patched, "w") as copy:
        for name in book.namelist():
            xml = (
                book.read(name)
                .decode()
                .replace(' fullCalcOnLoad="1"', "")
                .replace("<v />", "<v></v>")
                .replace("<v/>", "<v></v>")
            )
            for row, value in enumerate(sums, 2):
                xml = xml.replace(f"+C{row}</f><v></v>", f"+C{row}</f><v>{value}</v>")
            copy.writestr(name, xml)
    result, back = fill(api, patched.getvalue(), "mark_fills=true")
    book = openpyxl.load_workbook(io.BytesIO(back))
    sheet = book.worksheets[0]
    assert abs(sheet["B6"].value - flats().loc[4, "tax"]) < 4 and sheet["F6"].value == "=B6+C6"
    assert sheet["E33"].value in {'upper, "A"', "none"} and result["columns"]["tax"]["reason"] == "not_data"
    assert [cell.coordinate for row in sheet for cell in row if cell.fill.fill_type] == ["B6", "C19", "E33"]
    assert b'fullCalcOnLoad="1"' in zipfile.ZipFile(io.BytesIO(back)).read("xl/workbook.xml")


def test_two_sheets_with_gaps_are_a_question(api):
    book = sheet_of(flats(), lambda sheet: sheet.parent.copy_worksheet(sheet))
    refused(api.post("/v1/solve/completion", files={"observed": book}), 422, "ambiguous_file")


def test_older_workbooks_come_back_as_xlsx(api):
    import xlwt

    frame, book = flats(), xlwt.Workbook()
    sheet = book.add_sheet("Flats")
    for (row, column), value in np.ndenumerate(np.vstack([frame.columns, frame.to_numpy()])):
        if not pd.isna(value):
            sheet.write(row, column, value)
    for content in [saved(book.save), saved(lambda file: frame.to_excel(file, index=False, engine="odf"))]:
        back = pd.read_excel(io.BytesIO(fill(api, content)[1]), engine="openpyxl", keep_default_na=False)
        assert back.where(frame.notna()).equals(frame.where(frame.notna())) and (back != "").all(axis=None)


def test_times_of_day_and_periods_label_rows(api):
    def change(sheet):
        for row in range(60):
            sheet.cell(row + 2, 1, datetime.time(9, row))

    months = flats().drop(columns="flat").set_index(pd.period_range("2019-11", periods=60, freq="M"))
    for content, first in [(sheet_of(flats(), change), "09:00:00"), (saved(months.to_parquet), "2019-11")]:
        assert api.array(api.solve("completion", files={"observed": content})["id"], "row_labels")[0] == first


@pytest.mark.parametrize(
    "write, read",
    [
        (lambda frame, file: frame.to_csv(file, index=False), pd.read_csv),
        (lambda frame, file: frame.astype({"band": "category"}).to_parquet(file), pd.read_parquet),
        (lambda frame, file: frame.astype({"band": "category"}).to_feather(file), pd.read_feather),
        (lambda frame, file: frame.to_json(file, orient="records"), pd.read_json),
    ],
)
def test_levels_are_filled_and_marked_in_every_format(api, write, read):
    sent = saved(lambda file: write(flats(), file))
    plain, marked = (read(io.BytesIO(fill(api, sent, query)[1])) for query in ["", "mark_fills=true"])
    assert plain.loc[31, "band"] == ('upper, "A"' if flats().loc[31, "area"] > 50 else "none")
    assert plain.dtypes.equals(read(io.BytesIO(sent)).dtypes) and marked.drop(columns="filled").equals(plain)
    assert marked["filled"].fillna("").pipe(lambda names: names[names != ""]).to_dict() == {
        4: "area",
        17: "rent",
        31: "band",
    }


@pytest.mark.parametrize("seed, rows", [*((seed, 20 + 15 * seed) for seed in range(6)), (6, 3000)])
@pytest.mark.parametrize("is_parquet", [False, True])
def test_only_gaps_change_and_the_report_counts_them(api, seed, rows, is_parquet):
    """The largest files have long remarks, so that they go to disk."""
    rng = np.random.default_rng(seed)
    frame = flats(max(rows, 32), seed).assign(empty=np.nan)
    frame["count"], frame["flag"] = rng.poisson(2, len(frame)), rng.random(len(frame)) < 0.3
    frame["remark"] = [rng.bytes(4 if rows < 1000 else 1500).hex() for _ in frame.index]
    frame = frame.convert_dtypes().mask(rng.random(frame.shape) < rng.uniform(0.02, 0.25) * (frame.columns != "flat"))
    sent = saved(frame.to_parquet) if is_parquet else csv_of(frame).encode()
    result, back = fill(api, sent)
    if is_parquet:
        before, after = (pyarrow.parquet.read_table(io.BytesIO(file)).to_pandas() for file in (sent, back))
    else:
        before, after = (texts(file).replace("", None) for file in (sent, back))
    for name in frame:
        was_gap, column = before[name].isna(), result["columns"].get(name, {"filled": 0, "left": 0})
        assert list(after[name][~was_gap]) == list(before[name][~was_gap]), name
        assert (column["filled"], column["left"]) == (after[name][was_gap].notna().sum(), after[name].isna().sum()), (
            name
        )
    assert result["columns"]["area"]["filled"] > 0
