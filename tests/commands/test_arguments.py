import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from ewnn.commands.arguments import prepared, sweep_name


def values(*arguments):
    """What Hydra makes of the first key, as a shell would pass it."""
    first = next(key for key in prepared("train", arguments) if key != "-m")
    (override,) = OverridesParser.create().parse_overrides([first])
    return list(override.sweep_iterator()) if override.is_sweep_override() else override.value()


@pytest.mark.parametrize(
    "text", ["My data (2).csv", "Tölö's, final.xlsx", "C:\\a b\\", "a=b.csv", ",", "007", "a.csv"]
)
def test_a_path_or_header_is_taken_as_typed(text):
    assert values(f"data.path={text}") == values(f"data.entity={text}") == text


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("data.features=[growth(a / b, 2), Lücke,c d]", ["growth(a / b, 2)", "Lücke", "c d"]),
        ("data.features=['a,b',c]", ["a,b", "c"]),
        ("tune.space.clip=[null,0.01,1e-3]", [None, 0.01, 0.001]),
        ("runs=[my runs/ä,b]", ["my runs/ä", "b"]),
    ],
)
def test_lists_need_no_inner_quotes(typed, meant):
    assert values(typed) == meant


def test_sweeps_still_part_their_values():
    assert values("horizon=[1,8],[5,12]", "-m") == [[1, 8], [5, 12]]
    assert [item.text for item in values("data.define.x=diff(a,1),diff(a,2)", "-m")] == [
        "diff(a,1)",
        "diff(a,2)",
    ]


def test_a_sweep_keeps_its_folder_under_another_launcher():
    keys = ["-m", "horizon=1,2"]
    assert sweep_name("train", keys) == sweep_name("train", [*keys, "launcher=parallel"])
    assert sweep_name("train", keys) != sweep_name("train", [*keys, "seed=1"])
