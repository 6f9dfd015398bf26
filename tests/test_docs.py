"""The docs' commands name real keys, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

import ewnn
from ewnn import interbank
from ewnn.commands.arguments import CommandLine
from ewnn.composition import options
from ewnn.data.transforms import TRANSFORMS
from ewnn.environment import CONF_DIR

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page):
    for block in re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        for line in (
            block.replace("\\\n", " ").replace("python train.py", "ewnn train").splitlines()
        ):
            # `ewnn data` has no settings, and a user's own YAML files have a test of their own.
            if line.startswith("ewnn ") and not re.search("--help|--config-dir|^ewnn data", line):
                yield shlex.split(line, comments=True)[1:]


@pytest.mark.parametrize("words", [w for page in PAGES for w in commands(page)], ids=" ".join)
def test_a_command_composes(words):
    command, *keys = words
    given = OverridesParser.create().parse_overrides(
        [k for k in CommandLine.parse([command, *keys]).with_data().for_hydra() if k != "-m"]
    )
    first_job = [
        f"{key.get_key_element()}={next(key.sweep_string_iterator())}"
        if key.is_sweep_override()
        else key.input_line
        for key in given
        if "glob(" not in key.input_line
    ]
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        assert "report" in compose(command, first_job)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_every_page_model_and_transform_is_listed():
    menu, index, models, data = (
        (ROOT / name).read_text("utf-8")
        for name in ("mkdocs.yml", "docs/index.md", "docs/models.md", "docs/data.md")
    )
    assert not [page.name for page in PAGES[1:] if f"- {page.name}" not in menu]
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in index] == ["index.md"]
    assert not [name for name in options("model") if f"`{name}`" not in models]
    assert not [name for name in TRANSFORMS if f"`{name}(" not in data]


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    of_interbank = {name for name, item in vars(interbank).items() if callable(item)}
    assert {*ewnn.__all__, *of_interbank} - {*listed} == {"__version__"}


def test_the_readme_s_python_example_runs(tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert "SIMULATED" in (tmp_path / "my_run" / "report.html").read_text("utf-8")
