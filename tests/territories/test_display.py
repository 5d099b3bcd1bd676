"""What a plan and an index show of themselves."""

import pandas as pd
import pytest
from matplotlib import pyplot
from plan_builders import index_of
from rating_builders import book

import geoterr as gt


@pytest.fixture(scope="module")
def plan():
    return gt.edit(gt.limit(gt.Bands(3).group(book()), decimals=2), names={1: "<Low>"})


def test_a_plan_shows_the_factors_that_it_charges_and_says_what_its_columns_are(plan):
    lines = [line.split() for line in repr(plan).splitlines()]
    assert lines[3][-5:] == ["BI", "factor", "COMP", "factor", "place"]
    for line, (injury, theft) in zip(lines[5:8], plan.factors.to_numpy(), strict=True):
        assert f" {injury:.2f} {theft:.2f} " in " ".join(line)
    html = plan._repr_html_()
    for part in ("<th>COMP factor</th>", "&lt;Low&gt;", "index is its expected cost"):
        assert part in html


def test_a_plan_says_when_its_territories_factors_are_not_all_that_is_charged():
    index = index_of([0.5, 1.0, 1.0, 1.5], [1, 1000, 1000, 1000])
    plan = gt.Assigned(pd.Series([2, 1, 1, 2], index.units.index)).group(index)
    current = pd.DataFrame({"territory": [1, 2, 2, 3], "relativity": index.units["index"]})
    assert "Transition" not in repr(plan)
    revised = gt.revise(plan, current, max_increase=0.1)
    assert "Transition factors also apply to 1 unit" in " ".join(repr(revised).split())


def test_money_is_printed_in_full_and_stays_exact(plan):
    table = plan.subsidies.sort_values("subsidy")[["premium"]] * 1000.1
    assert "e+" in repr(pd.DataFrame(table))
    for text in (repr(table), table._repr_html_()):
        assert f"{table['premium'].max():,.0f}" in text
    with pd.option_context("display.float_format", "{:.1f}".format):
        assert f"{table['premium'].max():.1f}" in repr(table)


def test_plans_and_indices_plot_and_explore_as_the_functions_do(plan):
    pyplot.switch_backend("agg")
    ax = plan.index.plot("credibility", figsize=(4, 3), backdrop=False)
    assert ax.get_legend().get_title().get_text().startswith("Credibility")
    assert ax.figure.get_size_inches().tolist() == [4, 3]
    assert plan.plot(ax=ax, legend=False, backdrop=False).get_legend() is None
    pyplot.close(ax.figure)
    own = gt.explore(plan, layer="state", columns="state", backdrop=False)
    assert plan.explore("state", backdrop=False).get_name() == own.get_name()
    with pytest.raises(gt.InputError, match="Unknown layer 'territory'"):
        plan.index.explore("territory")
