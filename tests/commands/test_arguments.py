import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from ewnn.commands.arguments import CommandLine


def values(*arguments):
    """What Hydra makes of the first key, as a shell would pass it."""
    prepared = CommandLine.parse(["train", *arguments]).with_data().for_hydra()
    first = next(key for key in prepared if key != "-m")
    (override,) = OverridesParser.create().parse_overrides([first])
    return list(override.sweep_iterator()) if override.is_sweep_override() else override.value()


@pytest.mark.parametrize(
    "text", ["My data (2).csv", "Tölö's, final.xlsx", "C:\\a b\\", "a=b.csv", ",", "007", "a.csv"]
)
def test_a_path_or_header_is_taken_as_typed(text):
    assert values(f"data.path={text}") == values(f"data.entity={text}") == text


def test_windows_paths_and_quotes():
    share = r"\\server\share\banks.csv"
    assert values(f"data.path={share}") == share
    assert values(rf"runs=[{share},C:\runs\]") == [share, "C:\\runs\\"]
    assert values("'data.features=[a,b]'") == ["a", "b"]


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


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("data.event_when='coverage < 2'", "coverage < 2"),
        (
            "data.event_when='a <= 2 or (b < -1 and `Tier 1` < 4)'",
            "a <= 2 or (b < -1 and `Tier 1` < 4)",
        ),
        ("data.event_when=null", None),
        ("+data.define.weak='coverage<2'", "coverage<2"),
        ("data.near_misses=['a < 0', 'a < 2', 'a >= 4'] seed=1", ["a < 0", "a < 2", "a >= 4"]),
        ("data.near_misses=['a < 0','a < 2']", ["a < 0", "a < 2"]),
        (
            "data.near_misses='[a < 0, max(a, diff(b, 4)) <= -3]'",
            ["a < 0", "max(a, diff(b, 4)) <= -3"],
        ),
        ("""'data.near_misses=["coverage < 2"]'""", ["coverage < 2"]),
        ("'what_if.NCLNLS=NCLNLS + 0.02 * ASSET'", "NCLNLS + 0.02 * ASSET"),
        ("'what_if.a=(a - 1) / 2'", "(a - 1) / 2"),
        ("what_if.slope=-1", -1),
    ],
)
def test_formulas_are_taken_as_a_shell_passes_them(line, meant):
    assert values(*shlex.split(line)) == meant


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("data.event_when='a<2','a<4'", ["a<2", "a<4"]),
        ("'what_if.a=max(a, min(b, 1)), `x, y` - 2'", ["max(a, min(b, 1))", "`x, y` - 2"]),
    ],
)
def test_formulas_can_be_swept(line, meant):
    assert [item.text for item in values(*shlex.split(line), "-m")] == meant


def test_sweeps_still_part_their_values():
    assert values("horizon=[1,8],[5,12]", "-m") == [[1, 8], [5, 12]]
    assert [item.text for item in values("data.define.x=diff(a,1),diff(a,2)", "-m")] == [
        "diff(a,1)",
        "diff(a,2)",
    ]


def test_a_sweep_keeps_its_folder_under_another_launcher():
    def name(*more):
        return CommandLine.parse(["train", "-m", "horizon=1,2", *more]).sweep_name

    assert name() == name("launcher=parallel") == name("report.console=full")
    assert len({name(), name("seed=1"), name("-cn", "a"), name("--config-name=b")}) == 4
